"""The ratio tap changers that windings declare. A changer's `element` is its row among the windings."""

import math

import numpy as np

from ropf.arrays import Ints
from ropf.io.psse.buses import selected
from ropf.io.psse.positions import Positions, numbered, shared
from ropf.io.psse.records import Records
from ropf.io.psse.transformers import Windings
from ropf.network import TapChanger
from ropf.network.devices import MOST_POSITIONS, with_present

# Values of |COD|.
FIXED, VOLTAGE, REACTIVE_FLOW, ACTIVE_FLOW, ASYMMETRIC_FLOW = 0, 1, 2, 3, 5
# A range that strays further from the present ratio than this factor is in other units, or a placeholder.
_FURTHEST = 4.0
# Files give a continuous ratio as thousands of positions. About this many of them are kept.
_THINNED = 200


def tap_changers(records: Records, windings: Windings, branch: Ints) -> tuple[TapChanger, ...]:
    """`branch` is each winding's index among the branches in service."""
    table, on, names = windings.table, windings.on, windings.names
    mode, count = np.abs(table.whole("COD")), table.whole("NTP")
    shifting = on & np.isin(mode, (ACTIVE_FLOW, ASYMMETRIC_FLOW))
    records.leave_out("phase shifters stay at their present angle", "phase shifter", selected(names, shifting))
    # Only a regulator has a controlled bus, so mode 0 with one is a regulator that is switched off.
    idle = (mode == FIXED) & (table["CONT"] != 0)
    declared = on & (idle | np.isin(mode, (VOLTAGE, REACTIVE_FLOW)))

    low, high = (np.nan_to_num(table[end], nan=usual) * windings.unit for end, usual in (("RMI", 0.9), ("RMA", 1.1)))
    usable = (count > 1) & (low < high) & (low * _FURTHEST > windings.tap) & (high < windings.tap * _FURTHEST)
    records.warn(
        "tap changers whose RMI, RMA and NTP give no range near their ratio stay where they are",
        "transformer",
        selected(names, declared & ~usable),
    )
    free, corrected = declared & usable, []
    for row in np.flatnonzero(free & np.isin(table["TAB"], list(windings.tables))).tolist():
        present = windings.tap[row]
        if windings.tables[int(table["TAB"][row])].varies(min(low[row], present), max(high[row], present)):
            free[row] = False
            corrected.append(names[row])
    records.leave_out(
        "tap changers whose impedance changes with the ratio stay where they are", "tap changer", corrected
    )
    records.warn(
        "windings with COD 0 that name a controlled bus count as tap changers, which --taps moves",
        "transformer",
        selected(names, free & idle),
    )
    records.warn(
        f"tap changers with {MOST_POSITIONS:,} positions or more keep an evenly spaced part of them",
        "transformer",
        selected(names, free & (count >= MOST_POSITIONS)),
    )
    positions = shared(_positions, "tap changers")
    columns = (values[free].tolist() for values in (np.arange(len(table)), branch, low, high, count, windings.tap))
    return tuple(TapChanger(at, "from", *positions(*data), row) for row, at, *data in zip(*columns, strict=True))


def _positions(low: float, high: float, count: int, present: float) -> Positions:
    """Steps count from 1 at RMI."""
    stride = 1 if count < MOST_POSITIONS else math.ceil(count / _THINNED)
    values = tuple(np.round(low + (high - low) * np.arange(0, count, stride) / (count - 1), 12).tolist())
    ratios, initial = with_present(values, present)
    return ratios, initial, tuple(1 + stride * step for step in numbered(values, ratios, first=0))
