"""The open nodes, in the order in which they are taken."""

import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from ropf.bnb.types import Evaluation

Order = Literal["best", "depth"]

# A dive goes on while its bound is within this share of the way from the least bound to the cutoff.
_DIVE_SHARE = 0.25


@dataclass(eq=False)
class OpenNode:
    """A node that awaits the oracle or, once it has an `evaluation`, the branching rule."""

    node: Any
    bound: float
    evaluation: Evaluation | None = None
    losses: int = 0


class Frontier:
    """`depth` takes the newest node. `best` takes the least bound, but dives while that is promising."""

    def __init__(self, order: Order) -> None:
        self._order = order
        self._nodes: dict[int, OpenNode] = {}
        self._by_bound: list[tuple[float, int]] = []
        self._count = itertools.count()
        self._newest = -1

    def __len__(self) -> int:
        return len(self._nodes)

    def __iter__(self) -> Iterator[OpenNode]:
        return iter(self._nodes.values())

    def push(self, entry: OpenNode) -> None:
        self._newest = next(self._count)
        self._nodes[self._newest] = entry
        heapq.heappush(self._by_bound, (entry.bound, -self._newest))

    def least_bound(self) -> float:
        while self._by_bound and -self._by_bound[0][1] not in self._nodes:
            heapq.heappop(self._by_bound)
        return self._by_bound[0][0] if self._by_bound else math.inf

    def pop(self, cutoff: float) -> OpenNode:
        if self._order == "depth":
            return self._nodes.popitem()[1]
        least, newest = self.least_bound(), self._nodes.get(self._newest)
        # A node without any bound comes first: until it has one, the search has none.
        if newest and least > -math.inf and newest.bound <= least + _DIVE_SHARE * (cutoff - least):
            return self._nodes.pop(self._newest)
        return self._nodes.pop(-self._by_bound[0][1])
