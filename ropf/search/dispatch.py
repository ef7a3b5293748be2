"""Decides where a node is solved."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any

from ropf.bnb.tasks import Inline
from ropf.search.session import Session


class Dispatcher(Executor):
    """Takes the search's calls of an `Oracle`.

    The roots are solved here, on all threads. Other nodes go to workers, unless there is just one thread.
    """

    def __init__(self, session: Session, executor: Executor | None = None) -> None:
        self._workers = session.backed(executor) if executor else session.pool if session.settings.threads > 1 else None

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        oracle: Any = fn
        node, request = args
        if self._workers is None or node.step is None:
            return Inline().submit(oracle, node, request)
        call, keep = oracle.prepare(node, request)
        oracle.release()
        return _Chained(self._workers.submit(call), keep)


class _Chained(Future[Any]):
    """The future of `then(inner.result())`. `then` runs in the thread that asks for the result."""

    def __init__(self, inner: Future[Any], then: Callable[[Any], Any]) -> None:
        super().__init__()
        self._inner, self._then = inner, then
        inner.add_done_callback(lambda _: self.set_result(None))

    def cancel(self) -> bool:
        return self._inner.cancel()

    def result(self, timeout: float | None = None) -> Any:
        return self._then(self._inner.result(timeout))
