"""Which settings to try next, judged from one solution."""

import math
from collections.abc import Iterator

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.problem.domain import departure, fix_controls, may_stay, moves_left, round_controls
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import Domain

# A control this close to a position needs no decision in a dive.
DECIDED = 0.05
# A step of a dive makes this share of the moves that are undecided, so that a dive takes few steps.
_DIVE_SHARE = 0.34
# Steps, and the two halves of a swap, are drawn from this many of the most promising.
_CANDIDATES = 5


def round_generously(formulation: Formulation, domain: Domain, values: Floats) -> Ints:
    """Round to the nearest; but where the budget binds, spend all of it on the switches that have gone furthest."""
    problem = formulation.problem
    if budget_binds(formulation, domain, values):
        move = departure(formulation, values)
        pushed = np.abs(problem.budgets.reference - np.where(move > DECIDED, 0.5 + 0.5 * move, 0.0))
        values = np.where(problem.stepped | ~problem.budgets.counted, values, pushed)
    return round_controls(formulation, domain, values)


def dive_step(formulation: Formulation, domain: Domain, values: Floats) -> Domain | None:
    """Among switches, fix those that are nearest to a decision. None if rounding is all that is left to do."""
    free, budget = domain.is_free(formulation.layout.u), formulation.problem.budgets
    undecided = free & (np.minimum(values, 1 - values) > DECIDED)
    if undecided.sum() <= 1:
        return None
    if budget_binds(formulation, domain, values):
        target, move = 1 - budget.reference, departure(formulation, values)
        count = (free & ~undecided & (move > 0.5)).sum() + math.ceil(_DIVE_SHARE * move[undecided].sum())
        order = np.flatnonzero(free)[np.argsort(-move[free], kind="stable")]
        chosen = order[: min(count, moves_left(formulation, domain))]
    else:
        target = round_controls(formulation, domain, values)
        order = np.flatnonzero(undecided)[np.argsort(np.abs(values - target)[undecided], kind="stable")]
        chosen = order[: math.ceil(0.5 * len(order))]
    return fix_controls(formulation, domain, chosen, target[chosen])


def neighbours(formulation: Formulation, setting: Ints, slope: Floats, least_gain: float = 0.0) -> Iterator[Ints]:
    """Settings one step or one swap away for which the slopes promise that gain, the most promising first.

    Parallel transformers on one position step together.
    """
    problem, controls, budget = formulation.problem, formulation.problem.controls, formulation.problem.budgets
    stepped = np.clip(setting - np.sign(slope).astype(np.int64), 0, controls.count - 1)
    group = np.unique(np.array([controls.twin, setting]), axis=1, return_inverse=True)[1].ravel()
    pull = np.bincount(group, slope)[group] if len(group) else slope
    together = np.clip(setting - np.sign(pull).astype(np.int64), 0, controls.count - 1)

    def gains(other: Ints) -> Floats:
        return slope * (controls.levels(setting) - controls.levels(other))

    def best(gain: Floats, among: np.ndarray) -> Ints:
        return np.flatnonzero(among)[np.argsort(-gain[among], kind="stable")][:_CANDIDATES]

    spent = budget.spent(setting)
    steps = [k for among in (spent, ~spent) for k in best(gains(stepped), among & (stepped != setting))]
    found = [np.where(group == group[k], together, setting) for k in steps]
    if min(budget.left(spent), default=1) <= 0:
        back, every = np.where(budget.reference < 0, setting, budget.reference), np.arange(len(setting))
        found += [
            np.where(every == undone, back, np.where(every == k, stepped, setting))
            for k in steps
            if budget.counted[k] and not spent[k]
            for undone in best(gains(back), spent & (back != setting))
        ]
    for other in sorted(found, key=lambda other: -gains(other).sum()):
        if gains(other).sum() > least_gain and problem.allows(other):
            yield other


def budget_binds(formulation: Formulation, domain: Domain, values: Floats) -> bool:
    if not formulation.problem.budgets.each:
        return False
    return bool(
        departure(formulation, values)[may_stay(formulation, domain)].sum() > moves_left(formulation, domain) - 0.5
    )
