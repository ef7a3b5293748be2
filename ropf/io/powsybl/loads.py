"""Loads: constant powers, and admittances where they vary with the square of the voltage."""

from typing import Any

from ropf.io.powsybl.buses import BASE_MVA, BusList
from ropf.io.powsybl.details import Details, Shares
from ropf.io.powsybl.library import rows
from ropf.io.powsybl.notes import Notes, check_finite

_CONSTANT: Shares = {0: 1.0}


def add_loads(grid: Any, buses: BusList, details: Details, notes: Notes) -> None:
    for row in rows(grid, "loads"):
        if row.bus_id not in buses.index:
            continue
        active, reactive = details.load_models.get(row.Index, (_CONSTANT, _CONSTANT))
        squared = complex(row.p0 * active.get(2, 0), row.q0 * reactive.get(2, 0))
        check_finite("load", row.Index, power=complex(row.p0, row.q0) - squared)
        bus = buses.buses[buses.index[row.bus_id]]
        bus.load += (complex(row.p0, row.q0) - squared) / BASE_MVA
        bus.load_shunt += squared.conjugate() / BASE_MVA
        if squared:
            message = "a constant-impedance load is modelled as one, which PowSyBl's load flow does with useLoadModel"
            notes.add(message, "load", row.Index)
        parts = [(row.p0, active), (row.q0, reactive)]
        if any(power and share and k not in (0, 2) for power, shares in parts for k, share in shares.items()):
            message = "the part of a load that varies with the voltage, and not with its square, is taken at 1 p.u."
            notes.add(message, "load", row.Index)
