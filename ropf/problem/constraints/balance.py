"""The power balance of each bus, and the limits that it implies for outputs that have none of their own."""

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats, Ints
from ropf.errors import InputError
from ropf.problem.lifted import OUTWARDS, Rows, gather, parts, stacked, widened
from ropf.problem.model import LiftedModel, narrow


def shunt_power(model: LiftedModel) -> sp.csr_array:
    """Complex rows for the power that each bus's shunts draw."""
    layout, buses, devices = model.layout, model.grid.buses, model.devices
    bus, variable = np.append(layout.w, devices.bus), np.append(layout.w, devices.variable)
    admittance = np.append(buses.gs + 1j * buses.bs, devices.admittance)
    return sp.csr_array((admittance.conj(), (bus, variable)), shape=(layout.buses, layout.size))


def generation(model: LiftedModel) -> sp.csr_array:
    """Complex rows for the power that each bus gets from its units, and from any other supply."""
    layout, bus = model.layout, model.units.bus
    where = (np.tile(bus, 2), np.concatenate((layout.pg, layout.qg)))
    rows = sp.csr_array((np.repeat([1.0, 1j], len(bus)), where), shape=(layout.buses, layout.size))
    return sum((widened(supply, layout.size) for supply in model.supplies), rows)


def add_balance(model: LiftedModel) -> None:
    """Each bus's active balance, and then each bus's reactive balance."""
    layout, buses, ends = model.layout, model.grid.buses, model.ends
    drawn = gather(ends.bus, len(buses)) @ ends.power(layout) + shunt_power(model)
    demand = np.concatenate((buses.pd, buses.qd))
    rows = Rows.of(stacked(parts(generation(model) - drawn)), demand, demand)
    model.add_rows("balance", rows)
    outputs, row = np.concatenate((layout.pg, layout.qg)), np.append(model.units.bus, layout.buses + model.units.bus)

    def bound_outputs(lower: Floats, upper: Floats) -> None:
        if not len(unlimited := np.flatnonzero(np.isinf(lower[outputs]) | np.isinf(upper[outputs]))):
            return
        _refuse_arbitrage(model, row, unlimited, lower[outputs], upper[outputs])
        size = np.maximum(*(np.where(np.isfinite(limit), np.abs(limit), 0.0) for limit in (lower, upper)))
        most = (abs(rows.matrix) @ size[: rows.matrix.shape[1]] + np.abs(demand))[row[unlimited]] * (1 + OUTWARDS)
        narrow(lower, upper, outputs[unlimited], -most, most)

    model.implications.append(bound_outputs)


def bound_entries(model: LiftedModel) -> None:
    """|W_ij|² ≤ W_ii·W_jj."""
    layout = model.layout

    def imply(lower: Floats, upper: Floats) -> None:
        reach = np.sqrt(np.maximum(upper[layout.pair_first] * upper[layout.pair_second], 0.0)) * (1 + OUTWARDS)
        for part in (layout.re, layout.im):
            lower[part], upper[part] = -reach, reach

    model.implications.append(imply)


def _refuse_arbitrage(model: LiftedModel, row: Ints, unlimited: Ints, lower: Floats, upper: Floats) -> None:
    """The balance bounds an unlimited output unless another at its bus can cancel it.

    Cancelling outputs can be taken back at no cost if the positive one is nowhere cheaper than the negative
    one. Otherwise no box is known.
    """
    units = model.units
    costs = units.active_cost + units.reactive_cost
    for rising in unlimited[np.isinf(upper[unlimited])]:
        for falling in unlimited[(row[unlimited] == row[rising]) & np.isinf(lower[unlimited])]:
            if rising != falling and min(costs[rising].slopes) < max(costs[falling].slopes):
                first, second = units.row[[rising % len(units), falling % len(units)]]
                raise InputError(
                    f"generators {first} and {second} share a bus and have opposite infinite limits and different "
                    "costs, so no bound can be proved: give one of them finite limits"
                )
