"""Runs the local solver for one problem, and hands what it finds to the incumbent.

Calls begin on a thread of this process, where only our Newton method runs. The first that needs Ipopt is made again in
a worker process, which can be killed, and so are all later ones.
"""

import math
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, wait
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ropf.bnb import Job
from ropf.local.engines import NeedsIpoptError, interruptible
from ropf.local.solver import LocalSolution, LocalSolver
from ropf.problem.formulation import Formulation
from ropf.search.clock import Clock
from ropf.search.incumbent import Incumbent
from ropf.search.log import Statistics
from ropf.search.progress import Monitor
from ropf.workers.executors import Workers
from ropf.workers.fallback import Fallback
from ropf.workers.losses import ExecutorLostError
from ropf.workers.own_thread import end_if_cancelled, is_on_own_thread
from ropf.workers.resident import Heirloom, Resident

_ATTEMPTS = 3
_POLL_SECONDS = 0.1
# A call outside the tree counts as hung after this long, or as long as the solve has taken so far.
_PATIENCE_SECONDS = 120.0
# The local solver knows the time limit; this long after it, it is cancelled.
_GRACE_SECONDS = 1.0

# Part of a heuristic of the tree: yields its jobs to the search, and returns a solution unless its worker was lost.
Steps = Generator[Job, Any, LocalSolution | None]


@dataclass(frozen=True)
class LocalCall:
    """A call that any process can make, and the name of the heuristic that it counts for."""

    heuristic: str
    call: Callable[[], LocalSolution | None]


def _build(formulation: Formulation, heirloom: Heirloom[LocalSolver]) -> LocalSolver:
    heirloom.value = solver = LocalSolver(formulation, earlier=heirloom.value)
    return solver


def _call(
    solver: Resident[LocalSolver],
    method: Callable[..., LocalSolution | None],
    deadline: float,
    *args: Any,
    **kwargs: Any,
) -> LocalSolution | None:
    """`deadline` is on the monotonic clock, which the processes of one machine share."""
    local, began = solver.get(), time.monotonic()
    try:
        with interruptible(end_if_cancelled) if is_on_own_thread() else nullcontext():
            found = method(local, *args, deadline=deadline, **kwargs)
        return found and replace(found, seconds=time.monotonic() - began)
    except NeedsIpoptError:
        solver.release()
        raise ExecutorLostError("this problem needs Ipopt") from None


class _ThreadFirst(Executor):
    """Once the tree has started the workers, they take the local solves too, and make them side by side."""

    def __init__(self, workers: Workers) -> None:
        self._workers, self._first_here = workers, Fallback(workers.thread, workers.processes, self._note_switch)
        self.has_switched = False

    def _note_switch(self, _: str) -> None:
        self.has_switched = True

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return (self._workers.processes if self._workers.are_engaged else self._first_here).submit(fn, *args, **kwargs)


