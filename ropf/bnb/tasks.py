"""Calls that are under way on executors, and the detection of those that were lost."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from dataclasses import dataclass
from typing import Any

# A call counts as hung after this multiple of the longest one that finished, if that exceeds the patience.
_HUNG_FACTOR = 20


class Inline(Executor):
    """Runs each call at once, in the calling thread."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


@dataclass(frozen=True)
class _Task:
    owner: Any
    began: float
    allowance: float


class Lost:
    """Stands for the value of a call whose worker died or hung."""


class Tasks:
    """Each call has an owner, which is handed back with its value."""

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._running: dict[Future[Any], _Task] = {}

    def __len__(self) -> int:
        return len(self._running)

    def owners(self) -> list[Any]:
        return [task.owner for task in self._running.values()]

    def start(self, owner: Any, losses: int, submit: Callable[..., Future[Any]], *call: Any) -> None:
        """A call that was lost before gets more time, in case it was merely slow."""
        began = time.monotonic()
        self._running[submit(*call)] = _Task(owner, began, 4.0**losses)

    def collect(self, timeout: float) -> Iterator[tuple[Any, Any]]:
        """The owner and the value of each call that ends within the timeout. A call's own error is raised."""
        wait(self._running, timeout, FIRST_COMPLETED)
        # Those that ended come first, because they show how long a call may take.
        for future, task in sorted(self._running.items(), key=lambda item: not item[0].done()):
            elapsed = time.monotonic() - task.began
            if future.done():
                try:
                    value = future.result()
                    self._patience = max(self._patience, _HUNG_FACTOR * elapsed)
                except (BrokenExecutor, CancelledError):
                    value = Lost
            elif elapsed > task.allowance * self._patience:
                future.cancel()
                value = Lost
            else:
                continue
            del self._running[future]
            yield task.owner, value

    def cancel(self) -> list[Any]:
        """Give up every call, and return their owners."""
        owners = self.owners()
        while self._running:
            self._running.popitem()[0].cancel()
        return owners
