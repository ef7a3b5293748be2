"""The permanent limits of the branches' sides."""

import math
from typing import Any, Literal

from ropf.io.powsybl.buses import BASE_MVA
from ropf.io.powsybl.library import limit
from ropf.io.powsybl.notes import Notes

SIDES = {"ONE": 1, "TWO": 2, "THREE": 3}
_PERMANENT = -1


class Ratings:
    """They limit currents, unless the file has only limits on apparent power."""

    def __init__(self, grid: Any, notes: Notes) -> None:
        self._notes = notes
        self._limits: dict[tuple[str, int, str], float] = {}
        # The table holds only the groups of limits that are in force.
        for row in grid.get_loading_limits().reset_index().itertuples():
            if row.acceptable_duration == _PERMANENT and limit(row.value, math.inf) < math.inf:
                key = (row.element_id, SIDES.get(row.side, 1), row.type)
                self._limits[key] = min(row.value, self._limits.get(key, math.inf))
        kinds = {kind for _, _, kind in self._limits}
        self.kind: Literal["mva", "current"] = "mva" if kinds - {"ACTIVE_POWER"} == {"APPARENT_POWER"} else "current"

    def of(self, element: str, side: int, kv: float) -> float:
        """In per unit, for a side whose bus has this nominal voltage."""
        amperes, mva, mw = (
            self._limits.get((element, side, kind), math.inf) for kind in ("CURRENT", "APPARENT_POWER", "ACTIVE_POWER")
        )
        name, at_nominal = f"{element} (side {side})", math.sqrt(3) * kv * amperes / 1000
        if 0 in (at_nominal, mva):
            self._notes.add("a permanent limit of zero is taken as no limit", "branch", name)
            at_nominal, mva = at_nominal or math.inf, mva or math.inf
        if mva < at_nominal and self.kind == "current":
            self._notes.add("a limit in MVA is taken as the current that it gives at nominal voltage", "branch", name)
        if mw < math.inf:
            self._notes.add("a limit on active power is not enforced", "branch", name)
        return min(at_nominal, mva) / BASE_MVA
