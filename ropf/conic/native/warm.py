"""Warm starts: a ladder of iterates stored along the central path.

An iterate close to the optimum saves the most, but absorbs only a small change of the program; a larger one leaves
it stuck at the boundary. So a solve starts from the last rung, holds μ until the change is absorbed, and steps back
to an earlier rung as soon as its steps fall short. It hands on its own iterates from that rung onwards.
"""

from dataclasses import dataclass

from ropf.conic.native.iterate import Iterate, Snapshot

# The relative errors at which rungs are stored.
_LEVELS = (0.3, 1e-2, 3e-4)
# The change counts as absorbed once this share of it is left, and must shrink by this factor with each step.
_ABSORBED = 0.3
_SHRINKING = 0.75


@dataclass(frozen=True, eq=False)
class Ladder:
    """One snapshot for each level that a solve has passed, the earliest first."""

    rungs: tuple[Snapshot, ...]

    @property
    def nbytes(self) -> int:
        return sum(rung.nbytes for rung in self.rungs)


class Climber:
    """Starts a solve, restarts it when needed, and collects the ladder that it hands on."""

    def __init__(self, point: Iterate, warm: object | None, cold_mu: float = 1.0) -> None:
        self._point, self._cold_mu = point, cold_mu
        self._steps, self.absorbing = 0, False
        self._rungs = [rung for rung in warm.rungs if point.accepts(rung)] if isinstance(warm, Ladder) else []
        self._start()

    def follow(self, error: float) -> bool:
        """Take note of the point after a step, given its relative error. True if it had to step back."""
        point = self._point
        self._steps += 1
        if not self.absorbing:
            if len(self._rungs) < len(_LEVELS) and error < _LEVELS[len(self._rungs)]:
                self._rungs.append(point.snapshot())
        elif point.infeasibility <= _ABSORBED:
            self._rungs[-1], self.absorbing = point.snapshot(), False
        elif point.infeasibility > _SHRINKING**self._steps:
            self._rungs.pop()
            self._start()
        return self._steps == 0

    def ladder(self) -> Ladder | None:
        return Ladder(tuple(self._rungs)) if self._rungs else None

    def _start(self) -> None:
        self._steps, self.absorbing = 0, bool(self._rungs)
        if self._rungs:
            self._point.start_warm(self._rungs[-1])
        else:
            self._point.start_cold(self._cold_mu)
