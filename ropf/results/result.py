"""The results of `solve` and `bound`, and their JSON form."""

from __future__ import annotations

import json
import math
import os
from dataclasses import dataclass, field, fields
from html import escape
from typing import Any, Literal, get_args

import numpy as np

from ropf.errors import InputError
from ropf.io import read_text, write_atomically
from ropf.problem.definition import Problem
from ropf.problem.lifted import OperatingPoint
from ropf.results.summary import summarise
from ropf.results.table import Table

FORMAT_VERSION = 1

Status = Literal["optimal", "feasible", "infeasible", "unknown"]
Ending = Literal["finished", "time_limit", "stopped"]

_TABLES = ("buses", "generators", "shunts", "branches", "binding", "shortfall", "history")


def relative_gap(objective: float | None, bound: float | None) -> float | None:
    """(objective − bound)/|objective|, or None where that has no finite value."""
    if objective is None or bound is None:
        return None
    if objective == 0:
        return 0.0 if bound >= 0 else None
    return (objective - bound) / abs(objective)


def finite(value: float) -> float | None:
    """None stands for a number that is not finite."""
    return float(value) if math.isfinite(value) else None


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """A verified point, if one was found, and a certified bound. `docs/results.md` describes every field."""

    status: Status
    objective: float | None
    lower_bound: float | None
    gap: float | None
    nodes: int
    seconds: float
    ending: Ending = "finished"
    losses_mw: float | None = None
    case: dict[str, Any]
    problem: dict[str, Any]
    options: dict[str, Any]
    warnings: tuple[str, ...] = ()
    buses: Table = field(default_factory=Table)
    generators: Table = field(default_factory=Table)
    shunts: Table = field(default_factory=Table)
    branches: Table = field(default_factory=Table)
    binding: Table = field(default_factory=Table)
    shortfall: Table = field(default_factory=Table)
    history: Table = field(default_factory=Table)

    def summary(self) -> str:
        """A few lines for a person: the verdict, the shunts to switch, losses and binding limits."""
        return summarise(self)

    def to_dict(self) -> dict[str, Any]:
        """The content of the JSON file."""
        content = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        lists = {name: list(content[name]) for name in (*_TABLES, "warnings")}
        return {"format_version": FORMAT_VERSION, **content, **lists}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write strict JSON, atomically."""
        write_atomically(path, _dumps(self.to_dict()))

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
        if content["format_version"] != FORMAT_VERSION:
            raise InputError(f"format version {content['format_version']!r} needs a newer ropf")
        if missing := [entry.name for entry in fields(Result) if entry.name not in content]:
            raise InputError(
                f"it lacks '{missing[0]}'" + (", as the output of 'bound' does" if "iterations" in content else "")
            )
        values = {entry.name: content[entry.name] for entry in fields(Result)}
        if wrong := [name for name, value in values.items() if not _is_well_formed(name, value)]:
            raise InputError(f"its '{wrong[0]}' has the wrong form")
        values.update({name: Table(values[name]) for name in _TABLES}, warnings=tuple(values["warnings"]))
        return Result(**values)

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={getattr(self, name)!r}" for name in ("status", "objective", "lower_bound", "gap"))
        return f"Result({shown})"

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.summary())}</pre>"


@dataclass(frozen=True, kw_only=True)
class Bound:
    """The root relaxation's certified bound. `optimal` means that the relaxation converged."""

    status: Literal["optimal", "infeasible", "unknown"]
    lower_bound: float | None
    iterations: int
    seconds: float

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write strict JSON, atomically."""
        write_atomically(path, _dumps({"format_version": FORMAT_VERSION, **vars(self)}))


def stored_point(problem: Problem, result: Result) -> OperatingPoint:
    """The point in a result's tables, which must list exactly this problem's buses, units and shunts."""
    network, base = problem.network, problem.network.base_mva
    vm, va = _columns(result.buses, "bus", network.buses.number, "vm", "va_deg")
    pg, qg = _columns(result.generators, "gen", problem.units.row, "pg_mw", "qg_mvar")
    (on,) = _columns(result.shunts, "bus", network.buses.number[problem.shunts.bus], "on")
    if not np.isin(on, (0, 1)).all():
        raise InputError("a shunt of the result is neither on nor off")
    return OperatingPoint(vm, np.radians(va), pg / base, qg / base, on[problem.shunts.switchable] == 1)


def _columns(table: Table, key: str, expected: np.ndarray, *names: str) -> list[np.ndarray]:
    try:
        rows = {row[key]: row for row in table}
        if len(table) != len(expected):
            raise InputError(f"the result has {len(table)} rows with '{names[0]}', and the case has {len(expected)}")
        return [np.array([float(rows[k][name]) for k in expected.tolist()]) for name in names]
    except KeyError as error:
        raise InputError(f"the result has no '{names[0]}' for {key} {error}") from None
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"the result has a '{names[0]}' row with a value that is not a number") from None


def _is_well_formed(name: str, value: Any) -> bool:
    if name in _TABLES:
        return isinstance(value, list) and all(isinstance(row, dict) for row in value)
    if name in ("case", "problem", "options"):
        return isinstance(value, dict)
    if name in ("status", "ending"):
        return value in get_args(Status if name == "status" else Ending)
    if name == "warnings":
        return isinstance(value, list)
    return (value is None and name not in ("nodes", "seconds")) or (type(value) in (int, float) and abs(value) < 1e308)


def _dumps(content: dict[str, Any]) -> str:
    """One line for each key, and for each row of a table."""

    def lines(name: str, value: Any) -> str:
        if name in _TABLES and value:
            return "[\n  " + ",\n  ".join(json.dumps(row, allow_nan=False) for row in value) + "]"
        return json.dumps(value, allow_nan=False)

    return "{" + ",\n ".join(f"{json.dumps(name)}: {lines(name, value)}" for name, value in content.items()) + "}\n"
