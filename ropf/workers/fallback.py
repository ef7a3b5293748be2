"""An executor that goes on with a second one when the first is lost for good."""

import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, InvalidStateError
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ropf.bnb.tasks import Inline
from ropf.workers.losses import ExecutorLostError, WorkerLostError

# An executor that is not ours does not say whether a loss is for good. This many in a row are taken to be: more
# than one fatal run of a study causes, and fewer than make a search abandon a node.
_LOSSES_IN_A_ROW = 4


@dataclass(eq=False)
class _Call:
    submit_to: Callable[[Executor], Future[Any]]
    answer: Future[Any] = field(default_factory=Future)


class Fallback(Executor):
    """Sends calls to `first` until that is lost for good, and from then on to `second`.

    At that moment `tell` gets one sentence on it, in any thread, and the unanswered calls are sent again. A call
    that only kills its own worker raises `BrokenExecutor` as before: it could do the same to this process.
    Cancelling a call cancels it where it runs, and shutting down shuts down both executors.
    """

    def __init__(self, first: Executor, second: Executor, tell: Callable[[str], None]) -> None:
        self._first, self._second, self._tell = first, second, tell
        self._lock = threading.Lock()
        # `second` may run a call in the thread that submits it, and solvers must not run side by side here.
        self._turn = threading.RLock()
        self._on_first: dict[_Call, Future[Any] | None] = {}
        self._losses = 0
        self._has_switched = self._closed = False

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        call = _Call(lambda executor: executor.submit(fn, *args, **kwargs))
        with self._lock:
            if self._closed:
                raise RuntimeError("the executor is shut down")
            if not (has_switched := self._has_switched):
                self._on_first[call] = None
        self._send_to_second(call) if has_switched else self._send_to_first(call)
        return call.answer

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with self._lock:
            self._closed, pending = True, list(self._on_first)
        for call in pending:
            call.answer.cancel()
        for executor in (self._first, self._second):
            executor.shutdown(wait, cancel_futures=cancel_futures)

    def _send_to_first(self, call: _Call) -> None:
        try:
            future = call.submit_to(self._first)
        except Exception as error:
            self._switch(f"the executor refuses calls ({_describe(error)})")
            return
        with self._lock:
            if is_wanted := call in self._on_first:
                self._on_first[call] = future
        if is_wanted:
            call.answer.add_done_callback(lambda _: future.cancel())
            future.add_done_callback(partial(self._answered, call))
        else:
            future.cancel()

    def _answered(self, call: _Call, future: Future[Any]) -> None:
        if not call.answer.cancelled() and (cause := self._final_loss(future)):
            self._switch(cause)
            return
        with self._lock:
            is_wanted = self._on_first.pop(call, None) is not None
        if is_wanted:
            _pass_on(future, call.answer)

    def _final_loss(self, future: Future[Any]) -> str | None:
        """Why `first` is lost for good, if this ending of a call shows that it is."""
        error = _error_of(future)
        if isinstance(error, ExecutorLostError):
            return str(error)
        is_unexplained = isinstance(error, BrokenExecutor) and not isinstance(error, WorkerLostError)
        with self._lock:
            losses = self._losses = self._losses + 1 if is_unexplained else 0
        if error and losses >= _LOSSES_IN_A_ROW:
            return f"the executor lost {losses} calls in a row ({_describe(error)})"
        return None

    def _switch(self, cause: str) -> None:
        with self._lock:
            if self._has_switched or self._closed:
                return
            self._has_switched = True
            stranded, self._on_first = self._on_first, {}
        for future in filter(None, stranded.values()):
            future.cancel()
        sequel = (
            "in this process alone, where a call cannot be cut short"
            if isinstance(self._second, Inline)
            else "with workers on this machine"
        )
        try:
            self._tell(f"{cause}: going on {sequel}")
        finally:
            for call in stranded:
                self._send_to_second(call)

    def _send_to_second(self, call: _Call) -> None:
        try:
            with self._turn:
                if call.answer.cancelled():
                    return
                future = call.submit_to(self._second)
        except Exception as error:
            future = Future()
            future.set_exception(error)
        call.answer.add_done_callback(lambda _: future.cancel())
        future.add_done_callback(lambda _: _pass_on(future, call.answer))


def _error_of(future: Future[Any]) -> BaseException | None:
    return BrokenExecutor("it cancelled the call") if future.cancelled() else future.exception()


def _pass_on(future: Future[Any], answer: Future[Any]) -> None:
    error = _error_of(future)
    with suppress(InvalidStateError):
        answer.set_result(future.result()) if error is None else answer.set_exception(error)


def _describe(error: BaseException) -> str:
    return " ".join(str(error).split()) or type(error).__name__
