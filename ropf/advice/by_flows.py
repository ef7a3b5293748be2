"""Makes the best point into advice by power flows: undoes what is idle, and counts the moves that would cure it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from ropf.problem.controls.budgets import Budgets
from ropf.problem.verify import cost_of, violations
from ropf.search.by_flows import ByFlows, goes_by_flows
from ropf.search.reserve import FEW_MOVES, IDLE, objective_size
from ropf.search.run import Run, whole_violation

if TYPE_CHECKING:
    from ropf.local.trials import Trial

# Even after the time limit, power flows are run for as many steps as make this many buses in all.
_GRACE_WORK = 60_000
# The search for a cure ends after this many power flows.
_CURE_FLOWS = 600
# Its first half may take this share of the time that is left. The rest is for doing with fewer moves.
_CURE_SHARE = 0.7


def undo_idle_by_flows(run: Run, bound: float) -> bool:
    """Go over to a point with fewer actions that costs hardly more. False if the best point has no power flow."""
    if not goes_by_flows(run.problem) or run.incumbent.best is None:
        return False
    flows = ByFlows(run)
    with flows.working("advice"):
        if (start := flows.trials.at(run.incumbent.best.value)) is None:
            return False
        _Undoing(run, flows, start, bound).undo_all()
    return True


class _Undoing:
    """Each step may cost an idle move's share of the objective, unless a proved gap would be lost by it."""

    def __init__(self, run: Run, flows: ByFlows, start: "Trial", bound: float) -> None:
        self._run, self._trials, self._search, self._levers = run, flows.trials, flows.search, flows.search.levers
        self._best, self._bound, self._idle = start, bound, IDLE * objective_size(run)
        outages = len(watch.outages) if (watch := flows.trials.flows.watch) else 0
        self._last_flow = flows.trials.count + _GRACE_WORK // (len(run.problem.network.buses) * (1 + outages))

    def undo_all(self) -> None:
        levers = self._levers
        self._undo_in_batches(self._unheard())
        self._undo_in_batches(self._suspects())
        for count in (1, 2):
            moved = self._changed(levers.moved(self._best.point))
            for group in combinations(moved, count) if len(moved) <= FEW_MOVES else ():
                if len(self._changed(group)) == count:
                    self._undo(group, is_retuned=True)

    def _changed(self, chosen: Sequence[int] | np.ndarray) -> list[int]:
        """Those of these levers that are actions."""
        problem, point, levers = self._run.problem, self._best.point, self._levers
        differs = np.append(point.set_points != problem.set_points.initial, False)[levers.group]
        differs |= levers.of_controls((point.setting != problem.controls.initial) & (point.setting != levers.rest))
        return [int(k) for k in chosen if differs[k]]

    def _unheard(self) -> list[int]:
        """The set points of units at a limit, which would stay there at their own."""
        flow, initial = self._best.found.flow, self._run.problem.set_points.initial
        stays = flow.group_mode * (initial - flow.vm[flow.regulation.bus]) > 0
        return self._changed(np.flatnonzero(np.append(stays, False)[self._levers.group]))

    def _suspects(self) -> list[int]:
        """The actions that the linearised flow takes for idle, the likeliest first."""
        changed = np.array(self._changed(self._levers.in_use(self._best.point)), dtype=np.int64)
        if not len(changed) or self._is_over():
            return []
        costs = np.abs(self._search.model(self._best).undoing(changed)) * self._trials.size
        order = np.argsort(costs, kind="stable")
        return changed[order[costs[order] < 2 * self._idle]].tolist()

    def _undo_in_batches(self, group: list[int]) -> None:
        if group and not self._is_over() and not self._undo(group) and len(group) > 1:
            self._undo_in_batches(group[: len(group) // 2])
            self._undo_in_batches(group[len(group) // 2 :])

    def _undo(self, group: Sequence[int], *, is_retuned: bool = False) -> bool:
        """The other moves may then make up for it, if that lets them."""
        if (
            self._is_over()
            or (trial := self._trials.of(self._levers.undone(self._best.point, group), self._best)) is None
        ):
            return False
        if self._take(trial):
            return True
        others = self._levers.moved(trial.point)
        if not (is_retuned and len(others)):
            return False
        rival = replace(self._best, objective=self._best.objective + self._idle / self._trials.size)
        return self._take(self._search.tuned(trial, others, rival))

    def _take(self, trial: "Trial") -> bool:
        run, best = self._run, self._run.incumbent.objective
        if not trial.is_clean or trial.found.objective >= best + self._idle or violations(run.problem, trial.point):
            return False
        cost = cost_of(run.problem, trial.point)
        if best - self._bound <= run.tolerated_gap(best) and run.tolerated_gap(cost) < cost - self._bound:
            return False
        if run.incumbent.secured(cost, trial.point) == np.inf:
            return False
        run.incumbent.prefer_point(cost, trial.point)
        self._best = trial
        return True

    def _is_over(self) -> bool:
        return self._run.clock.is_over() and self._trials.count >= self._last_flow


def moves_to_cure(run: Run) -> int | None:
    """How many moves in all remove the violation that the best point is left with under a limit on moves.

    None if there is no such violation, or if the search finds no such moves. Fewer may be enough.
    """
    problem, best = run.problem, run.incumbent.best
    is_limited = problem.budgets.limits("max_moves") and problem.budgets.can_bind
    if not (best and is_limited and goes_by_flows(problem) and whole_violation(run, best.value) > 0):
        return None
    unlimited = replace(problem, budgets=Budgets.of_moves(problem.controls, None)).least_violation(np.inf)
    flows = ByFlows(run, unlimited)
    with flows.working("cure", _CURE_SHARE, _CURE_FLOWS):
        start = flows.trials.at(best.value)
        cured = start and flows.search.filled(start)
    if not (cured and cured.is_clean):
        return None
    with flows.working("cure", flows=_CURE_FLOWS):
        cured = flows.search.thinned(cured)
    if whole_violation(run, cured.point) > 0:
        return None
    return int(problem.controls.moves[cured.point.setting != problem.controls.initial].sum())
