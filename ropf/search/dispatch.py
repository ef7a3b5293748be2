"""Decides where each task runs."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from typing import Any

from ropf.bnb import Evaluation, Request
from ropf.bnb.tasks import Inline
from ropf.search.oracle import Oracle
from ropf.search.run import Run
from ropf.search.tasks import MomentSolve, Node, Task


class Dispatcher:
    """A root is solved here, on all threads. So are its rounds of cuts and the solves with moments, but beside the
    search, which meanwhile keeps the local solver busy. Other tasks are done here one by one, until that has taken as
    long as workers take to start. From then on they go to workers, which share each round of tightening.

    With the caller's own executor, that gets all but the roots.
    """

    def __init__(self, run: Run, oracle: Oracle) -> None:
        self._workers, self._oracle = run.workers, oracle
        self._beside: list[tuple[threading.Thread, Future[Any]]] = []

    def start(self, task: Task, request: Request) -> Future[Evaluation]:
        workers = self._workers
        if isinstance(task, Node) and task.step is None:
            return Inline().submit(self._oracle, task, request)
        if workers.remote:
            return self._hand_out(task, request, workers.remote.submit)
        self._beside = [(thread, future) for thread, future in self._beside if thread.is_alive()]
        is_alone = isinstance(task, MomentSolve) or (isinstance(task, Node) and task.is_root)
        if is_alone and workers.count > 1 and all(future.done() for _, future in self._beside):
            return self._hand_out(task, request, self._start, workers.count)
        if workers.are_engaged:
            return self._hand_out(task, request, workers.processes.submit)
        return Inline().submit(self._oracle, task, request)

    def close(self) -> None:
        """End what runs in this process, and free its relaxation."""
        for thread, future in self._beside:
            future.cancel()
            thread.join()
        self._oracle.release()

    def _hand_out(
        self, task: Task, request: Request, submit: Callable[[Callable[..., Any]], Future[Any]], threads: int = 1
    ) -> Future[Evaluation]:
        calls, finish = self._oracle.prepare(task, request, threads)
        self._oracle.release()
        return _Chained([submit(call) for call in calls], finish)

    def _start(self, call: Callable[..., Any]) -> Future[Any]:
        """The future stays pending while the call runs, and cancelling it stops the solver at its next iteration."""
        future: Future[Any] = Future()

        def run() -> None:
            with suppress(InvalidStateError):
                try:
                    future.set_result(call(lambda _: future.cancelled()))
                except Exception as error:
                    future.set_exception(error)

        self._beside.append((thread := threading.Thread(target=run, daemon=True), future))
        thread.start()
        return future


class _Chained(Future[Any]):
    """The future of `then(*results)` for the inner futures. `then` runs in the thread that asks for the result."""

    def __init__(self, inner: list[Future[Any]], then: Callable[..., Any]) -> None:
        super().__init__()
        self._inner, self._then = inner, then
        self._left, self._counting = len(inner), threading.Lock()
        for future in inner:
            future.add_done_callback(self._count)

    def cancel(self) -> bool:
        cancelled = [future.cancel() for future in self._inner]
        return any(cancelled)

    def result(self, timeout: float | None = None) -> Any:
        return self._then(*(future.result(timeout) for future in self._inner))

    def _count(self, _: Future[Any]) -> None:
        with self._counting:
            self._left -= 1
            is_last = not self._left
        if is_last:
            self.set_result(None)
