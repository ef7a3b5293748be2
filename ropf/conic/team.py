"""Threads that run compiled kernels side by side, and the BLAS thread count that goes with them."""

import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from ropf.arrays import Floats, Ints

_Result = TypeVar("_Result")


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Let BLAS use this many threads for a while."""
    with _blas().limit(limits=count):
        yield


def even_shares(work: Floats, count: int) -> Ints:
    """Cut a sequence of tasks into `count` runs of about equal work."""
    done = np.concatenate(([0.0], np.cumsum(work)))
    cuts = np.searchsorted(done, np.linspace(0.0, done[-1], count + 1))
    cuts[-1] = len(work)
    return cuts.astype(np.int64)


class Team:
    """The calling thread and `size - 1` others. Each share of the work always goes to the same buffers."""

    def __init__(self, size: int) -> None:
        self.size = size
        # Plain queues, because a future takes several times as long to hand over, and an iteration does so often.
        self._orders: list[SimpleQueue[Any]] = [SimpleQueue() for _ in range(1, size)]
        for k, orders in enumerate(self._orders, 1):
            threading.Thread(target=_serve, args=(k, orders), daemon=True).start()
            weakref.finalize(self, orders.put, None)

    def run(self, share: Callable[[int], _Result]) -> list[_Result]:
        """Call `share(k)` for each member k, and wait for all, even if one raises."""
        if self.size == 1:
            return [share(0)]
        answers: SimpleQueue[tuple[int, Any]] = SimpleQueue()
        for orders in self._orders:
            orders.put((copy_context(), share, answers))
        try:
            first = share(0)
        finally:
            others = dict(answers.get() for _ in self._orders)
        for answer in others.values():
            if isinstance(answer, BaseException):
                raise answer
        return [first, *(others[k] for k in range(1, self.size))]


def _serve(k: int, orders: SimpleQueue[Any]) -> None:
    while _obey(k, orders.get()):
        pass


def _obey(k: int, order: Any) -> bool:
    """Its own function, so that a waiting thread holds nothing that keeps its team alive."""
    if order is None:
        return False
    context, share, answers = order
    try:
        # The context has the caller's handling of NumPy's floating-point errors.
        answers.put((k, context.run(share, k)))
    except BaseException as error:
        answers.put((k, error))
    return True
