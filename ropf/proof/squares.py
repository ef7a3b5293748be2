"""Squares |a·v|² that vanish at a point, and that are small at every operating point in a box.

Adding such a square to the Lagrangian makes H more definite and leaves H·v = 0. Its price is the most that it can be.

- A bus that injects S with the current I, where the point has I = κ·v, has |I − κ·v|² = |S − conj(κ)·w|²/w. That is
  convex in (S, w), and so greatest at a corner of their box. At a bus without injection it is zero.
- A tap changer whose inner node is at τ·v has |v_inner − τ*·v|² = (τ − τ*)²·w. It is zero once the tap is fixed.
- |v|² ≤ vmax² does not vanish. It is dear, and repairs whatever the others cannot.

A variable that the point holds at a limit has a reduced cost, which is earned on the way to a far corner. That is the
corner's *credit*, and lowers the price.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Bools, Complexes, Floats, Ints
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import Domain
from ropf.proof.multipliers import ROUNDING, PricedPoint, complex_sums

_CORNERS = 8
# With an error e in a·v, |a·v|² ≤ (1 + t)·|exact|² + (1 + 1/t)·e² for this t.
_YOUNG = 1e-6


@dataclass(frozen=True, eq=False)
class Squares:
    """For each square k and any μ ≥ 0, every operating point x in the box has

        μ·|forms[k]·v|² − credit[k]·(x − x*) ≤ max(μ·values[:, k] − credits[:, k]).

    `values` and `credits` have a row for each corner. `bus` is where each square lies.
    """

    bus: Ints
    forms: sp.csr_array
    values: Floats
    credits: Floats
    credit: sp.csr_array

    @staticmethod
    def at(formulation: Formulation, box: Domain, point: PricedPoint, reduced: Floats, buses: Ints) -> "Squares":
        """Those of these buses, and of every tap changer."""
        layout, ratios = formulation.layout, _ratio_ranges(formulation, box)
        kinds = [_injections(formulation, box, point, reduced, buses, ratios)] if len(buses) else []
        kinds += [_taps(formulation, box, point, ratios)] if len(layout.inner) else []
        nodes = np.union1d(buses, layout.inner)
        own = sp.csr_array((np.ones(len(nodes)), nodes, np.arange(len(nodes) + 1)), (len(nodes), layout.nodes))
        kinds.append(_without_credit(layout.bus_of[nodes], own, box.upper[nodes], layout.size))
        return Squares(
            np.concatenate([kind.bus for kind in kinds]),
            sp.vstack([kind.forms for kind in kinds], format="csr", dtype=complex),
            np.hstack([kind.values for kind in kinds]),
            np.hstack([kind.credits for kind in kinds]),
            sp.vstack([kind.credit for kind in kinds], format="csr"),
        )

    def __len__(self) -> int:
        return len(self.bus)


def _without_credit(bus: Ints, forms: sp.csr_array, most: Floats, size: int) -> Squares:
    values = np.tile(most, (_CORNERS, 1))
    return Squares(bus, forms, values, np.zeros_like(values), sp.csr_array((len(bus), size)))


def _ratio_ranges(formulation: Formulation, box: Domain) -> Floats:
    """For each node, the two ends of the range of its voltage over its bus's."""
    layout = formulation.layout
    ends = [formulation.inverse_ratios(limit) for limit in (box.lower, box.upper)]
    return np.hstack((np.ones((2, layout.buses)), ends))


def _taps(formulation: Formulation, box: Domain, point: PricedPoint, ratios: Floats) -> Squares:
    layout = formulation.layout
    inner, bus = layout.inner, layout.bus_of[layout.inner]
    ratio = np.abs(point.v[inner] / point.v[bus])
    where = np.tile(np.arange(len(inner)), 2), np.append(inner, bus)
    forms = sp.csr_array((np.append(np.ones(len(inner)), -ratio), where), (len(inner), layout.nodes))
    furthest = np.abs(ratios[:, inner] - ratio).max(axis=0) + ROUNDING
    return _without_credit(bus, forms, furthest**2 * box.upper[bus], layout.size)


