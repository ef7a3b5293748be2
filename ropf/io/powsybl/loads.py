"""A grid's loads: reads them into the buses, and scales them for a saved file."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ropf.io.powsybl.buses import BASE_MVA, BusList
from ropf.io.powsybl.details import Details, Shares
from ropf.io.powsybl.library import rows
from ropf.io.powsybl.notes import Notes, check_finite
from ropf.io.powsybl.source import PowsyblSource
from ropf.network import Network
from ropf.network.loads import refuse_loads_at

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


def scale_loads(grid: Any, network: Network, source: PowsyblSource) -> None:
    """By the network's scale and its profile. What that adds at a bus goes to the first load there."""
    changes = network.load_changes
    if network.load_scale == 1 and changes is None:
        return
    index, by_bus = source.bus_indices(grid), changes.factor if changes else np.ones(len(network.buses))

    def scaled(table: Any, buses: Iterable[int | None]) -> Any:
        return table.mul([network.load_scale * (1.0 if bus is None else by_bus[bus]) for bus in buses], axis=0)

    loads, lines = grid.get_loads(), grid.get_boundary_lines()
    at = {key: index.get(bus) for key, bus in loads.bus_id.items()}
    powers = scaled(loads[["p0", "q0"]], at.values())
    if changes:
        first = {bus: key for key, bus in reversed(at.items())}
        refuse_loads_at(network, (changes.added != 0) & np.array([bus not in first for bus in range(len(by_bus))]))
        for bus in np.flatnonzero(changes.added).tolist():
            powers.loc[first[bus]] += BASE_MVA * np.array([changes.added[bus].real, changes.added[bus].imag])
    grid.update_loads(powers)
    grid.update_boundary_lines(scaled(lines[["p0", "q0"]], (source.inner.get(f"{k} (boundary)") for k in lines.index)))
    fictitious = grid.get_buses(attributes=["fictitious_p0", "fictitious_q0"]).fillna(0.0)
    fictitious = fictitious[fictitious.any(axis=1)]
    grid.update_buses(scaled(fictitious, map(index.get, fictitious.index)))
    if len(parts := grid.get_extensions("detail")):
        grid.update_extensions("detail", scaled(parts, map(at.get, parts.index)))
