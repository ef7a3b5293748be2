"""How far the native solver has come: the best bound so far, and when to stop."""

import math
import time
from collections.abc import Callable

import numpy as np

from ropf.arrays import Floats
from ropf.conic.certificate import Certificate, certify
from ropf.conic.native.iterate import Iterate
from ropf.conic.program import ConicProgram
from ropf.conic.solution import Status
from ropf.jit import bare_kernel

# An objective this small beside the largest cost coefficient counts as zero for the relative gap.
_SMALL_OBJECTIVE = 1e-3
_MAX_ITERATIONS = 300
# The solver gives up after so many iterations that gain less than this share of the error. With an error below
# `_NEAR` rounding is the cause, and the first count holds. Further out, things can get worse before they get better.
_ADVANCE = 0.02
_NEAR = 1e-4
_PATIENCE = (6, 30)
# Once μ is at its floor and this share of the first residual is left, further steps only repeat each other.
_ARRIVED = 1e-9
_PATIENCE_ON_ARRIVAL = 2
# A residual of the scaled rows counts as a relative error of this share of it.
_RESIDUAL_WEIGHT = 0.1
# μ is not driven below what gives this share of the tolerance: that would only spoil the conditioning.
_GAP_SHARE = 0.3
# Seconds between two reports. A certificate costs a small part of an iteration.
REPORT_INTERVAL = 1.0


@bare_kernel
def _box_minima(reduced: Floats, cost: Floats, x: Floats, lower: Floats, upper: Floats) -> tuple[float, float]:
    """The minima over the box of reduced·x and (reduced − cost)·x. An open side is closed near x."""
    with_cost, without_cost = 0.0, 0.0
    for j in range(len(x)):
        low = lower[j] if lower[j] > -np.inf else x[j] - 1.0 - abs(x[j])
        high = upper[j] if upper[j] < np.inf else x[j] + 1.0 + abs(x[j])
        with_cost += min(reduced[j] * low, reduced[j] * high)
        without_cost += min((reduced[j] - cost[j]) * low, (reduced[j] - cost[j]) * high)
    return with_cost, without_cost


@bare_kernel
def weighted_size(values: Floats, weights: Floats) -> tuple[float, float]:
    """Σ|value·weight| and max|value|."""
    total, largest = 0.0, 0.0
    for i in range(len(values)):
        total += abs(values[i] * weights[i])
        largest = max(largest, abs(values[i]))
    return total, largest


class Convergence:
    """Follows one solve. Estimates are cheap; a certificate is computed only when one says it is worth it."""

    def __init__(self, program: ConicProgram, point: Iterate, tolerance: float, cutoff: float) -> None:
        self._program, self._point = program, point
        self._tolerance, self._cutoff = tolerance, cutoff
        self.x = np.zeros_like(point.x)
        self._y, self._z = np.zeros_like(point.y), np.zeros_like(point.z)
        self._certificate: Certificate | None = None
        self._open_box = not np.isfinite((point.form.box_lower, point.form.box_upper)).all()
        self.error = self.least_error = self.least_mu = math.inf
        self._idle = 0
        self.iterations = -1
        self.estimate = -math.inf
        self.objective = math.nan

    def record(self) -> Status | None:
        """Take note of the current point, and give the status if the solve is over."""
        point, form = self._point, self._point.form
        self.iterations += 1
        before = self.estimate
        estimate, ray = self._estimates()
        # Over an open box an estimate is only a guess, so an older and higher one is no better.
        if estimate > self.estimate or ray > 0.0 or self._open_box:
            self.estimate, self._certificate = estimate, None
            self._y[:], self._z[:] = point.y, point.z

        objective = float(form.cost @ point.x + form.offset) * form.cost_scale
        size = max(abs(objective), _SMALL_OBJECTIVE * form.cost_scale)
        equality_worth, equality_error = weighted_size(point.equality_residual, point.y)
        cone_worth, cone_error = weighted_size(point.cone_residual, point.z)
        # The objective can be too low by about what the residuals are worth at the current prices.
        gap = abs(objective - self.estimate) + (equality_worth + cone_worth) * form.cost_scale
        self.error = max(gap / size, _RESIDUAL_WEIGHT * max(equality_error, cone_error))
        self.least_mu = _GAP_SHARE * self._tolerance * size / (form.cost_scale * point.degree)
        advanced = self.error < (1 - _ADVANCE) * self.least_error or self.estimate - before > _ADVANCE * gap
        self._idle = 0 if advanced else self._idle + 1
        if self.error < self.least_error or self.iterations == 0:
            self.least_error, self.objective = self.error, objective
            self.x[:] = point.x

        if ray > 0.0 and self.certificate().bound == math.inf:
            return "infeasible"
        if self.error <= self._tolerance:
            allowance = self.estimate - self.certificate().bound
            if self._open_box or (gap + allowance) / size <= self._tolerance:
                return "optimal"
        if self.estimate >= self._cutoff and self.certificate().bound >= self._cutoff:
            return "cutoff"
        arrived = point.mu <= 2.0 * self.least_mu and point.infeasibility <= _ARRIVED
        patience = _PATIENCE_ON_ARRIVAL if arrived else _PATIENCE[self.is_far]
        if self._idle >= patience or self.iterations >= _MAX_ITERATIONS or not math.isfinite(self.error):
            return "stalled"
        return None

    @property
    def is_far(self) -> bool:
        """Whether no iterate has come so near that rounding would explain a stall."""
        return not self.least_error <= _NEAR

    def restart(self) -> None:
        """The point has gone back to an earlier one, so its error starts afresh."""
        self.least_error = math.inf

    def certificate(self) -> Certificate:
        """The certificate of the best multipliers so far."""
        if self._certificate is None:
            form = self._point.form
            self._certificate = certify(self._program, form.row_duals(self._y, self._z), form.block_duals(self._z))
        return self._certificate

    def _estimates(self) -> tuple[float, float]:
        """The bound of `certify` without its allowance, and the same for zero cost: positive if infeasible."""
        point, form = self._point, self._point.form
        reduced = point.dual_residual + form.bound_duals(point.z)
        rest = slice(form.bounds, None)
        dual = -float(form.equality_constant @ point.y + form.weighted_constant[rest] @ point.z[rest])
        with_cost, without_cost = _box_minima(reduced, form.cost, point.x, form.box_lower, form.box_upper)
        return (dual + with_cost + form.offset) * form.cost_scale, dual + without_cost


class Reporter:
    """Tells a listener of the certified bound now and then, which changes nothing in the solve."""

    def __init__(self, listener: Callable[[float], object] | None) -> None:
        self._listener, self._last, self._bound = listener, time.perf_counter(), -math.inf

    def follow(self, progress: Convergence) -> None:
        if self._listener and time.perf_counter() - self._last >= REPORT_INTERVAL:
            bound = progress.certificate().bound
            if bound > self._bound:
                self._bound = bound
                self._listener(bound)
            self._last = time.perf_counter()
