"""The result of `schedule`, and its JSON form."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass, field, fields
from html import escape
from typing import Any

from ropf.errors import InputError
from ropf.io import read_text, write_atomically, write_csv
from ropf.results.result import Ending, Status, as_json, is_well_formed
from ropf.results.schedule.summary import summarise
from ropf.results.schedule.tables import ACTION_COLUMNS
from ropf.results.table import Table

FORMAT_VERSION = 1
KIND = "schedule"


@dataclass(frozen=True, kw_only=True, repr=False)
class Schedule:
    """A verified schedule, if one was found, and a certified bound. `docs/reference/schedules.md` has every field."""

    status: Status
    objective: float | None = None
    lower_bound: float | None
    gap: float | None
    as_operated_objective: float | None
    violation: float | None
    violation_bound: float | None
    as_operated_violation: float | None
    losses_mwh: float | None
    as_operated_losses_mwh: float | None
    moves: int | None = None
    secure: bool | None = None
    nodes: int
    seconds: float
    ending: Ending
    gave_up: str | None
    case: dict[str, Any]
    problem: dict[str, Any]
    options: dict[str, Any]
    warnings: tuple[str, ...]
    actions: Table = field(default_factory=Table)
    periods: Table = field(default_factory=Table)
    positions: Table = field(default_factory=Table)
    violations: Table = field(default_factory=Table)
    history: Table = field(default_factory=Table)
    rules: Table = field(default_factory=Table)
    states: Table = field(default_factory=Table)

    def summary(self) -> str:
        """A few lines for a person: the timetable, the gain and the verdict."""
        return summarise(self)

    def to_dict(self) -> dict[str, Any]:
        """The content of the JSON file."""
        content = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        lists = {name: list(content[name]) for name in (*_TABLES, "warnings")}
        return {"kind": KIND, "format_version": FORMAT_VERSION, **content, **lists}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write strict JSON, atomically."""
        write_atomically(path, as_json(self.to_dict()))

    def save_timetable(self, path: str | os.PathLike[str]) -> None:
        """Write the actions as a CSV file, atomically."""
        header = ("period", "label", *ACTION_COLUMNS)
        write_csv(path, header, ([row[name] for name in header] for row in self.actions))

    @staticmethod
    def load(path: str | os.PathLike[str]) -> Schedule:
        """Read a file that `save` or `ropf schedule --json` wrote."""
        text = read_text(path)
        try:
            return Schedule.from_dict(json.loads(text))
        except (ValueError, RecursionError) as error:
            raise InputError(f"cannot read {path} as a schedule: {error}") from None

    @staticmethod
    def from_dict(content: Any) -> Schedule:
        """The inverse of `to_dict`."""
        if not isinstance(content, dict) or content.get("kind") != KIND:
            raise InputError("it is not the result of a schedule")
        if content.get("format_version") != FORMAT_VERSION:
            raise InputError(f"format version {content.get('format_version')!r} needs a newer ropf")
        for name in (entry.name for entry in fields(Schedule)):
            if name not in content or not is_well_formed(name, content[name], _TABLES):
                raise InputError(f"its '{name}' is missing, or has the wrong form")
        values = {entry.name: content[entry.name] for entry in fields(Schedule)}
        values.update({name: Table(values[name]) for name in _TABLES}, warnings=tuple(values["warnings"]))
        return Schedule(**values)

    def __repr__(self) -> str:
        names = ("status", "objective", "lower_bound", "gap", "moves")
        return f"Schedule({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.summary())}</pre>"


_TABLES = tuple(entry.name for entry in fields(Schedule) if entry.default_factory is Table)
