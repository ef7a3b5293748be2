"""Turns a net into MATPOWER tables.

pandapower's converter supplies loads, impedances, taps, ratings and power limits. Voltage limits and costs
are taken from the net's own tables, because the converter loses some of them: the limits of buses that a
switch fuses, those of a bus whose generator has none, and any mixture of kinds of cost.
"""

import copy
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.errors import InputError, require
from ropf.io.formats import ReadOptions
from ropf.io.matpower import CaseTables, build_network
from ropf.io.matpower import columns as col
from ropf.io.pandapower import elements, notices
from ropf.io.pandapower.costs import cost_table
from ropf.io.pandapower.elements import Element, Net, flags, in_service, numbers_in
from ropf.io.reading import naming
from ropf.network import Network, Origin
from ropf.network.model import Elements

_POWER_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
# What pandapower puts in place of a missing limit.
_NO_POWER_LIMIT = 1e9
_DEFAULT_VMIN, _DEFAULT_VMAX = 0.0, 2.0
# MATPOWER ties Q to P on a unit with Pmin < 0 = Pmax, and pandapower does not. This is its own margin.
_NOT_A_LOAD_MW = 1e-10
# A transformer's vector group shifts the angle by multiples of this.
_CLOCK_HOUR_DEG = 30.0


@dataclass(frozen=True, eq=False)
class Conversion:
    tables: CaseTables
    origin: Origin
    warnings: tuple[str, ...]


def read(net: Net, options: ReadOptions) -> Network:
    conversion = convert_net(net)
    with naming(f"{conversion.tables.name}, converted to MATPOWER's tables"):
        network = build_network(conversion.tables)
    return replace(network, warnings=conversion.warnings + network.warnings, origin=conversion.origin)


def convert_net(net: Net) -> Conversion:
    """The tables of what is in service and supplied. The net is not changed."""
    working, case = _run_converter(net)
    bus = case["bus"][:, : col.LAM_P].copy()
    gen = _unit_table(case["gen"])
    branch = case["branch"][:, : col.PF].real.copy()
    branch[np.isnan(branch[:, col.RATE_A]), col.RATE_A] = 0  # no max_loading_percent

    buses = elements.bus_elements(working, len(bus))
    units = elements.unit_elements(working, case["internal"]["gen_is"])
    branches = elements.branch_elements(working, case["internal"]["branch_is"])
    shunts = elements.shunt_elements(working, bus)
    _set_voltage_limits(bus, net, buses, units, gen)
    _follow_vector_groups(bus, branch)
    gencost, cost_warnings = cost_table(net, units)
    warnings = (
        *notices.unmodelled(net, buses, shunts),
        *_absorb_branch_extras(bus, case, branches, net.sn_mva),
        *notices.ratings(branch),
        *cost_warnings,
    )

    owners = elements.with_inner_buses(buses, branches, branch)
    numbers = _bus_numbers(net, buses)
    for table, columns in ((bus, [col.BUS_I]), (gen, [col.GEN_BUS]), (branch, [col.F_BUS, col.T_BUS])):
        table[:, columns] = numbers[table[:, columns].astype(np.int64)]
    names = np.array([_bus_name(net, members) for members in buses], dtype=object).reshape(-1, 1)
    origin = Origin(
        buses=dict(zip(numbers.tolist(), owners, strict=True)),
        generators={row: (unit,) for row, unit in enumerate(units, start=1)},
        branches={row: (element,) for row, element in enumerate(branches, start=1)},
        shunts={int(numbers[place]): members for place, members in shunts.items()},
    )
    name = str(net.name or "pandapower net")
    tables = CaseTables(name, float(net.sn_mva), bus, gen, branch, gencost, {"bus_name": names})
    return Conversion(tables, origin, warnings)


def _module(name: str) -> Any:
    return require(name, "pandapower", "reading a pandapower net")


