"""Puts an operating point into a case's tables, so that a power flow on them reproduces it."""

from dataclasses import replace

import numpy as np

from ropf.arrays import Floats
from ropf.io.matpower import columns as col
from ropf.io.matpower.convert import tables_of
from ropf.io.matpower.notices import RESULT_FIELDS, SHUNTS_OFF
from ropf.io.matpower.tables import CaseTables
from ropf.network import State

_SHUNT_COLUMNS = [col.BUS_I, col.GS, col.BS]
# The columns PF, PT, QF, QT, VF and VT of `dcline`.
_LINK_STATE = slice(3, 9)
# An admittance that has been through per unit and a sum over banks differs from the file's by no more than this.
_ROUNDING = 1e-13


def solved_tables(state: State) -> CaseTables:
    """The network's own tables in this state, or new ones if its source is not a MATPOWER case or has fused buses.

    A shunt that is off gets Gs = Bs = 0, and its rating moves to the field `shunts_off`. The flows,
    multipliers and other results of an earlier solve are removed.
    """
    network = state.network
    if network.source.format == "matpower" and not network.aliases:
        return _own_tables(state)
    tables, buses = tables_of(state), network.buses
    ratings = np.c_[buses.number, buses.gs * network.base_mva, buses.bs * network.base_mva]
    off = ratings[ratings[:, 1:].any(axis=1) & (state.admittance() == 0)]
    return replace(tables, other=tables.other | {SHUNTS_OFF: off}) if len(off) else tables


def _own_tables(state: State) -> CaseTables:
    network = state.network
    tables, units = network.tables, network.generators
    rows = np.flatnonzero(tables.bus[:, col.BUS_TYPE] != col.NONE)

    bus = _inputs(tables.bus, col.LAM_P, col.MU_VMIN)
    bus[rows, col.VM] = state.vm
    bus[rows, col.VA] = np.degrees(state.va)
    bus[rows[network.references], col.BUS_TYPE] = col.REF

    gen = _inputs(tables.gen, col.MU_PMAX, col.MU_QMIN)
    gen[units.row - 1, col.PG] = state.pg * network.base_mva
    gen[units.row - 1, col.QG] = state.qg * network.base_mva
    gen[units.row - 1, col.VG] = state.vm[units.bus]

    branch = _inputs(tables.branch, col.PF, col.MU_ANGMAX)
    stated, ratio = branch[network.branches.row - 1, col.TAP], state.ratios()[0]
    branch[network.branches.row - 1, col.TAP] = np.where((stated == 0) & (ratio == 1), 0, ratio)
    if tables.branch.shape[1] <= col.ANGMIN:
        branch[:, [col.ANGMIN, col.ANGMAX]] = -360, 360

    other = {name: value for name, value in tables.other.items() if name not in RESULT_FIELDS}
    if network.links:
        other["dcline"] = _dc_lines(other["dcline"], state)
    shunt = state.admittance() * network.base_mva
    changed = ~np.isclose(shunt, bus[rows, col.GS] + 1j * bus[rows, col.BS], rtol=_ROUNDING, atol=0)
    if len(off := rows[changed & (shunt == 0)]):
        other[SHUNTS_OFF] = _all_ratings(bus[off][:, _SHUNT_COLUMNS], tables)
    bus[rows[changed], col.GS] = shunt[changed].real
    bus[rows[changed], col.BS] = shunt[changed].imag
    return replace(tables, bus=bus, gen=gen, branch=branch, other=other)


def _dc_lines(dcline: Floats, state: State) -> Floats:
    """The table with the flows and voltages that a power flow takes after `toggle_dcline`."""
    table = dcline.copy()
    for link, (start, end) in zip(state.network.links, state.link_power * state.network.base_mva, strict=True):
        table[link.row - 1, _LINK_STATE] = -start.real, end.real, start.imag, end.imag, *state.vm[list(link.buses)]
    return table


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
