"""What every method shares while it runs: the problem, the clock, the workers, and the record of progress."""

import math
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, wait
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ropf.bnb import Job, Solution
from ropf.bnb.tasks import Inline
from ropf.local.solver import LocalSolution, LocalSolver
from ropf.local.standing import as_it_stands
from ropf.problem.definition import Problem
from ropf.problem.domain import Domain
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import OperatingPoint
from ropf.problem.settings import Settings, available_threads
from ropf.relaxation.box import implied_box
from ropf.results.result import finite, relative_gap
from ropf.workers.fallback import Fallback
from ropf.workers.pool import ProcessPool
from ropf.workers.resident import Resident

_ATTEMPTS = 3
_POLL_SECONDS = 0.1
# A job outside the search counts as hung after this long, or as long as the solve has taken so far.
_PATIENCE_SECONDS = 120.0
# The local solver knows the time limit; this long after it, it is killed.
_GRACE_SECONDS = 1.0
# An objective counts as at least the price of this much power, in per unit, when a share of it is taken.
_LEAST_POWER = 1e-3
_REMEMBERED = 24


@dataclass(frozen=True)
class Progress:
    """The state of a running solve. `objective` and `lower_bound` are None until there is one."""

    seconds: float
    nodes: int
    open_nodes: int
    objective: float | None
    lower_bound: float | None
    gap: float | None


def _call_local(
    solver: Resident[LocalSolver], method: Callable[..., Any], seconds: float, *args: Any, **kwargs: Any
) -> Any:
    deadline, local = time.monotonic() + seconds, solver.get()
    began = time.monotonic()
    return replace(method(local, *args, deadline=deadline, **kwargs), seconds=time.monotonic() - began)


