"""Builds the network of a net: the converter's tables, and then what they have no columns for."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ropf.arrays import Complexes, Floats, Ints
from ropf.errors import InputError
from ropf.io.formats import ReadOptions
from ropf.io.matpower import CaseTables, build_network
from ropf.io.matpower import columns as col
from ropf.io.pandapower import buses, elements, loads, notices, shunts
from ropf.io.pandapower.compensators import compensators
from ropf.io.pandapower.converter import Converted, convert
from ropf.io.pandapower.costs import cost_table
from ropf.io.pandapower.elements import WINDINGS, Element, Net, label
from ropf.io.pandapower.labels import with_labels
from ropf.io.pandapower.links import links
from ropf.io.pandapower.source import PandapowerSource, pack
from ropf.io.pandapower.taps import tap_changers
from ropf.io.pandapower.units import unusable_curves, with_regulation
from ropf.io.voltage_limits import DEFAULT_LIMITS, fill_voltage_limits
from ropf.network import Network, Origin
from ropf.network.fusing import fuse
from ropf.network.model import Elements, initial_admittance

_NAMED_TABLES = {
    "generator": ("ext_grid", "gen", "svc", "xward"),
    "branch": ("line", "trafo", "trafo3w", "impedance", "xward"),
}


def read_net(net: Net, options: ReadOptions, name: str, revisions: Sequence[str] = ()) -> Network:
    """What is in service and supplied. The net is not changed. `revisions` are those of the file that held it."""
    case, base = convert(net), float(net.sn_mva)
    place, base_kv = case.place, case.bus[:, col.BASE_KV]
    converted = case.bus[:, col.GS] / base + 1j * (case.bus[:, col.BS] / base)
    banks, bank_warnings = shunts.banks(net, place, base_kv, converted)
    svcs, svc_rows, svc_admittance = compensators(net, place, base_kv)
    case = replace(case, gen=np.vstack([case.gen, svc_rows]), units=case.units + svcs)
    load_admittance, load_warnings = _complete_loads(net, case)
    fixed = shunts.ward_admittance(net, place, len(base_kv)) + svc_admittance + case.loops + load_admittance

    network = _plain_network(net, case, name, fixed + initial_admittance(len(base_kv), banks))
    tables = network.tables
    taps, tap_warnings, held_taps = tap_changers(net, case.branch_ids, network.branches.tap)
    dc_lines, link_warnings = links(net, place)
    network, limit_warnings = _with_voltage_limits(case, network, options)
    warnings = (
        *notices.unmodelled(net, place),
        *unusable_curves(net, case.units),
        *load_warnings,
        *bank_warnings,
        *tap_warnings,
        *link_warnings,
        *notices.about("a static var compensator has its reactive range of 1 p.u. at any voltage", svcs),
        *limit_warnings,
        *case.warnings,
        *notices.ratings(case.branch),
        *network.warnings,
    )
    extras: dict[str, Any] = {"x": case.branch[:, col.BR_X], "y_from": case.y_from, "y_to": case.y_to}
    extras["has_ratio"] = np.array([table in WINDINGS for table, _ in case.branches], dtype=bool)
    if ends_differ := (case.ratings[0] != case.ratings[1]).any():
        extras["rate"], extras["to_rate"] = case.ratings / base
    generators = with_regulation(network.generators, net, case.units, case.gen[:, col.VG])
    network = replace(
        network,
        generators=replace(generators, id=tuple(map(label, case.units))),
        branches=replace(network.branches, id=case.branch_ids, **extras),
        banks=tuple(sorted(banks, key=lambda bank: bank.bus)),
        taps=taps,
        links=dc_lines,
        aliases={index: row for index, row in place.items() if index != network.buses.number[row]},
        warnings=warnings,
        left_out=(*notices.left_out(net), *held_taps),
    )
    network, fusion = fuse(with_labels(network, net, case.buses, case.units, case.branches))

    beyond = (case.y_from.any(), case.y_to.any(), load_admittance.any(), dc_lines, limit_warnings, ends_differ)
    revised = [*revisions, *case.revisions]
    if limit_warnings and not options.voltage_limits:
        revised.append("missing voltage limits are now {:g} to {:g} p.u., and were 0 to 2".format(*DEFAULT_LIMITS))
    fused_load = np.zeros(len(network.buses), dtype=complex)
    np.add.at(fused_load, fusion.bus, load_admittance)
    source = PandapowerSource(
        packed=pack(net),
        case=None if any(beyond) or len(network.buses) < len(base_kv) else tables,
        fixed_admittance=network.fixed_admittance(),
        load_admittance=fused_load,
        shunts=tuple(bank.element for bank in banks),
        ratios=network.branches.tap,
        names=_all_names(net),
        revised=tuple(revised),
    )
    return replace(network, source=source, origin=_origin(case, network, fusion.bus))


def _complete_loads(net: Net, case: Converted) -> tuple[Complexes, list[str]]:
    """Leave each bus's constant power in the table. Returns the admittance of the rest of its load, and warnings."""
    unbalanced = loads.unbalanced_load(net, case.place, len(case.bus))
    power = case.bus[:, [col.PD, col.QD]] + np.c_[unbalanced.real, unbalanced.imag]
    shares, warnings = loads.impedance_shares(net, case.place, len(case.bus))
    case.bus[:, [col.PD, col.QD]] = power * (1 - shares)
    return (power * shares) @ np.array([1, -1j]) / net.sn_mva, [*warnings, *loads.limited_sgens(net)]


