"""When ranges are narrowed, and whether by tightening or by splitting: whichever has been gaining more for its work."""

import math
from collections.abc import Callable

import numpy as np

from ropf.bnb import Evaluation
from ropf.problem.formulation import Formulation
from ropf.problem.settings import Settings
from ropf.relaxation.cuts.separation import CutPool
from ropf.relaxation.tightening.tightener import Tightened
from ropf.search.rules.moments import AddMoments
from ropf.search.rules.rule import Children, Visit, gap_between
from ropf.search.rules.scores import GainRatio, RangeScores
from ropf.search.rules.stall import StallDetection, has_failed
from ropf.search.rules.tightening import Tightening
from ropf.search.tasks import MomentSolve, Node, Origin, Step, Task, node_of

# A range counts against a device if the multipliers lay this share of the node's gap on it.
_PRICED_SHARE = 0.01
# The weaker child of a split gains only part of that; this share is set against the device's pseudocost.
_WEAKER_CHILD = 0.3
# A round is not worth its while, however large the tree would be, unless it gains this share of what a split would.
_LEAST_LEVELS = 0.5
# A node is given up when the solver has stalled on it and on this many ancestors in a row.
_MOST_STALLS = 8
# A range is split no nearer to an end than this share of it, so that both parts shrink.
_MARGIN = 0.2
# A child gains about this share of its range's score.
_FIRST_RATIO = 0.7


class NarrowRanges:
    """Two rules. `rival` says what branching on a device is expected to gain."""

    def __init__(
        self, formulation: Formulation, settings: Settings, pool: CutPool, rival: Callable[[Visit], float]
    ) -> None:
        self._formulation, self._rival, self._is_timed = formulation, rival, settings.time_limit is not None
        self._splitting, self.tightening = Splitting(formulation), Tightening(formulation, settings.threads)
        self._stall = StallDetection(pool)
        self._moments = AddMoments(formulation, self._stall) if settings.solver == "native" else None
        self.has_given_up = False

    def if_effective(self, visit: Visit) -> Children | None:
        if not math.isfinite(visit.relaxed.bound) or visit.is_inaccurate or self._has_stalled(visit):
            return None
        if (rival := self._rival(visit)) == math.inf:
            return None
        scores = RangeScores(self._formulation, visit)
        best = scores.priced.max()
        if best > _PRICED_SHARE * visit.gap_above(visit.relaxed.bound) and best * _WEAKER_CHILD > rival:
            return self._narrow(visit, scores)
        # Branching on a device that the relaxation has decided leaves one child with the same solution.
        is_free = visit.domain.is_free(self._formulation.layout.u).any()
        return self._narrow(visit, scores) if is_free and rival == 0 else None

    def at_leaf(self, visit: Visit) -> Children | None:
        """A leaf would hold the bound below the cutoff for good. So while there is time, it is narrowed on."""
        if not math.isfinite(visit.bound) or visit.stalls > _MOST_STALLS:
            return None
        if self._has_stalled(visit) and not self._is_timed:
            self.has_given_up = True
            return None
        return self._narrow(visit, RangeScores(self._formulation, visit))

    def learn(self, task: Task, evaluation: Evaluation, cutoff: float) -> None:
        """Take note of what a round or a split cost, and of what it gained."""
        step, info = node_of(task).step, evaluation.info
        if isinstance(task, MomentSolve) and self._moments:
            self._moments.learn(task, info, cutoff)
            return
        if step is None or not step.origin.narrows_range:
            self._stall.count(info.relaxed.iterations)
            return
        if isinstance(info, Tightened):
            self._stall.spend(info.iterations, info.solves)
            if info.domain is not None:
                return
        else:
            self._stall.spend(info.relaxed.iterations, 1)
        if (gap := gap_between(step.parent_bound, cutoff)) > 0:
            share = min(max(evaluation.bound - step.parent_bound, 0.0) / gap, 1.0)
            means = self._splitting if step.origin is Origin.SPLIT else self.tightening
            means.gain_ratio.learn(step.expected_gain / gap, share)
            self.tightening.recover(share)

    def _has_stalled(self, visit: Visit) -> bool:
        """Moments hold the search's bound still while the nodes' own ones catch up, so those count as progress too."""
        return self._stall.has_stalled((visit.least_bound, min(visit.least_bound, visit.bound)), visit.cutoff)

    def _narrow(self, visit: Visit, scores: RangeScores) -> Children | None:
        if not (scores.gap > 0 and scores.for_splitting.max() > 0):
            return None
        if self._moments and (children := self._moments(visit)):
            return children
        # A solution that is far off beside the gap says too little about which ranges deserve a round.
        if not (visit.is_inaccurate and has_failed(visit.relaxed, visit.cutoff)):
            seconds = self._stall.seconds(visit.relaxed.iterations, 1)
            quantities, score = self.tightening.choose(scores, seconds)
            by_round = self.tightening.gain_ratio.value * score / scores.gap
            if _saves_solves(by_round, self._splitting.expected_share(scores), 2 * len(quantities) + 1):
                return self.tightening.begin(visit, quantities, score, seconds)
        return self._splitting(visit, scores)


class Splitting:
    """Splits the range with the highest score: of a voltage, an output, a plan's move, a flow or an angle."""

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


def _saves_solves(by_round: float, by_split: float, solves: int) -> bool:
    """Splits that each close a share s of the gap need a tree of 1/s levels. A round takes some of those levels off."""
    by_split = max(by_split, 1e-6)
    levels, saved = min(1.0 / by_split, 50.0), by_round / by_split
    return saved >= _LEAST_LEVELS and 2.0 ** (levels + 1) * (1 - 0.5**saved) > solves
