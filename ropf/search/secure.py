"""The search under outages. It goes in *rounds*, each on a problem that has only some of the outages, as states.

Such a problem is a relaxation, so every round's bound holds. A round gives way once its best point is *outdone*: it
costs less than any secure one that is known, and fails an outage. The next round has that outage as a state too.
"""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ropf.bnb import Child, Solution
from ropf.local.solver import Guess, LocalSolver
from ropf.problem.domain import direction_of, fix_setting
from ropf.problem.lifted import OperatingPoint
from ropf.problem.outage_states import in_all_states, outage_state, with_outage_states
from ropf.problem.security import Security
from ropf.problem.states import GridState
from ropf.problem.verify import cost_of, violations
from ropf.search.by_flows import ByFlows, search_by_flows
from ropf.search.checkpoint import Checkpoint, SearchState
from ropf.search.progress import Progress
from ropf.search.reserve import seconds_for_outages
from ropf.search.run import Conclusion, Run

# A round closes this share of the gap. Its best point may lie the rest below the best secure one.
_ROUND_GAP = 0.9
# The states have at most this many buses in all, unless they are as few as this.
_MOST_BUSES = 8000
_FEWEST_STATES = 2
# A round adds one outage, and one more for so many that it has.
_GROWTH = 4
# A round need not wait for a bound of its own while the latest is younger than this share of the time that is left.
_BOUND_AGE = 0.5
# Screening a round's points takes at most about this share of the time, once it takes this many seconds.
_SCREENING_SHARE = 0.2
_SLOW_SCREENING = 0.2