def _injections(
    formulation: Formulation, box: Domain, point: PricedPoint, reduced: Floats, buses: Ints, ratios: Floats
) -> Squares:
    """Read off the balance rows, whose terms in W are v·conj(I). A bus with a tap that can move has no such square."""
    layout, devices, count, x = formulation.layout, formulation.devices, len(buses), point.x
    rows = formulation.rows_of("balance")[np.append(buses, layout.buses + buses)]
    terms = formulation.rows.matrix[rows].tocoo()
    part, column, value = terms.row, terms.col, terms.data
    row, coefficient = part % count, np.where(part < count, 1.0, 1j) * value

    first, second, turn = _nodes_of(formulation)[:, column]
    is_first = (first >= 0) & (layout.bus_of[first] == buses[row])
    in_w = is_first | ((second >= 0) & (layout.bus_of[second] == buses[row]))
    near, far = np.where(is_first, first, second), np.where(is_first, second, first)
    # Re W and Im W are each half made of W[near, far]. What they have of its conjugate cancels in a bus's power.
    of_imaginary = np.where(is_first, -0.5j, 0.5j)
    direct = coefficient * np.where(turn, of_imaginary, np.where(near == far, 1.0, 0.5))
    mirrored = coefficient * np.where(turn, -of_imaginary, np.where(near == far, 0.0, 0.5))
    stray = abs(sp.csr_array((mirrored[in_w], (row[in_w], far[in_w])), (count, layout.nodes))).sum(axis=1)

    # A product u·w at the bus is a shunt at the point's level, and what the other levels add to that.
    level, low, high = np.zeros(layout.size), box.lower - x, box.upper - x
    level[devices.variable] = np.clip(x[devices.factor], box.lower[devices.factor], box.upper[devices.factor])
    at_bus = np.full(layout.size, -1)
    at_bus[devices.variable] = devices.bus
    is_shunt, rest = at_bus[column] == buses[row], ~in_w
    spans = [(limit[devices.factor] - level[devices.variable]) for limit in (box.lower, box.upper)]
    shunt_low, shunt_high = np.zeros((2, layout.size))
    shunt_low[devices.variable], shunt_high[devices.variable] = spans * box.upper[devices.bus]
    reach = -value * np.where(is_shunt, [shunt_low[column], shunt_high[column]], [low[column], high[column]]) * rest
    down, up = (np.bincount(part, extreme(reach, axis=0), 2 * count) for extreme in (np.min, np.max))
    is_output = rest & ~is_shunt
    power = formulation.rows.lower[rows] - np.bincount(part, value * x[column] * is_output, 2 * count)
    slope = _shared_slopes(part, np.where(is_output, -reduced[column] / value, 0.0), np.ptp(reach, axis=0) > 0, count)

    admittance = np.where(in_w, direct * ratios[0, near], coefficient * level[column] * is_shunt).conj()
    node, used = np.where(in_w, far, buses[row]), in_w | is_shunt
    own = complex_sums(row, admittance * point.v[node], count) / point.v[buses]
    where = np.append(row[used], np.arange(count)), np.append(node[used], buses)
    forms = sp.csr_array((np.append(admittance[used], -own), where), (count, layout.nodes))

    size = np.maximum(np.maximum(np.abs(box.lower), np.abs(box.upper)), np.abs(x))
    summed = np.bincount(row, np.abs(value) * size[column], count) + np.abs(own) * size[buses]
    error = ROUNDING * (summed + np.abs(power).reshape(2, -1).sum(axis=0)) + stray * box.upper[: layout.nodes].max()
    sides = np.array([down, up], dtype=np.float64), np.array([box.lower[buses], box.upper[buses]])
    values, credits = _at_corners(power, slope, own, error, x[buses], reduced[buses], *sides)
    where = np.append(row[is_output], np.arange(count)), np.append(column[is_output], buses)
    credit = sp.csr_array((np.append(-(slope[part] * value)[is_output], reduced[buses]), where), (count, layout.size))

    is_moving = np.bincount(layout.bus_of, ratios[0] != ratios[1])[buses] > 0
    is_balance = (formulation.rows.lower == formulation.rows.upper)[rows].reshape(2, -1).all(axis=0)
    kept = np.flatnonzero(is_balance & ~is_moving & np.isfinite(values).all(axis=0))
    return Squares(buses[kept], forms[kept], values[:, kept], credits[:, kept], credit[kept])


def _nodes_of(formulation: Formulation) -> Ints:
    """For each lifted variable: the two nodes of its entry of W, or −1, and whether it is an imaginary part."""
    layout = formulation.layout
    found = np.full((3, layout.size), [[-1], [-1], [0]])
    found[:2, : layout.nodes] = np.arange(layout.nodes)
    found[:2, layout.re] = found[:2, layout.im] = layout.pair_first, layout.pair_second
    found[2, layout.im] = 1
    return found


def _shared_slopes(part: Ints, slopes: Floats, can_move: Bools, count: int) -> Floats:
    """What a unit of each bus's active and reactive injection earns at least, whichever variable supplies it."""
    least, most = np.full(2 * count, np.inf), np.full(2 * count, -np.inf)
    np.minimum.at(least, part[can_move], slopes[can_move])
    np.maximum.at(most, part[can_move], slopes[can_move])
    return np.where(least <= most, np.clip(0.0, least, np.maximum(least, most)), 0.0)


def _at_corners(
    power: Floats,
    slope: Floats,
    own: Complexes,
    error: Floats,
    w_now: Floats,
    w_slope: Floats,
    changes: Floats,
    w_limits: Floats,
) -> tuple[Floats, Floats]:
    """The values and the credits. `power`, `slope` and `changes` have the active parts and then the reactive ones."""
    (p, q), (p_slope, q_slope) = power.reshape(2, -1), slope.reshape(2, -1)
    of_p, of_q = np.reshape(changes, (2, 2, -1)).swapaxes(0, 1)
    dp, dq, w = (np.array(each) for each in zip(*product(of_p, of_q, w_limits), strict=True))
    mismatch = np.abs(p + dp + 1j * (q + dq) - own.conj() * w)
    with np.errstate(divide="ignore", invalid="ignore"):
        values = ((1 + _YOUNG) * mismatch**2 + (1 + 1 / _YOUNG) * error**2) / w
    return values, p_slope * dp + q_slope * dq + w_slope * (w - w_now)
