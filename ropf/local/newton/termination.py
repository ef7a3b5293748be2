"""When to stop, when to start afresh from where the iterates are, and what to return."""

import math

import numpy as np

from ropf.arrays import Floats
from ropf.local.ipopt import Iterate
from ropf.local.newton.point import Limits, Point
from ropf.local.newton.step import Linearisation

# The tolerances that Ipopt is given, with its scaling of the dual residual by the mean multiplier above 100.
_TOLERANCE = 1e-7
_ACCEPTABLE_RESIDUAL, _ACCEPTABLE_ITERATIONS = 1e-5, 4
_MEAN_MULTIPLIER = 100.0
# The mean complementarity is held tighter, since the objective is off by the sum over all limits.
_FINAL_MU, _ACCEPTABLE_MU = 2e-10, 1e-8
# The iterates are jammed against their limits after this many short steps in a row, while either residual is large.
_SHORT_STEP, _SHORT_STEPS, _FAR, _FAR_RESIDUAL = 0.2, 2, 1e-2, 1.0
_RESTARTS = 3
_MOST_ITERATIONS = 150
# Multipliers of this scale, or this many tiny steps, mean that the constraints cannot be met near here.
_DIVERGED, _TINY_STEP, _TINY_STEPS = 1e8, 1e-2, 20


class Termination:
    """Keeps the best feasible point that the iterates pass, for a solve that is cut short."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._best: Floats | None = None
        self._objective = self._residual = math.inf
        self._acceptable = self._short = self._tiny = self._restarts = 0
        self.iterations, self.converged = -1, False

    def is_finished(self, point: Point, linear: Linearisation) -> bool:
        self.iterations += 1
        prices = np.abs(linear.multipliers).sum() + point.prices.sum()
        scale = max(prices / max(len(linear.multipliers) + len(point.prices), 1) / _MEAN_MULTIPLIER, 1.0)
        self._residual = residual = np.abs(linear.residual).max() / scale
        # A gap may differ from its margin where the limit is far: rounding alone does that on a strong branch.
        products = np.abs(point.margins) * point.prices
        mean, largest = products.sum() / (scale * len(products) or 1.0), products.max(initial=0.0) / scale
        is_close = self._note_if_feasible(point) and mean < _ACCEPTABLE_MU
        self._acceptable = self._acceptable + 1 if is_close and residual < _ACCEPTABLE_RESIDUAL else 0
        is_optimal = is_close and max(residual, largest) < _TOLERANCE and mean < _FINAL_MU
        self.converged = bool(is_optimal) or self._acceptable == _ACCEPTABLE_ITERATIONS
        has_hope = scale < _DIVERGED and residual < math.inf and self._tiny < _TINY_STEPS
        return self.converged or self.iterations == _MOST_ITERATIONS or not has_hope

    def is_jammed(self, point: Point, length: float) -> bool:
        """Whether to raise the barrier, after a step of this length."""
        self._tiny += length < _TINY_STEP
        is_far = point.infeasibility > _FAR or self._residual > _FAR_RESIDUAL
        self._short = self._short + 1 if length < _SHORT_STEP and is_far else 0
        if self._short < _SHORT_STEPS or self._restarts == _RESTARTS:
            return False
        self._short, self._restarts = 0, self._restarts + 1
        return True

    def result(self, point: Point, linear: Linearisation) -> Iterate:
        """A fixed variable's multipliers are its gradient, so that a later solve may start warm with it free."""
        limits, size = self._limits, self._limits.size
        below, above = (
            np.where(limits.free, limits.collect(point.prices * (limits.sign == sign))[:size], sign * linear.gradient)
            for sign in (1, -1)
        )
        y = limits.within_bounds(point.y)[0] if self.converged or self._best is None else self._best
        multipliers = (linear.multipliers, np.maximum(below, 0.0), np.maximum(above, 0.0))
        return Iterate(y, multipliers, self.converged, self.iterations)

    def _note_if_feasible(self, point: Point) -> bool:
        if not max(np.abs(point.mismatch).max(initial=0.0), -point.margins.min(initial=0.0)) < _TOLERANCE:
            return False
        y, violation = self._limits.within_bounds(point.y)
        if violation < _TOLERANCE and (objective := self._limits.nlp.objective(y)) < self._objective:
            self._best, self._objective = y, objective
        return violation < _TOLERANCE
