"""What one solve leaves for the next: analyses, buffers, starts, the places of the cuts, and workers.

None of it is trusted. Every point is verified and every bound certified for the problem at hand.
"""

from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from ropf.arrays import Ints
from ropf.local.solver import LocalSolution, LocalSolver
from ropf.problem.formulation import Formulation
from ropf.proof.prover import Prover
from ropf.relaxation.model.cliques import NO_BUSES, KnownTree
from ropf.workers.executors import Workers
from ropf.workers.resident import Heirloom

# A solve under soft limits poses two problems of different shapes.
_SHAPES = 2

_offered: ContextVar["Memory | None"] = ContextVar("memory", default=None)


@dataclass(eq=False)
class Kept:
    """For problems of one shape. `standing` and `continuous` are local solutions, and `setting` the best point's."""

    local: Heirloom[LocalSolver] = field(default_factory=Heirloom)
    conic: Heirloom[Any] | None = None
    prover: Prover | None = None
    standing: LocalSolution | None = None
    continuous: LocalSolution | None = None
    setting: Ints | None = None
    cut_buses: Ints = field(default_factory=lambda: NO_BUSES)
    tree: KnownTree = field(default_factory=KnownTree)


class Memory:
    """Serves one solve at a time. If it `keeps_workers`, it must be closed."""

    def __init__(self, *, keeps_workers: bool = False) -> None:
        self.keeps_workers = keeps_workers
        self._workers: Workers | None = None
        self._kept: dict[Hashable, Kept] = {}

    def recall(self, formulation: Formulation) -> Kept:
        shape = _shape(formulation)
        self._kept[shape] = kept = self._kept.pop(shape, None) or Kept(conic=Heirloom())
        while len(self._kept) > _SHAPES:
            del self._kept[next(iter(self._kept))]
        return kept

    def workers(self, count: int, executor: Executor | None, tell: Callable[[str], None]) -> Workers:
        """Those of the last solve, if they are as many."""
        if self._workers and self._workers.count == count:
            self._workers.begin(executor, tell)
            return self._workers
        if self._workers:
            self._workers.close()
        self._workers = Workers(count, executor, tell)
        return self._workers

    def close(self) -> None:
        workers, self._workers, self._kept = self._workers, None, {}
        if workers:
            workers.close()


@contextmanager
def offering(memory: Memory | None) -> Iterator[None]:
    """Within this block, a solve that this thread begins uses this memory."""
    token = _offered.set(memory)
    try:
        yield
    finally:
        _offered.reset(token)


def offered() -> Memory | None:
    return _offered.get()


def _shape(formulation: Formulation) -> Hashable:
    """Equal where a local solution, a setting and an ordering of one problem fit the other."""
    layout, problem = formulation.layout, formulation.problem
    blocks = tuple((block.name, len(block.indices)) for block in layout.blocks)
    rows = tuple((block.name, len(block.rows)) for block, _ in formulation.row_blocks)
    graph = layout.pair_first, layout.pair_second, layout.bus_of, problem.controls.count
    sizes = len(formulation.cones), len(formulation.angles.lower)
    return problem.objective, blocks, rows, sizes, *(part.tobytes() for part in graph)
