"""Whether the work spent on ranges still closes the gap. Work is estimated, not timed, so that a run repeats."""

import math

from ropf.chordal import FrontCost
from ropf.relaxation.cuts.separation import CutPool
from ropf.search.rules.rule import gap_between

# What an iteration and a solve cost beside the clique tree's own work, in seconds.
_PER_ITERATION = 4e-4
_PER_SOLVE = 4e-3
# Progress has stalled when both so many solves and so many seconds have closed less than this share of the gap.
_WINDOW_SOLVES = 240
_WINDOW_SECONDS = 5.0
_PROGRESS = 0.1


class StallDetection:
    """`total` has the seconds of all solves of the plain relaxation."""

    def __init__(self, pool: CutPool) -> None:
        self._pool = pool
        self._solves, self._seconds, self.total = 0, 0.0, 0.0
        self._bounds, self._cutoff = (-math.inf, -math.inf), math.inf

    def seconds(self, iterations: int, solves: int) -> float:
        return iterations * (FrontCost().seconds(self._pool.tree) + _PER_ITERATION) + solves * _PER_SOLVE

    def count(self, iterations: int) -> None:
        """A solve that was not for the sake of ranges."""
        self.total += self.seconds(iterations, 1)

    def spend(self, iterations: int, solves: int) -> None:
        seconds = self.seconds(iterations, solves)
        self._solves, self._seconds, self.total = self._solves + solves, self._seconds + seconds, self.total + seconds

    def has_stalled(self, bounds: tuple[float, float], cutoff: float) -> bool:
        """Given two measures of the search's bound, and its cutoff. Any real progress in either ends a stall."""
        lowered = self._cutoff - cutoff if cutoff < self._cutoff else 0.0
        if any(
            now - before + lowered > _PROGRESS * gap_between(now, cutoff)
            for now, before in zip(bounds, self._bounds, strict=True)
        ):
            self._bounds = (bounds[0], max(bounds[1], self._bounds[1]))
            self._solves, self._seconds, self._cutoff = 0, 0.0, cutoff
        return self._solves >= _WINDOW_SOLVES and self._seconds >= _WINDOW_SECONDS