def _run_converter(net: Net) -> tuple[Net, dict[str, Any]]:
    """A prepared copy of the net, holding the converter's look-up tables, and the converted case."""
    converter = _module("pandapower.converter.pypower")
    if not (len(in_service(net.ext_grid)) or flags(in_service(net.gen), "slack", False).any()):
        raise InputError("the net has no ext_grid or slack gen in service")
    working = copy.deepcopy(net)
    for table in (*notices.UNMODELLED_TABLES, "pwl_cost", "poly_cost"):
        if table in working:
            working[table] = working[table].iloc[:0]
    for table in ("ext_grid", "gen", "sgen", "load", "storage"):
        for column in _POWER_LIMITS:
            limits = numbers_in(working[table], column)
            working[table][column] = np.nan_to_num(limits, nan=_NO_POWER_LIMIT * (-1 if "min" in column else 1))
        working[table]["controllable"] = flags(working[table], "controllable", table == "gen")
    working.ext_grid["controllable"] = True
    working.gen = working.gen.drop(columns=["min_vm_pu", "max_vm_pu"], errors="ignore")
    working.bus["min_vm_pu"], working.bus["max_vm_pu"] = _DEFAULT_VMIN, _DEFAULT_VMAX
    # The converter logs a warning whenever it finds no costs.
    _module("pandapower").create_poly_cost(working, 0, "none", cp1_eur_per_mw=0)
    try:
        return working, converter.to_ppc(working, init="flat", mode="opf")
    except Exception as error:  # it raises anything from KeyError to UserWarning for a faulty net
        raise InputError(f"pandapower cannot convert the net: {type(error).__name__}: {error}") from error


def _unit_table(converted: Floats) -> Floats:
    gen = converted[:, : col.MU_PMAX].copy()
    limits = [col.PMIN, col.PMAX, col.QMIN, col.QMAX]
    # The converter widens each limit by 1e-10, which would hide that a unit is fixed.
    gen[:, limits] = np.round(gen[:, limits], 9)
    unlimited = np.abs(gen[:, limits]) >= _NO_POWER_LIMIT
    gen[:, limits] = np.where(unlimited, np.copysign(np.inf, gen[:, limits]), gen[:, limits])
    gen[(gen[:, col.PMIN] < 0) & (gen[:, col.PMAX] == 0), col.PMAX] = _NOT_A_LOAD_MW
    gen[:, col.MBASE] = np.nan_to_num(gen[:, col.MBASE])
    return gen


def _set_voltage_limits(bus: Floats, net: Net, buses: list[Elements], units: list[Element], gen: Floats) -> None:
    """The tightest limits of a bus's members and generators, or the set-point of a unit that holds one."""
    low, high = np.full(len(bus), _DEFAULT_VMIN), np.full(len(bus), _DEFAULT_VMAX)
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


def _follow_vector_groups(bus: Floats, branch: Floats) -> None:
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


def _absorb_branch_extras(bus: Floats, case: dict[str, Any], branches: list[Element], base_mva: float) -> Iterator[str]:
    """Add the shunt admittance that MATPOWER's π model lacks to the loads, and name what is approximated.

    In Gs and Bs it would be exact, but would become a shunt that can be switched off.
    """
    branch = case["branch"].real
    r_asym, x_asym, g, g_asym, b_asym = (
        case.get(f"branch_{name}", np.zeros(len(branch))).real for name in ("r_asym", "x_asym", "g", "g_asym", "b_asym")
    )
    start, end = branch[:, [col.F_BUS, col.T_BUS]].astype(np.int64).T
    tap = np.where(branch[:, col.TAP] == 0, 1.0, branch[:, col.TAP])
    np.add.at(bus[:, col.PD], start, base_mva * g / 2 / tap**2)
    np.add.at(bus[:, col.PD], end, base_mva * (g + g_asym) / 2)
    np.add.at(bus[:, col.QD], end, -base_mva * b_asym / 2)
    approximations = {
        "branch conductance and unequal charging are taken as constant load at 1 p.u.": (g, g_asym, b_asym),
        "asymmetric impedances take their from-to value in both directions": (r_asym, x_asym),
    }
    for message, extras in approximations.items():
        yield from notices.about(message, (branches[row] for row in np.flatnonzero(np.any(extras, axis=0))))


def _bus_numbers(net: Net, buses: list[Elements]) -> Ints:
    """The lowest index among a bus's members. Buses that the converter adds follow the net's highest."""
    numbers = np.array([min((index for _, index in members), default=-1) for members in buses], dtype=np.int64)
    added = numbers < 0
    numbers[added] = net.bus.index.max() + 1 + np.arange(added.sum())
    return numbers


def _bus_name(net: Net, members: Elements) -> str:
    name = net.bus.at[min(members)[1], "name"] if members else None
    return "" if name is None or str(name) in ("nan", "<NA>") else str(name)
