"""One iteration: Mehrotra's predictor and corrector, Gondzio's centrality correctors, refinement, and the step."""

import numpy as np

from ropf.arrays import Floats
from ropf.conic.native.iterate import Iterate
from ropf.conic.native.newton import Direction, Newton
from ropf.conic.native.progress import weighted_size
from ropf.conic.native.tune import P
from ropf.jit import bare_kernel

_Steps = tuple[float, float]
_REFINEMENTS = 6


@bare_kernel
def _trial_product(lam: Floats, weight: Floats, steps: _Steps, ds: Floats, dz: Floats) -> float:
    total = 0.0
    for i in range(len(lam)):
        total += weight[i] * (lam[i] + steps[0] * ds[i]) * (lam[i] + steps[1] * dz[i])
    return total


class Stepper:
    """Moves an iterate along the central path."""

    def __init__(self, point: Iterate, newton: Newton) -> None:
        self._point, self._newton = point, newton
        self._direction, self._trial = Direction(point), Direction(point)
        self._width = np.ones(len(point.x))

    def reset(self) -> None:
        """Get ready for the program that is now loaded."""
        form = self._point.form
        width = form.box_upper - form.box_lower
        self._width[:] = np.where(np.isfinite(width), width, 1.0)
        self._newton.reset()

    def step(self) -> bool:
        """Take one step. False if rounding errors do not allow one."""
        self._newton.factor()
        target = self._predict()
        self._point.cone.correct(target, self._weight, self._direction.s, self._direction.z)
        self._newton.improve(self._direction)
        self._recentre(target)
        self._refine()
        return self._advance()

    def _predict(self) -> float:
        """Solve for the predictor, and choose the next μ by how far it gets."""
        point, direction = self._point, self._direction
        self._newton.aim_at_optimum(direction)
        self._newton.improve(direction)
        steps = self._longest_steps(direction, 1.0)
        reached = _trial_product(point.lam, point.form.cones.weight, steps, direction.s, direction.z)
        self._weight = min(1.0, max(steps[0] * steps[1], 1e-3) ** P["w2"] * P.get("w2m", 1))
        sigma = max(min(max(reached / (point.mu * point.degree), 0.0), 1.0) ** P["sig"], P["sigmin"])
        if P["log"]:
            print(f"aff {steps[0]:.2f} {steps[1]:.2f} sig {sigma:.2f}", end=" ")
        return point.mu * sigma

    def _recentre(self, target: float) -> None:
        """Keep centrality correctors for as long as they lengthen the step."""
        steps = self._longest_steps(self._direction, 1.0)
        for _ in range(P["gond"]):
            if min(steps) >= P["gstop"]:
                break
            if P["log"]:
                print(f"g {steps[0]:.2f} {steps[1]:.2f}", end=" ")
            trial = self._trial
            trial.all[:] = self._direction.all
            hoped = (min(steps[0] * P["gmul"] + P["gadd"], 1.0), min(steps[1] * P["gmul"] + P["gadd"], 1.0))
            point = self._point
            mid = target
            if P.get("gmid"):
                mid = max(target, P["gmid"] * _trial_product(point.lam, point.form.cones.weight, hoped, trial.s, trial.z) / point.degree)
            self._point.cone.recentre(hoped, (P["glo"] * mid, P["ghi"] * mid), trial.s, trial.z)
            self._newton.improve(trial)
            reached = self._longest_steps(trial, 1.0)
            if reached[0] * reached[1] <= steps[0] * steps[1]:
                break
            self._direction, self._trial, steps = trial, self._direction, reached

    def _refine(self) -> None:
        """Refine until the direction's error is worth little beside the duality gap."""
        point, previous = self._point, np.inf
        for k in range(_REFINEMENTS):
            dual, primal = self._newton.measure(self._direction)
            worth = weighted_size(dual, self._width)[0] + weighted_size(primal, point.y)[0]
            if worth <= P["ref"] * point.mu * point.degree or worth > 0.5 * previous:
                break
            previous = worth
            self._newton.remove_error(self._direction)
        if P["log"]:
            print(f"ref {k} {worth / (point.mu * point.degree):.0e} piv {self._newton.replaced}", end=" ")

    def _advance(self) -> bool:
        point, direction = self._point, self._direction
        primal, dual = (P["step"] * step for step in self._longest_steps(direction, 1.0 / P["step"]))
        if P["same"]:
            primal = dual = min(primal, dual)
        if P["log"]:
            print(f"step {primal:.2f} {dual:.2f}")
        if not point.cone.advance((primal, dual), direction.s, direction.z):
            return False
        direction.x *= primal
        direction.y *= dual
        point.x += direction.x
        point.y += direction.y
        point.cone_residual *= 1.0 - primal
        point.refresh()
        return True

    def _longest_steps(self, direction: Direction, limit: float) -> _Steps:
        cone = self._point.cone
        return cone.longest_step(direction.s, limit), cone.longest_step(direction.z, limit)
