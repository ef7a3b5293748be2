"""Builds a network from a case's tables, reading them as MATPOWER's `runopf` does."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ropf.arrays import Bools, Floats, Ints
from ropf.errors import InputError
from ropf.io.formats import ReadOptions
from ropf.io.matpower import checks, notices
from ropf.io.matpower import columns as col
from ropf.io.matpower.costs import unit_costs
from ropf.io.matpower.curves import curves
from ropf.io.matpower.dc_lines import links
from ropf.io.matpower.regulation import with_regulation
from ropf.io.matpower.source import MatpowerSource
from ropf.io.matpower.tables import CaseTables
from ropf.io.voltage_limits import fill_voltage_limits
from ropf.network import Bank, Branches, Buses, Generators, Network, assemble
from ropf.network.fusing import fuse
from ropf.network.names import Key, positions

# MATPOWER takes a rateA of this many MVA, like one of zero, to mean no limit.
_UNLIMITED_MVA = 1e10
_FULL_TURN_DEG = 360.0


def build_network(tables: CaseTables, options: ReadOptions | None = None) -> Network:
    """Validate the tables and keep what is in service. Raises `InputError` naming the table and row."""
    options = options or ReadOptions()
    checks.check_structure(tables)
    bus_on = tables.bus[:, col.BUS_TYPE] != col.NONE
    numbers = tables.bus[bus_on, col.BUS_I]
    gen_bus = positions(numbers, tables.gen[:, col.GEN_BUS])
    ends = positions(numbers, tables.branch[:, [col.F_BUS, col.T_BUS]])
    gen_on = (tables.gen[:, col.GEN_STATUS] > 0) & (gen_bus >= 0)
    branch_on = (tables.branch[:, col.BR_STATUS] > 0) & (ends >= 0).all(axis=1)
    checks.check_buses(tables.bus, bus_on)
    checks.check_generators(tables.gen, gen_on)
    checks.check_branches(tables.branch, branch_on)

    names, name_warnings = _bus_names(tables, bus_on)
    try:
        with np.errstate(over="raise"):
            buses, lacking = fill_voltage_limits(_buses(tables, bus_on, names), options)
            generators = _generators(tables, np.flatnonzero(gen_on), gen_bus)
            branches = _branches(tables, np.flatnonzero(branch_on), ends)
            dc_lines, dc_warnings = links(tables, numbers) if options.dc_lines else ((), [])
    except FloatingPointError:
        raise InputError(f"a power overflows in per unit of baseMVA = {tables.base_mva:g}") from None
    generators, dc_lines = with_regulation(tables, generators, dc_lines)
    warnings = (
        *notices.omitted_rows(tables, bus_on, gen_on, branch_on),
        *notices.unusual_columns(tables, gen_on, branch_on),
        *notices.unmodelled_fields(tables.other, options.dc_lines),
        *dc_warnings,
        *lacking,
        *name_warnings,
    )
    shunts = (buses.gs + 1j * buses.bs).tolist()
    network = assemble(
        tables.name,
        tables.base_mva,
        replace(buses, gs=0 * buses.gs, bs=0 * buses.bs),
        generators,
        branches,
        is_reference=tables.bus[bus_on, col.BUS_TYPE] == col.REF,
        banks=[Bank.on_or_off(bus, admittance, ("bus", bus)) for bus, admittance in enumerate(shunts) if admittance],
        warnings=warnings,
        links=dc_lines,
        left_out=tuple(notices.left_out(tables.other, options.dc_lines)),
    )
    network, fusion = fuse(network)
    return replace(network, source=MatpowerSource(tables, fusion.bus if network.aliases else None))


def with_closed(network: Network, rows: Sequence[Key]) -> Network:
    """The network of its tables, with these branches in service."""
    branch = network.tables.branch.copy()
    branch[np.array(rows, dtype=np.int64) - 1, col.BR_STATUS] = 1
    return build_network(replace(network.tables, branch=branch))


def _bus_names(tables: CaseTables, bus_on: Bools) -> tuple[tuple[str, ...], list[str]]:
    names = np.asarray(tables.other.get("bus_name", ()), dtype=object).ravel()
    if len(names) == len(bus_on) and all(isinstance(name, str) for name in names):
        return tuple(name.strip() for name in names[bus_on]), []
    warning = f"bus_name is not used: it does not hold one name for each of the {len(bus_on)} buses"
    return ("",) * int(bus_on.sum()), [warning] if len(names) else []


def _names(tables: CaseTables, field: str, count: int, rows: Ints) -> tuple[str, ...]:
    """The first column of a cell array of texts that has `count` rows, as RTS-GMLC's `gen_name`."""
    cells = np.asarray(tables.other.get(field, ()), dtype=object)
    names = cells[:, 0] if cells.ndim == 2 and len(cells) == count and cells.size else cells.ravel()
    usable = len(names) == count and all(isinstance(name, str) for name in names)
    return tuple(name.strip() for name in names[rows]) if usable else ()