class Session:
    """Use it in a `with` block, which ends every worker process.

    `best` is the best point that the problem allows, and `as_is` the best with every control in its initial position.
    `best_found` is the local solution behind `best`, unless that was given. `quickest_job` has the
    seconds of the quickest local solve that found a point. `recent` has the latest solutions by their
    settings, and `notices` are what went wrong on the way.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        *,
        began: float,
        progress: Callable[[Progress], None] | None = None,
        stop: threading.Event | None = None,
    ) -> None:
        self.problem, self.settings = problem, settings
        self.formulation = Formulation(problem)
        self.local_threads = min(settings.threads, available_threads())
        self.least_objective = _LEAST_POWER * self.formulation.cost_scale
        self.absolute_gap = settings.gap * self.least_objective
        self._began, self._progress, self._stop = began, progress, stop
        self.history: list[Progress] = []
        self.best: Solution | None = None
        self.as_is: Solution | None = None
        self.best_found: LocalSolution | None = None
        self.recent: dict[bytes, LocalSolution] = {}
        self.least_lacking: LocalSolution | None = None
        self.gave_up: str | None = None
        self.notices: list[str] = []
        self.earlier_nodes, self.earlier_seconds, self.quickest_job = 0, 0.0, math.inf
        self._untold: deque[str] = deque()
        self._standing: Future[Any] | None = None
        self._beside: list[Future[Any]] = []
        self._local = Resident(LocalSolver, problem.without_source())
        self._latest = Progress(0.0, 0, 0, None, None, None)

    def __enter__(self) -> "Session":
        self.pool = Fallback(ProcessPool(self.local_threads), Inline(), self.notice)
        return self

    def __exit__(self, *_: object) -> None:
        self.pool.shutdown()

    def backed(self, executor: Executor) -> Executor:
        """A caller's executor, with the local workers to fall back on."""
        return Fallback(executor, self.pool, self.notice)

    def seconds(self) -> float:
        return self.earlier_seconds + time.monotonic() - self._began

    def time_left(self) -> float:
        return (self.settings.time_limit or math.inf) - (time.monotonic() - self._began)

    def stopped(self) -> bool:
        return self._stop is not None and self._stop.is_set()

    def is_over(self) -> bool:
        return self.stopped() or self.time_left() <= 0

    def notice(self, message: str) -> None:
        """Keep a message for the result, and warn of it with the next report. Any thread may call this."""
        if message not in self.notices:
            self.notices.append(message)
            self._untold.append(message)

    def local_job(
        self, method: Callable[..., Any], *args: Any, urgent: bool = False, spare: float = 0.0, **kwargs: Any
    ) -> Job:
        """A job that calls `method(solver, *args, deadline=..., **kwargs)` on a worker's local solver.

        Its deadline comes `spare` seconds before the time limit.
        """
        return Job(partial(_call_local, self._local, method, self.time_left() - spare, *args, **kwargs), urgent)

    def run_beside(self, job: Job) -> Future[Any]:
        """Start a job whose answer is noted when it comes. On one thread it is awaited, so that a run repeats."""
        self._beside.append(future := self.pool.submit(job.call))
        if self.local_threads == 1:
            self._wait([future], 1.0)
            self._take_answers()
        return future

    def solve_as_it_stands(self) -> None:
        if not self.is_over():
            self._standing = self.run_beside(self.local_job(as_it_stands))

    def standing_lacks_power(self) -> bool:
        """Whether that solve converged without a point, so that another start would hardly find one."""
        future = self._standing
        if not (future and future.done()) or future.cancelled() or future.exception():
            return False
        return math.isfinite(future.result().merit)

    def is_busy(self) -> bool:
        return bool(self._beside)

    def wait_for_those_beside(self) -> bool:
        """True if there is a point after that. The grid as it stands is not awaited if another solve has found it."""
        if self._standing and self.as_is:
            self._standing.cancel()
        self._wait(self._beside, 1.0)
        self._take_answers()
        return self.best is not None

    def wait_for(self, job: Job) -> LocalSolution | None:
        """Run one job outside a search, again if its worker dies. None if it was stopped or out of time."""
        return self.wait_for_all([job])[0]

    def wait_for_all(self, jobs: Sequence[Job]) -> list[LocalSolution | None]:
        """The same for several jobs side by side."""
        answers: dict[int, LocalSolution | None] = {}
        for attempt in range(_ATTEMPTS):
            futures = {k: self.pool.submit(job.call) for k, job in enumerate(jobs) if k not in answers}
            self._wait(list(futures.values()), 4.0**attempt)
            for k, future in futures.items():
                if not (future.cancelled() or isinstance(future.exception(), BrokenExecutor)):
                    answers[k] = self.note(future.result())
            if self.is_over():
                break
        return [answers.get(k) for k in range(len(jobs))]

    def note(self, found: LocalSolution | None) -> LocalSolution | None:
        """Keep a verified point if it is the best, and the slacks of the setting that came closest to one."""
        if found and found.point:
            self.quickest_job = min(self.quickest_job, found.seconds)
            if self.problem.plan is None and found.iterate.converged:
                self._remember(found.point.setting.tobytes(), found)
            if self.offer(found.objective, found.point):
                self.best_found = found
        elif found and math.isfinite(found.merit) and np.abs(found.lacking).sum() > 1e-6:
            closest, is_allowed = self.least_lacking, self.problem.allows(self.problem.controls.nearest(found.values))
            if is_allowed and (closest is None or np.abs(found.lacking).sum() < np.abs(closest.lacking).sum()):
                self.least_lacking = found
        return found

    def offer(self, objective: float, point: OperatingPoint) -> bool:
        """True if this point is now the best."""
        stands = (point.setting == self.problem.controls.initial).all()
        if stands and (self.as_is is None or objective < self.as_is.objective):
            self.as_is = Solution(objective, point)
        if is_best := self.problem.allows(point.setting) and (self.best is None or objective < self.best.objective):
            self.best, self.best_found = Solution(objective, point), None
        return is_best

    def report(self, nodes: int, open_nodes: int, bound: float) -> None:
        """Pass on the state of a search whose bound holds for the whole problem."""
        self._take_answers()
        while self._untold:
            warnings.warn(self._untold.popleft(), RuntimeWarning, stacklevel=2)
        objective = self.best.objective if self.best else None
        lower = finite(min(bound, math.inf if objective is None else objective))
        nodes += self.earlier_nodes
        state = Progress(self.seconds(), nodes, open_nodes, objective, lower, relative_gap(objective, lower))
        if (state.objective, state.lower_bound) != (self._latest.objective, self._latest.lower_bound):
            self.history.append(state)
        self._latest = state
        if self._progress:
            self._progress(state)

    def report_inside(self, nodes: int, open_nodes: int, bound: float) -> None:
        """The same for a bound from inside a solve. The first ones are absurdly low, and are left out."""
        latest = self._latest.lower_bound
        if bound > (self._trivial_bound if latest is None else latest):
            self.report(nodes, open_nodes, bound)

    @cached_property
    def _trivial_bound(self) -> float:
        formulation = self.formulation
        box = implied_box(formulation, Domain(formulation.lower, formulation.upper))
        return float(np.minimum(formulation.cost * box.lower, formulation.cost * box.upper).sum() + formulation.offset)

    def tick(self) -> bool:
        """Show that time passes. True if the caller has asked to stop."""
        latest = self._latest
        bound = -math.inf if latest.lower_bound is None else latest.lower_bound
        self.report(latest.nodes - self.earlier_nodes if latest.nodes else 0, latest.open_nodes, bound)
        return self.stopped()

    def _remember(self, setting: bytes, found: LocalSolution) -> None:
        self.recent[setting] = min(self.recent.pop(setting, found), found, key=lambda each: each.objective)
        if len(self.recent) > _REMEMBERED:
            del self.recent[next(iter(self.recent))]

    def _wait(self, futures: Sequence[Future[Any]], allowance: float) -> None:
        hung = time.monotonic() + allowance * max(_PATIENCE_SECONDS, time.monotonic() - self._began)
        while waiting := [future for future in futures if not future.done()]:
            if wait(waiting, _POLL_SECONDS).not_done and (
                self.tick() or self.time_left() < -_GRACE_SECONDS or time.monotonic() > hung
            ):
                for future in waiting:
                    future.cancel()

    def _take_answers(self) -> None:
        for future in [future for future in self._beside if future.done()]:
            self._beside.remove(future)
            if not (future.cancelled() or isinstance(future.exception(), BrokenExecutor)):
                self.note(future.result())
