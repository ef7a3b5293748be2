"""Whether the work spent on ranges still closes the gap. Work is estimated, not timed, so that a run repeats."""

import math

from ropf.chordal import FrontCost
from ropf.relaxation.separation import CutPool

# What an iteration and a solve cost beside the clique tree's own work, in seconds.
_PER_ITERATION = 4e-4
_PER_SOLVE = 4e-3
# Progress has stalled when both so many solves and so many seconds have closed less than this share of the gap.
_WINDOW_SOLVES = 240
_WINDOW_SECONDS = 5.0
_PROGRESS = 0.1


class Pace:
    def __init__(self, pool: CutPool) -> None:
        self._pool = pool
        self._solves, self._seconds = 0, 0.0
        self._bound, self._cutoff = -math.inf, math.inf

    def seconds(self, iterations: int, solves: int) -> float:
        return iterations * (FrontCost().seconds(self._pool.tree) + _PER_ITERATION) + solves * _PER_SOLVE

    def spend(self, iterations: int, solves: int) -> None:
        self._solves, self._seconds = self._solves + solves, self._seconds + self.seconds(iterations, solves)

    def has_stalled(self, bound: float, cutoff: float, gap: float) -> bool:
        """Given the search's bound and cutoff, and the gap that is known or guessed. Any real progress ends a stall."""
        closed = (bound - self._bound) + (self._cutoff - cutoff if cutoff < self._cutoff else 0.0)
        if closed > _PROGRESS * gap:
            self._solves, self._seconds, self._bound, self._cutoff = 0, 0.0, bound, cutoff
        return self._solves >= _WINDOW_SOLVES and self._seconds >= _WINDOW_SECONDS
