"""A finite box around the lifted vector, which a certified bound needs."""

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.errors import InputError
from ropf.problem.domain import Domain
from ropf.problem.formulation import Formulation

# Derived limits are widened by this share, which outweighs their rounding.
_OUTWARDS = 1e-12
# In the row that gives a tap changer's product, terms cancel and leave their rounding behind. At level 0 that would
# prove an exact limit of zero infeasible. The room is this share of those terms.
_TAP_ROOM = 1e-10


def implied_box(formulation: Formulation, domain: Domain) -> Domain:
    """Finite limits within the domain that hold some optimal point of it, if it has any point."""
    problem, layout, units = formulation.problem, formulation.layout, formulation.problem.units
    lower, upper = domain.lower.copy(), domain.upper.copy()
    ratios = np.array([formulation.inverse_ratios(limit[layout.u]) for limit in (lower, upper)]) ** 2
    lower[layout.inner] = ratios.min(axis=0) * lower[layout.bus_of[layout.inner]] * (1 - _OUTWARDS)
    upper[layout.inner] = ratios.max(axis=0) * upper[layout.bus_of[layout.inner]] * (1 + _OUTWARDS)
    reach = np.sqrt(upper[layout.pair_first] * upper[layout.pair_second]) * (1 + _OUTWARDS)
    for part in (layout.re, layout.im):
        lower[part], upper[part] = -reach, reach
    corners = [factor[layout.factor] * w[layout.product_bus] for factor in (lower, upper) for w in (lower, upper)]
    lower[layout.product], upper[layout.product] = np.min(corners, axis=0), np.max(corners, axis=0)
    taps = problem.controls.is_tap
    of_taps, room = layout.xi[taps], _TAP_ROOM * (1 + np.abs(problem.controls.base / problem.controls.span)[taps])
    lower[of_taps], upper[of_taps] = lower[of_taps] - room, upper[of_taps] + room
    if problem.plan is not None:
        (down, up), (least, most) = formulation.plan_room(), (lower[layout.move], upper[layout.move])
        slack = _OUTWARDS * (np.abs(problem.plan) + up - down)
        lower[layout.pg] = np.maximum(lower[layout.pg], problem.plan + down * most[0] + up * least[1] - slack)
        upper[layout.pg] = np.minimum(upper[layout.pg], problem.plan + down * least[0] + up * most[1] + slack)

    outputs = np.concatenate((layout.pg, layout.qg))
    unlimited = np.flatnonzero(np.isinf(lower[outputs]) | np.isinf(upper[outputs]))
    if unlimited.size:
        balance_row = np.concatenate((units.bus, layout.buses + units.bus))
        _refuse_arbitrage(formulation, balance_row, unlimited, lower[outputs], upper[outputs])
        size = np.maximum(*(np.where(np.isfinite(limit), np.abs(limit), 0.0) for limit in (lower, upper)))
        rows = formulation.rows
        most = (abs(rows.matrix) @ size + np.abs(rows.upper))[balance_row[unlimited]] * (1 + _OUTWARDS)
        index = outputs[unlimited]
        lower[index], upper[index] = np.maximum(lower[index], -most), np.minimum(upper[index], most)
    lower[layout.epigraph], upper[layout.epigraph] = formulation.epigraphs.box(lower[outputs], upper[outputs])
    return Domain(lower, upper, domain.ranges)


def _refuse_arbitrage(formulation: Formulation, row: Ints, unlimited: Ints, lower: Floats, upper: Floats) -> None:
    """The balance bounds an unlimited output unless another at its bus can cancel it.

    Cancelling outputs can be taken back at no cost if the positive one is nowhere cheaper than the negative
    one. Otherwise no box is known.
    """
    units = formulation.problem.units
    costs = units.active_cost + units.reactive_cost
    for rising in unlimited[np.isinf(upper[unlimited])]:
        for falling in unlimited[(row[unlimited] == row[rising]) & np.isinf(lower[unlimited])]:
            if rising != falling and min(costs[rising].slopes) < max(costs[falling].slopes):
                first, second = units.row[[rising % len(units), falling % len(units)]]
                raise InputError(
                    f"generators {first} and {second} share a bus and have opposite infinite limits and different "
                    "costs, so no bound can be proved: give one of them finite limits"
                )
