"""The search: hands nodes and heuristic jobs to executors, and keeps a bound that is always valid."""

import math
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace
from typing import Any, Literal

from ropf.bnb.frontier import Frontier, OpenNode, Order
from ropf.bnb.tasks import Inline, Lost, Tasks
from ropf.bnb.types import (
    Branch,
    Child,
    Evaluation,
    Event,
    Heuristic,
    Job,
    Oracle,
    Outcome,
    Request,
    Solution,
)
from ropf.errors import InputError

_POLL_SECONDS = 0.1
# Calls know the time limit; this is how long after it their partial answers are still awaited.
_GRACE_SECONDS = 2.0
# A node that has lost this many workers is left unsolved in this run, with the bound that it had.
_MAX_LOSSES = 5
# A single worker runs this many jobs before they alternate with nodes.
_JOBS_IN_A_ROW = 6


@dataclass(eq=False)
class _Waiting:
    """A heuristic that waits for the value of its job."""

    steps: Generator[Solution | Job, Any, None]
    job: Job
    losses: int = 0


class Search:
    """Minimises over the union of the roots, and discards nothing.

    `oracle(node, request)` bounds a node. `branch(node, evaluation, cutoff)` gives nodes, or `Child`
    objects, that cover it; the first is searched first, and none makes it a leaf that keeps its bound.
    A leaf made before there is any solution goes to `branch` once more when the first one is found.
    `heuristic(node, evaluation)` yields solutions, and jobs to be run for it. Only the oracle and the jobs
    run on executors; all else runs in the calling thread. A caller who keeps the best solution itself passes
    `incumbent()`, which returns it, and need not offer it.
    """

    def __init__(
        self,
        roots: Iterable[Any],
        oracle: Oracle,
        branch: Branch,
        *,
        heuristic: Heuristic | None = None,
        on_event: Callable[[Event], None] | None = None,
        gap: float = 0.0,
        order: Order = "best",
        absolute_gap: float = 0.0,
        incumbent: Callable[[], Solution | None] | None = None,
    ) -> None:
        if not (gap >= 0 and absolute_gap >= 0):
            raise InputError(f"a gap must not be negative, and these are {gap} and {absolute_gap}")
        if order not in ("best", "depth"):
            raise InputError(f"order must be 'best' or 'depth', not {order!r}")
        self._oracle, self._branch, self._heuristic, self._on_event = oracle, branch, heuristic, on_event
        self._gap, self._absolute_gap = gap, absolute_gap
        self._frontier = Frontier(order)
        self._early_leaves: list[OpenNode] = []
        self._leaves: list[OpenNode] = []
        self._early_bound = self._leaf_bound = math.inf
        self._abandoned: list[OpenNode] = []
        self._jobs: deque[_Waiting] = deque()
        self._tasks = Tasks(math.inf)
        self._closed_bound = math.inf
        self._began = time.monotonic()
        self._incumbent, self._announced = incumbent, math.inf
        self.solution: Solution | None = None
        self.nodes = self._jobs_in_a_row = 0
        self._add(roots, -math.inf)

    @property
    def cutoff(self) -> float:
        """A node whose bound reaches this cannot improve the solution by more than the gap."""
        if (objective := self._objective()) == math.inf:
            return math.inf
        # A hair inside the gap, so that rounding cannot leave the reported gap just above it.
        return objective - (1 - 1e-9) * max(self._gap * abs(objective), self._absolute_gap)

    @property
    def bound(self) -> float:
        """The least over open, running and abandoned nodes, what was closed, and the solution."""
        held = [owner.bound for owner in (*self._tasks.owners(), *self._abandoned) if isinstance(owner, OpenNode)]
        best = self._objective()
        return min(self._frontier.least_bound(), self._early_bound, self._leaf_bound, self._closed_bound, best, *held)

    def offer(self, solution: Solution) -> None:
        """Keep this solution if it is the best so far."""
        if not math.isfinite(solution.objective):
            raise InputError(f"a solution needs a finite objective, not {solution.objective}")
        if self.solution is None or solution.objective < self.solution.objective:
            self.solution = solution
            self._announce()

    def remaining(self) -> list[Child]:
        """Roots for a new search that goes on from here. Call it from `on_event`, or after `run`."""
        running = [owner for owner in self._tasks.owners() if isinstance(owner, OpenNode)]
        entries = (*running, *self._frontier, *self._early_leaves, *self._leaves, *self._abandoned)
        return [*(Child(entry.node, entry.bound) for entry in entries), Child(None, self._closed_bound)]

    def run(
        self,
        *,
        time_limit: float = math.inf,
        stop: Callable[[], bool] | None = None,
        executor: Executor | None = None,
        job_executor: Executor | None = None,
        workers: int = 1,
        patience: float = 120.0,
        dispatch: Callable[[Any, Request], Future[Evaluation]] | None = None,
    ) -> Outcome:
        """Search until the gap closes, nothing is left, time is up or `stop()` is true. It can run again.

        At most `workers` calls are under way at once. One whose worker dies, or that takes longer than both
        `patience` seconds and twenty times the longest call so far, is cancelled and tried again.
        `dispatch(node, request)` starts a node's evaluation, for a caller who chooses where each one runs.
        """
        if workers < 1:
            raise InputError(f"workers must be at least 1, not {workers}")
        if math.isnan(time_limit) or not patience > 0:
            raise InputError(f"time_limit must be a number and patience positive, not {time_limit} and {patience}")
        executor = executor or Inline()
        dispatch = dispatch or (lambda node, request: executor.submit(self._oracle, node, request))
        deadline, self._tasks = time.monotonic() + time_limit, Tasks(patience)
        while self._abandoned:
            self._frontier.push(replace(self._abandoned.pop(), losses=0))
        try:
            while not (reason := self._reason(deadline, stop)):
                while len(self._tasks) < workers and time.monotonic() < deadline:
                    if not (self._start_job(job_executor or executor, workers) or self._start_node(dispatch, deadline)):
                        break
                self._collect()
        finally:
            for owner in self._tasks.cancel():
                self._frontier.push(owner) if isinstance(owner, OpenNode) else self._jobs.append(owner)
        abandoned = sum(entry.bound < self.cutoff for entry in self._abandoned)
        return Outcome(reason, self._best(), self.bound, self.nodes, abandoned)

    def _best(self) -> Solution | None:
        known = (self.solution, self._incumbent() if self._incumbent else None)
        return min(filter(None, known), key=lambda solution: solution.objective, default=None)

    def _objective(self) -> float:
        return best.objective if (best := self._best()) else math.inf

    def _announce(self) -> None:
        """Tell of a better solution. The first one reopens the leaves that were made without any."""
        if (objective := self._objective()) < self._announced:
            self._announced, self._early_bound = objective, math.inf
            while self._early_leaves:
                self._frontier.push(self._early_leaves.pop())
            self._tell("solution")

    def _reason(
        self, deadline: float, stop: Callable[[], bool] | None
    ) -> Literal["closed", "exhausted", "time_limit", "stopped"] | None:
        self._announce()
        if self.bound >= self.cutoff:
            return "closed"
        if stop and stop():
            return "stopped"
        if time.monotonic() >= deadline + (_GRACE_SECONDS if self._tasks else 0.0):
            return "time_limit"
        return None if self._tasks or self._jobs or self._frontier else "exhausted"

    def _start_job(self, executor: Executor, workers: int) -> bool:
        """Jobs go first, but leave half of the workers to nodes that are waiting, or take turns on a single one."""
        running = sum(isinstance(owner, _Waiting) for owner in self._tasks.owners())
        had_its_turn = 2 * running >= workers or self._jobs_in_a_row >= _JOBS_IN_A_ROW
        if not self._jobs or (self._frontier and had_its_turn and not self._jobs[0].job.urgent):
            return False
        self._jobs_in_a_row += workers == 1
        waiting = self._jobs.popleft()
        self._tasks.start(waiting, waiting.losses, executor.submit, waiting.job.call)
        return True

    def _start_node(self, dispatch: Callable[[Any, Request], Future[Evaluation]], deadline: float) -> bool:
        if any(isinstance(owner, _Waiting) and owner.job.urgent for owner in (*self._jobs, *self._tasks.owners())):
            return False
        while self._frontier:
            entry = self._frontier.pop(self.cutoff)
            try:
                if entry.bound >= self.cutoff:
                    self._close(entry.bound)
                elif entry.evaluation is None:
                    request = Request(self.cutoff, deadline - time.monotonic())
                    self._tasks.start(entry, entry.losses, dispatch, entry.node, request)
                    self._jobs_in_a_row = _JOBS_IN_A_ROW - 1 if self._jobs else 0
                    return True
                # Branching waits until now, so that it sees the best solution found in the meantime.
                elif children := list(self._branch(entry.node, entry.evaluation, self.cutoff)):
                    self._add(children, entry.bound)
                elif self._announced < math.inf:
                    self._leaves.append(OpenNode(entry.node, entry.bound))
                    self._leaf_bound = min(self._leaf_bound, entry.bound)
                else:
                    self._early_leaves.append(entry)
                    self._early_bound = min(self._early_bound, entry.bound)
            except BaseException:
                self._frontier.push(entry)
                raise
        return False

    def _collect(self) -> None:
        idle = True
        for owner, value in self._tasks.collect(_POLL_SECONDS if self._tasks else 0.0):
            idle = False
            if value is Lost:
                self._retry(owner)
            elif isinstance(owner, OpenNode):
                self._evaluated(owner, value)
            else:
                self._resume(owner.steps, value)
        if idle:
            self._tell("waiting")

    def _retry(self, owner: OpenNode | _Waiting) -> None:
        owner.losses += 1
        if isinstance(owner, OpenNode):
            self._frontier.push(owner) if owner.losses < _MAX_LOSSES else self._abandoned.append(owner)
        elif owner.losses == 1:
            self._jobs.appendleft(owner)
        else:
            self._resume(owner.steps, None)
        self._tell("retry")

    def _evaluated(self, entry: OpenNode, evaluation: Evaluation) -> None:
        self.nodes += 1
        bound = max(entry.bound, evaluation.bound)
        searching = bound < self.cutoff
        self._frontier.push(OpenNode(entry.node, bound, evaluation)) if searching else self._close(bound)
        if evaluation.solution:
            self.offer(evaluation.solution)
        if self._heuristic and searching:
            self._resume(_as_generator(self._heuristic(entry.node, evaluation)), None)
        self._tell("node", entry.node, evaluation)

    def _resume(self, steps: Generator[Solution | Job, Any, None], value: Any) -> None:
        try:
            while isinstance(step := steps.send(value), Solution):
                self.offer(step)
                value = None
        except StopIteration:
            return
        self._jobs.appendleft(_Waiting(steps, step)) if step.urgent else self._jobs.append(_Waiting(steps, step))

    def _add(self, children: Iterable[Any], bound: float) -> None:
        for item in reversed(list(children)):
            child = item if isinstance(item, Child) else Child(item)
            known = max(bound, child.bound)
            self._close(known) if child.node is None else self._frontier.push(OpenNode(child.node, known))

    def _close(self, bound: float) -> None:
        self._closed_bound = min(self._closed_bound, bound)

    def _tell(self, kind: Literal["node", "solution", "retry", "waiting"], *details: Any) -> None:
        if self._on_event:
            objective = self._objective()
            seconds = time.monotonic() - self._began
            self._on_event(Event(kind, self.nodes, len(self._frontier), objective, self.bound, seconds, *details))


def _as_generator(steps: Iterable[Solution | Job]) -> Generator[Solution | Job, Any, None]:
    """A plain iterable has no use for the values of its jobs, and cannot be sent any."""
    yield from steps if isinstance(steps, Generator) else (step for step in steps)
