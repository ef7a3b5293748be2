"""When a node is bounded again with moments, and with how many.

They are stated on stars only. On whole cliques they close a little more of the gap, but double the time and stall the
solver.
"""

import math

import numpy as np

from ropf.problem.formulation import Formulation
from ropf.relaxation.cuts.separation import excess_at_ends
from ropf.relaxation.moments.solving import Strengthened
from ropf.search.rules.rule import Children, Visit, gap_between
from ropf.search.rules.stall import StallDetection
from ropf.search.tasks import MomentSolve, Node

# The first stars may take this many seconds, or as many as a plain solve. Each solve that leaves its node open
# multiplies that, up to the most.
_FIRST_SECONDS = 1.5
_GROWTH = 2.0
_MOST_SECONDS = 48.0
# Beside its stars, such a solve takes about this many iterations of the plain relaxation.
_ITERATIONS = 40
# Moments that close this share of a node's gap get as much time as all else. Those that close less get less, down to
# the least share.
_GOOD_SHARE = 0.5
_LEAST_SHARE = 0.1
# The excess that earlier moments left counts this much less with each further solve.
_FADING = 0.5


class AddMoments:
    """Moments raise a node's bound for all that lies below it, but leave nothing to build on. So they take turns with
    the narrowing of ranges, which makes the next ones stronger, and are paid for with the work that that has taken.
    """

    def __init__(self, formulation: Formulation, stall: StallDetection) -> None:
        self._formulation, self._stall = formulation, stall
        self._seconds, self._share, self._paid = _FIRST_SECONDS, 1.0, 0.0
        self._left = np.zeros(len(formulation.ends.bus))

    def __call__(self, visit: Visit) -> Children | None:
        plain = self._stall.seconds(_ITERATIONS, 2)
        seconds = min(max(self._seconds, plain), _MOST_SECONDS)
        if visit.has_moments or visit.is_inaccurate or (self._stall.total - self._paid) * self._share < seconds + plain:
            return None
        self._paid, self._seconds = self._stall.total, seconds
        excess = excess_at_ends(self._formulation, visit.relaxed.x)
        node = Node(visit.domain, visit.node.step, visit.solved.warm)
        return [MomentSolve(node, visit.node, visit.solved, excess / (excess.sum() or 1.0) + self._left, seconds)]

    def learn(self, work: MomentSolve, found: Strengthened, cutoff: float) -> None:
        before = work.solved.relaxed.bound
        gained = (found.bound - before) / max(gap_between(before, cutoff), 1e-100) if found.bound < math.inf else 1.0
        self._share = min(max(gained / _GOOD_SHARE, _LEAST_SHARE), 1.0)
        self._paid -= (work.seconds - found.seconds) / self._share
        if found.bound < cutoff and found.excess is not None and gained > 0:
            self._left = _FADING * self._left + found.excess / (found.excess.sum() or 1.0)
            self._seconds = _GROWTH * work.seconds
