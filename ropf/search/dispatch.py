"""Decides where a node is solved."""

import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, InvalidStateError
from contextlib import suppress
from typing import Any

from ropf.bnb.tasks import Inline
from ropf.search.session import Session


class Dispatcher(Executor):
    """Takes the search's calls of an `Oracle`.

    The roots are solved here, on all threads. So are their rounds of cuts and solves with moments, but beside the
    search, which meanwhile keeps the local solver busy. Other nodes go to workers, unless there is just one thread. A
    round of tightening is shared among all of them.
    """

    def __init__(self, session: Session, executor: Executor | None = None) -> None:
        self._workers = session.backed(executor) if executor else session.pool if session.settings.threads > 1 else None
        self._threads = 1 if executor else session.local_threads
        self._beside: list[tuple[threading.Thread, Future[Any]]] = []

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        oracle: Any = fn
        node, request = args
        if self._workers is None or node.step is None:
            return Inline().submit(oracle, node, request)
        self._beside = [(thread, future) for thread, future in self._beside if thread.is_alive()]
        is_alone = bool(node.moments) or (node.is_root and not node.round)
        is_here = is_alone and self._threads > 1 and all(f.done() for _, f in self._beside)
        calls, keep = oracle.prepare(node, request, self._threads if is_here else 1)
        oracle.release()
        return _Chained([self._start(call) if is_here else self._workers.submit(call) for call in calls], keep)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """End what runs in this process. The workers are not this object's."""
        for thread, future in self._beside:
            future.cancel()
            thread.join()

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
