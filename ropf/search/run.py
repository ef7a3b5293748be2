"""The objects that a method works with: an `Environment` for a whole solve, and a `Run` for each problem in it."""

import copy
import threading
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, Self

from ropf.bnb.tasks import Inline
from ropf.problem.definition import Problem
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import OperatingPoint
from ropf.problem.settings import Settings, available_threads
from ropf.problem.verify import violation_of
from ropf.results.wording import LEAST_VIOLATION
from ropf.search.clock import Clock
from ropf.search.incumbent import Incumbent
from ropf.search.local_solves import LocalSolves
from ropf.search.log import Log, Statistics
from ropf.search.memory import Kept, offered, offering
from ropf.search.progress import Monitor, Notices, Progress
from ropf.workers.executors import Workers
from ropf.workers.fallback import Fallback

if TYPE_CHECKING:
    from ropf.problem.security import Security

# An objective counts as at least the price of this much power, in per unit, when a share of it is taken.
_LEAST_POWER = 1e-3


class Environment:
    """What the runs of one solve share. Its clock starts now. Use it in a `with` block, which ends the workers.

    If a `Memory` is on offer, its runs start from what that has kept, and its workers may outlive it.
    """

    def __init__(
        self,
        settings: Settings,
        *,
        progress: Callable[[Progress], None] | None = None,
        stop: threading.Event | None = None,
        executor: Executor | None = None,
    ) -> None:
        self.settings, self.listeners = settings, [progress] if progress else []
        self.clock, self.notices, self.statistics = Clock(settings.time_limit, stop), Notices(), Statistics()
        self.memory, self.on_exit = offered(), ExitStack()
        self._executor, self._securities = executor, list["Security"]()
        count = min(settings.threads, available_threads())
        if self.memory and self.memory.keeps_workers:
            self.workers = self.memory.workers(count, executor, self.notices.add)
        else:
            self.workers = Workers(count, executor, self.notices.add)
            self.on_exit.callback(self.workers.close)

    def aside(self, clock: Clock, listener: Callable[[Progress], None]) -> Self:
        """For a run that serves another: it has the same workers, but its own clock and listener, and no memory."""
        aside = copy.copy(self)
        aside.clock, aside.listeners, aside.memory = clock, [listener], None
        aside.settings = replace(self.settings, verbose=False)
        return aside

    def security(self, problem: Problem) -> "Security | None":
        """The screening of a problem's outages, which all problems with those very outages share."""
        if problem.outages is None:
            return None
        if not (self._securities and self._securities[0].outages is problem.outages):
            from ropf.problem.security import Security

            executor = self._executor and Fallback(self._executor, Inline(), self.notices.add)
            self._securities[:] = [Security(problem, self.settings.threads, executor)]
        return self._securities[0]

    def __enter__(self) -> Self:
        # A solve inside this one, as from a listener, must not use the same memory.
        self.on_exit.enter_context(offering(None))
        return self

    def __exit__(self, *_: object) -> None:
        self.on_exit.close()


class Run:
    """One problem, with its own incumbent and history. It may take this `share` of the time that is left.

    `settings` replace the environment's, except for the time limit.
    """

    def __init__(
        self, problem: Problem, environment: Environment, *, settings: Settings | None = None, share: float = 1.0
    ) -> None:
        self.problem, self.formulation = problem, Formulation(problem)
        self.clock = environment.clock if share == 1 else environment.clock.part(share)
        self.settings = replace(settings or environment.settings, time_limit=self.clock.limit)
        self.workers, self.notices, self.statistics = environment.workers, environment.notices, environment.statistics
        self.least_objective = _LEAST_POWER * self.formulation.cost_scale
        if problem.objective == "violation":
            self.least_objective = LEAST_VIOLATION
        self.absolute_gap = self.settings.gap * self.least_objective
        self.environment, self.security = environment, environment.security(problem)
        self.incumbent = Incumbent(problem, self.security)
        self.log = Log(self.formulation, self.settings, self.statistics)
        listeners: list[Callable[[Progress], None]] = [self.log, *environment.listeners]
        self.monitor = Monitor(self.formulation, self.clock, self.incumbent, self.notices, listeners)
        self.kept = environment.memory.recall(self.formulation) if environment.memory else Kept()
        shared = self.clock, self.workers, self.incumbent, self.monitor, self.statistics
        self.local = LocalSolves(self.formulation, self.kept.local, *shared)
        if environment.memory:
            environment.on_exit.callback(self.local.cancel_beside)

    def tick(self) -> None:
        """Call this during long work, so that answers are taken and the caller hears of them."""
        self.local.collect()
        self.monitor.tick()

    def tolerated_gap(self, objective: float) -> float:
        """How far below this objective a bound may lie, and still prove it optimal."""
        return max(self.settings.gap * abs(objective), self.absolute_gap)


def whole_violation(run: Run, point: OperatingPoint) -> float:
    """That of all states and all outages."""
    return run.security.violation(point) if run.security else violation_of(run.problem, point)


@dataclass(frozen=True)
class Conclusion:
    """How a method ended. `bound` holds for the whole problem, and `gave_up` says why a gap was left open."""

    reason: Literal["closed", "exhausted", "time_limit", "stopped"]
    bound: float
    nodes: int
    gave_up: str | None = None

    @property
    def is_finished(self) -> bool:
        return self.reason in ("closed", "exhausted")
