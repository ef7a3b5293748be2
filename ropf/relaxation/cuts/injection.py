"""Injection cuts. `docs/method/cuts.md` derives them.

At a bus with w = W_ii, net injection S = P + jQ and ℓ = |(Yv)_i|², every operating point has ℓ·w = |S|², and the
relaxation keeps only "≥". With any linear N ≥ |S|² over the box, McCormick's inequalities give the other side:

    w₀·ℓ + ℓ₀·w − ℓ₀·w₀ ≤ N    for (w₀, ℓ₀) = (w_lo, min|S|²/w_hi) and (w_hi, max|S|²/w_lo).

N is made of the secants of P² and Q². A switchable shunt y is split off exactly: for S = S′ − conj(y)·ξ,
ℓ = |S′|²/w − 2u·Re(y·S′) + |y|²·ξ, so the cut is stated for S′, and only u·Re(y·S′) needs an envelope.
Where other controls make ℓ nonlinear, a lower limit from `currents` takes its place.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Bools, Floats, Ints
from ropf.problem.constraints.balance import generation
from ropf.problem.lifted import Domain, Rows, combine, over_box, parts
from ropf.relaxation.cuts.currents import BusCurrents
from ropf.relaxation.model.program import SdpModel

# At a bus without injection the cut is ℓ ≤ 0, which has no interior, so every cut is eased by this much, and more
# at admittances above `_STRONG`. A tenth of it stalls the solver; ten times loses much of the cuts' gain.
_MARGIN = 1e-5
_STRONG = 100.0
# It is never less than a few times the rounding of its coefficients, which are squares of admittances.
_ROUNDING = 1e-13
# A limit on power beyond this, in per unit, stands for none. Its square would drown the other coefficients of a cut.
FAR = 1e4
# Below this share of the largest cost coefficient, a cut's price counts as none.
_SLACK_PRICE = 1e-2


def easing(admittance: Floats, felt: Floats) -> Floats:
    """How much a cut on a squared current is eased, by its admittance and by what the solver feels of that."""
    return np.maximum(_MARGIN * np.maximum(1.0, felt / _STRONG) ** 2, _ROUNDING * admittance**2)


@dataclass(frozen=True, eq=False)
class _Ranges:
    """The box of w, P′ and Q′ at each cut's bus. Where that is not `bounded`, zeros stand in for its powers."""

    bounded: Bools
    w: tuple[Floats, Floats]
    p: tuple[Floats, Floats]
    q: tuple[Floats, Floats]


