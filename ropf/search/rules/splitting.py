"""Splits the range that promises most: of a voltage, an output, a plan's move, a flow or an angle."""

import numpy as np

from ropf.problem.formulation import Formulation
from ropf.search.nodes import Node, Step
from ropf.search.rules.promises import Promises
from ropf.search.rules.visit import Children, Visit
from ropf.search.rules.yields import Yield

# A range is split no nearer to an end than this share of it, so that both parts shrink.
_MARGIN = 0.2
# A child gains about this share of what its range promised.
_FIRST_RATE = 0.7


class Splitting:
    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation
        self.record = Yield(_FIRST_RATE)

    def expected_share(self, promises: Promises) -> float:
        """The share of the gap that a child is expected to close."""
        return self.record.rate * float(promises.of_splitting.max()) / promises.gap

    def __call__(self, visit: Visit, promises: Promises) -> Children:
        pairs, quantity = self._formulation.pairs, int(promises.of_splitting.argmax())
        low, high = promises.limits[:, quantity]
        # An angle's range gives rows and cuts only once it is within half a turn.
        margin = (0.5 if quantity in pairs.angle and high - low > np.pi else _MARGIN) * (high - low)
        point = float(np.clip(pairs.values(promises.x)[quantity], low + margin, high - margin))
        promise = float(promises.of_splitting[quantity])
        return [
            Node(
                visit.domain.limited(quantity, *limits),
                Step("range", visit.bound, quantity, side, promise=promise, stalls=visit.stalls),
                visit.solved.warm,
            )
            for side, limits in enumerate(((-np.inf, point), (point, np.inf)))
        ]
