"""Finds a setting for stepped controls by rounding in stages, with a continuous solve between them.

Rounding hundreds of taps at once breaks limits that the others could have kept. A budget's moves are chosen first.
Then the controls that are nearest to a position go first, and those that are still free make up for them.
"""

import math
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from ropf.arrays import Bools, Floats, Ints
from ropf.local.solver import Guess, LocalSolution, LocalSolver
from ropf.problem.domain import (
    Domain,
    confine,
    departure,
    fix_controls,
    fix_setting,
    intervals,
    may_stay,
    moves_left,
    round_controls,
)
from ropf.problem.formulation import Formulation

# A whole range of travel is priced at this share of the objective, spread over the controls. It is too little to cost
# any gap, and keeps a control that changes nothing where it is.
_RELUCTANCE = 1e-5
# Each stage fixes this share of the free controls, or chooses this share of the moves that are left.
_STAGE_SHARE = 0.5
# A control this close to a position, in steps, is fixed there without counting towards that share.
_ON_POSITION = 0.02
# A control is blamed if its rounding costs this share of the objective, and this share of what its stage costs. A stage
# is tried again at most this often.
_STAGE_LOSS = 2e-6
_BLAME_SHARE = 0.2
_RETRIES = 3
# Of the controls that want to move, this multiple of the moves that are left stays in the running.
_SHORTLIST = 3
# Steps by slopes may still repair a setting that is this share above the best one known.
_HOPELESS = 0.02
# Each turn of `restage` frees this share more of the controls that could step.
_RESTAGED_SHARE = 0.25


def round_in_stages(
    solver: LocalSolver,
    domain: Domain,
    start: Guess | LocalSolution | None,
    ceiling: float = math.inf,
    *,
    deadline: float = math.inf,
) -> LocalSolution:
    """The solution for the setting that it ends at. Once half of its time is gone, it rounds all that is left.

    Stages only add to the cost, so it gives up at one that fails or is far above `ceiling`.
    """
    formulation = solver.formulation
    hurry = 0.5 * (time.monotonic() + deadline)
    solve = partial(solver.solve, reluctance=_reluctance(formulation, start), deadline=deadline)
    found = solve(domain, start)
    hopeless = ceiling + _HOPELESS * abs(ceiling)
    while domain.is_free(formulation.layout.u).any() and time.monotonic() < hurry:
        # Banks that are never off can overspend a limit on shunts from the start.
        if not found.merit < hopeless or moves_left(formulation, domain) < 0:
            return found
        if may_stay(formulation, domain).sum() > moves_left(formulation, domain):
            domain = _choose_moves(formulation, domain, found.values)
            found = solve(domain, found)
        else:
            domain, found = _stage(formulation, solve, domain, found)
    if found.point:
        return found
    setting = round_controls(formulation, domain, found.values)
    return solver.solve(fix_setting(formulation, domain, setting), found, deadline=deadline)


