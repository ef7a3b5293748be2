"""An operator's rules for a solve. The table of options describes each."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from ropf.io.limits import LimitRow
from ropf.network.names import Key
from ropf.options.table import LimitKind, ParallelTaps, Rating, SetPointMode


@dataclass(frozen=True)
class OperatorRules:
    """The defaults are those of `solve`, under which none of them is in force."""

    set_points: SetPointMode = "free"
    set_point_range: float | None = None
    voltage_margin: float = 0.0
    reactive_margin: float = 0.0
    limits: LimitKind = "hard"
    parallel_taps: ParallelTaps = "apart"
    move_price: float = 0.0
    area: Sequence[Key] | None = None
    lock: Sequence[Key] | None = None
    voltage_limits: Sequence[LimitRow] | None = None
    rating: Rating = "a"
    emergency_voltage: float | None = None
    emergency_rating: Rating | float | None = None
    switch_branches: Sequence[Key] | None = None

    def statement(self) -> dict[str, Any]:
        """Those that are in force, as JSON values."""
        stated = {entry.name: value for entry in fields(self) if (value := getattr(self, entry.name)) != entry.default}
        if self.voltage_limits is not None:
            stated["voltage_limits"] = [row.stated() for row in self.voltage_limits]
        return stated


RULE_NAMES = tuple(entry.name for entry in fields(OperatorRules))
