"""The variants that a caller can ask for."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal

from ropf.errors import InputError


@dataclass(frozen=True)
class MaxShunts:
    """At most `k` switchable shunts inject anything. Taps do not count."""

    k: int

    def __post_init__(self) -> None:
        _check_count(self.k)


@dataclass(frozen=True)
class MaxMoves:
    """At most `k` devices, shunts or taps, differ from their initial position.

    `initial` maps buses to on or off, or names a CSV file `bus,on`. A shunt that is not listed starts as the case
    has it. "relaxed" rounds the solution of the continuous problem, as the paper does.
    """

    k: int
    initial: Mapping[Any, bool] | str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        _check_count(self.k)


@dataclass(frozen=True)
class GenMoves:
    """All units move up together, or down together, from a plan.

    `plan` gives MW for each `gen` (its id, or 1-based row) or each `bus`, as `by` says. It can also name
    a CSV file `gen,p_mw` or `bus,p_mw`, or be "case" for the case's own Pg.
    """

    plan: Mapping[Any, float] | str | os.PathLike[str]
    by: Literal["gen", "bus"] = "gen"

    def __post_init__(self) -> None:
        if self.by not in ("gen", "bus"):
            raise InputError(f"a plan is by 'gen' or by 'bus', not by {self.by!r}")


@dataclass(frozen=True)
class FixedShunts:
    """Every shunt stays as the case has it. With fixed taps, that is the ordinary optimal power flow."""


Variant = MaxShunts | MaxMoves | GenMoves | FixedShunts


def _check_count(k: object) -> None:
    if isinstance(k, bool) or not isinstance(k, Integral) or int(k) < 0:
        raise InputError(f"k must be a whole number, 0 or more, not {k!r}")