def _regions(bus: Floats) -> tuple[tuple[tuple[str, str], ...], ...]:
    pairs, pair_of = np.unique(np.nan_to_num(bus[:, [col.BUS_AREA, col.ZONE]]), axis=0, return_inverse=True)
    named = [(("area", f"{area:.15g}"), ("zone", f"{zone:.15g}")) for area, zone in pairs.tolist()]
    return tuple(named[k] for k in pair_of.ravel().tolist())


def _buses(tables: CaseTables, bus_on: Bools, names: tuple[str, ...]) -> Buses:
    bus, base = tables.bus[bus_on], tables.base_mva
    unset = bus[:, col.VMAX] == 0
    return Buses(
        number=bus[:, col.BUS_I].astype(np.int64),
        name=names,
        pd=bus[:, col.PD] / base,
        qd=bus[:, col.QD] / base,
        gs=bus[:, col.GS] / base,
        bs=bus[:, col.BS] / base,
        vm=bus[:, col.VM],
        va=np.radians(bus[:, col.VA]),
        vmin=np.where(unset, np.nan, bus[:, col.VMIN]),
        vmax=np.where(unset, np.nan, bus[:, col.VMAX]),
        base_kv=bus[:, col.BASE_KV],
        regions=_regions(bus),
    )


def _generators(tables: CaseTables, rows: Ints, gen_bus: Ints) -> Generators:
    gen, base = tables.gen[rows], tables.base_mva
    active_cost = reactive_cost = fault = None
    try:
        active_cost, reactive_cost = unit_costs(tables, rows)
    except InputError as error:
        fault = str(error)
    return Generators(
        row=rows + 1,
        bus=gen_bus[rows],
        pg=gen[:, col.PG] / base,
        qg=gen[:, col.QG] / base,
        pmin=gen[:, col.PMIN] / base,
        pmax=gen[:, col.PMAX] / base,
        qmin=gen[:, col.QMIN] / base,
        qmax=gen[:, col.QMAX] / base,
        active_cost=active_cost,
        reactive_cost=reactive_cost,
        is_load=(gen[:, col.PMIN] < 0) & (gen[:, col.PMAX] == 0),
        cost_fault=fault,
        name=_names(tables, "gen_name", len(tables.gen), rows),
        curve=curves(gen, base),
    )


def _branches(tables: CaseTables, rows: Ints, ends: Ints) -> Branches:
    branch = tables.branch[rows]
    stated = branch[:, [col.RATE_A, col.RATE_B, col.RATE_C]].T
    rate, rate_b, rate_c = np.where((stated == 0) | (stated >= _UNLIMITED_MVA), np.nan, abs(stated) / tables.base_mva)
    angle_min, angle_max = _angle_limits(branch)
    return Branches(
        row=rows + 1,
        from_bus=ends[rows, 0],
        to_bus=ends[rows, 1],
        r=branch[:, col.BR_R],
        x=branch[:, col.BR_X],
        b=branch[:, col.BR_B],
        tap=np.where(branch[:, col.TAP] == 0, 1.0, branch[:, col.TAP]),
        shift=np.radians(branch[:, col.SHIFT]),
        rate=np.where(np.isnan(rate), np.inf, rate),
        angle_min=angle_min,
        angle_max=angle_max,
        has_ratio=branch[:, col.TAP] != 0,
        name=_names(tables, "branch_name", len(tables.branch), rows),
        rate_b=rate_b,
        rate_c=rate_c,
    )


def _angle_limits(branch: Floats) -> tuple[Floats, Floats]:
    """The limits of MATPOWER's `makeAang`.

    A branch has none if both entries are zero, or both are a full turn or more. Otherwise each entry is a
    limit, zero and exactly ±360° included, unless it lies beyond a full turn.
    """
    if branch.shape[1] <= col.ANGMAX:
        return np.full(len(branch), -np.inf), np.full(len(branch), np.inf)
    low, high = branch[:, col.ANGMIN], branch[:, col.ANGMAX]
    free = ((low == 0) & (high == 0)) | ((low <= -_FULL_TURN_DEG) & (high >= _FULL_TURN_DEG))
    return (
        np.where(free | (low < -_FULL_TURN_DEG), -np.inf, np.radians(low)),
        np.where(free | (high > _FULL_TURN_DEG), np.inf, np.radians(high)),
    )
