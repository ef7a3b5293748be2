"""Makes one call for each of some periods: here while they are quick, and then on all workers."""

import math
import time
import warnings
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from typing import Any, TypeVar

from ropf.problem.day.definition import Day
from ropf.scheduling.period import PeriodSolver
from ropf.search.memory import Memory
from ropf.search.run import Environment
from ropf.workers.resident import Resident

_Answer = TypeVar("_Answer")

_POLL_SECONDS = 0.1
# A call knows when it must end. This long after the time limit, it is cancelled.
_GRACE_SECONDS = 1.0
# A quicker call takes less time than its way to a worker and back.
_WORTH_SENDING = 5e-3
_ATTEMPTS = 3


def _call(
    solver: Resident[PeriodSolver],
    memory: Resident[Memory],
    seconds: float,
    method: Callable[..., Any],
    *arguments: Any,
) -> tuple[Any, float]:
    own, began = solver.get(), time.monotonic()
    own.memory, own.seconds = memory.get(), seconds
    with warnings.catch_warnings(action="ignore"):
        return method(own, *arguments), time.monotonic() - began


class Crew:
    """`on_tick` is told how many of how many calls are done. `reserve` seconds are kept back from the time limit."""

    def __init__(self, day: Day, environment: Environment, on_tick: Callable[[int, int], None]) -> None:
        self._environment, self._on_tick, self.reserve = environment, on_tick, 0.0
        problems, settings = [period.problem for period in day.periods], environment.settings
        self._here, self._memory = [PeriodSolver(problem, settings) for problem in problems], Memory()
        self._residents = [Resident(PeriodSolver, problem.without_source(), settings) for problem in problems]
        self._their_memory, self._usual = Resident(Memory), dict[str, float]()
        self._done = self._count = 0

    @property
    def slots(self) -> int:
        workers = self._environment.workers
        return self._environment.settings.threads if workers.remote else workers.count

    def time_left(self) -> float:
        return self._environment.clock.time_left() - self.reserve

    def is_over(self) -> bool:
        return self._environment.clock.stopped() or self.time_left() <= 0

    def each(
        self,
        name: str,
        method: Callable[..., _Answer],
        arguments: Mapping[int, tuple[Any, ...]],
        *,
        seconds: float = math.inf,
        is_needed: bool = False,
    ) -> dict[int, _Answer]:
        """The answers by period, for the statistics' row of this name. All calls together have about so many seconds.

        Calls are left out once the solve is over, unless they are needed.
        """
        if not arguments:
            return {}
        tally, waiting, running = self._environment.statistics.rule(name), deque(arguments), dict[Future[Any], int]()
        deadline, answers, losses = time.monotonic() + min(seconds, self.time_left()), {}, 0
        self._done, self._count = 0, len(arguments)

        def take(period: int, answer: _Answer, spent: float) -> None:
            self._done, answers[period], self._usual[name] = self._done + 1, answer, spent
            tally.calls, tally.seconds = tally.calls + 1, tally.seconds + spent
            self._environment.workers.count_work(spent if spent > _WORTH_SENDING else 0.0)

        while running or (waiting and (is_needed or not self.is_over())):
            executor = self._executor(name)
            while waiting and len(running) < self.slots and (is_needed or not self.is_over()):
                turns, period = math.ceil(len(waiting) / (self.slots if executor else 1)), waiting.popleft()
                share = (deadline - time.monotonic()) / turns
                if executor is None:
                    take(period, *self._call_here(period, share, method, arguments[period]))
                    break
                recipe = (self._residents[period], self._their_memory, share, method)
                running[executor.submit(_call, *recipe, *arguments[period])] = period
            for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done if running else ():
                period = running.pop(future)
                if not isinstance(future.exception(), BrokenExecutor):
                    take(period, *future.result())
                elif (losses := losses + 1) < _ATTEMPTS or is_needed:
                    waiting.append(period)
                else:
                    self._environment.notices.add("workers died again and again, perhaps for lack of memory")
            if (
                self._tick()
                and not is_needed
                and (self._environment.clock.stopped() or self.time_left() < -_GRACE_SECONDS)
            ):
                while running:
                    running.popitem()[0].cancel()
            if losses >= _ATTEMPTS and is_needed:
                self._usual[name] = 0.0
        return answers

    def _executor(self, name: str) -> Executor | None:
        workers = self._environment.workers
        if self._usual.get(name, math.inf) < _WORTH_SENDING:
            return None
        return workers.remote or (workers.processes if workers.are_engaged else None)

    def _call_here(
        self, period: int, seconds: float, method: Callable[..., _Answer], arguments: tuple[Any, ...]
    ) -> tuple[_Answer, float]:
        solver, began = self._here[period], time.monotonic()
        solver.memory, solver.seconds, solver.tick = self._memory, seconds, self._tick
        return method(solver, *arguments), time.monotonic() - began

    def _tick(self) -> bool:
        self._on_tick(self._done, self._count)
        return self.is_over()
