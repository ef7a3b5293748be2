"""Whether more work can still close the gap. Work is counted or estimated, not timed, so that a run repeats."""

import math

from ropf.chordal import FrontCost
from ropf.relaxation.cuts.separation import CutPool
from ropf.relaxation.node_bound import NodeBound
from ropf.search.rules.rule import gap_between

# What an iteration and a solve cost beside the clique tree's own work, in seconds.
_PER_ITERATION = 4e-4
_PER_SOLVE = 4e-3
# Progress has stalled when both so many solves and so many seconds have closed less than this share of the gap.
_WINDOW_SOLVES = 240
_WINDOW_SECONDS = 5.0
_PROGRESS = 0.1
# A stalled solve has failed if its own error is this share of its node's gap.
_FAILED_SHARE = 0.3
# The search ends after this many failed solves in a row, and one more for each that has ever succeeded.
_FAILURES = 6


def has_failed(relaxed: NodeBound, cutoff: float) -> bool:
    is_close = relaxed.error * abs(relaxed.bound) < _FAILED_SHARE * gap_between(relaxed.bound, cutoff)
    return relaxed.status == "stalled" and not is_close


class SolverFailures:
    """Notices a conic solver that cannot solve the nodes, as under too low a limit on its iterations."""

    def __init__(self) -> None:
        self.in_a_row, self._successes, self._bound = 0, 0, -math.inf

    def count(self, relaxed: NodeBound, least_bound: float, cutoff: float) -> None:
        """Failures are forgiven while the whole search's bound, `least_bound`, makes progress."""
        if has_failed(relaxed, cutoff):
            if least_bound - self._bound > _PROGRESS * gap_between(least_bound, cutoff):
                self.in_a_row, self._bound = 0, least_bound
            self.in_a_row += 1
        elif relaxed.status != "stopped":
            self.in_a_row, self._successes = 0, self._successes + 1

    @property
    def are_hopeless(self) -> bool:
        return self.in_a_row >= _FAILURES + self._successes


class StallDetection:
    """Judges the work spent on ranges. `total` has the seconds of all solves of the plain relaxation."""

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
