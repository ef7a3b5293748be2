"""Finds the net's elements behind the rows of the converted case, from the converter's look-up tables."""

from collections import defaultdict
from typing import Any

import numpy as np

from ropf.arrays import Bools, Floats
from ropf.io.matpower import columns as col
from ropf.network.model import Elements

Net = Any
Table = Any
Element = tuple[str, int]


def numbers_in(table: Table, column: str) -> Floats:
    """A column as floats, with NaN where it or a value is missing."""
    if column not in table:
        return np.full(len(table), np.nan)
    return table[column].to_numpy(dtype=np.float64, na_value=np.nan)


def flags(table: Table, column: str, default: bool) -> Bools:
    return np.nan_to_num(numbers_in(table, column), nan=default) != 0


def in_service(table: Table) -> Table:
    return table[flags(table, "in_service", True)]


def bus_elements(net: Net, bus_count: int) -> list[Elements]:
    """The net's buses at each converted bus: several if switches fuse them, none if it is an added one."""
    members: list[list[Element]] = [[] for _ in range(bus_count)]
    for index in sorted(in_service(net.bus).index.tolist()):
        place = net._pd2ppc_lookups["bus"][index]
        if 0 <= place < bus_count:
            members[place].append(("bus", index))
    return [tuple(group) for group in members]


def with_inner_buses(buses: list[Elements], branches: list[Element], branch: Floats) -> list[Elements]:
    """An added bus, such as a star point or the open end of a line, belongs to the element that it is in."""
    result = list(buses)
    for element, ends in zip(branches, branch[:, [col.F_BUS, col.T_BUS]].astype(np.int64), strict=True):
        for place in ends:
            result[place] = result[place] or (element,)
    return result


def unit_elements(net: Net, kept: Bools) -> list[Element]:
    units: list[Element] = []
    for kind in net._gen_order:
        table = kind.removesuffix("_controllable")
        units += [(table, index) for index in net[table].index[net._is_elements[kind]].tolist()]
    return [unit for unit, keep in zip(units, kept, strict=True) if keep]


def branch_elements(net: Net, kept: Bools) -> list[Element]:
    branches: list[Element] = []
    for table, (first, end) in net._pd2ppc_lookups["branch"].items():
        index = net[table].index[net._impedance_bb_switches] if table == "switch" else net[table].index
        # A three-winding transformer has three branches, listed winding by winding.
        branches += [(table, item) for item in np.resize(index, end - first).tolist()]
    return [element for element, keep in zip(branches, kept, strict=True) if keep]


def shunt_elements(net: Net, bus: Floats) -> dict[int, Elements]:
    """The elements that make up Gs and Bs, for each converted bus that has either."""
    members = defaultdict(list)
    for table in ("shunt", "ward", "xward"):
        rows = in_service(net[table])
        if table != "shunt":
            rows = rows[(rows.pz_mw != 0) | (rows.qz_mvar != 0)]
        for index, at in zip(rows.index.tolist(), rows.bus.tolist(), strict=True):
            place = int(net._pd2ppc_lookups["bus"][at])
            if 0 <= place < len(bus) and bus[place, [col.GS, col.BS]].any():
                members[place].append((table, index))
    return {place: tuple(group) for place, group in members.items()}
