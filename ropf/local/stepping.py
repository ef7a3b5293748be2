"""Improves a setting by stepping many controls at once to the neighbouring position that their slopes point to.

The slopes before and after a trial say, by the trapezoid rule, what each step was worth. So one solve judges them all,
and a second keeps those that paid.
"""

import math
import time

import numpy as np

from ropf.arrays import Bools, Ints
from ropf.local.solver import LocalSolution, LocalSolver
from ropf.local.staging import reshuffle, restage
from ropf.problem.domain import fix_setting
from ropf.problem.lifted import Domain

_ROUNDS = 8
# A round steps this share of the controls at most, and half as many after a round that gained nothing.
_ROUND_SHARE = 0.15
# A step must promise this share of the objective, the gain of a move that is not idle.
_LEAST_PROMISE = 1e-6


def improve(
    solver: LocalSolver, root: Domain, current: LocalSolution, turn: int, *, deadline: float = math.inf
) -> LocalSolution:
    """One try at a better setting. `turn` counts the tries that have failed, so that each is another.

    Unless a budget lets every control move, the first try steps those that have moved, and later ones choose anew.
    """
    budget = solver.formulation.problem.budgets
    if turn and budget.k > 0 and budget.can_bind:
        current = reshuffle(solver, root, current, turn - 1, deadline=deadline)
    elif turn:
        current = restage(solver, root, current, turn - 1, deadline=deadline)
    return step_by_slopes(solver, root, current, deadline=deadline) if math.isfinite(current.merit) else current


def step_by_slopes(
    solver: LocalSolver, root: Domain, current: LocalSolution, *, deadline: float = math.inf
) -> LocalSolution:
    """The best solution that it finds. Parallel transformers on one position step together."""
    formulation, controls = solver.formulation, solver.formulation.problem.controls
    most, failed = math.ceil(_ROUND_SHARE * len(controls)), np.zeros(len(controls), dtype=bool)

    def solve(setting: Ints, start: LocalSolution) -> LocalSolution:
        return solver.solve(fix_setting(formulation, root, setting), start, deadline=deadline)

    for _ in range(_ROUNDS):
        setting = controls.nearest(current.values)
        group = np.unique(np.array([controls.twin, setting]), axis=1, return_inverse=True)[1].ravel()
        target = np.clip(
            setting - np.sign(np.bincount(group, current.slope)[group]).astype(np.int64), 0, controls.count - 1
        )
        change = controls.levels(target) - controls.levels(setting)
        promise = np.bincount(group, -current.slope * change)[group] * ~failed * _may_step(solver, setting)
        ranked = np.argsort(-promise, kind="stable")[:most]
        chosen = np.isin(group, group[ranked[promise[ranked] > _LEAST_PROMISE * abs(current.merit)]])
        if not chosen.any() or time.monotonic() >= deadline:
            break
        tries = [current, trial := solve(np.where(chosen, target, setting), current)]
        paid = chosen & (np.bincount(group, -(current.slope + trial.slope) * change)[group] > 0)
        if math.isfinite(trial.merit) and paid.any() and (paid != chosen).any():
            tries.append(solve(np.where(paid, target, setting), current))
        best = min(tries, key=lambda found: (found.point is None, found.merit))
        failed |= chosen & ~paid
        if best is current:
            failed[ranked[0]], most = True, math.ceil(chosen.sum() / 2)
        current = best
    return current


def _may_step(solver: LocalSolver, setting: Ints) -> Bools:
    """Where a budget can bind, only the controls that it counts already, or never counts."""
    budget = solver.formulation.problem.budgets
    if not budget.can_bind:
        return np.ones(len(setting), dtype=bool)
    return budget.spent(setting) | ~budget.counted
