"""A small dense graph in bit sets, and its greedy elimination by perturbed minimum fill.

Vertex j is bit j mod 64 of word j div 64. Deficiencies follow from triangle counts, as in `minfill`.
"""

from typing import NamedTuple

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.jit import inner_kernel


class Window(NamedTuple):
    """Buffers for one graph after another. The row of an eliminated vertex keeps its column of L."""

    rows: Ints  # adjacency: one row of words for each vertex
    degree: Ints
    triangles: Ints
    bias: Floats  # each vertex's deficiency is multiplied by this
    order: Ints
    members: Ints  # scratch list of a set's members


def empty_window(capacity: int) -> Window:
    """Room for `capacity` vertices."""
    degree, triangles, order, members = (np.zeros(capacity, np.int64) for _ in range(4))
    rows = np.zeros((capacity, (capacity + 63) // 64), np.int64)
    return Window(rows, degree, triangles, np.ones(capacity), order, members)


@inner_kernel
def count_bits(word: int) -> int:
    """The number of set bits. The compiler knows this loop, and emits one instruction for it."""
    count = 0
    while word != 0:
        word &= word - 1
        count += 1
    return count


@inner_kernel
def add_edge(rows: Ints, a: int, b: int) -> None:
    """Make a and b adjacent."""
    rows[a, b >> 6] |= 1 << (b & 63)
    rows[b, a >> 6] |= 1 << (a & 63)


@inner_kernel
def list_row(window: Window, vertex: int, words: int) -> int:
    """Write the neighbours of `vertex` to `members`, and return how many there are."""
    count = 0
    for index in range(words):
        word = window.rows[vertex, index]
        while word != 0:
            window.members[count] = 64 * index + count_bits(~word & (word - 1))
            count += 1
            word &= word - 1
    return count


@inner_kernel
def eliminate_greedily(window: Window, free: int, size: int) -> int:
    """Order the first `free` of `size` vertices, by least deficiency × bias.

    Returns a count of the inner steps that were taken, as a measure of time that is the same on every run.
    """
    rows, degree, triangles, bias, order, members = window
    words = (size + 63) >> 6
    work = 0
    for vertex in range(free):
        order[vertex] = vertex
        degree[vertex] = list_row(window, vertex, words)
        twice = 0
        for index in range(words):
            for slot in range(degree[vertex]):
                twice += count_bits(rows[vertex, index] & rows[members[slot], index])
        triangles[vertex] = twice >> 1
        work += words * degree[vertex]

    for step in range(free):
        chosen, least = step, np.inf
        for slot in range(step, free):
            vertex = order[slot]
            deficiency = ((degree[vertex] * (degree[vertex] - 1)) >> 1) - triangles[vertex]
            score = deficiency * bias[vertex]
            if score < least:
                chosen, least = slot, score
                if deficiency == 0:
                    break
        pivot = order[chosen]
        order[chosen], order[step] = order[step], pivot
        count = list_row(window, pivot, words)
        work += free - step + count
        if least > 0:
            for slot in range(count):
                work += _join(window, pivot, members[slot], words)
        for slot in range(count):
            vertex = members[slot]
            rows[vertex, pivot >> 6] &= ~(1 << (pivot & 63))
            degree[vertex] -= 1
            triangles[vertex] -= count - 1
    return work


@inner_kernel
def _join(window: Window, pivot: int, a: int, words: int) -> int:
    """Make `a` adjacent to all other neighbours of the pivot. Returns the steps taken."""
    rows, degree, triangles = window.rows, window.degree, window.triangles
    work = words
    for index in range(a >> 6, words):
        missing = rows[pivot, index] & ~rows[a, index]
        while missing != 0:
            b = 64 * index + count_bits(~missing & (missing - 1))
            missing &= missing - 1
            if b == a:
                continue
            shared = 0
            for part in range(words):
                common = rows[a, part] & rows[b, part]
                while common != 0:
                    triangles[64 * part + count_bits(~common & (common - 1))] += 1
                    common &= common - 1
                    shared += 1
            add_edge(rows, a, b)
            for end in (a, b):
                degree[end] += 1
                triangles[end] += shared
            work += words + shared
    return work
