"""The result of `power_flow`, and its JSON form."""

import os
from dataclasses import dataclass, field, fields
from html import escape
from typing import Any, Literal

from ropf.errors import InputError
from ropf.io import write_atomically, write_state
from ropf.network import State
from ropf.results.flow_summary import summarise_flow
from ropf.results.result import as_json
from ropf.results.table import Table

FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True, repr=False)
class FlowResult:
    """The grid as operated, and after each outage. `docs/reference/power-flow.md` describes every field."""

    converged: bool
    reason: str | None = None
    losses_mw: float | None = None
    imbalance_mw: float | None = None
    violation: float | None = None
    outage_violation: float | None = None
    iterations: int
    seconds: float
    ending: Literal["finished", "stopped"] = "finished"
    case: dict[str, Any]
    options: dict[str, Any]
    warnings: tuple[str, ...] = ()
    buses: Table = field(default_factory=Table)
    generators: Table = field(default_factory=Table)
    links: Table = field(default_factory=Table)
    branches: Table = field(default_factory=Table)
    violations: Table = field(default_factory=Table)
    outages: Table = field(default_factory=Table)
    outage_violations: Table = field(default_factory=Table)
    _state: State | None = field(default=None, compare=False)

    def summary(self) -> str:
        """A few lines for a person: the losses, the violations, the units at their limits and the worst outages."""
        return summarise_flow(self)

    def to_dict(self) -> dict[str, Any]:
        """The content of the JSON file."""
        content = {entry.name: getattr(self, entry.name) for entry in fields(self) if entry.compare}
        lists = {name: list(value) for name, value in content.items() if isinstance(value, Table | tuple)}
        return {"flow_format_version": FORMAT_VERSION, **content, **lists}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write strict JSON, atomically."""
        write_atomically(path, as_json(self.to_dict()))

    def save_case(self, path: str | os.PathLike[str]) -> None:
        """Write the case with the solved voltages and outputs, in the format of the suffix. No set point changes."""
        if self._state is None:
            raise InputError("the power flow has no solution, so there is no solved state to save")
        write_state(self._state, path)

    def __repr__(self) -> str:
        return f"FlowResult(converged={self.converged}, losses_mw={self.losses_mw}, violation={self.violation})"

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.summary())}</pre>"
