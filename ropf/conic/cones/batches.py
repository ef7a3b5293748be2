"""Hermitian blocks in batches of eight, stored entry by entry with one block in each lane.

A batch takes the next eight blocks by size. It has the size of its largest, and the others are padded with zeros.
"""

import heapq
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from ropf.arrays import Floats, Ints, offsets, segments
from ropf.conic.lanes.arithmetic import WIDTH
from ropf.conic.lanes.memory import aligned_zeros, whole_lanes
from ropf.conic.program import packed_coordinates
from ropf.conic.team import even_shares

# Batches are dealt to this many piles of equal work, so that each thread's run has its share of every size.
_PILES = 8


class Batches:
    """The layout for blocks of these sizes.

    Attributes:
        table: For each batch its size, where its packed entries start, and where its diagonal starts.
        length: Of a vector of packed entries. Full complex matrices take twice as much, and start twice as far on.
        seat: For each block, eight times its batch plus its lane.
        side, origin: For each block, the size of its batch, and where its first entry is among full matrices.
        position, heads: Where each of the program's packed entries is, and each of its diagonal ones.
        diagonal: Where each entry of a vector of diagonals is among the packed entries.
        present: A vector of diagonals that is 1, and 0 in the padding.
    """

    def __init__(self, sizes: Ints) -> None:
        self.sizes = sizes
        by_size = np.argsort(-sizes, kind="stable")
        dealt = _deal(_work(sizes[by_size[::WIDTH]]))
        sides = sizes[by_size[::WIDTH]][dealt]
        self._starts, diagonals = WIDTH * offsets(sides**2), WIDTH * offsets(sides)
        self.table = np.column_stack((sides, self._starts[:-1], diagonals[:-1]))
        self.length = int(self._starts[-1])

        rank = np.argsort(by_size)
        batch, lane = np.argsort(dealt)[rank // WIDTH], rank % WIDTH
        self.seat, self.side, self.origin = WIDTH * batch + lane, sides[batch], 2 * self._starts[batch] + lane
        block, j = segments(sizes)
        self.heads = (self._starts[batch] + lane)[block] + WIDTH * j * (2 * self.side[block] - j)
        column, within = segments(2 * (sizes[block] - j) - 1)
        self.position = self.heads[column] + WIDTH * within
        self.present = np.zeros(diagonals[-1])
        self.present[(diagonals[batch] + lane)[block] + WIDTH * j] = 1.0
        owner, k = segments(sides)
        self.diagonal = np.add.outer(self._starts[owner] + WIDTH * k * (2 * sides[owner] - k), np.arange(WIDTH)).ravel()

    @property
    def seats(self) -> int:
        return whole_lanes(len(self.sizes))

    @cached_property
    def corners(self) -> Ints:
        """For each packed entry (i, j), where (i, i) and (j, j) are among full matrices."""
        sides = self.table[:, 0]
        batch, row, column, _ = packed_coordinates(sides)
        first = 2 * self._starts[batch] + 2 * WIDTH * np.array([row, column]) * (sides[batch] + 1)
        return np.add.outer(first, np.arange(WIDTH)).reshape(2, -1)

    def spread(self, packed: Floats) -> Floats:
        """The program's packed entries in this layout."""
        result = aligned_zeros(self.length)
        result[self.position] = packed
        return result

    def runs(self, count: int) -> list[tuple[Ints, slice]]:
        """`count` parts of the table with about equal work, each with its packed entries."""
        cuts = even_shares(_work(self.table[:, 0]), count)
        return [(self.table[a:b], slice(*self._starts[[a, b]])) for a, b in pairwise(cuts)]

    def scratch(self) -> Floats:
        """Three matrices and two diagonals: what one thread needs."""
        side = int(self.sizes.max(initial=1))
        return aligned_zeros(WIDTH * (6 * side**2 + 2 * side))


def batches_of(sizes: Ints) -> Batches:
    """The layout, remembered because a search solves and certifies many programs with the same blocks."""
    return _remembered(np.asarray(sizes, dtype=np.int64).tobytes())


@lru_cache(maxsize=2)
def _remembered(sizes: bytes) -> Batches:
    return Batches(np.frombuffer(sizes, dtype=np.int64))


def _work(sides: Ints) -> Floats:
    return sides**2 * (sides + 8.0)


def _deal(work: Floats) -> Ints:
    """The batches pile by pile, after each has gone to the pile with the least work."""
    piles, chosen = [(0.0, pile) for pile in range(_PILES)], []
    for amount in work.tolist():
        load, pile = piles[0]
        heapq.heapreplace(piles, (load + amount, pile))
        chosen.append(pile)
    return np.argsort(chosen, kind="stable")