def reshuffle(
    solver: LocalSolver, root: Domain, current: LocalSolution, turn: int, *, deadline: float = math.inf
) -> LocalSolution:
    """Round in stages again, with only the moves so far and a few promising others free. Each turn has others."""
    formulation, budget = solver.formulation, solver.formulation.problem.budgets
    setting = formulation.problem.controls.nearest(current.values)
    promise = np.where(current.slope > 0, current.values, current.values - 1) * current.slope
    resting = np.flatnonzero(budget.counted & ~budget.spent(setting))
    ranked, count = resting[np.argsort(-promise[resting], kind="stable")], max(budget.k // 2, 2)
    held = np.setdiff1d(ranked, ranked[turn * count : (turn + 1) * count])
    return round_in_stages(
        solver, fix_controls(formulation, root, held, setting[held]), current, current.merit, deadline=deadline
    )


def restage(
    solver: LocalSolver, root: Domain, current: LocalSolution, turn: int, *, deadline: float = math.inf
) -> LocalSolution:
    """Round in stages again, with only the controls free that a step promises most for. Each turn frees more."""
    formulation, controls = solver.formulation, solver.formulation.problem.controls
    setting = controls.nearest(current.values)
    target = np.clip(setting - np.sign(current.slope).astype(np.int64), 0, controls.count - 1)
    ranked = np.argsort(current.slope * (controls.levels(target) - current.values), kind="stable")
    count = math.ceil(_RESTAGED_SHARE * (turn + 1) * (target != setting).sum())
    held = np.flatnonzero(~np.isin(controls.twin, controls.twin[ranked[:count]]))
    return round_in_stages(
        solver, fix_controls(formulation, root, held, setting[held]), current, current.merit, deadline=deadline
    )


def _reluctance(formulation: Formulation, start: Guess | LocalSolution | None) -> float:
    if start is None:
        return 0.0
    size = start.merit if isinstance(start, LocalSolution) else float(formulation.cost @ start.x) + formulation.offset
    scale = formulation.cost_scale * max(len(formulation.layout.u), 1)
    return _RELUCTANCE * abs(size) / scale if math.isfinite(size) else 0.0


def _choose_moves(formulation: Formulation, domain: Domain, values: Floats) -> Domain:
    """Commit those that go furthest to their direction, and let those that hardly go stay."""
    controls, budget = formulation.problem.controls, formulation.problem.budgets
    left, candidates = moves_left(formulation, domain), np.flatnonzero(may_stay(formulation, domain))
    steps = controls.between(values) - budget.reference
    size = departure(formulation, values) * (np.abs(steps) > _ON_POSITION)
    ranked = candidates[np.argsort(-size[candidates], kind="stable")]
    wanting = ranked[size[ranked] > 0]
    if len(wanting) <= left:
        staying = ranked[max(len(wanting), left) :]
        return fix_controls(formulation, domain, staying, budget.reference[staying])
    moving = wanting[: math.ceil(_STAGE_SHARE * left)]
    twins = np.setdiff1d(wanting[np.isin(controls.twin[wanting], controls.twin[moving])], moving)
    moving = np.append(moving, twins)[:left]
    staying = np.setdiff1d(ranked[_SHORTLIST * left :], moving)
    (first, last), reference, up = intervals(formulation, domain), budget.reference[moving], steps[moving] > 0
    sides = np.where(up, reference + 1, first[moving]), np.where(up, last[moving], reference - 1)
    return confine(formulation, fix_controls(formulation, domain, staying, budget.reference[staying]), moving, *sides)


def _stage(
    formulation: Formulation, solve: Callable[..., LocalSolution], domain: Domain, before: LocalSolution
) -> tuple[Domain, LocalSolution]:
    """Fix the controls that are nearest to a position. Those whose slopes then take the blame try their other side."""
    controls, free = formulation.problem.controls, domain.is_free(formulation.layout.u)
    (ranks, group), limits = (
        _shared_ranks(controls.twin, controls.between(before.values), free),
        intervals(formulation, domain),
    )
    target = np.clip(np.floor(ranks + 0.5).astype(np.int64), *limits)
    other, distance = np.clip(target + np.sign(ranks - target).astype(np.int64), *limits), np.abs(ranks - target)
    waiting = np.flatnonzero(free & (distance > _ON_POSITION))
    waiting = waiting[np.argsort(distance[waiting], kind="stable")][: math.ceil(_STAGE_SHARE * len(waiting))]
    chosen = np.flatnonzero(free & ((distance <= _ON_POSITION) | np.isin(group, group[waiting])))

    def fixed(setting: Ints) -> tuple[Domain, LocalSolution]:
        stage = fix_controls(formulation, domain, chosen, setting[chosen])
        return stage, solve(stage, before)

    best, turned = fixed(target), ~np.isin(np.arange(len(target)), chosen) | (other == target)
    for _ in range(_RETRIES):
        if not math.isfinite((after := best[1]).merit):
            break
        blame = np.bincount(group, after.slope * (after.values - before.values))[group] * ~turned
        least = max(_STAGE_LOSS * abs(before.merit), _BLAME_SHARE * (after.merit - before.merit))
        if not (blamed := blame > max(least, _BLAME_SHARE * blame.max())).any():
            break
        trial, turned = fixed(np.where(blamed, other, target)), turned | blamed
        if trial[1].merit < after.merit:
            best, target = trial, np.where(blamed, other, target)
    return best


def _shared_ranks(twin: Ints, ranks: Floats, free: Bools) -> tuple[Floats, Ints]:
    """Parallel transformers on different taps drive a circulating current, so those that are close share a rank."""
    group = np.unique(np.where(free, twin, len(twin) + np.arange(len(twin))), return_inverse=True)[1]
    mean = (np.bincount(group, ranks) / np.bincount(group))[group]
    apart = np.bincount(group, np.abs(ranks - mean) > 0.5)[group] > 0
    return np.where(apart, ranks, mean), np.where(apart, len(twin) + np.arange(len(twin)), group)
