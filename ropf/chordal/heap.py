"""A binary heap of the items 0 to n − 1 whose keys can change, for use inside kernels."""

from typing import NamedTuple

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.jit import plain_kernel


class Heap(NamedTuple):
    """`items[0]` has the least key; of equal keys, it is the least item. An infinite key means absent."""

    items: Ints
    place: Ints
    key: Floats


def empty_heap(size: int) -> Heap:
    """A heap in which every key is infinite."""
    return Heap(np.arange(size, dtype=np.int64), np.arange(size, dtype=np.int64), np.full(size, np.inf))


@plain_kernel
def set_key(heap: Heap, item: int, value: float) -> None:
    """Change the key of `item`, and restore the heap's order."""
    items, place, key = heap
    key[item] = value
    hole = place[item]
    while hole > 0:
        above = (hole - 1) >> 1
        other = items[above]
        if key[other] < value or (key[other] == value and other < item):
            break
        items[hole], place[other] = other, hole
        hole = above
    while 2 * hole + 1 < len(items):
        below = 2 * hole + 1
        other = items[below]
        if below + 1 < len(items):
            right = items[below + 1]
            if key[right] < key[other] or (key[right] == key[other] and right < other):
                below, other = below + 1, right
        if value < key[other] or (value == key[other] and item < other):
            break
        items[hole], place[other] = other, hole
        hole = below
    items[hole], place[item] = item, hole
