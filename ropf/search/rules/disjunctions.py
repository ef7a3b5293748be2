"""Branches on a disjunction that the relaxation keeps on neither side, such as the mode of a unit that regulates."""

import numpy as np

from ropf.arrays import Floats
from ropf.problem.formulation import Formulation
from ropf.search.rules.rule import Children, Visit
from ropf.search.tasks import Node, Origin, Step

# A side that is missed by less than this, weighted to per unit of power, holds as far as the solver can tell.
_HOLDS = 1e-5


class BranchOnDisjunction:
    """Takes the one whose sides are expected to gain most, by what each has gained for its shortfall so far."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation
        self._gained, self._missed = np.zeros((2, 2, len(formulation.disjunctions)))

    def learn(self, step: Step, gain: float) -> None:
        self._gained[step.side, step.variable] += gain
        self._missed[step.side, step.variable] += step.distance

    def expected_gain(self, visit: Visit) -> float:
        """Of the weaker child. Without any record yet, more than anything else."""
        scores = self._scores(visit)
        return np.inf if scores.any() and not self._missed.any() else float(scores.max(initial=0.0))

    def __call__(self, visit: Visit) -> Children | None:
        if not (scores := self._scores(visit)).any():
            return None
        formulation, chosen = self._formulation, int(scores.argmax())
        missed = formulation.disjunctions.shortfalls(visit.relaxed.x)[:, chosen]
        parts = formulation.disjunctions.split(visit.domain, chosen, 0)
        return [
            Node(
                formulation.propagated(parts[side]),
                Step(Origin.DISJUNCTION, visit.relaxed.bound, chosen, side, float(missed[side])),
                visit.solved.warm,
            )
            for side in np.argsort(missed, kind="stable").tolist()
        ]

    def _scores(self, visit: Visit) -> Floats:
        formulation, disjunctions, x = self._formulation, self._formulation.disjunctions, visit.relaxed.x
        if not len(disjunctions) or not np.isfinite(x).all():
            return np.zeros(len(disjunctions))
        missed = disjunctions.shortfalls(x)
        is_open = disjunctions.is_open(formulation.box(formulation.propagated(visit.domain)))
        is_broken = is_open & (missed.min(axis=0) > _HOLDS) & disjunctions.matters(x)
        typical = (self._gained.sum(axis=1) + 1e-12) / (self._missed.sum(axis=1) + 1e-12)
        rates = np.divide(
            self._gained, self._missed, out=np.tile(typical[:, None], len(is_open)), where=self._missed > 0
        )
        gains = np.minimum(np.maximum(rates, 1e-3 * typical[:, None]) * missed, max(visit.gap, 1e-100))
        return np.asarray(is_broken * np.sqrt(gains.prod(axis=0) + 1e-300))
