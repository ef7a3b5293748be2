"""Further starts for the local solver, on settings that it has solved before."""

from collections.abc import Iterator

import numpy as np

from ropf.arrays import Floats
from ropf.local.solver import Guess
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import OperatingPoint
from ropf.relaxation.recovery import voltages
from ropf.search.tasks import Node

# After each start that finds nothing better, the wait for the next grows by this many nodes.
_PATIENCE = 1
# So many perturbed starts are made, one at each of the first nodes that are narrowed twice over.
_PERTURBED = 4
# They move each angle by about this many radians.
_ANGLE_NOISE = 0.05
# A point this far outside a range, in per unit or radians, is not in it.
_OUTSIDE = 1e-5
# A solution whose pairs have no larger defect is nearly an operating point, and a cheaper one than the best.
_NEARLY_TRUE = 1e-5


class Restarts:
    """The starts are seeded, and get ever rarer while they find nothing."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation, self._random = formulation, np.random.default_rng(0)
        self._nodes = self._wait = self._waited = self._perturbed = 0

    def starts(self, node: Node, x: Floats, best: OperatingPoint | None) -> Iterator[Guess]:
        """For a node whose relaxation has the solution x."""
        formulation = self._formulation
        if node.step is None or not node.step.origin.narrows_range:
            return
        self._nodes, self._waited = self._nodes + 1, self._waited + 1
        is_nearly_true = formulation.pairs.defects(x).max(initial=0.0) < _NEARLY_TRUE
        is_due = self._nodes > 2 and self._waited > self._wait and (best is None or self._excludes(node, best))
        if is_due or (is_nearly_true and self._waited**2 > self._wait):
            self._wait, self._waited = self._wait + _PATIENCE, 0
            yield Guess(*voltages(formulation, x), x)
        elif self._perturbed < _PERTURBED and self._nodes >= 4 << self._perturbed:
            self._perturbed += 1
            yield self._perturb(x)

    def reward(self) -> None:
        """A start has found a better point."""
        self._wait = 0

    def _excludes(self, node: Node, point: OperatingPoint) -> bool:
        domain, x = node.domain, self._formulation.lift(point)
        values = self._formulation.pairs.values(x)
        return bool(np.maximum(domain.lower - x, x - domain.upper).max() > _OUTSIDE) or any(
            max(low - values[quantity], values[quantity] - high) > _OUTSIDE
            for quantity, (low, high) in domain.ranges.items()
        )

    def _perturb(self, x: Floats) -> Guess:
        """Magnitudes and outputs anywhere between their limits, and angles near those of x."""
        formulation, layout, x = self._formulation, self._formulation.layout, x.copy()
        angles = voltages(formulation, x)[1] + self._random.normal(0.0, _ANGLE_NOISE, layout.buses)
        chosen = np.concatenate((layout.w, layout.pg, layout.qg))
        low, high = (
            np.clip(limit[chosen], x[chosen] - 5, x[chosen] + 5) for limit in (formulation.lower, formulation.upper)
        )
        x[chosen] = low + (high - low) * self._random.random(len(chosen))
        return Guess(np.sqrt(np.maximum(x[layout.w], 0.0)), angles, x)
