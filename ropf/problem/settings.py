"""How a problem is solved, as opposed to what is solved."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, Literal

from ropf.errors import InputError
from ropf.problem.definition import choose

Method = Literal["bnb", "paper", "rounding", "local"]
Cuts = Literal["auto", "none"]
SolverName = Literal["native", "mosek", "clarabel"]
Merge = Literal["auto", "none", "molzahn", "sliwak"]


def available_threads() -> int:
    """The processors that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Settings:
    """The options of `ropf.solve` that do not change the problem, checked."""

    method: Method = "bnb"
    cuts: Cuts = "auto"
    solver: SolverName = "native"
    merge: Merge = "auto"
    k_max: int = 1
    gap: float = 1e-4
    time_limit: float | None = None
    threads: int = 1
    solver_parameters: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, choices in (("method", Method), ("cuts", Cuts), ("solver", SolverName), ("merge", Merge)):
            choose(name, getattr(self, name), choices)
        for name, least in (("k_max", 0), ("threads", 1)):
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
                raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")
            object.__setattr__(self, name, int(value))
        if not (_is_number(self.gap) and 0 <= self.gap < math.inf):
            raise InputError(f"gap must be a finite number, 0 or more, not {self.gap!r}")
        if self.time_limit is not None and not (_is_number(self.time_limit) and self.time_limit > 0):
            raise InputError(f"time_limit must be a positive number of seconds, not {self.time_limit!r}")
        object.__setattr__(self, "gap", float(self.gap))
        object.__setattr__(
            self, "time_limit", None if self.time_limit in (None, math.inf) else float(self.time_limit or 0)
        )


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
