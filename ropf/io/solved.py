"""Puts an operating point into a case's tables, so that a power flow on them reproduces it."""

from dataclasses import replace

import numpy as np

from ropf.arrays import Bools, Floats
from ropf.network import CaseTables, Network
from ropf.network import columns as col
from ropf.network.notices import RESULT_FIELDS, SHUNTS_OFF

_SHUNT_COLUMNS = [col.BUS_I, col.GS, col.BS]


def solved_tables(network: Network, vm: Floats, va: Floats, pg: Floats, qg: Floats, shunt_off: Bools) -> CaseTables:
    """The network's tables at this point, given per unit and in radians over its buses and generators.

    A shunt that is off gets Gs = Bs = 0, and its rating moves to the field `shunts_off`. The flows,
    multipliers and other results of an earlier solve are removed.
    """
    tables, units = network.tables, network.generators
    rows = np.flatnonzero(tables.bus[:, col.BUS_TYPE] != col.NONE)

    bus = _inputs(tables.bus, col.LAM_P, col.MU_VMIN)
    bus[rows, col.VM] = vm
    bus[rows, col.VA] = np.degrees(va)
    bus[rows[network.references], col.BUS_TYPE] = col.REF

    gen = _inputs(tables.gen, col.MU_PMAX, col.MU_QMIN)
    gen[units.row - 1, col.PG] = np.asarray(pg) * network.base_mva
    gen[units.row - 1, col.QG] = np.asarray(qg) * network.base_mva
    gen[units.row - 1, col.VG] = np.asarray(vm)[units.bus]

    branch = _inputs(tables.branch, col.PF, col.MU_ANGMAX)
    if tables.branch.shape[1] <= col.ANGMIN:
        branch[:, [col.ANGMIN, col.ANGMAX]] = -360, 360

    other = {name: value for name, value in tables.other.items() if name not in RESULT_FIELDS}
    has_shunt = (network.buses.gs != 0) | (network.buses.bs != 0)
    off = rows[np.asarray(shunt_off, dtype=bool) & has_shunt]
    if len(off):
        other[SHUNTS_OFF] = _all_ratings(bus[off][:, _SHUNT_COLUMNS], tables)
        bus[off, col.GS] = bus[off, col.BS] = 0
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
