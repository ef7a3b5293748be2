"""The best point of one problem, and what else the local solves have shown of it."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ropf.arrays import Ints
from ropf.bnb import Solution
from ropf.local.solver import LocalSolution
from ropf.problem.definition import Problem
from ropf.problem.lifted import OperatingPoint
from ropf.problem.verify import TOLERANCE

if TYPE_CHECKING:
    from ropf.problem.security import Security

# The advice reuses the solutions of this many settings.
_REMEMBERED = 24


class Incumbent:
    """Takes verified points only. Under outages it screens each, and takes it only if it withstands them.

    Attributes:
        best: The best point that the problem allows.
        found: The local solution behind `best`, with its slopes. None if that point was given.
        as_is: The best point with every control in its initial position, even if the problem forbids that.
        recent: The latest solutions, by their settings.
        least_lacking: Of the solves without a point, the one that lacked the least power.
    """

    def __init__(self, problem: Problem, security: "Security | None" = None) -> None:
        self._problem, self._security = problem, security
        self.best: Solution | None = None
        self.found: LocalSolution | None = None
        self.as_is: Solution | None = None
        self.recent: dict[bytes, LocalSolution] = {}
        self.least_lacking: LocalSolution | None = None

    @property
    def objective(self) -> float:
        return self.best.objective if self.best else math.inf

    @property
    def moves(self) -> Ints:
        """The controls that the best point has moved."""
        if self.best is None:
            return np.zeros(0, dtype=np.int64)
        return np.flatnonzero(self.best.value.setting != self._problem.controls.initial)

    def offer(self, objective: float, point: OperatingPoint) -> bool:
        """True if this point is now the best."""
        stands = (point.setting == self._problem.controls.initial).all()
        to_beat = self.as_is.objective if self.as_is else math.inf
        if (stands and objective < to_beat) or objective < self.objective:
            objective = self.secured(objective, point)
        if stands and objective < to_beat:
            self.as_is = Solution(objective, point)
        if is_best := self._problem.allows(point.setting) and objective < self.objective:
            self.best, self.found = Solution(objective, point), None
        return is_best

    def secured(self, objective: float, point: OperatingPoint) -> float:
        """The objective with the outages counted, which is infinite if the point does not withstand them."""
        if self._security is None:
            return objective
        problem, violation = self._problem, self._security.violation(point)
        if problem.objective == "violation":
            return violation
        return (
            objective if violation <= (problem.allowed_violation + TOLERANCE if problem.has_slacks else 0) else math.inf
        )

    def take(self, found: LocalSolution) -> bool:
        """The same for the end of a local solve, which may have no point."""
        problem = self._problem
        if found.point:
            if problem.plan is None and found.iterate.converged:
                self._remember(found.point.setting.tobytes(), found)
            if is_best := self.offer(found.objective, found.point):
                self.found = found
            return is_best
        least = _lacking(self.least_lacking) if self.least_lacking else math.inf
        is_closer = math.isfinite(found.merit) and TOLERANCE < _lacking(found) < least
        if is_closer and problem.allows(problem.controls.nearest(found.values)):
            self.least_lacking = found
        return False

    def prefer(self, found: LocalSolution) -> None:
        """Go over to this point although it may cost more, but never more than doing nothing."""
        assert found.point is not None
        self.prefer_point(found.objective, found.point, found)

    def prefer_point(self, objective: float, point: OperatingPoint, found: LocalSolution | None = None) -> None:
        if (objective := self.secured(objective, point)) == math.inf:
            return
        self.best, self.found = Solution(objective, point), found
        if (point.setting == self._problem.controls.initial).all() and self.as_is:
            # A point with fewer changes of free set points stands for the grid as it stands too.
            self.as_is = self.best if found is None else self.as_is
        if self.as_is:
            self.offer(self.as_is.objective, self.as_is.value)

    def _remember(self, setting: bytes, found: LocalSolution) -> None:
        self.recent[setting] = min(self.recent.pop(setting, found), found, key=lambda each: each.objective)
        if len(self.recent) > _REMEMBERED:
            del self.recent[next(iter(self.recent))]


def _lacking(found: LocalSolution) -> float:
    return float(np.abs(found.lacking).sum())
