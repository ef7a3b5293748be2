"""Finds a setting for stepped controls by rounding in stages, with a continuous solve between them.

Rounding hundreds of taps at once breaks limits that the others could have kept. A budget's moves are chosen first.
Then the controls that are nearest to a position go first, and those that are still free make up for them.
"""

import math
import time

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
# A stage that costs more than this share of the objective, or breaks a limit, is tried again with fewer controls.
_STAGE_LOSS = 1e-5
_RETRIES = 12
# Of the controls that want to move, this multiple of the moves that are left stays in the running.
_SHORTLIST = 3


def round_in_stages(
    solver: LocalSolver, domain: Domain, start: Guess | LocalSolution | None, *, deadline: float = math.inf
) -> LocalSolution:
    """The solution for the setting that it ends at. Once half of its time is gone, it rounds all that is left."""
    formulation, retries = solver.formulation, _RETRIES
    hurry, reluctance = 0.5 * (time.monotonic() + deadline), _reluctance(formulation, start)
    found = solver.solve(domain, start, reluctance=reluctance, deadline=deadline)
    while domain.is_free(formulation.layout.u).any() and math.isfinite(found.merit) and time.monotonic() < hurry:
        if may_stay(formulation, domain).sum() > moves_left(formulation, domain):
            domain = _choose_moves(formulation, domain, found.values)
            found = solver.solve(domain, found, reluctance=reluctance, deadline=deadline)
            continue
        tries = []
        for stage in _stages(formulation, domain, found.values):
            trial = solver.solve(stage, found, reluctance=reluctance, deadline=deadline)
            tries.append((stage, trial))
            if _is_harmless(found, trial) or retries == 0 or time.monotonic() >= hurry:
                break
            retries -= 1
        domain, found = tries[-1] if _is_harmless(found, tries[-1][1]) else min(tries, key=lambda t: t[1].merit)
    if found.point:
        return found
    setting = round_controls(formulation, domain, found.values)
    return solver.solve(fix_setting(formulation, domain, setting), found, deadline=deadline)


def reshuffle(
    solver: LocalSolver, root: Domain, current: LocalSolution, turn: int, *, deadline: float = math.inf
) -> LocalSolution:
    """Round in stages again, with only the moves so far and a few promising others free. Each turn has others."""
    formulation, budget = solver.formulation, solver.formulation.problem.budget
    assert budget is not None
    setting = formulation.problem.controls.nearest(current.values)
    promise = np.where(current.slope > 0, current.values, current.values - 1) * current.slope
    resting = np.flatnonzero(budget.counted & ~budget.spent(setting))
    ranked, count = resting[np.argsort(-promise[resting], kind="stable")], max(budget.k // 2, 2)
    held = np.setdiff1d(ranked, ranked[turn * count : (turn + 1) * count])
    return round_in_stages(solver, fix_controls(formulation, root, held, setting[held]), current, deadline=deadline)


def _reluctance(formulation: Formulation, start: Guess | LocalSolution | None) -> float:
    if start is None:
        return 0.0
    size = start.merit if isinstance(start, LocalSolution) else float(formulation.cost @ start.x) + formulation.offset
    scale = formulation.cost_scale * max(len(formulation.layout.u), 1)
    return _RELUCTANCE * abs(size) / scale if math.isfinite(size) else 0.0


def _choose_moves(formulation: Formulation, domain: Domain, values: Floats) -> Domain:
    """Commit those that go furthest to their direction, and let those that hardly go stay."""
    controls, budget = formulation.problem.controls, formulation.problem.budget
    assert budget is not None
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


def _stages(formulation: Formulation, domain: Domain, values: Floats) -> list[Domain]:
    """A stage, and what to try if it does harm: ever fewer controls, and at last the other side for a single one."""
    controls, free = formulation.problem.controls, domain.is_free(formulation.layout.u)
    ranks, group = _shared_ranks(controls.twin, controls.between(values), free)
    target = np.clip(np.floor(ranks + 0.5).astype(np.int64), *intervals(formulation, domain))
    distance = np.abs(ranks - target)
    settled = free & (distance <= _ON_POSITION)
    waiting = np.flatnonzero(free & ~settled)
    waiting = waiting[np.argsort(distance[waiting], kind="stable")]

    def fixing(count: int, positions: Ints) -> Domain:
        chosen = np.flatnonzero(settled | (free & np.isin(group, group[waiting[:count]])))
        return fix_controls(formulation, domain, chosen, positions[chosen])

    counts = [math.ceil(_STAGE_SHARE * len(waiting))]
    while counts[-1] > 1 and len(counts) < 3:
        counts.append(math.ceil(counts[-1] / 4))
    stages = [fixing(count, target) for count in counts]
    if counts[-1] == 1:
        other = np.clip(target + np.sign(ranks - target).astype(np.int64), *intervals(formulation, domain))
        stages.append(fixing(1, np.where(settled, target, other)))
    return stages


def _shared_ranks(twin: Ints, ranks: Floats, free: Bools) -> tuple[Floats, Ints]:
    """Parallel transformers on different taps drive a circulating current, so those that are close share a rank."""
    group = np.unique(np.where(free, twin, len(twin) + np.arange(len(twin))), return_inverse=True)[1]
    mean = (np.bincount(group, ranks) / np.bincount(group))[group]
    apart = np.bincount(group, np.abs(ranks - mean) > 0.5)[group] > 0
    return np.where(apart, ranks, mean), np.where(apart, len(twin) + np.arange(len(twin)), group)


def _is_harmless(before: LocalSolution, after: LocalSolution) -> bool:
    """Rounding has its price. It does harm where that price is for power that is now lacking."""
    lacks_more = np.abs(after.lacking).sum() > np.abs(before.lacking).sum() + 1e-6
    return math.isfinite(after.merit) and not (
        lacks_more and after.merit > before.merit + _STAGE_LOSS * abs(before.merit)
    )
