"""Points by power flows, for a problem that says who regulates. All of it runs in the calling process."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from ropf.arrays import Ints
from ropf.local.solver import Guess, LocalSolver
from ropf.problem.definition import Problem
from ropf.problem.domain import direction_of, fix_setting
from ropf.problem.lifted import OperatingPoint
from ropf.problem.verify import TOLERANCE, cost_of, violations
from ropf.search.run import Run

if TYPE_CHECKING:
    from ropf.local.trials import Trial

SEARCH = "search by flows"
_POLISH, _ROUNDING = "polishing", "rounding by flows"
# The first search takes at most this share of the time that is left, and so many power flows.
_TIME_SHARE = 0.5
_MOST_FLOWS = 3000
# One that starts from a node takes at most so many.
_ROUNDING_FLOWS = 200
# Without a plan, the search and the dispatch take at most so many turns.
_TURNS = 3
# With more free set points than this, the nonconvex solver has the last word on them.
_FEW_SET_POINTS = 5
# Under outages, a search chooses those that it watches at most this many times, and learns of so many at a time.
_WATCHES = 12
_SURPRISES = 5
# Between two screenings of all outages it does this many times their work.
_PATIENCE = 3


def goes_by_flows(problem: Problem) -> bool:
    return problem.set_points.regulation is not None and len(problem.states) == 1


def search_by_flows(run: Run) -> None:
    """Offer the grid as it stands, and all that a search from the incumbent finds."""
    if goes_by_flows(run.problem) and not run.clock.is_over():
        ByFlows(run).search_first()


class ByFlows:
    """A `FlowSearch` in the service of a run, whose incumbent gets each better point at once.

    With an `other` problem it only borrows the run's clock. Under outages, trials are judged by a few of those, and
    better points wait their turn for the screening of all.
    """

    def __init__(self, run: Run, other: Problem | None = None) -> None:
        # These load compiled code, which other problems do without.
        from ropf.local.flow_search import FlowSearch
        from ropf.local.trials import Trials

        self._run, self._name, self._deadline, self._last_flow = run, SEARCH, math.inf, math.inf
        self.trials = Trials(other or run.problem, run.least_objective, None if other else self._offer)
        self.search = FlowSearch(self.trials, self._must_stop)
        self._tuned: dict[bytes, float] = {}
        self._waiting: Trial | None = None
        self._misjudged: Trial | None = None
        self._last_offer = -math.inf
        if (other or run.problem).outages and run.security:
            self._watch_from(run.incumbent.best.value if run.incumbent.best else None)

    @contextmanager
    def working(self, name: str, share: float = 1.0, flows: float = math.inf) -> Iterator[None]:
        """Count what follows for this heuristic, and let it have this share of the time left and so many flows."""
        tally, began = self._run.statistics.heuristic(name), time.monotonic()
        self._name, self._last_flow = name, self.trials.count + flows
        self._deadline = began + share * self._run.clock.time_left()
        try:
            yield
            self._offer_waiting()
        finally:
            tally.calls, tally.seconds = tally.calls + 1, tally.seconds + time.monotonic() - began

    def search_first(self) -> None:
        run, problem, search = self._run, self._run.problem, self.search
        with self.working(SEARCH, _TIME_SHARE, _MOST_FLOWS):
            given = run.incumbent.best
            standing = self.trials.of((problem.controls.initial, problem.set_points.initial))
            if not problem.allows(problem.controls.initial):
                standing = self.trials.of((search.levers.rest, problem.set_points.initial), standing)
            is_afresh = given and len(search.levers.moved(given.value)) and not problem.has_slacks
            best = (given and self.trials.at(given.value)) or standing
            if best is None:
                return
            if run.security:
                self._search_securely(self._polished(best) if problem.plan is None else best)
                return
            if problem.plan is None:
                self._search_and_dispatch(best)
                return
            if search.levers.is_free.sum() > _FEW_SET_POINTS:
                best = self._polished(search.tuned(best))
            best = search.search(best)
            if search.levers.is_free.sum() > _FEW_SET_POINTS:
                self._polished(best)
            elif standing and is_afresh:
                # The moves that cured a violation were chosen without regard to the objective.
                search.search(standing)

    def round(self, point: OperatingPoint) -> bool:
        """Tune the choices of a node's point, and search on if that is a new best. False without a power flow."""
        run, before = self._run, self._run.incumbent.objective
        with self.working(_ROUNDING, _TIME_SHARE, _ROUNDING_FLOWS):
            if (trial := self.trials.at(point)) is None:
                return False
            # A setting is tuned again only from a start that is better than where its last tuning ended.
            if trial.merit < self._tuned.get(key := point.setting.tobytes(), math.inf):
                tuned = self.search.tuned(trial)
                self._tuned[key] = tuned.merit
                if run.security:
                    self._search_securely(tuned, self.search.tuned)
                elif run.incumbent.objective < before - run.tolerated_gap(run.incumbent.objective):
                    self.search.search(tuned)
        return True

    def _search_securely(self, start: "Trial", search: "Callable[[Trial], Trial] | None" = None) -> None:
        """Search until the watched outages mislead, or nothing is gained; and go on with others from there."""
        trial: Trial | None = start
        for _ in range(_WATCHES):
            before, self._misjudged = self._run.incumbent.objective, None
            self._offer_waiting()
            if trial is not None and not self._misjudged:
                trial = (search or self.search.search)(trial)
                self._offer_waiting()
            misjudged, self._misjudged, watch = self._misjudged, None, self.trials.flows.watch
            has_gained = self._run.incumbent.objective < before - self._run.tolerated_gap(self._run.incumbent.objective)
            is_unknown = trial is not None and not trial.is_clean and self._run.incumbent.best is None
            if trial is None or not watch or watch.is_whole or self._must_stop():
                return
            if not (misjudged or has_gained or is_unknown):
                return
            self._watch_from((misjudged or trial).point)
            if is_unknown and not misjudged and np.array_equal(watch.outages, self._watched()):
                return
            trial = self.trials.at((misjudged or trial).point)

    def _watched(self) -> Ints:
        return watch.outages if (watch := self.trials.flows.watch) else np.zeros(0, dtype=np.int64)

    def _watch_from(self, point: OperatingPoint | None) -> None:
        from ropf.local.watch import Watch

        security = self._run.security
        assert security is not None
        self.trials.flows.watch = Watch.of(security, (point and security.at(point)) or security.as_operated())

    def _search_and_dispatch(self, best: "Trial") -> None:
        best = self._polished(best)
        for _ in range(_TURNS):
            if (found := self.search.search(best)) is best:
                return
            best = self._polished(found)

    def _polished(self, trial: "Trial") -> "Trial":
        """The nonconvex solver's point for this setting, if that is better."""
        run, formulation, point = self._run, self._run.formulation, trial.point
        if self._must_stop():
            return trial
        x = formulation.lift(point)
        domain = fix_setting(formulation, direction_of(formulation, x), point.setting)
        spare = run.clock.time_left() * (1 - _TIME_SHARE)
        guess, spare = Guess(point.vm, point.va, x), spare if math.isfinite(spare) else 0.0
        found = run.local.wait_for(run.local.call(_POLISH, LocalSolver.solve, domain, guess, spare=spare))
        if found and found.point and (polished := self.trials.at(found.point)) and polished.beats(trial):
            return polished
        self.trials.dispatch = point
        return trial

    def _must_stop(self) -> bool:
        run = self._run
        run.tick()
        if self._misjudged:
            return True
        return run.clock.is_over() or time.monotonic() > self._deadline or self.trials.count >= self._last_flow

    def _offer(self, trial: "Trial") -> None:
        run, problem, point = self._run, self._run.problem, trial.point
        incumbent, is_first_phase = run.incumbent, problem.objective == "violation"
        value = trial.found.violation if is_first_phase else trial.found.objective
        is_first = incumbent.as_is is None and (point.setting == problem.controls.initial).all()
        # A gain within the tolerance of a limit is not worth a move.
        is_better = value < incumbent.objective - TOLERANCE * (is_first_phase and value > 0)
        if not trial.breach and (is_first_phase or not trial.excess) and (is_first or is_better):
            watch = self.trials.flows.watch
            if watch is None or is_first or watch.is_whole:
                self._verify_and_offer(point)
                return
            self._waiting = trial if trial.beats(self._waiting) else self._waiting
            if (self.trials.count - self._last_offer) * len(watch.outages) > _PATIENCE * len(watch.security.outages):
                self._offer_waiting()

    def _offer_waiting(self) -> None:
        """If the screening of all outages refuses the point, note those that the watch has missed."""
        trial, self._waiting, watch, incumbent = self._waiting, None, self.trials.flows.watch, self._run.incumbent
        if trial is None or watch is None:
            return
        before, self._last_offer = incumbent.objective, self.trials.count
        self._verify_and_offer(trial.point)
        if not incumbent.objective < before and (screened := watch.security.at(trial.point)):
            order = screened.worst_first()
            missed = order[(screened.failed | (screened.violation > 0))[order] & ~np.isin(order, watch.outages)]
            watch.security.surprises += missed[:_SURPRISES].tolist()
            self._misjudged = trial

    def _verify_and_offer(self, point: OperatingPoint) -> None:
        run, before = self._run, self._run.incumbent.objective
        if not violations(run.problem, point) and run.incumbent.offer(cost_of(run.problem, point), point):
            run.statistics.count_point(self._name, before - run.incumbent.objective)
            run.tick()
