"""Judges choices by power flows. Every search by flows evaluates and compares its candidates here, and nowhere else."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ropf.local.flows import FlowPoint, FlowPoints
from ropf.local.levers import Choice
from ropf.problem.definition import Problem
from ropf.problem.lifted import OperatingPoint
from ropf.problem.verify import TOLERANCE

# In a merit, one unit of violation weighs this many times the objective.
PENALTY = 1e3
# And a unit of a constraint that is never soft, such as a reactive margin, weighs this many units of violation.
HARD = 10.0
# A move that gains less than this share of the objective is idle.
IDLE = 1e-6


@dataclass(frozen=True, eq=False)
class Trial:
    """`excess` is the violation beyond what the problem allows, or all of it if that is the objective.

    `objective` has the prices of the moves. Where the problem minimises the violation, it breaks ties. It is a share
    of the size that `Trials` has, and so is the `merit`, which stands for all three where one number is needed.
    """

    found: FlowPoint
    breach: float
    excess: float
    objective: float

    @property
    def point(self) -> OperatingPoint:
        return self.found.point

    @property
    def merit(self) -> float:
        return self.objective + PENALTY * (self.excess + HARD * self.breach)

    @property
    def is_clean(self) -> bool:
        return self.breach == self.excess == 0

    def beats(self, other: "Trial | None", by: float = 0.0) -> bool:
        """First by the hard constraints, then by the excess, and then by an objective that is this much less."""
        if other is None:
            return True
        for ours, theirs in ((self.breach, other.breach), (self.excess, other.excess)):
            if abs(ours - theirs) > TOLERANCE or (ours == 0) != (theirs == 0):
                return ours < theirs
        # Without this, ties could add up to any excess.
        return self.objective < other.objective - by and (by < 0 or self.merit < other.merit)


class Trials:
    """`listener` is shown each trial. Without a plan, the units start from the outputs of `dispatch`.

    `size` is that of the first objective, and `count` the number of power flows so far.
    """

    def __init__(self, problem: Problem, least_size: float, listener: Callable[[Trial], None] | None = None) -> None:
        self.problem, self.flows, self._listener = problem, FlowPoints(problem), listener or (lambda _: None)
        self.dispatch: OperatingPoint | None = None
        self.size, self._least_size, self.count = math.nan, least_size, 0
        is_bounded = problem.has_slacks and problem.objective != "violation"
        self.allowed = problem.allowed_violation if is_bounded else 0.0

    def of(self, choice: Choice, near: Trial | None = None) -> Trial | None:
        """None if the power flow has no solution."""
        return self._judged(self.flows.solve(*choice, dispatch=self.dispatch, start=near.found if near else None))

    def at(self, point: OperatingPoint) -> Trial | None:
        """With this point's choices, from its voltages. Its dispatch holds from now on."""
        self.dispatch = self.problem.part(point)
        return self._judged(self.flows.at(point))

    def _judged(self, found: FlowPoint | None) -> Trial | None:
        self.count += 1
        if found is None:
            return None
        if np.isnan(self.size):
            self.size = max(abs(found.objective), self._least_size)
        excess = found.violation - self.allowed
        is_within = excess <= (0.5 * TOLERANCE if self.allowed else 0.0)
        trial = Trial(found, found.breach, 0.0 if is_within else excess, found.objective / self.size)
        self._listener(trial)
        return trial
