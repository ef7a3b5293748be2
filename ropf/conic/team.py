"""Threads that run compiled kernels side by side, and the BLAS thread count that goes with them."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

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
        self._others = ThreadPoolExecutor(max(size - 1, 1))

    def run(self, share: Callable[[int], _Result]) -> list[_Result]:
        """Call `share(k)` for each member k, and wait for all."""
        if self.size == 1:
            return [share(0)]
        pending = [self._others.submit(share, k) for k in range(1, self.size)]
        first = share(0)
        return [first, *(future.result() for future in pending)]
