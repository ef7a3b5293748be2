"""Rounds of bound tightening: which ranges a round takes, and what it leaves of a node."""

import math
from dataclasses import replace

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.bnb import Child
from ropf.problem.domain import Domain
from ropf.problem.formulation import Formulation
from ropf.relaxation.box import implied_box
from ropf.relaxation.model.cliques import NO_BUSES
from ropf.relaxation.model.ranges import Ranges
from ropf.relaxation.tightening.tightener import Tightened
from ropf.search.nodes import Node, Round, Step
from ropf.search.rules.promises import Promises
from ropf.search.rules.visit import Children, Visit
from ropf.search.rules.yields import Yield

# The first round takes this many ranges, and each further one twice as many, up to the most, or so many a thread.
_FIRST_SIZE = 2
_MOST = 16
_PER_THREAD = 4
# It leaves out those that promise less than this share of the best, and keeps a thread busy for at most so long.
_SMALL_SHARE = 0.03
_ROUND_SECONDS = 20.0
# A round gains about this share of what its ranges promised.
_FIRST_RATE = 0.5
# A range that did not shrink keeps this share of its promise. With each step of the search it regains at least as much.
_LEAST_HOPE = 0.02
# A round of so many seconds goes without the cuts that are slack. They are chosen anew when this share has changed.
_WORTH_REBUILDING = 0.5
_CHANGED_SHARE = 0.1


class Tightening:
    """Each range's promise is discounted by its *hope*: how much it shrank when it was last tried, and how long ago."""

    def __init__(self, formulation: Formulation, threads: int) -> None:
        self._formulation, self._threads = formulation, threads
        self._size, self._hope = _FIRST_SIZE, np.ones(formulation.pairs.quantities)
        self._slack = NO_BUSES
        self.record = Yield(_FIRST_RATE)

    def choose(self, promises: Promises, seconds_per_solve: float) -> tuple[Ints, float]:
        """The next round's quantities, and what they promise together."""
        gains = promises.of_tightening * self._hope
        affordable = self._threads * math.ceil(_ROUND_SECONDS / (2 * seconds_per_solve))
        best = np.argsort(-gains, kind="stable")[: min(self._size, affordable)]
        best = best[gains[best] > _SMALL_SHARE * gains[best[0]]]
        return best, float(gains[best].sum())

    def begin(self, visit: Visit, quantities: Ints, promise: float, seconds_per_solve: float) -> Children:
        self._size = min(2 * self._size, max(_MOST, _PER_THREAD * self._threads))
        slack = visit.relaxed.slack
        if slack is not None and 2 * len(quantities) * seconds_per_solve > _WORTH_REBUILDING:
            changes = len(np.setxor1d(slack, self._slack))
            self._slack = slack if changes > _CHANGED_SHARE * len(slack) else self._slack
        work = Round(tuple(quantities.tolist()), visit.relaxed.x, self._slack)
        return [Node(visit.domain, Step("tightened", visit.bound, promise=promise), visit.solved.warm, work)]

    def end(self, node: Node, tightened: Tightened) -> Children:
        """What was cut off costs more than the round's cutoff."""
        assert node.round
        cut_off = Child(None, tightened.cutoff)
        if tightened.domain is None:
            return [cut_off]
        tried = list(node.round.quantities)
        before, after = (self._widths(domain)[tried] for domain in (node.domain, tightened.domain))
        self._hope[tried] = np.maximum(1 - (after / before) ** 2, _LEAST_HOPE)
        return [replace(node, domain=tightened.domain, round=None), cut_off]

    def recover(self, share: float) -> None:
        """A step has closed this share of its gap, so ranges that would not shrink may do so now."""
        self._hope += (1 - self._hope) * min(max(share, _LEAST_HOPE), 1.0)

    def _widths(self, domain: Domain) -> Floats:
        low, high = Ranges.of(self._formulation, implied_box(self._formulation, domain)).limits
        return np.asarray(high - low)
