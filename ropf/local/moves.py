"""Which shunts to try next, judged from one solution."""

import math
from collections.abc import Iterator

import numpy as np

from ropf.arrays import Bools, Floats
from ropf.problem.domain import Domain, fix_controls, moves_left, round_controls
from ropf.problem.formulation import Formulation

# A control this close to 0 or 1 needs no decision in a dive.
_DECIDED = 0.05
# A step of a dive makes this share of the moves that are undecided, so that a dive takes few steps.
_DIVE_SHARE = 0.34
# Flips, and the two halves of a swap, are drawn from this many of the most promising.
_CANDIDATES = 5


def round_generously(formulation: Formulation, domain: Domain, values: Floats) -> Bools:
    """Round at one half; but where the budget binds, spend all of it on the largest values."""
    if _budget_binds(formulation, domain, values):
        assert formulation.problem.budget
        reference = formulation.problem.budget.reference
        move = np.abs(values - reference)
        values = np.abs(reference - np.where(move > _DECIDED, 0.5 + 0.5 * move, 0.0))
    return round_controls(formulation, domain, values)


def dive_step(formulation: Formulation, domain: Domain, values: Floats) -> Domain | None:
    """Fix the controls that are nearest to a decision. None if rounding is all that is left to do."""
    free, budget = domain.is_free(formulation.layout.u), formulation.problem.budget
    undecided = free & (np.minimum(values, 1 - values) > _DECIDED)
    if undecided.sum() <= 1:
        return None
    if budget and _budget_binds(formulation, domain, values):
        target, move = ~budget.reference, np.abs(values - budget.reference)
        count = (free & ~undecided & (move > 0.5)).sum() + math.ceil(_DIVE_SHARE * move[undecided].sum())
        order = np.flatnonzero(free)[np.argsort(-move[free], kind="stable")]
        chosen = order[: min(count, moves_left(formulation, domain))]
    else:
        target = round_controls(formulation, domain, values)
        order = np.flatnonzero(undecided)[np.argsort(np.abs(values - target)[undecided], kind="stable")]
        chosen = order[: math.ceil(0.5 * len(order))]
    return fix_controls(formulation, domain, chosen, target[chosen])


def neighbours(formulation: Formulation, setting: Bools, slope: Floats) -> Iterator[Bools]:
    """Settings one flip or one swap away that the slopes promise a gain for, the most promising first."""
    budget, gain = formulation.problem.budget, np.where(setting, slope, -slope)
    moved = np.zeros(len(setting), dtype=bool) if budget is None else setting != budget.reference
    spent = budget is not None and moved.sum() >= budget.k
    best = np.argsort(-gain, kind="stable")
    back, forth = best[moved[best]][:_CANDIDATES], best[~moved[best]][:_CANDIDATES]
    changes = [[k] for k in back] + ([[a, b] for a in forth for b in back] if spent else [[k] for k in forth])
    for change in sorted(changes, key=lambda change: -gain[change].sum()):
        if gain[change].sum() > 0:
            yield setting ^ np.isin(np.arange(len(setting)), change)


def _budget_binds(formulation: Formulation, domain: Domain, values: Floats) -> bool:
    budget, free = formulation.problem.budget, domain.is_free(formulation.layout.u)
    return budget is not None and np.abs(values - budget.reference)[free].sum() > moves_left(formulation, domain) - 0.5
