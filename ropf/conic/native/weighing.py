"""Step lengths, and how much of a corrector gives the longest ones (after Colombo and Gondzio, 2008).

The primal part (dx, ds) and the dual part (dy, dz) of a direction satisfy separate linear equations, so each can lie
anywhere on the line through two directions. Testing a step costs a small share of a solve, and the best weight is
often well above one.
"""

import numpy as np

from ropf.arrays import Floats
from ropf.conic.cones.product import Run
from ropf.conic.lanes.memory import aligned_zeros
from ropf.conic.native.iterate import Iterate
from ropf.conic.native.newton import Direction
from ropf.jit import bare_kernel

Steps = tuple[float, float]

# The weight 1 is tried first. Then it is multiplied by this if that helped, and divided by it if not.
_RATIO = 1.7
_TRIALS = 3


@bare_kernel
def _between(a: Floats, b: Floats, weight: float, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = a[i] + weight * (b[i] - a[i])


class _Search:
    """One side's search. The step is quasi-concave in the weight, so it ends once the step falls."""

    def __init__(self, step: float) -> None:
        self.step, self.weight = step, 0.0
        self.trial: float | None = 1.0
        self._last, self._ratio = -1.0, _RATIO

    def record(self, step: float) -> None:
        assert self.trial is not None
        if step > self.step or step >= 1.0:
            self.step, self.weight = step, self.trial
        elif self.trial == 1.0:
            self._ratio = 1.0 / _RATIO
        self.trial = self.trial * self._ratio if self._last < step and self.step < 1.0 else None
        self._last = step


class Weigher:
    def __init__(self, point: Iterate) -> None:
        self._cone, self._mixed = point.cone, aligned_zeros(len(point.z))
        self._is_primal = point.equations.ordered(np.ones(len(point.x), dtype=bool), np.zeros(len(point.y), dtype=bool))

    def longest_steps(self, direction: Direction, limit: float) -> Steps:
        """The longest primal and dual steps up to `limit`."""
        found = self._cone.each(
            lambda run: (run.longest_step(direction.s, limit), run.longest_step(direction.z, limit))
        )
        primal, dual = zip(*found, strict=True)
        return min(primal), min(dual)

    def blend(self, direction: Direction, trial: Direction, steps: Steps) -> Steps:
        """Move a direction that allows `steps` towards the trial or beyond it, and give its new steps."""
        primal, dual = _Search(steps[0]), _Search(steps[1])
        sides = ((primal, direction.s, trial.s), (dual, direction.z, trial.z))

        def test(run: Run) -> list[float]:
            found = []
            for search, old, new in open_sides:
                if search.trial != 1.0:
                    _between(old[run.rows], new[run.rows], search.trial or 0.0, self._mixed[run.rows])
                found.append(run.longest_step(new if search.trial == 1.0 else self._mixed, 1.0))
            return found

        def move(run: Run) -> None:
            for search, old, new in sides:
                if search.weight:
                    _between(old[run.rows], new[run.rows], search.weight, old[run.rows])

        for _ in range(_TRIALS):
            if open_sides := [side for side in sides if side[0].trial]:
                for side, found in zip(open_sides, zip(*self._cone.each(test), strict=True), strict=True):
                    side[0].record(min(found))
        self._cone.each(move)
        if primal.weight or dual.weight:
            weights = np.where(self._is_primal, primal.weight, dual.weight)
            direction.unknowns += weights * (trial.unknowns - direction.unknowns)
        return primal.step, dual.step
