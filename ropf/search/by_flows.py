"""Points by power flows, for a problem that says who regulates. All of it runs in the calling process."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ropf.local.solver import Guess, LocalSolver
from ropf.problem.definition import Problem
from ropf.problem.domain import directions, fix_setting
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


def goes_by_flows(problem: Problem) -> bool:
    return problem.set_points.regulation is not None and len(problem.states) == 1


def search_by_flows(run: Run) -> None:
    """Offer the grid as it stands, and all that a search from the incumbent finds."""
    if goes_by_flows(run.problem) and not run.clock.is_over():
        ByFlows(run).search_first()


class ByFlows:
    """A `FlowSearch` in the service of a run, whose incumbent gets each better point at once.

    With an `other` problem it only borrows the run's clock.
    """

    def __init__(self, run: Run, other: Problem | None = None) -> None:
        # These load compiled code, which other problems do without.
        from ropf.local.flow_search import FlowSearch
        from ropf.local.trials import Trials

        self._run, self._name, self._deadline, self._last_flow = run, SEARCH, math.inf, math.inf
        self.trials = Trials(other or run.problem, run.least_objective, None if other else self._offer)
        self.search = FlowSearch(self.trials, self._must_stop)
        self._tuned: dict[bytes, float] = {}

    @contextmanager
    def working(self, name: str, share: float = 1.0, flows: float = math.inf) -> Iterator[None]:
        """Count what follows for this heuristic, and let it have this share of the time left and so many flows."""
        tally, began = self._run.statistics.heuristic(name), time.monotonic()
        self._name, self._last_flow = name, self.trials.count + flows
        self._deadline = began + share * self._run.clock.time_left()
        try:
            yield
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
                if run.incumbent.objective < before - run.tolerated_gap(run.incumbent.objective):
                    self.search.search(tuned)
        return True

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
        direction = directions(formulation)[int(x[formulation.layout.share[1:]].any())]
        domain, spare = fix_setting(formulation, direction, point.setting), run.clock.time_left() * (1 - _TIME_SHARE)
        guess, spare = Guess(point.vm, point.va, x), spare if math.isfinite(spare) else 0.0
        found = run.local.wait_for(run.local.call(_POLISH, LocalSolver.solve, domain, guess, spare=spare))
        if found and found.point and (polished := self.trials.at(found.point)) and polished.beats(trial):
            return polished
        self.trials.dispatch = point
        return trial

    def _must_stop(self) -> bool:
        run = self._run
        run.tick()
        return run.clock.is_over() or time.monotonic() > self._deadline or self.trials.count >= self._last_flow

    def _offer(self, trial: "Trial") -> None:
        run, problem, point = self._run, self._run.problem, trial.point
        incumbent, is_first_phase = run.incumbent, problem.objective == "violation"
        value = trial.found.violation if is_first_phase else trial.found.objective
        is_first = incumbent.as_is is None and (point.setting == problem.controls.initial).all()
        # A gain within the tolerance of a limit is not worth a move.
        is_better = value < incumbent.objective - TOLERANCE * (is_first_phase and value > 0)
        if not trial.breach and (is_first_phase or not trial.excess) and (is_first or is_better):
            self._verify_and_offer(point)

    def _verify_and_offer(self, point: OperatingPoint) -> None:
        run, before = self._run, self._run.incumbent.objective
        if not violations(run.problem, point) and run.incumbent.offer(cost_of(run.problem, point), point):
            run.statistics.count_point(self._name, before - run.incumbent.objective)
            run.tick()