class LocalSolves:
    """A call is made in one of three ways: `in_tree`, `start_beside` or `wait_for`.

    `quickest` has the seconds of the quickest one that found a point.
    """

    def __init__(
        self,
        formulation: Formulation,
        heirloom: Heirloom[LocalSolver],
        clock: Clock,
        workers: Workers,
        incumbent: Incumbent,
        monitor: Monitor,
        statistics: Statistics,
    ) -> None:
        self._clock, self._workers, self._incumbent = clock, workers, incumbent
        self._monitor, self._statistics = monitor, statistics
        self._solver = heirloom.resident = Resident(_build, formulation, heirloom, replaces=heirloom.resident)
        self._beside: dict[Future[LocalSolution | None], str] = {}
        self._latest: dict[str, LocalSolution] = {}
        self.executor = _ThreadFirst(workers)
        self.quickest = math.inf

    def call(
        self, heuristic: str, method: Callable[..., LocalSolution | None], *args: Any, spare: float = 0.0, **kwargs: Any
    ) -> LocalCall:
        """Stands for `method(solver, *args, deadline=..., **kwargs)`, due `spare` seconds before the time limit."""
        deadline = time.monotonic() + self._clock.time_left() - spare
        return LocalCall(heuristic, partial(_call, self._solver, method, deadline, *args, **kwargs))

    def in_tree(self, call: LocalCall, *, urgent: bool = False) -> Steps:
        """Let the search make the call in its turn. No node starts before an `urgent` one has ended."""
        return self._take(call.heuristic, (yield Job(call.call, urgent)))

    def start_beside(self, call: LocalCall) -> None:
        """`collect` takes its answer when that has come. On one thread it is awaited, so that a run repeats."""
        self._beside[future := self.executor.submit(call.call)] = call.heuristic
        if self._workers.count == 1:
            self._wait([future])
            self.collect()

    def collect(self) -> None:
        for future in [future for future in self._beside if future.done()]:
            heuristic = self._beside.pop(future)
            if _has_answer(future):
                self._take(heuristic, future.result())

    def is_busy(self) -> bool:
        return bool(self._beside)

    def cancel_beside(self, heuristic: str | None = None) -> None:
        """Those of this heuristic, or all."""
        for future in [future for future, name in self._beside.items() if heuristic in (None, name)]:
            future.cancel()

    def wait_for_those_beside(self) -> None:
        self._wait(list(self._beside))
        self.collect()

    @property
    def needs_ipopt(self) -> bool:
        """Whether our Newton method has failed on this problem."""
        return self.executor.has_switched

    def wait_unless_slow(self) -> None:
        """Wait for the calls beside, but not for Ipopt, which may take minutes."""
        self._wait(list(self._beside), until=lambda: self.needs_ipopt)
        self.collect()

    def wait_for(self, call: LocalCall) -> LocalSolution | None:
        """Make the call now, and again if its worker dies. None if it was stopped or out of time."""
        return self.wait_for_all([call])[0]

    def wait_for_all(self, calls: Sequence[LocalCall]) -> list[LocalSolution | None]:
        """The same for several calls side by side."""
        answers: dict[int, LocalSolution | None] = {}
        for attempt in range(_ATTEMPTS):
            futures = {k: self.executor.submit(call.call) for k, call in enumerate(calls) if k not in answers}
            self._wait(list(futures.values()), 4.0**attempt)
            answers |= {k: self._take(calls[k].heuristic, f.result()) for k, f in futures.items() if _has_answer(f)}
            if self._clock.is_over():
                break
        return [answers.get(k) for k in range(len(calls))]

    def latest(self, heuristic: str) -> LocalSolution | None:
        """The last answer to a call of this heuristic."""
        return self._latest.get(heuristic)

    def _take(self, heuristic: str, found: LocalSolution | None) -> LocalSolution | None:
        if found:
            tally, before = self._statistics.heuristic(heuristic), self._incumbent.objective
            tally.calls, tally.seconds = tally.calls + 1, tally.seconds + found.seconds
            self._latest[heuristic] = found
            if found.point:
                self.quickest = min(self.quickest, found.seconds)
            if self._incumbent.take(found):
                self._statistics.count_point(heuristic, before - found.objective)
        return found

    def _wait(
        self, futures: Sequence[Future[Any]], patience: float = 1.0, until: Callable[[], bool] = lambda: False
    ) -> None:
        clock = self._clock
        hung = time.monotonic() + patience * max(_PATIENCE_SECONDS, clock.elapsed())
        while not until() and (waiting := [future for future in futures if not future.done()]):
            if wait(waiting, _POLL_SECONDS).not_done:
                self.collect()
                self._monitor.tick()
                if clock.stopped() or clock.time_left() < -_GRACE_SECONDS or time.monotonic() > hung:
                    for future in waiting:
                        future.cancel()


def _has_answer(future: Future[Any]) -> bool:
    return not (future.cancelled() or isinstance(future.exception(), BrokenExecutor))
