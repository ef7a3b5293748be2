"""What every method shares while it runs: the problem, the clock, the workers, and the record of progress."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, wait
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ropf.bnb import Event, Job, Solution
from ropf.local.solver import LocalSolution, LocalSolver
from ropf.problem.definition import Problem
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import OperatingPoint
from ropf.problem.settings import Settings, available_threads
from ropf.results.result import finite, relative_gap
from ropf.workers.pool import ProcessPool
from ropf.workers.resident import Resident

_ATTEMPTS = 3
_POLL_SECONDS = 0.1
# The local solver knows the time limit; this long after it, it is killed.
_GRACE_SECONDS = 1.0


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
    deadline = time.monotonic() + seconds
    return method(solver.get(), *args, deadline=deadline, **kwargs)


class Session:
    """Use it in a `with` block, which ends every worker process."""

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
        self._began, self._progress, self._stop = began, progress, stop
        self.history: list[Progress] = []
        self.best: Solution | None = None
        self.least_lacking: LocalSolution | None = None
        self.earlier_nodes, self.earlier_seconds = 0, 0.0
        self._local = Resident(LocalSolver, problem)
        self._latest = Progress(0.0, 0, 0, None, None, None)

    def __enter__(self) -> "Session":
        self.pool = ProcessPool(self.local_threads)
        # The first worker loads the local solver while the root is being solved.
        self._warm_up = self.pool.submit(_call_local, self._local, LocalSolver.warm_up, math.inf)
        return self

    def __exit__(self, *_: object) -> None:
        self.pool.shutdown()

    def seconds(self) -> float:
        return self.earlier_seconds + time.monotonic() - self._began

    def time_left(self) -> float:
        return (self.settings.time_limit or math.inf) - (time.monotonic() - self._began)

    def stopped(self) -> bool:
        return self._stop is not None and self._stop.is_set()

    def local_job(self, method: Callable[..., Any], *args: Any, urgent: bool = False, **kwargs: Any) -> Job:
        """A job that calls `method(solver, *args, deadline=..., **kwargs)` on a worker's local solver."""
        return Job(partial(_call_local, self._local, method, self.time_left(), *args, **kwargs), urgent)

    def wait_for(self, job: Job) -> LocalSolution | None:
        """Run one job outside a search, again if its worker dies. None if it was stopped or out of time."""
        for _ in range(_ATTEMPTS):
            future = self.pool.submit(job.call)
            while not (future.done() or wait([future], _POLL_SECONDS).done):
                if self.tick() or self.time_left() < -_GRACE_SECONDS:
                    future.cancel()
            if future.cancelled():
                break
            if not isinstance(future.exception(), BrokenExecutor):
                return self.note(future.result())
        return None

    def note(self, found: LocalSolution | None) -> LocalSolution | None:
        """Keep a verified point if it is the best, and the slacks of the setting that came closest to one."""
        if found and found.point:
            self.offer(found.objective, found.point)
        elif found and math.isfinite(found.merit) and np.abs(found.lacking).sum() > 1e-6:
            closest = self.least_lacking
            if closest is None or np.abs(found.lacking).sum() < np.abs(closest.lacking).sum():
                self.least_lacking = found
        return found

    def offer(self, objective: float, point: OperatingPoint) -> None:
        if self.best is None or objective < self.best.objective:
            self.best = Solution(objective, point)

    def record(self, event: Event) -> None:
        """Pass on the state of a search whose bound holds for the whole problem."""
        if event.kind == "retry":
            # If the worker hung while it started, every job has been waiting behind this call.
            self._warm_up.cancel()
        self.report(event.nodes, event.open_nodes, event.bound)

    def report(self, nodes: int, open_nodes: int, bound: float) -> None:
        objective = self.best.objective if self.best else None
        lower = finite(min(bound, math.inf if objective is None else objective))
        state = Progress(
            self.seconds(),
            self.earlier_nodes + nodes,
            open_nodes,
            objective,
            lower,
            relative_gap(objective, lower),
        )
        if (state.objective, state.lower_bound) != (self._latest.objective, self._latest.lower_bound):
            self.history.append(state)
        self._latest = state
        if self._progress:
            self._progress(state)

    def tick(self) -> bool:
        """Show that time passes. True if the caller has asked to stop."""
        latest = self._latest
        bound = -math.inf if latest.lower_bound is None else latest.lower_bound
        self.report(latest.nodes - self.earlier_nodes if latest.nodes else 0, latest.open_nodes, bound)
        return self.stopped()
