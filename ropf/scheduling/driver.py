"""One search for a schedule: leave everything alone, improve on that, and then prove the gap."""

import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ropf.problem.day.definition import Day
from ropf.results.result import finite, relative_gap
from ropf.scheduling.checkpoint import DayCheckpoint
from ropf.scheduling.crew import Crew
from ropf.scheduling.improving import Improver
from ropf.scheduling.incumbent import Incumbent
from ropf.scheduling.period import Goal, PeriodSolver
from ropf.scheduling.proving import DayProver, Stage
from ropf.search.progress import Progress
from ropf.search.run import Environment

# Shares of the time that is left: for periods without a solution, a local search, first bounds, the least violation.
_RESCUE_SHARE, _IMPROVING_SHARE, _FIRST_BOUND_SHARE, _VIOLATION_SHARE = 0.3, 0.3, 0.6, 0.45
# The result takes about this many times as long to write up as the first power flows, and at most this share.
_WRITE_UP, _MOST_RESERVE = 2.0, 0.2


@dataclass(frozen=True)
class DayProgress(Progress):
    """The work in hand has been done for so many of its `periods`."""

    periods_done: int = 0
    periods: int = 0


class DaySearch:
    """After `run`, the `incumbent` and the `prover` have its outcome. `history` has each change of the figures."""

    def __init__(self, day: Day, environment: Environment, checkpoint: DayCheckpoint | None) -> None:
        self.day, self._environment, self._checkpoint = day, environment, checkpoint
        self.history: list[Progress] = []
        self._stage: Stage | None = None
        self._polished: set[tuple[int, bytes]] = set()
        self.crew = Crew(day, environment, self._report)

    def run(self) -> None:
        day, environment, clock = self.day, self._environment, self._environment.clock
        began, self.incumbent = time.monotonic(), Incumbent(day, self.crew)
        self.crew.reserve = min(_WRITE_UP * (time.monotonic() - began), _MOST_RESERVE * (clock.limit or math.inf))
        self.prover = DayProver(day, self.crew, self.incumbent, environment.settings.gap, self._after_round)
        self._improver, self._stage = Improver(day, self.crew, self.incumbent), self.prover.objective
        if self._checkpoint:
            clock.resume(self._checkpoint.resume(self.incumbent, self.prover))
        self._report(0, 0)
        if self.incumbent.best.missing:
            self._improve(until=lambda: not self.incumbent.best.missing)
            self._rescue()
        if day.periods[0].problem.plan is None:
            self._polish()
        self._improve()
        if self.incumbent.solution:
            self.prover.begin(self.prover.objective, self._time_for(_FIRST_BOUND_SHARE))
            self._after_round()
        if day.is_soft:
            self._prove(self.prover.violation, _VIOLATION_SHARE if self.incumbent.solution else 1.0)
        if self.incumbent.solution or not day.is_soft:
            self._prove(self.prover.objective, 1.0)
        self._report(0, 0)
        if self._checkpoint:
            self._checkpoint.save(self.incumbent, self.prover, clock.seconds())

    def _prove(self, stage: Stage, share: float) -> None:
        self._stage = stage
        self.prover.prove(stage, self._time_for(share), self._improve)

    def _time_for(self, share: float) -> Callable[[], float]:
        deadline = time.monotonic() + share * self.crew.time_left()
        return lambda: deadline - time.monotonic()

    def _rescue(self) -> None:
        """A period that has no power flow as it stands looks for a setting that has one."""
        lacking = [k for k, outcome in enumerate(self.incumbent.best.outcomes) if outcome is None]
        goal = Goal(self.day.is_soft, math.inf if self.day.is_soft else 0.0, gap=1.0)
        calls, seconds = dict.fromkeys(lacking, (goal, None, None)), _RESCUE_SHARE * self.crew.time_left()
        if found := self.crew.each("searches of a period", PeriodSolver.search, calls, seconds=seconds):
            timetable = self.incumbent.learn({k: searched.outcome for k, searched in found.items()})
            self._improver.follow(timetable, np.array(lacking))

    def _improve(self, until: Callable[[], bool] = lambda: False) -> None:
        time_left = self._time_for(_IMPROVING_SHARE)

        def is_over() -> bool:
            self._after_round()
            return until() or self.crew.is_over() or time_left() <= 0

        self._improver.improve(is_over)
        self._polish()

    def _polish(self) -> None:
        """Where a setting leaves set points or the dispatch open, the nonconvex solver has the last word on them."""
        problem, best = self.day.periods[0].problem, self.incumbent.best
        if problem.plan is None or problem.rules.set_points == "free":
            keys = [(k, ranks.tobytes()) for k, ranks in enumerate(best.timetable)]
            calls = {k: (own,) for k, own in enumerate(best.outcomes) if own and keys[k] not in self._polished}
            found = self.crew.each("polishing", PeriodSolver.polish, calls, seconds=self._time_for(_IMPROVING_SHARE)())
            self._polished |= {keys[k] for k in found}
            self.incumbent.learn(found)

    def _after_round(self) -> None:
        self._report(0, 0)
        if self._checkpoint:
            self._checkpoint.save(self.incumbent, self.prover, self._environment.clock.seconds(), if_due=True)

    def _report(self, done: int, periods: int) -> None:
        environment, stage = self._environment, self._stage
        value = finite(self.prover.value(stage)) if stage else None
        bound = finite(min(stage.bound, self.prover.value(stage))) if stage else None
        figures = (environment.clock.seconds(), self.prover.nodes if stage else 0, 0, value, bound)
        state = Progress(
            *figures, relative_gap(value, bound), "violation" if stage and stage.is_violation else "objective"
        )
        if value is not None and (not self.history or (value, bound) != _figures(self.history[-1])):
            self.history.append(state)
            if environment.settings.verbose:
                print(_log_line(state), file=sys.stderr, flush=True)
        environment.notices.warn()
        for listener in environment.listeners:
            listener(DayProgress(**vars(state), periods_done=done, periods=periods))


def _figures(state: Progress) -> tuple[float | None, float | None]:
    return state.objective, state.lower_bound


def _log_line(state: Progress) -> str:
    proof = "" if state.lower_bound is None else f"  bound {state.lower_bound:.9g}  gap {state.gap or 0.0:.1e}"
    return f"{state.seconds:8.2f} s {state.nodes:7d} nodes  {state.minimising} {state.objective:.9g}{proof}"