def _plain_network(net: Net, case: Converted, name: str, admittance: Complexes) -> Network:
    """The part that MATPOWER's tables can state, which is checked as they are."""
    bus, gen, branch, base = case.bus.copy(), case.gen.copy(), case.branch.copy(), float(net.sn_mva)
    buses.set_voltage_limits(bus, net, case.buses, case.units, gen)
    buses.follow_vector_groups(bus, branch)
    differs = (bus[:, col.GS] / base != admittance.real) | (bus[:, col.BS] / base != admittance.imag)
    bus[differs, col.GS], bus[differs, col.BS] = admittance[differs].real * base, admittance[differs].imag * base
    # A stand-in until the buses of such a branch are fused.
    branch[(branch[:, col.BR_R] == 0) & (branch[:, col.BR_X] == 0), col.BR_X] = 1
    numbers = buses.bus_numbers(net, case.buses)
    for table, columns in ((bus, [col.BUS_I]), (gen, [col.GEN_BUS]), (branch, [col.F_BUS, col.T_BUS])):
        table[:, columns] = numbers[table[:, columns].astype(np.int64)]
    names = np.array([buses.bus_name(net, members) for members in case.buses], dtype=object).reshape(-1, 1)
    gencost, warnings, fault = _costs(net, case.units)

    owners = {"bus": [members[0] for members in _owners(case)], "gen": case.units, "branch": case.branches}
    owners["gencost"] = case.units * 2

    def renamed(message: str) -> str:
        return re.sub(r"^(\w+) row (\d+)", lambda row: label(owners[row[1]][int(row[2]) - 1]), message)

    try:
        network = build_network(CaseTables(name, base, bus, gen, branch, gencost, {"bus_name": names}))
    except InputError as error:
        raise InputError(renamed(str(error))) from None
    fault = fault or network.generators.cost_fault
    return replace(
        network,
        buses=replace(network.buses, gs=admittance.real, bs=admittance.imag),
        generators=replace(network.generators, cost_fault=fault and renamed(fault)),
        warnings=(*warnings, *network.warnings),
    )


def _costs(net: Net, units: list[Element]) -> tuple[Floats | None, list[str], str | None]:
    try:
        return *cost_table(net, units), None
    except InputError as error:
        return None, [], str(error)


def _with_voltage_limits(case: Converted, network: Network, options: ReadOptions) -> tuple[Network, list[str]]:
    """A bus inside an element keeps pandapower's 0 and 2: no equipment stands there."""
    vmin, vmax, own = network.buses.vmin, network.buses.vmax, np.array([bool(members) for members in case.buses])
    lacking = replace(
        network.buses,
        vmin=np.where(own & (vmin == buses.DEFAULT_VMIN), np.nan, vmin),
        vmax=np.where(own & (vmax == buses.DEFAULT_VMAX), np.nan, vmax),
    )
    filled, warnings = fill_voltage_limits(lacking, options)
    return replace(network, buses=filled), warnings


def _all_names(net: Net) -> dict[str, frozenset[str]]:
    names = {
        kind: frozenset(label((table, index)) for table in tables for index in net[table].index)
        for kind, tables in _NAMED_TABLES.items()
    }
    return names | {"bus": frozenset(map(str, net.bus.index))}


def _owners(case: Converted) -> list[Elements]:
    return elements.with_inner_buses(case.buses, case.branches, case.branch)


def _origin(case: Converted, network: Network, fused: Ints) -> Origin:
    numbers = network.buses.number.tolist()
    members: dict[int, Elements] = defaultdict(tuple)
    for bus, owners in zip(fused.tolist(), _owners(case), strict=True):
        members[numbers[bus]] += owners
    at_bus: dict[int, Any] = defaultdict(tuple)
    for bank in network.banks:
        at_bus[numbers[bank.bus]] += (bank.element,)
    return Origin(
        buses=dict(members),
        generators={row: (unit,) for row, unit in enumerate(case.units, start=1)},
        branches={row: (case.branches[row - 1],) for row in network.branches.row.tolist()},
        shunts=dict(at_bus),
    )
