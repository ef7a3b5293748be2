"""How far the native solver has come: the best bound so far, and when to stop."""

import math

import numpy as np

from ropf.arrays import Floats
from ropf.conic.certificate import Certificate, certify
from ropf.conic.native.iterate import Iterate, Snapshot
from ropf.conic.native.tune import P
from ropf.conic.program import ConicProgram
from ropf.conic.solution import Status
from ropf.jit import bare_kernel

# An objective this small beside the largest cost coefficient counts as zero for the relative gap.
_SMALL_OBJECTIVE = 1e-3
_MAX_ITERATIONS = 300
# Iterations without a better bound or a smaller error after which the solver gives up.
_PATIENCE = 12


@bare_kernel
def _box_minima(
    reduced: Floats, cost: Floats, x: Floats, lower: Floats, upper: Floats
) -> tuple[float, float]:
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


class Progress:
    """Follows one solve. Estimates are cheap; a certificate is computed only when one says it is worth it."""

    def __init__(self, program: ConicProgram, point: Iterate, tolerance: float, cutoff: float) -> None:
        self._program, self._point = program, point
        self._tolerance, self._cutoff = tolerance, cutoff
        self._reduced, self.x = np.zeros((2, len(point.x)))
        self._y, self._z = np.zeros_like(point.y), np.zeros_like(point.z)
        self._certificate: Certificate | None = None
        self._error = self._least_mu = math.inf
        self._idle = 0
        self.iterations = -1
        self.estimate = -math.inf
        self.objective = math.nan
        self.warm: Snapshot | None = None

    def record(self) -> Status | None:
        """Take note of the current point, and give the status if the solve is over."""
        point, form = self._point, self._point.form
        self.iterations += 1
        self._idle += 1
        estimate, ray = self._estimates()
        if estimate > self.estimate or ray > 0.0:
            self.estimate, self._certificate, self._idle = estimate, None, 0
            self._y[:], self._z[:] = point.y, point.z

        objective = float(form.cost @ point.x + form.offset) * form.cost_scale
        self.size = max(abs(objective), _SMALL_OBJECTIVE * form.cost_scale)
        equality_worth, equality_error = weighted_size(point.equality_residual, point.y)
        cone_worth, cone_error = weighted_size(point.cone_residual, point.z)
        # The objective can be too low by about what the residuals are worth at the current prices.
        doubt = (equality_worth + cone_worth) * form.cost_scale
        gap = max(objective - self.estimate, 0.0) + doubt
        error = max(gap / self.size, P["feas"] * max(equality_error, cone_error))
        if P["log"]:
            print(
                f"{self.iterations:3} {objective:.8e} {estimate:.8e} err {error:.1e} doubt {doubt / self.size:.1e} p {equality_error:.1e} {cone_error:.1e} d {np.abs(point.dual_residual * form.free).max():.1e} mu {point.mu:.1e}",
                end=" ",
            )
        if error < self._error or self.iterations == 0:
            self._error, self.objective, self._idle = error, objective, 0
            self.x[:] = point.x
        if point.mu < 0.5 * self._least_mu and error > 1.0:
            self._least_mu, self._idle = point.mu, 0
        if self.warm is None and error < P["warm"]:
            self.warm = point.snapshot()

        if ray > 0.0 and self.certificate().bound == math.inf:
            return "infeasible"
        if error <= self._tolerance:
            allowance = self.estimate - self.certificate().bound
            if not math.isfinite(allowance) or (gap + allowance) / self.size <= self._tolerance:
                return "optimal"
        if self.estimate >= self._cutoff and self.certificate().bound >= self._cutoff:
            return "cutoff"
        if self._idle >= _PATIENCE or self.iterations >= _MAX_ITERATIONS or not math.isfinite(error):
            return "stalled"
        return None

    def certificate(self) -> Certificate:
        """The certificate of the best multipliers so far."""
        if self._certificate is None:
            form = self._point.form
            block_duals = self._z[form.inequalities :] * form.cost_scale
            self._certificate = certify(self._program, form.row_duals(self._y, self._z), block_duals)
        return self._certificate

    def _estimates(self) -> tuple[float, float]:
        """The bound of `certify` without its allowance, and the same for zero cost: positive if infeasible."""
        point, form = self._point, self._point.form
        self._reduced[:] = point.dual_residual
        form.bound_rows.add_adjoint(1.0, point.z[: form.bounds], self._reduced)
        rest = slice(form.bounds, None)
        dual = -float(form.equalities.constant @ point.y + form.weighted_constant[rest] @ point.z[rest])
        with_cost, without_cost = _box_minima(
            self._reduced, form.cost, point.x, form.box_lower, form.box_upper
        )
        return (dual + with_cost + form.offset) * form.cost_scale, dual + without_cost
