"""Decides where a node is solved."""

import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any

from ropf.bnb.tasks import Inline
from ropf.search.session import Session


class Dispatcher(Executor):
    """Takes the search's calls of an `Oracle`.

    The roots are solved here, on all threads. Other nodes go to workers, unless there is just one thread. A round of
    tightening is shared among all of them.
    """

    def __init__(self, session: Session, executor: Executor | None = None) -> None:
        self._workers = session.backed(executor) if executor else session.pool if session.settings.threads > 1 else None

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        oracle: Any = fn
        node, request = args
        if self._workers is None or node.step is None:
            return Inline().submit(oracle, node, request)
        calls, keep = oracle.prepare(node, request)
        oracle.release()
        return _Chained([self._workers.submit(call) for call in calls], keep)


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
