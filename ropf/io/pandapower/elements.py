"""Reads a net's tables, and finds their elements behind the rows of the converted case."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ropf.arrays import Bools, Floats
from ropf.errors import require
from ropf.io.matpower import columns as col
from ropf.network.model import Elements

Net = Any
Table = Any
Element = tuple[str, int]
WINDINGS = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}


def library(module: str = "pandapower") -> Any:
    return require(module, "pandapower", "a pandapower net")


def label(element: Element) -> str:
    return f"{element[0]} {element[1]}"


def option(net: Net, name: str, default: Any) -> Any:
    """An option of `runpp` that the net sets for itself."""
    return net.get("user_pf_options", {}).get(name, default)


def is_table(value: Any) -> bool:
    return isinstance(value, library("pandas").DataFrame)


def numbers_in(table: Table, column: str) -> Floats:
    """A column as floats, with NaN where it or a value is missing."""
    if column not in table:
        return np.full(len(table), np.nan)
    return table[column].to_numpy(dtype=np.float64, na_value=np.nan)


def flags(table: Table, column: str, default: bool) -> Bools:
    return np.nan_to_num(numbers_in(table, column), nan=default) != 0


def within_limits(table: Table, column: str) -> Floats:
    """A column such as `p_mw`, brought within `min_p_mw` and `max_p_mw` where the table has them."""
    values = numbers_in(table, column)
    inside = np.fmin(np.fmax(values, numbers_in(table, f"min_{column}")), numbers_in(table, f"max_{column}"))
    return np.where(np.isnan(values), np.nan, inside)


def enforced_output(net: Net, table: str) -> Floats:
    """The `p_mw` that `runpp` takes for each gen or sgen, before its scaling."""
    return (within_limits if option(net, "enforce_p_lims", False) else numbers_in)(net[table], "p_mw")


def in_service(table: Table) -> Table:
    return table[flags(table, "in_service", True)]


def supplied(table: Table, place: Mapping[int, int]) -> tuple[Table, list[int]]:
    """The rows in service whose bus is among the converted ones, and the places of their buses."""
    rows = in_service(table[table.bus.isin(list(place))])
    return rows, [place[bus] for bus in rows.bus.tolist()]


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


def branch_elements(net: Net, kept: Bools) -> tuple[list[Element], list[str]]:
    """The element behind each branch, and the branch's id."""
    branches: list[Element] = []
    ids: list[str] = []
    for table in net._pd2ppc_lookups["branch"]:
        index = net[table].index[net._impedance_bb_switches] if table == "switch" else net[table].index
        # A three-winding transformer has three branches, listed winding by winding.
        for winding in WINDINGS[table] if table == "trafo3w" else [""]:
            branches += [(table, item) for item in index.tolist()]
            ids += [f"{table} {item} {winding}".strip() for item in index.tolist()]
    rows = np.flatnonzero(kept)
    return [branches[row] for row in rows], [ids[row] for row in rows]
