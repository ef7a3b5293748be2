"""What branching on each discrete control has gained so far."""

import numpy as np

from ropf.arrays import Floats
from ropf.search.nodes import Step

# A control this close to a position, in steps, counts as settled.
SETTLED = 1e-3


class Pseudocosts:
    """The gain in bound per unit of change, for each control and side. An untried one borrows the others' mean."""

    def __init__(self, sizes: Floats) -> None:
        self._prior = np.sqrt(sizes / sizes.max()) if len(sizes) else sizes
        self._total, self._count = np.zeros((2, 2, len(sizes)))

    def learn(self, step: Step, gain: float) -> None:
        if step.distance > SETTLED:
            self._total[step.side, step.variable] += gain / step.distance
            self._count[step.side, step.variable] += 1

    def gains(self, values: Floats) -> Floats:
        """The expected gain on each side of a control, which is this share of the way from the first to the second."""
        seen = self._count > 0
        rate = self._total / np.maximum(self._count, 1)
        for side in (0, 1):
            typical = rate[side].sum() / self._prior[seen[side]].sum() if rate[side].any() else 1.0
            rate[side, ~seen[side]] = typical * self._prior[~seen[side]]
        return rate * np.array([values, 1 - values])

    @property
    def informed(self) -> bool:
        return bool((self._count.sum(axis=1) >= 2).all())