class SecureSearch:
    """`search` is the method for a problem without outages."""

    def __init__(
        self,
        run: Run,
        security: Security,
        search: Callable[[Run, Checkpoint | None], Conclusion],
        checkpoint: Checkpoint | None,
    ) -> None:
        self._run, self._security, self._search, self._checkpoint = run, security, search, checkpoint
        self._states: dict[int, GridState] = {}
        self._unstated = security.exempt | security.goes_beyond
        self._bound, self._nodes, self._bound_time = -math.inf, 0, -math.inf
        self._failing: list[int] = []
        self._seen: Solution | None = None
        self._next_screening, self._give_way = 0.0, threading.Event()

    def run(self) -> Conclusion:
        run = self._run
        if saved := self._checkpoint and self._checkpoint.load(run):
            self._bound, self._nodes = min(child.bound for child in saved.remaining), saved.nodes
            self._add_states(list(saved.outages), len(saved.outages))
        if not saved or run.incumbent.best is None:
            search_by_flows(run)
        while True:
            ended = self._round()
            self._save()
            if self._is_closed():
                return Conclusion("closed", self._bound, self._nodes)
            if self._is_over():
                return Conclusion(run.clock.interruption(), self._bound, self._nodes)
            if not self._add_states(self._failing, 1 + len(self._states) // _GROWTH):
                reason = "exhausted" if ended.is_finished else run.clock.interruption()
                return Conclusion(reason, self._bound, self._nodes, ended.gave_up or self._why_open(ended))

    def _round(self) -> Conclusion:
        run, self._give_way, earlier = self._run, threading.Event(), self._seen
        problem = with_outage_states(run.problem, list(self._states.values()))
        aside = run.environment.aside(run.clock.until(self._give_way, seconds_for_outages(run)), self._listen)
        self._part = part = Run(problem, aside, settings=replace(aside.settings, gap=_ROUND_GAP * run.settings.gap))
        self._seen, self._failing, self._has_bound = None, [], False
        self._save()
        if run.incumbent.best:
            secure = in_all_states(problem, self._security.flow, run.incumbent.best.value)
            if not violations(problem, secure):
                part.incumbent.offer(cost_of(problem, secure), secure)
        for start in filter(None, (earlier, run.incumbent.best)) if self._states else ():
            self._solve_from(start.value)
        ended = Conclusion("stopped", -math.inf, 0)
        try:
            if not part.clock.is_over():
                ended = self._search(part, self._checkpoint and self._checkpoint.of_round())
        finally:
            part.local.cancel_beside()
        self._bound, self._nodes = max(self._bound, ended.bound), self._nodes + ended.nodes
        self._screen_best()
        if not self._states and part.incumbent.best and problem.objective != "violation":
            self._security.intact_objective = part.incumbent.objective
        # Without devices, the next rounds come to a secure point sooner than power flows do.
        if self._failing and self._seen and not self._is_over() and (len(problem.controls) or not self._has_room()):
            ByFlows(run).round(problem.part(self._seen.value))
        run.monitor.report(self._nodes, 0, self._bound)
        return ended

    def _solve_from(self, start: OperatingPoint) -> None:
        """The nonconvex solver's point for this setting, with the round's states."""
        part, formulation = self._part, self._part.formulation
        if part.clock.is_over():
            return
        point = in_all_states(part.problem, self._security.flow, start)
        x = formulation.lift(point)
        domain = fix_setting(formulation, direction_of(formulation, x), point.setting)
        guess, solve = Guess(point.vm, point.va, x), LocalSolver.with_other_sides
        part.local.wait_for(part.local.call("outage states", solve, domain, guess))
        part.tick()

    def _listen(self, state: Progress) -> None:
        run, bound = self._run, -math.inf if state.lower_bound is None else state.lower_bound
        if state.nodes and state.lower_bound is not None and not self._has_bound:
            self._has_bound, self._bound_time = True, time.monotonic()
        self._bound = max(self._bound, bound)
        may_give_way = self._has_bound or time.monotonic() - self._bound_time < _BOUND_AGE * run.clock.time_left()
        if may_give_way and time.monotonic() >= self._next_screening:
            self._screen_best()
        if self._is_closed() or (may_give_way and self._failing and self._has_room()):
            self._give_way.set()
        run.monitor.report(self._nodes + state.nodes, state.open_nodes, self._bound)

    def _screen_best(self) -> None:
        """Offer the round's best point as a secure one. If it is outdone, note the outages that it fails."""
        run, part, security = self._run, self._part, self._security
        if (best := part.incumbent.best) is None or best is self._seen:
            return
        self._seen, self._failing, before, own = best, [], run.incumbent.objective, part.problem.part(best.value)
        if best.objective >= before - 1e-3 * run.tolerated_gap(best.objective):
            return
        if run.incumbent.offer(cost_of(run.problem, own), own):
            run.statistics.count_point("outage states", before - run.incumbent.objective)
        slack = (1 - _ROUND_GAP) * run.tolerated_gap(best.objective)
        if best.objective < run.incumbent.objective - slack and (screened := security.at(own)):
            order = screened.worst_first()
            failing = order[(screened.failed | (screened.violation > 0))[order] & ~self._unstated[order]]
            self._failing = [k for k in failing.tolist() if k not in self._states]
        if security.seconds > _SLOW_SCREENING:
            self._next_screening = time.monotonic() + security.seconds / _SCREENING_SHARE

    def _add_states(self, outages: list[int], most: int) -> bool:
        count = len(self._states)
        for outage in outages:
            if len(self._states) >= count + most or not self._has_room():
                break
            if state := outage_state(self._run.problem, outage):
                self._states[outage] = state
            else:
                self._unstated[outage] = True
        self._security.stated = list(self._states)
        return len(self._states) > count

    def _has_room(self) -> bool:
        count = len(self._states)
        return count < _FEWEST_STATES or (count + 2) * len(self._run.problem.network.buses) <= _MOST_BUSES

    def _is_closed(self) -> bool:
        run, best = self._run, self._run.incumbent.objective
        return self._bound == math.inf or (best < math.inf and best - self._bound <= run.tolerated_gap(best))

    def _is_over(self) -> bool:
        return self._run.clock.stopped() or self._run.clock.time_left() <= seconds_for_outages(self._run)

    def _save(self) -> None:
        if self._checkpoint:
            bound, none = [Child(None, self._bound)], np.zeros(0, dtype=np.int64)
            self._checkpoint.save(self._run, SearchState(bound, none, {}, self._nodes, tuple(self._states)))

    def _why_open(self, ended: Conclusion) -> str | None:
        if not ended.is_finished:
            return None
        if self._failing:
            return f"more outages bind than the {len(self._states)} that the proof has room for; give a shorter list"
        return "the proof cannot follow the outages that bind, as when they take the units beyond their active limits"
