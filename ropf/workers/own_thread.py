"""An executor on one thread of this process, for calls that look now and then whether they are still wanted."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future, InvalidStateError, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

_running = threading.local()


def is_on_own_thread() -> bool:
    """Whether the caller is a call of an `OwnThread`, which nobody can kill."""
    return getattr(_running, "future", None) is not None


def end_if_cancelled() -> None:
    """Raises `CancelledError` in such a call once it is cancelled."""
    if is_on_own_thread() and _running.future.cancelled():
        raise CancelledError


class OwnThread(Executor):
    """Makes its calls one after the other. The thread starts with the first, and a running call can be cancelled."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "ropf")
        self._pending: set[Future[Any]] = set()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        # The future stays pending while it runs, because only a pending one can be cancelled.
        future: Future[Any] = Future()

        def call() -> Any:
            _running.future = future
            try:
                end_if_cancelled()
                return fn(*args, **kwargs)
            finally:
                _running.future = None

        def run() -> None:
            with suppress(InvalidStateError):
                try:
                    value = call()
                except BaseException as error:
                    future.set_exception(error)
                else:
                    future.set_result(value)

        self._pending.add(future)
        future.add_done_callback(self._pending.discard)
        self._thread.submit(run)
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Cancel what is pending, and let the thread end."""
        for future in list(self._pending):
            future.cancel()
        self._thread.shutdown(wait)
