"""Newton directions from one point: Mehrotra's predictor and corrector, and Gondzio's corrections to the centrality.

With gaps s, prices z and a change `aim` that is wanted of each s·z, a direction has

    ds = sign·dw[at] + excess,    dz = (aim − z·ds)/s.

Eliminating both puts Σ = z/s on the diagonal for a variable, and E = 1/Σ for an inequality row.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats
from ropf.local.newton.convexity import Convexifier
from ropf.local.newton.kkt import Kkt
from ropf.local.newton.point import Limits, Point

# The barrier goes no lower: it raises the objective by about this much for each limit that binds.
_LEAST_MU = 1e-10
# The least and the most by which one iteration multiplies the barrier.
_CENTRING = (1e-3, 3.0)
_TO_BOUNDARY = 0.99
# Each correction costs a solve, so they stop once both steps are long.
_CORRECTIONS, _LONG_STEP = 2, 0.9
# Above this barrier the matrix is tame enough for a solve without refinement.
_REFINED_MU = 1e-6


@dataclass(frozen=True, eq=False)
class Direction:
    """`primal` and `dual` are the lengths of step, up to 1, that keep the gaps and the prices positive."""

    y: Floats
    multipliers: Floats
    gaps: Floats
    prices: Floats
    primal: float
    dual: float
    aim: Floats


class Linearisation:
    """The first derivatives at a point. `gradient` is that of f + λ·c, and `residual` has the bounds' prices too."""

    def __init__(self, limits: Limits, pattern: sp.csc_array, point: Point) -> None:
        self._limits, self._point, size = limits, point, limits.size
        pull = limits.collect(limits.sign * point.prices)
        self.multipliers = point.multipliers.copy()
        self.multipliers[limits.inequalities] = -pull[size + limits.inequalities]
        pattern.data = self._jacobian = limits.nlp.jacobian(point.y)
        self.gradient: Floats = limits.nlp.gradient(point.y) + pattern @ self.multipliers
        self.residual = (self.gradient - pull[:size]) * limits.free

    def factor(self, kkt: Kkt, convexifier: Convexifier) -> bool:
        limits, point = self._limits, self._point
        sigma = limits.collect(point.prices / point.gaps)
        self._kkt, self._softness = kkt, np.zeros(len(self.multipliers))
        self._softness[limits.inequalities] = 1 / sigma[limits.size + limits.inequalities]
        hessian = limits.nlp.hessian(point.y, self.multipliers, 1.0)
        return convexifier.factor(hessian, self._jacobian, sigma[: limits.size], self._softness)

    def predict_and_correct(self) -> tuple[Direction, float]:
        """The direction, and the barrier parameter that it aims at."""
        point = self._point
        affine = self.direction(-point.products, point.mismatch, point.excess)
        reached = (point.gaps + affine.primal * affine.gaps) @ (point.prices + affine.dual * affine.prices)
        share = np.clip((reached / (point.products.sum() or 1.0)) ** 3, *_CENTRING)
        mu = max(share * point.mu, _LEAST_MU)
        aim = mu - point.products - affine.primal * affine.dual * affine.gaps * affine.prices
        best = self.direction(aim, point.mismatch, point.excess)
        for _ in range(_CORRECTIONS):
            if min(best.primal, best.dual) > _LONG_STEP:
                break
            corrected = self.direction(best.aim + self._to_centre(best, mu), point.mismatch, point.excess)
            if not corrected.primal + corrected.dual > 1.02 * (best.primal + best.dual):
                break
            best = corrected
        return best, mu

    def direction(self, aim: Floats, mismatch: Floats, excess: Floats) -> Direction:
        limits, size, gaps, prices = self._limits, self._limits.size, self._point.gaps, self._point.prices
        right = limits.collect(limits.sign * (aim - prices * excess) / gaps)
        right[:size] = (right[:size] - self.residual) * limits.free
        right[size:] *= self._softness
        on_rows = right[size:].copy()
        right[size + limits.equalities] = -mismatch
        solution = self._kkt.solve(right) if self._point.mu < _REFINED_MU else self._kkt.estimate(right)
        multipliers = solution[size:].copy()
        solution[size:] = self._softness * multipliers + on_rows
        by_gaps = limits.sign * solution[limits.at] + excess
        by_prices = (aim - prices * by_gaps) / gaps
        share = max(_TO_BOUNDARY, 1 - self._point.mu)
        primal, dual = (
            share / max(-(d / v).min(initial=0.0), share) for v, d in ((gaps, by_gaps), (prices, by_prices))
        )
        return Direction(solution[:size], multipliers, by_gaps, by_prices, primal, dual, aim)

    def _to_centre(self, direction: Direction, mu: float) -> Floats:
        """What would bring the products of a longer step within a factor of ten of `mu`."""
        primal, dual = (min(1.5 * length + 0.2, 1.0) for length in (direction.primal, direction.dual))
        products = (self._point.gaps + primal * direction.gaps) * (self._point.prices + dual * direction.prices)
        return np.maximum(np.clip(products, 0.1 * mu, 10 * mu) - products, -10 * mu)
