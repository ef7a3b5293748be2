"""The numbers, names, voltage limits and starting angles of the converted buses."""

from collections import defaultdict

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.io.matpower import columns as col
from ropf.io.pandapower.elements import Element, Net, flags, numbers_in
from ropf.network.model import Elements

# pandapower takes these for missing limits, and also fills them in when only some buses are given any.
DEFAULT_VMIN, DEFAULT_VMAX = 0.0, 2.0
# A transformer's vector group shifts the angle by multiples of this.
_CLOCK_HOUR_DEG = 30.0


def set_voltage_limits(bus: Floats, net: Net, buses: list[Elements], units: list[Element], gen: Floats) -> None:
    """The tightest limits of a bus's members and generators, or the set-point of a unit that holds one."""
    low, high = np.full(len(bus), DEFAULT_VMIN), np.full(len(bus), DEFAULT_VMAX)
    limited = [(place, member) for place, members in enumerate(buses) for member in members]
    at_bus = list(zip(gen[:, col.GEN_BUS].astype(np.int64).tolist(), units, strict=True))
    for table in ("bus", "gen"):
        pairs = [(place, index) for place, (kind, index) in limited + at_bus if kind == table]
        places, rows = [place for place, _ in pairs], net[table].loc[[index for _, index in pairs]]
        np.fmax.at(low, places, numbers_in(rows, "min_vm_pu"))
        np.fmin.at(high, places, numbers_in(rows, "max_vm_pu"))
    holding = {
        (table, index)
        for table in ("ext_grid", "gen")
        for index in net[table].index[~flags(net[table], "controllable", table == "gen")]
    }
    for row, (place, unit) in enumerate(at_bus):
        if unit in holding or unit[0] == "xward":
            low[place] = high[place] = gen[row, col.VG]
    bus[:, col.VMIN], bus[:, col.VMAX] = low, high


def follow_vector_groups(bus: Floats, branch: Floats) -> None:
    """Start each bus at the angle of its winding: behind a Dyn5 transformer, zero is 150° out."""
    neighbours = defaultdict(list)
    for start, end, shift in branch[:, [col.F_BUS, col.T_BUS, col.SHIFT]].tolist():
        turn = _CLOCK_HOUR_DEG * np.round(shift / _CLOCK_HOUR_DEG)
        neighbours[int(start)].append((int(end), -turn))
        neighbours[int(end)].append((int(start), turn))
    queue = np.flatnonzero(bus[:, col.BUS_TYPE] == col.REF).tolist()
    seen = set(queue)
    for place in queue:
        for neighbour, turn in neighbours[place]:
            if neighbour not in seen:
                seen.add(neighbour)
                queue.append(neighbour)
                bus[neighbour, col.VA] = bus[place, col.VA] + turn


def bus_numbers(net: Net, buses: list[Elements]) -> Ints:
    """The lowest index among a bus's members. Buses that the converter adds follow the net's highest."""
    numbers = np.array([min((index for _, index in members), default=-1) for members in buses], dtype=np.int64)
    added = numbers < 0
    numbers[added] = net.bus.index.max() + 1 + np.arange(added.sum())
    return numbers


def bus_name(net: Net, members: Elements) -> str:
    name = net.bus.at[min(members)[1], "name"] if members else None
    return "" if name is None or str(name) in ("nan", "<NA>") else str(name)
