"""The limits of the branches' sides. Rating A is permanent, B the temporary one that lasts longest, C the highest."""

import math
from collections import defaultdict
from typing import Any, Literal

from ropf.io.powsybl.buses import BASE_MVA
from ropf.io.powsybl.library import SIDES, limit
from ropf.io.powsybl.notes import Notes

_PERMANENT = -1
# Ratings A, B and C. B and C are NaN where a side has no temporary limit.
Rates = tuple[float, float, float]
UNRATED: Rates = (math.inf, math.nan, math.nan)


class Ratings:
    """They limit currents, unless the file has only limits on apparent power."""

    def __init__(self, grid: Any, notes: Notes) -> None:
        self._notes = notes
        self._limits: dict[tuple[str, int, str], float] = {}
        self._temporary: dict[tuple[str, int, str], list[tuple[int, float]]] = defaultdict(list)
        # The table holds only the groups of limits that are in force.
        for row in grid.get_loading_limits().reset_index().itertuples():
            key = (row.element_id, SIDES.get(row.side, 1), row.type)
            if limit(row.value, math.inf) == math.inf:
                continue
            if row.acceptable_duration == _PERMANENT:
                self._limits[key] = min(row.value, self._limits.get(key, math.inf))
            elif row.value > 0:
                self._temporary[key].append((row.acceptable_duration, row.value))
        kinds = {kind for _, _, kind in self._limits}
        self.kind: Literal["mva", "current"] = "mva" if kinds - {"ACTIVE_POWER"} == {"APPARENT_POWER"} else "current"

    def of(self, element: str, side: int, kv: float) -> Rates:
        """In per unit, for a side whose bus has this nominal voltage."""
        amperes, mva, mw = (
            self._limits.get((element, side, kind), math.inf) for kind in ("CURRENT", "APPARENT_POWER", "ACTIVE_POWER")
        )
        name, at_nominal = f"{element} (side {side})", _mva(amperes, kv)
        if 0 in (at_nominal, mva):
            self._notes.add("a permanent limit of zero is taken as no limit", "branch", name)
            at_nominal, mva = at_nominal or math.inf, mva or math.inf
        if mva < at_nominal and self.kind == "current":
            self._notes.add("a limit in MVA is taken as the current that it gives at nominal voltage", "branch", name)
        if mw < math.inf:
            self._notes.add("a limit on active power is not enforced", "branch", name)
        permanent = min(at_nominal, mva) / BASE_MVA
        currents, powers = (self._temporary.get((element, side, kind), []) for kind in ("CURRENT", "APPARENT_POWER"))
        if not currents and not powers:
            return permanent, math.nan, math.nan
        # A quantity without temporary limits keeps its permanent one.
        kinds = [[(seconds, _mva(value, kv)) for seconds, value in currents] or [(0, at_nominal)], powers or [(0, mva)]]
        longest = min(max(limits)[1] for limits in kinds)
        highest = min(max(value for _, value in limits) for limits in kinds)
        return permanent, longest / BASE_MVA, highest / BASE_MVA


def _mva(amperes: float, kv: float) -> float:
    return math.sqrt(3) * kv * amperes / 1000
