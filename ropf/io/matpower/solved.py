"""Puts an operating point into a case's tables, so that a power flow on them reproduces it."""

from dataclasses import replace

import numpy as np

from ropf.arrays import Complexes, Floats, Ints
from ropf.io.matpower import columns as col
from ropf.io.matpower.build import build_network
from ropf.io.matpower.convert import tables_of
from ropf.io.matpower.notices import RESULT_FIELDS, SHUNTS_OFF
from ropf.io.matpower.source import MatpowerSource
from ropf.io.matpower.tables import CaseTables
from ropf.network import State

_SHUNT_COLUMNS = [col.BUS_I, col.GS, col.BS]
_LINK_STATE = slice(col.DC_PF, col.DC_VT + 1)
# An admittance that has been through per unit and a sum over banks differs from the file's by no more than this.
_ROUNDING = 1e-13


def solved_tables(state: State) -> CaseTables:
    """The network's own tables in this state, or new ones if its source is not a MATPOWER case.

    A shunt that is off gets Gs = Bs = 0, and its rating moves to the field `shunts_off`. The flows,
    multipliers and other results of an earlier solve are removed.
    """
    network = state.network
    if isinstance(network.source, MatpowerSource):
        fused = network.source.fused
        return _own_tables(state, np.arange(len(network.buses)) if fused is None else fused)
    tables, buses = tables_of(state), network.buses
    ratings = np.c_[buses.number, buses.gs * network.base_mva, buses.bs * network.base_mva]
    off = ratings[ratings[:, 1:].any(axis=1) & (state.admittance() == 0)]
    return replace(tables, other=tables.other | {SHUNTS_OFF: off}) if len(off) else tables


def _own_tables(state: State, fused: Ints) -> CaseTables:
    network = state.network
    tables, units = network.tables, network.generators
    rows = np.flatnonzero(tables.bus[:, col.BUS_TYPE] != col.NONE)

    bus = _inputs(tables.bus, col.LAM_P, col.MU_VMIN)
    bus[rows, col.VM] = state.vm[fused]
    bus[rows, col.VA] = np.degrees(state.va[fused])
    first = np.unique(fused, return_index=True)[1]
    if changes := network.load_changes:
        loads = (bus[rows, col.PD] + 1j * bus[rows, col.QD]) * changes.factor[fused]
        loads[first] += changes.added * network.base_mva
        bus[rows, col.PD], bus[rows, col.QD] = loads.real, loads.imag
    if state.new_set_points is None:
        lacking = np.setdiff1d(network.references, fused[bus[rows, col.BUS_TYPE] == col.REF])
        bus[rows[first[lacking]], col.BUS_TYPE] = col.REF

    gen = _inputs(tables.gen, col.MU_PMAX, col.MU_QMIN)
    gen[units.row - 1, col.PG] = state.pg * network.base_mva
    # A dispatchable load's Q follows its P, and MATPOWER refuses one that does not.
    responds = (units.regulated_bus >= 0) | units.is_load | (state.new_set_points is None)
    gen[units.row[responds] - 1, col.QG] = state.qg[responds] * network.base_mva
    gen[units.row - 1, col.VG] = _set_points(state, units.bus, units.regulated_bus, gen[units.row - 1, col.VG])

    branch = _inputs(tables.branch, col.PF, col.MU_ANGMAX)
    stated, ratio = branch[network.branches.row - 1, col.TAP], state.ratios()[0]
    branch[network.branches.row - 1, col.TAP] = np.where((stated == 0) & (ratio == 1), 0, ratio)
    for k, is_closed in state.switched().items():
        branch[network.branches.row[k] - 1, col.BR_STATUS] = is_closed
    if tables.branch.shape[1] <= col.ANGMIN:
        branch[:, [col.ANGMIN, col.ANGMAX]] = -360, 360

    other = {name: value for name, value in tables.other.items() if name not in RESULT_FIELDS}
    if network.links:
        other["dcline"] = _dc_lines(other["dcline"], state)
    shunt = (_fused_shunts(state, fused, first) if network.aliases else state.admittance()) * network.base_mva
    changed = ~np.isclose(shunt, bus[rows, col.GS] + 1j * bus[rows, col.BS], rtol=_ROUNDING, atol=0)
    if len(off := rows[changed & (shunt == 0)]):
        other[SHUNTS_OFF] = _all_ratings(bus[off][:, _SHUNT_COLUMNS], tables)
    bus[rows[changed], col.GS] = shunt[changed].real
    bus[rows[changed], col.BS] = shunt[changed].imag
    return replace(tables, bus=bus, gen=gen, branch=branch, other=other)


def _fused_shunts(state: State, fused: Ints, first: Ints) -> Complexes:
    """Each bus's own shunt in its position. The first bus of a group takes what other banks change."""
    network = state.network
    as_read = build_network(network.tables)
    shunts = np.zeros(len(fused), dtype=complex)
    rest = state.admittance() - as_read.fixed_admittance()
    for bank, position in zip(network.banks, state.bank_position.tolist(), strict=True):
        if isinstance(bank.element, tuple):
            shunts[bank.element[1]] = bank.admittances[position]
            rest[bank.bus] -= bank.admittances[position]
    shunts[first] += np.where(abs(rest) > _ROUNDING * (1 + abs(state.admittance())), rest, 0)
    return shunts


def _dc_lines(dcline: Floats, state: State) -> Floats:
    """The table with the flows and voltages that a power flow takes after `toggle_dcline`."""
    table = dcline.copy()
    for link, (start, end) in zip(state.network.links, state.link_power * state.network.base_mva, strict=True):
        stated = table[link.row - 1, [col.DC_VF, col.DC_VT]]
        voltages = _set_points(state, np.array(link.buses), np.array(link.regulated_bus), stated)
        table[link.row - 1, _LINK_STATE] = -start.real, end.real, start.imag, end.imag, *voltages
    return table


def _set_points(state: State, buses: Ints, regulated: Ints, stated: Floats) -> Floats:
    """The Vg of units at these buses, which regulate those and have the `stated` ones in the case."""
    if state.new_set_points is None:
        return state.vm[buses]
    return np.array([state.new_set_points.get(bus, own) for bus, own in zip(regulated.tolist(), stated, strict=True)])


def _inputs(table: Floats, first_result: int, last_result: int) -> Floats:
    """A copy with every input column and no results. If the user's own columns follow, results are zeroed."""
    width = table.shape[1] if table.shape[1] > last_result + 1 else first_result
    copy = np.zeros((len(table), width))
    copy[:, : table.shape[1]] = table[:, :width]
    copy[:, first_result : last_result + 1] = 0
    return copy


def _all_ratings(ratings: Floats, tables: CaseTables) -> Floats:
    """These ratings and those that an earlier save set aside, in the order of the bus table."""
    earlier = np.asarray(tables.other.get(SHUNTS_OFF, ()))
    if earlier.dtype == np.float64 and earlier.shape[1:] == ratings.shape[1:]:
        ratings = np.vstack([earlier, ratings])
    place = {number: row for row, number in enumerate(tables.bus[:, col.BUS_I].tolist())}
    return ratings[np.argsort([place.get(number, -1) for number in ratings[:, 0].tolist()], kind="stable")]
