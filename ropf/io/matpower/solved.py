"""Puts an operating point into a case's tables, so that a power flow on them reproduces it."""

from dataclasses import replace

import numpy as np

from ropf.arrays import Floats
from ropf.io.matpower import columns as col
from ropf.io.matpower.notices import RESULT_FIELDS, SHUNTS_OFF
from ropf.io.matpower.tables import CaseTables
from ropf.network import State

_SHUNT_COLUMNS = [col.BUS_I, col.GS, col.BS]


def solved_tables(state: State) -> CaseTables:
    """The network's tables in this state.

    A shunt that is off gets Gs = Bs = 0, and its rating moves to the field `shunts_off`. The flows,
    multipliers and other results of an earlier solve are removed.
    """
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
    moved = state.ratios()[0] != network.branches.tap
    branch[network.branches.row[moved] - 1, col.TAP] = state.ratios()[0][moved]
    if tables.branch.shape[1] <= col.ANGMIN:
        branch[:, [col.ANGMIN, col.ANGMAX]] = -360, 360

    other = {name: value for name, value in tables.other.items() if name not in RESULT_FIELDS}
    admittance = state.admittance()
    changed = admittance != network.buses.gs + 1j * network.buses.bs
    if len(off := rows[changed & (admittance == 0)]):
        other[SHUNTS_OFF] = _all_ratings(bus[off][:, _SHUNT_COLUMNS], tables)
    bus[rows[changed], col.GS] = admittance[changed].real * network.base_mva
    bus[rows[changed], col.BS] = admittance[changed].imag * network.base_mva
    return replace(tables, bus=bus, gen=gen, branch=branch, other=other)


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
