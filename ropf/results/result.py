"""The results of `solve` and `bound`, and their JSON form."""

from __future__ import annotations

import json
import math
import os
from dataclasses import dataclass, field, fields
from html import escape
from typing import Any, Literal, get_args

from ropf.errors import InputError
from ropf.io import read_text, write_atomically
from ropf.results.migration import migrated
from ropf.results.summary import summarise
from ropf.results.table import Table

FORMAT_VERSION = 3
# The file of a bound is as it was in version 1 of results.
_BOUND_VERSION = 1

Status = Literal["optimal", "feasible", "infeasible", "unknown"]
Ending = Literal["finished", "time_limit", "stopped"]


def relative_gap(objective: float | None, bound: float | None) -> float | None:
    """(objective − bound)/|objective|, or None where that has no finite value."""
    if objective is None or bound is None:
        return None
    if objective == 0:
        return 0.0 if bound >= 0 else None
    return (objective - bound) / abs(objective)


def is_within_gap(objective: float | None, bound: float | None, options: dict[str, Any]) -> bool:
    """Whether the bound proves the objective optimal, by the relative or by the absolute gap of these options."""
    gap, relative, absolute = relative_gap(objective, bound), options.get("gap"), options.get("absolute_gap")
    if gap is not None and isinstance(relative, int | float) and gap <= relative:
        return True
    return (
        objective is not None
        and bound is not None
        and isinstance(absolute, int | float)
        and objective - bound <= absolute
    )


def finite(value: float) -> float | None:
    """None stands for a number that is not finite."""
    return float(value) if math.isfinite(value) else None


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """A verified point, if one was found, and a certified bound. `docs/reference/results.md` describes every field."""

    status: Status
    objective: float | None
    lower_bound: float | None
    gap: float | None
    as_is_objective: float | None = None
    as_operated_objective: float | None = None
    violation: float | None = None
    violation_bound: float | None = None
    as_operated_violation: float | None = None
    moves_to_cure: int | None = None
    secure: bool | None = None
    outage_violation: float | None = None
    as_operated_outage_violation: float | None = None
    security_price: float | None = None
    nodes: int
    seconds: float
    ending: Ending = "finished"
    gave_up: str | None = None
    losses_mw: float | None = None
    as_operated_losses_mw: float | None = None
    case: dict[str, Any]
    problem: dict[str, Any]
    options: dict[str, Any]
    warnings: tuple[str, ...] = ()
    actions: Table = field(default_factory=Table)
    violations: Table = field(default_factory=Table)
    outages: Table = field(default_factory=Table)
    outage_violations: Table = field(default_factory=Table)
    buses: Table = field(default_factory=Table)
    generators: Table = field(default_factory=Table)
    shunts: Table = field(default_factory=Table)
    taps: Table = field(default_factory=Table)
    links: Table = field(default_factory=Table)
    branches: Table = field(default_factory=Table)
    binding: Table = field(default_factory=Table)
    shortfall: Table = field(default_factory=Table)
    history: Table = field(default_factory=Table)
    rules: Table = field(default_factory=Table)

    def summary(self) -> str:
        """A few lines for a person: the gain, the verdict, the moves to make, losses and binding limits."""
        return summarise(self)

    def to_dict(self) -> dict[str, Any]:
        """The content of the JSON file."""
        content = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        lists = {name: list(content[name]) for name in (*_TABLES, "warnings")}
        return {"format_version": FORMAT_VERSION, **content, **lists}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write strict JSON, atomically."""
        write_atomically(path, as_json(self.to_dict()))

    @staticmethod
    def load(path: str | os.PathLike[str]) -> Result:
        """Read a file that `save` or `ropf solve --json` wrote."""
        text = read_text(path)
        try:
            return Result.from_dict(json.loads(text))
        except (ValueError, RecursionError) as error:
            raise InputError(f"cannot read {path} as a result: {error}") from None

    @staticmethod
    def from_dict(content: Any) -> Result:
        """The inverse of `to_dict`."""
        if not isinstance(content, dict) or "format_version" not in content:
            raise InputError("it has no format_version")
        if content.get("kind") == "schedule":
            raise InputError("it is a schedule, which `Schedule.load` reads")
        if content["format_version"] not in range(1, FORMAT_VERSION + 1):
            raise InputError(f"format version {content['format_version']!r} needs a newer ropf")
        content = migrated(content)
        if missing := [entry.name for entry in fields(Result) if entry.name not in content]:
            raise InputError(
                f"it lacks '{missing[0]}'" + (", as the output of 'bound' does" if "iterations" in content else "")
            )
        values = {entry.name: content[entry.name] for entry in fields(Result)}
        if wrong := [name for name, value in values.items() if not is_well_formed(name, value, _TABLES)]:
            raise InputError(f"its '{wrong[0]}' has the wrong form")
        values.update({name: Table(values[name]) for name in _TABLES}, warnings=tuple(values["warnings"]))
        return Result(**values)

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={getattr(self, name)!r}" for name in ("status", "objective", "lower_bound", "gap"))
        return f"Result({shown})"

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.summary())}</pre>"


_TABLES = tuple(entry.name for entry in fields(Result) if entry.default_factory is Table)


@dataclass(frozen=True, kw_only=True)
class Bound:
    """The root relaxation's certified bound. `optimal` means that the relaxation converged.

    `left_out` names the equipment that the model leaves out or holds fixed, which the bound does not cover.
    """

    status: Literal["optimal", "infeasible", "unknown"]
    lower_bound: float | None
    iterations: int
    seconds: float
    left_out: tuple[str, ...] = ()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write strict JSON, atomically."""
        content = {name: value for name, value in vars(self).items() if value != ()}
        write_atomically(path, as_json({"format_version": _BOUND_VERSION, **content}))


def is_well_formed(name: str, value: Any, tables: tuple[str, ...]) -> bool:
    if name in tables:
        return isinstance(value, list) and all(isinstance(row, dict) for row in value)
    if name in ("case", "problem", "options"):
        return isinstance(value, dict)
    if name in ("status", "ending"):
        return value in get_args(Status if name == "status" else Ending)
    if name == "warnings":
        return isinstance(value, list) and all(isinstance(text, str) for text in value)
    if name == "secure":
        return value is None or isinstance(value, bool)
    if name == "gave_up":
        return value is None or isinstance(value, str)
    return (value is None and name not in ("nodes", "seconds")) or (type(value) in (int, float) and abs(value) < 1e308)


def as_json(content: dict[str, Any]) -> str:
    """One line for each key, and for each row of a table."""

    def lines(value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return "[\n  " + ",\n  ".join(json.dumps(row, allow_nan=False) for row in value) + "]"
        return json.dumps(value, allow_nan=False)

    return "{" + ",\n ".join(f"{json.dumps(name)}: {lines(value)}" for name, value in content.items()) + "}\n"
