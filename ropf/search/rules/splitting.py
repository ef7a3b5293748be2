"""Splits the range with the highest score: of a voltage, an output, a plan's move, a flow or an angle."""

import numpy as np

from ropf.problem.formulation import Formulation
from ropf.search.rules.rule import Children, Visit
from ropf.search.rules.scores import GainRatio, RangeScores
from ropf.search.tasks import Node, Origin, Step

# A range is split no nearer to an end than this share of it, so that both parts shrink.
_MARGIN = 0.2
# A child gains about this share of its range's score.
_FIRST_RATIO = 0.7


class Splitting:
    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation
        self.gain_ratio = GainRatio(_FIRST_RATIO)

    def expected_share(self, scores: RangeScores) -> float:
        """The share of the gap that a child is expected to close."""
        return self.gain_ratio.value * float(scores.for_splitting.max()) / scores.gap

    def __call__(self, visit: Visit, scores: RangeScores) -> Children:
        pairs, quantity = self._formulation.pairs, int(scores.for_splitting.argmax())
        low, high = scores.limits[:, quantity]
        # An angle's range gives rows and cuts only once it is within half a turn.
        margin = (0.5 if quantity in pairs.angle and high - low > np.pi else _MARGIN) * (high - low)
        point = float(np.clip(pairs.values(scores.x)[quantity], low + margin, high - margin))
        score = float(scores.for_splitting[quantity])
        return [
            Node(
                visit.domain.limited(quantity, *limits),
                Step(Origin.SPLIT, visit.bound, quantity, side, expected_gain=score, stalls=visit.stalls),
                visit.solved.warm,
            )
            for side, limits in enumerate(((-np.inf, point), (point, np.inf)))
        ]
