"""Rounds of bound tightening: which ranges a round takes, and what it leaves of a node."""

import math
from dataclasses import replace

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.bnb import Child
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import Domain
from ropf.relaxation.model.cliques import NO_BUSES
from ropf.relaxation.model.ranges import Ranges
from ropf.relaxation.tightening.tightener import Tightened
from ropf.search.rules.rule import Children, Visit
from ropf.search.rules.scores import GainRatio, RangeScores
from ropf.search.tasks import Node, Origin, Step, TighteningRound

# The first round takes this many ranges, and each further one twice as many, up to the most, or so many a thread.
_FIRST_SIZE = 2
_MOST = 16
_PER_THREAD = 4
# It leaves out those that score less than this share of the best, and keeps a thread busy for at most so long.
_SMALL_SHARE = 0.03
_ROUND_SECONDS = 20.0
# A round gains about this share of its ranges' scores.
_FIRST_RATIO = 0.5
# A range that did not shrink keeps this share of its score. With each step of the search it regains at least as much.
_LEAST_WEIGHT = 0.02
# A round of so many seconds goes without the cuts that are slack. They are chosen anew when this share has changed.
_WORTH_REBUILDING = 0.5
_CHANGED_SHARE = 0.1


class Tightening:
    """Each range's score is weighted by how much it shrank when it was last tried, and how long ago."""

    def __init__(self, formulation: Formulation, threads: int) -> None:
        self._formulation, self._threads = formulation, threads
        self._size, self._weights = _FIRST_SIZE, np.ones(formulation.pairs.quantities)
        self._slack = NO_BUSES
        self.gain_ratio = GainRatio(_FIRST_RATIO)

    def choose(self, scores: RangeScores, seconds_per_solve: float) -> tuple[Ints, float]:
        """The next round's quantities, and the sum of their scores."""
        gains = scores.for_tightening * self._weights
        affordable = self._threads * math.ceil(_ROUND_SECONDS / (2 * seconds_per_solve))
        best = np.argsort(-gains, kind="stable")[: min(self._size, affordable)]
        best = best[gains[best] > _SMALL_SHARE * gains[best[0]]]
        return best, float(gains[best].sum())

    def begin(self, visit: Visit, quantities: Ints, score: float, seconds_per_solve: float) -> Children:
        self._size = min(2 * self._size, max(_MOST, _PER_THREAD * self._threads))
        slack = visit.relaxed.slack
        if slack is not None and 2 * len(quantities) * seconds_per_solve > _WORTH_REBUILDING:
            changes = len(np.setxor1d(slack, self._slack))
            self._slack = slack if changes > _CHANGED_SHARE * len(slack) else self._slack
        node = Node(visit.domain, Step(Origin.TIGHTENING, visit.bound, expected_gain=score), visit.solved.warm)
        return [TighteningRound(node, tuple(quantities.tolist()), visit.relaxed.x, self._slack)]

    def end(self, task: TighteningRound, tightened: Tightened) -> Children:
        """What was cut off costs more than the round's cutoff."""
        cut_off = Child(None, tightened.cutoff)
        if tightened.domain is None:
            return [cut_off]
        tried = list(task.quantities)
        before, after = (self._widths(domain)[tried] for domain in (task.node.domain, tightened.domain))
        self._weights[tried] = np.maximum(1 - (after / before) ** 2, _LEAST_WEIGHT)
        return [replace(task.node, domain=tightened.domain), cut_off]

    def recover(self, share: float) -> None:
        """A step has closed this share of its gap, so ranges that would not shrink may do so now."""
        self._weights += (1 - self._weights) * min(max(share, _LEAST_WEIGHT), 1.0)

    def _widths(self, domain: Domain) -> Floats:
        low, high = Ranges.of(self._formulation, self._formulation.box(domain)).limits
        return np.asarray(high - low)
