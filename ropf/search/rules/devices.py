"""Branches on a control: splits its interval of positions, or decides whether it moves at all."""

import math

import numpy as np

from ropf.arrays import Bools, Floats
from ropf.bnb import Child
from ropf.problem.domain import confine, intervals, may_stay
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import Domain
from ropf.search.rules.rule import Children, Visit
from ropf.search.tasks import Node, Origin, Step

# A control this close to a position, in steps, counts as settled.
SETTLED = 1e-3


def fractions(formulation: Formulation, domain: Domain, x: Floats) -> Floats:
    """How far the relaxation is from deciding each free control, from 0 to one half."""
    shares = _shares(formulation, domain, x)[0]
    fraction = np.maximum(np.minimum(shares, 1 - shares), np.minimum(formulation.strays(x), 0.5))
    return np.where(domain.is_free(formulation.layout.u) & (fraction > SETTLED), fraction, 0.0)


def _shares(formulation: Formulation, domain: Domain, x: Floats) -> tuple[Floats, Bools]:
    """Each control's way from the position below it to the one above; or its flag, if that is undecided."""
    layout, (first, last) = formulation.layout, intervals(formulation, domain)
    ranks = formulation.problem.controls.between(np.nan_to_num(x[layout.u], nan=0.5))
    flag = np.zeros(len(ranks))
    flag[formulation.problem.flagged] = np.nan_to_num(x[layout.flag])
    by_flag = may_stay(formulation, domain) & (np.minimum(flag, 1 - flag) > SETTLED)
    below = np.clip(np.floor(ranks), first, np.maximum(last - 1, first))
    return np.where(by_flag, flag, np.clip(ranks - below, 0.0, 1.0)), by_flag


class Pseudocosts:
    """The gain in bound per unit of change, for each control and side. An untried one borrows the others' mean."""

    def __init__(self, sizes: Floats) -> None:
        self._prior = np.sqrt(sizes / sizes.max()) if len(sizes) else sizes
        self._total, self._count = np.zeros((2, 2, len(sizes)))

    def learn(self, step: Step, gain: float) -> None:
        if step.distance > SETTLED:
            self._total[step.side, step.variable] += gain / step.distance
            self._count[step.side, step.variable] += 1

    def gains(self, values: Floats) -> Floats:
        """The expected gain on each side of a control, which is this share of the way from the first to the second."""
        seen = self._count > 0
        rate = self._total / np.maximum(self._count, 1)
        for side in (0, 1):
            typical = rate[side].sum() / self._prior[seen[side]].sum() if rate[side].any() else 1.0
            rate[side, ~seen[side]] = typical * self._prior[~seen[side]]
        return rate * np.array([values, 1 - values])

    @property
    def informed(self) -> bool:
        return bool((self._count.sum(axis=1) >= 2).all())


class BranchOnDevice:
    """Takes the control that pseudocosts favour among those that the relaxation leaves undecided."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation, self._pseudocosts = formulation, Pseudocosts(formulation.problem.controls.step_reach)

    def learn(self, step: Step, gain: float) -> None:
        self._pseudocosts.learn(step, gain)

    def expected_gain(self, visit: Visit) -> float:
        """What branching is expected to gain; without any record yet, more than anything else."""
        unsettled = fractions(self._formulation, visit.domain, visit.relaxed.x) > 0
        if unsettled.any() and not self._pseudocosts.informed:
            return math.inf
        return float(self._scores(visit)[unsettled].max(initial=0.0))

    def __call__(self, visit: Visit) -> Children | None:
        formulation, controls = self._formulation, self._formulation.problem.controls
        free = visit.domain.is_free(formulation.layout.u)
        if (unsettled := fractions(formulation, visit.domain, visit.relaxed.x) > 0).any():
            return self._split(visit, int(np.where(unsettled, self._scores(visit), -np.inf).argmax()))
        if not free.any():
            return None
        # The control that is cheapest to move hides the most promising other settings.
        at = controls.nearest(np.nan_to_num(visit.relaxed.x[formulation.layout.u]))
        cheapest = controls.extremes(visit.relaxed.position_bounds, controls.rank != at[controls.owner])[0]
        candidates = np.flatnonzero(free)
        return self._split(visit, int(candidates[cheapest[candidates].argmin()]))

    def _scores(self, visit: Visit) -> Floats:
        gains = self._pseudocosts.gains(_shares(self._formulation, visit.domain, visit.relaxed.x)[0])
        return np.sqrt(np.maximum(gains, 1e-3 * gains.max(initial=0.0) + 1e-300).prod(axis=0))

    def _split(self, visit: Visit, control: int) -> Children:
        formulation, problem, relaxed = self._formulation, self._formulation.problem, visit.relaxed
        first, last = (int(end[control]) for end in intervals(formulation, visit.domain))
        share, by_flag = (part[control] for part in _shares(formulation, visit.domain, relaxed.x))
        rank = problem.controls.between(np.nan_to_num(relaxed.x[formulation.layout.u], nan=0.5))[control]
        reference, lean = int(problem.budgets.reference[control]), 0.0
        if by_flag:
            moved = [(1, first, reference - 1), (1, reference + 1, last)][:: 1 if rank < reference else -1]
            parts, lean = [moved[1], (0, reference, reference), moved[0]], 0.25
            parts = parts[::-1] if share + lean >= 0.5 else [parts[1], parts[2], parts[0]]
        else:
            below = int(np.clip(np.floor(rank), first, last - 1))
            # Spending the budget fixes the most, so a dive leans that way.
            if may_stay(formulation, visit.domain)[control]:
                lean = 0.25 if reference <= below else -0.25
            parts = [(0, first, below), (1, below + 1, last)][:: -1 if share + lean >= 0.5 else 1]
        bounds = relaxed.position_bounds[problem.controls.start[control] :]
        return [
            Child(
                Node(
                    confine(formulation, visit.domain, np.array([control]), low, high),
                    Step(Origin.DEVICE, relaxed.bound, control, side, abs(side - share)),
                    visit.solved.warm,
                ),
                float(bounds[low : high + 1].min()),
            )
            for side, low, high in parts
            if low <= high
        ]