class InjectionCuts:
    """The cuts at buses whose neighbourhoods lie in cliques. Their pattern is the same for every box."""

    def __init__(self, model: SdpModel, buses: Ints) -> None:
        formulation, layout = model.formulation, model.formulation.layout
        devices, loads = formulation.devices, formulation.grid.buses
        self.buses, self._model = buses, model
        self._currents = BusCurrents(model, buses)
        split = np.flatnonzero(self._currents.split >= 0)
        where = (split, self._currents.split[split])
        switched = sp.csr_array((np.ones(len(split)), where), shape=(len(buses), len(devices)))
        self._shunt = switched @ devices.admittance
        self._load = loads.pd[buses], loads.qd[buses]
        # The sums that a cut is linear in, as rows in the lifted vector: w, generated P and Q, u and ξ.
        self._terms = [layout.select(buses), *parts(generation(formulation)[buses])]
        self._terms += [switched @ layout.select(indices) for indices in (devices.factor, devices.variable)]
        self._entries = [(term @ model.lift).tocoo() for term in self._terms]
        self.margin = easing(self._currents.largest, np.minimum(self._currents.largest, model.felt[buses]))

    def rows(self, box: Domain) -> Rows:
        """Two cuts for each bus, valid for every operating point in the box."""
        ranges = self._ranges(box)
        (w_lo, w_hi), (least, most) = ranges.w, _extremes(ranges)
        current = self._currents.rows(box, 0.5 * (least + most) / w_hi)
        with np.errstate(divide="ignore", invalid="ignore"):
            first = self._cut(box, ranges, current, w_lo, least / w_hi)
            second = self._cut(box, ranges, current, w_hi, most / w_lo)
        # With a fixed injection or a fixed voltage, the two cuts are the same secant.
        second.upper[(least == most) | (w_lo == w_hi)] = np.inf
        return Rows.stack(first, second)

    def looseness(self, box: Domain, x: Floats, duals: Floats) -> Floats:
        """For each lifted variable, what its width costs the bound through these cuts, to first order.

        That is each cut's multiplier times the distance of its secants and its McCormick plane from the truth at x.
        """
        ranges, layout = self._ranges(box), self._model.formulation.layout
        w, p, q = (term @ x - load for term, load in zip(self._terms, (0.0, *self._load), strict=False))
        low, high = np.abs(duals).reshape(2, -1) / np.maximum(ranges.w, 1e-2)
        (least, most), (w_lo, w_hi), current = _extremes(ranges), ranges.w, (p * p + q * q) / w
        voltage = low * (w - w_lo) * (current - least / w_hi) + high * (w_hi - w) * (
            most / np.maximum(w_lo, 1e-2) - current
        )
        result, width = np.zeros(layout.size), box.upper - box.lower
        result[self.buses] = voltage
        for term, value, (lower, upper) in zip(self._terms[1:3], (p, q), (ranges.p, ranges.q), strict=True):
            secant = (low + high) * (value - lower) * (upper - value)
            result += width * (abs(term).T @ (secant / np.maximum(upper - lower, 1e-12)))
        return np.maximum(result, 0.0)

    def slack(self, duals: Floats) -> Ints:
        """The buses at which these multipliers put next to no price on burnt power."""
        price = np.abs(duals).reshape(2, -1).sum(axis=0) * self._currents.largest
        return self.buses[price < _SLACK_PRICE * self._model.formulation.cost_scale]

    def _ranges(self, box: Domain) -> _Ranges:
        w, p, q = (over_box(term, box.lower, box.upper) for term in self._terms[:3])
        (pd, qd) = self._load
        limits = np.array([p[0] - pd, p[1] - pd, q[0] - qd, q[1] - qd])
        bounded = (np.abs(limits) < FAR).all(axis=0)
        p_lo, p_hi, q_lo, q_hi = np.where(bounded, limits, 0.0)
        return _Ranges(bounded, w, (p_lo, p_hi), (q_lo, q_hi))

    def _cut(self, box: Domain, ranges: _Ranges, current: sp.coo_array, w0: Floats, l0: Floats) -> Rows:
        """w₀·(ℓ + 2·t − |y|²ξ) + ℓ₀·w − ℓ₀·w₀ ≤ N, where t is linear and at most u·Re(y·S′)."""
        usable = np.isfinite(l0) & (w0 > 0) & ranges.bounded
        l0 = np.where(usable, l0, 0.0)
        (p_lo, p_hi), (q_lo, q_hi), (pd, qd) = ranges.p, ranges.q, self._load
        g, b = self._shunt.real, self._shunt.imag
        coupling = np.array([g * p_lo, g * p_hi]), np.array([-b * q_lo, -b * q_hi])
        low, high = (extreme(coupling[0], axis=0) + extreme(coupling[1], axis=0) for extreme in (np.min, np.max))
        # t = low·u is exact when the shunt is off; t = Re(y·S′) − high·(1 − u) is exact when it is on.
        on = self._terms[3] @ box.lower
        on_p, on_q = 2 * w0 * on * g - (p_lo + p_hi), -2 * w0 * on * b - (q_lo + q_hi)
        coefficients = (l0, on_p, on_q, 2 * w0 * np.where(on, high, low), -w0 * np.abs(self._shunt) ** 2)
        upper = l0 * w0 - p_lo * p_hi - q_lo * q_hi + on_p * pd + on_q * qd + 2 * w0 * on * high + self.margin

        # With ℓ's coefficients the same for every box, a multiplier carries over from node to node.
        scale = 1.0 / np.where(usable, w0, 1.0)
        terms = zip((np.where(usable, w0, 1.0), *coefficients), (current, *self._entries), strict=True)
        matrix = combine(*((factor * scale, rows) for factor, rows in terms))
        return Rows.of(matrix, upper=np.where(usable, upper * scale, np.inf))


def _extremes(ranges: _Ranges) -> tuple[Floats, Floats]:
    """The least and the greatest |S′|² in the box."""
    (p_lo, p_hi), (q_lo, q_hi) = ranges.p, ranges.q
    least = np.clip(0.0, p_lo, p_hi) ** 2 + np.clip(0.0, q_lo, q_hi) ** 2
    return least, np.maximum(p_lo**2, p_hi**2) + np.maximum(q_lo**2, q_hi**2)
