"""All that is computed for one period, in whichever process. Settings and tables are the period's own here."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.local.flow_search import FlowSearch
from ropf.local.trials import Trial, Trials
from ropf.local.watch import Watch
from ropf.problem.controls.budgets import Budget, Budgets
from ropf.problem.day.definition import Outcome
from ropf.problem.definition import Problem
from ropf.problem.domain import root_domains
from ropf.problem.lifted import OperatingPoint
from ropf.problem.security import Security
from ropf.problem.settings import Settings
from ropf.problem.verify import StateCheck, violations
from ropf.relaxation.cuts.separation import CutPool
from ropf.relaxation.sdp import Sdp
from ropf.relaxation.setting_cuts import SettingCut, setting_cut
from ropf.results.schedule.figures import period_figures
from ropf.scheduling.estimates import estimates, promises
from ropf.search.by_flows import search_by_flows
from ropf.search.driver import branch_and_bound
from ropf.search.first_points import take_starts
from ropf.search.memory import Memory, offering
from ropf.search.progress import Progress
from ropf.search.run import Environment, Run, whole_violation

# The relaxation is solved to this share of the wanted gap, within what the solver can reach and needs.
_GAP_SHARE, _TOLERANCES = 0.03, (1e-7, 1e-5)
# A tangent gets at most so many more rounds of cuts, each if the last has closed this share of what was left.
_CUT_ROUNDS, _ROUND_GAIN = 2, 0.2


@dataclass(frozen=True)
class Goal:
    """The least violation, or else the objective, among the points with no more than the `allowed` violation.

    `gap` is the share of it that may stay unproved, and a bound of `enough` would do whatever the gap.
    """

    is_violation: bool
    allowed: float
    gap: float
    enough: float = math.inf


@dataclass(frozen=True, eq=False)
class Searched:
    """A certified bound, and the best point. More time would not help a search that `is_finished`."""

    bound: float
    outcome: Outcome | None
    nodes: int
    is_finished: bool


class PeriodSolver:
    """`memory` is that of its process, and serves one period after the other.

    Each call has so many `seconds`. In the caller's process it also calls `tick`, and ends once that returns True.
    """

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._problem, self._settings = problem, replace(settings, threads=1, verbose=False)
        self.memory, self.seconds = Memory(), math.inf
        self.tick: Callable[[], bool] = lambda: False
        # By the kind of goal and the direction of the plan: the violation that was allowed, the cut, and its solution.
        self._untied: dict[tuple[bool, int], tuple[float, SettingCut, Floats]] = {}

    @cached_property
    def _search(self) -> FlowSearch:
        trials = Trials(self._problem.within(0.0), 1e-9)
        if self._problem.outages:
            count = len(self._problem.outages)
            trials.flows.watch = Watch(Security(self._problem), np.arange(count), np.ones(count))
        return FlowSearch(trials)

    def evaluate(self, setting: Ints, near: OperatingPoint | None) -> Outcome | None:
        """The power flow of a setting, with any free set points tuned from those `near`. None without a solution."""
        trials, problem = self._search.trials, self._problem
        if not problem.allows(setting):
            return None
        trial = trials.at(replace(near, setting=setting)) if near else trials.of((setting, problem.set_points.initial))
        if trial:
            trial = self._search.tuned(trial, np.flatnonzero(self._search.levers.is_free))
        return self._outcome(trial) if trial else None

    def promises(self, point: OperatingPoint, size: float) -> Floats:
        """For each control, the most that its slope promises. `size` is that of an objective."""
        trial = self._trial(point, size)
        return promises(self._search, trial) if trial else np.zeros(len(self._problem.controls))

    def estimates(self, point: OperatingPoint, size: float, controls: Ints) -> Floats | None:
        """For each flat position of these controls, what going there alone is expected to add to the merit."""
        trial = self._trial(point, size)
        return estimates(self._search, trial, controls) if trial else None

    def polish(self, start: Outcome) -> Outcome | None:
        """The best set points and dispatch that the local solvers find for this setting, within this violation."""
        with self._run(Goal(False, start.violation, self._settings.gap), start.point.setting) as run:
            take_starts(run, [start.point])
            search_by_flows(run)
            return self._best_of(run)

    def cut(self, goal: Goal, setting: Ints | None, value: float, buses: Ints) -> tuple[SettingCut, Ints]:
        """A tangent at the setting, whose point has this value. It has cuts at these buses, and gives its own back."""
        with self._run(goal) as run:
            pool, controls = CutPool(run.formulation, run.settings, buses, known=run.kept.tree), run.problem.controls
            best, x = self._tangent(run, pool, goal, setting, value)
            rounds, buses = _CUT_ROUNDS * (run.settings.cuts == "auto" and not len(buses)), pool.buses
            for _ in range(rounds):
                reached = best.at(controls, setting)
                is_open = -math.inf < reached < min(value - run.tolerated_gap(value), goal.enough)
                if not (is_open and run.clock.time_left() > 3 * run.clock.elapsed() and pool.grow(x)):
                    break
                cut, x = self._tangent(run, pool, goal, setting, value)
                if cut.at(controls, setting) > reached:
                    best, buses = cut, pool.buses
                if not cut.at(controls, setting) - reached > _ROUND_GAIN * (value - reached):
                    break
            return best, buses

    def search(self, goal: Goal, setting: Ints | None, start: OperatingPoint | None) -> Searched:
        """Branch and bound: for one setting, or else for all that the day's moves can reach."""
        if setting is not None and not self._problem.allows(setting):
            return Searched(math.inf, None, 0, True)
        with self._run(goal, setting) as run:
            hints = take_starts(run, [start] if start else [])
            is_known = run.incumbent.best is not None and self._problem.plan is not None
            first = [] if is_known else [search_by_flows]
            ended = branch_and_bound(run, hints if setting is None else (), None, first)
            return Searched(ended.bound, self._best_of(run), ended.nodes, ended.is_finished)

    def figures(self, point: OperatingPoint | None) -> dict[str, Any]:
        watch = self._search.trials.flows.watch
        return period_figures(self._problem, point, watch.security if watch else None)

    def _trial(self, point: OperatingPoint, size: float) -> Trial | None:
        self._search.trials.size = size
        return self._search.trials.at(point)

    def _outcome(self, trial: Trial) -> Outcome:
        found, problem = trial.found, self._problem
        is_claimed = not found.breach and (problem.is_soft or not found.violation)
        faults = violations(problem.within(found.violation), found.point) if is_claimed else []
        return Outcome(found.point, found.violation, found.objective, found.breach + sum(f.amount for f in faults))

    def _best_of(self, run: Run) -> Outcome | None:
        if run.incumbent.best is None:
            return None
        point = run.incumbent.best.value
        return Outcome(point, whole_violation(run, point), StateCheck(self._problem, point).cost())

    @contextmanager
    def _run(self, goal: Goal, setting: Ints | None = None) -> Iterator[Run]:
        """A budget of no moves from a setting holds the problem there."""
        problem, stop = self._problem, threading.Event()
        problem = problem.least_violation(goal.allowed) if goal.is_violation else problem.within(goal.allowed)
        if setting is not None:
            held = Budget("moves from this setting", 0, problem.controls.moves)
            problem = replace(problem, budgets=Budgets([held], setting, np.zeros(len(setting), dtype=bool)))

        def listen(state: Progress) -> None:
            if self.tick() or (state.lower_bound is not None and state.lower_bound >= goal.enough):
                stop.set()

        limit = max(self.seconds, 1e-3) if math.isfinite(self.seconds) else None
        settings = replace(self._settings, gap=goal.gap, time_limit=limit)
        with offering(self.memory), Environment(settings, progress=listen, stop=stop) as environment:
            yield Run(problem, environment)

    def _tangent(
        self, run: Run, pool: CutPool, goal: Goal, setting: Ints | None, value: float
    ) -> tuple[SettingCut, Floats]:
        """Under a plan, each direction has one. The lowest is lowered further, until it holds for the other too."""
        sdp, controls, kept = Sdp(run.formulation, run.settings, pool.tree, pool.buses), run.problem.controls, run.kept
        if kept.conic:
            sdp.solver = kept.conic.value = kept.conic.value or sdp.solver
        tolerance, found = float(np.clip(_GAP_SHARE * goal.gap, *_TOLERANCES)), []
        options: dict[str, Any] = {"tolerance": tolerance, "stop": lambda _: self.tick()}
        # Until a period's first solve has ended, the day has no useful bound. So that may take more than its share.
        is_first = not (goal.is_violation or (False, 0) in self._untied)
        options["deadline"] = math.inf if is_first else time.monotonic() + run.clock.time_left()
        for k, root in enumerate(root_domains(run.formulation)):
            key = (goal.is_violation, k)
            if setting is None or key not in self._untied or self._untied[key][0] < goal.allowed:
                self._untied[key] = goal.allowed, *setting_cut(sdp, root, None, cutoff=math.inf, **options)
            found.append(self._untied[key][1:])
            # The direction that has no point, or only dear ones, needs no more than that.
            if setting is not None and found[-1][0].at(controls, setting) < min(value, goal.enough):
                tied = setting_cut(sdp, root, setting, cutoff=goal.enough, **options)
                found[-1] = max(found[-1], tied, key=lambda each: each[0].at(controls, setting))
        (cut, x), *others = sorted(found, key=lambda each: each[0].at(controls, setting))
        for other, _ in others:
            cut = cut.below(other, controls)
        return cut, x
