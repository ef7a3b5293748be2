"""The minimum fill ordering: always eliminate the vertex whose neighbours lack the fewest edges.

A vertex with d neighbours that lies in t triangles has the deficiency d(d − 1)/2 − t. Both counts are kept
exact on the explicit elimination graph, at the price of one scan of a neighbour list for each fill edge.
"""

from typing import NamedTuple

import numpy as np

from ropf.arrays import Ints
from ropf.chordal.graph import Graph
from ropf.chordal.heap import Heap, empty_heap, set_key
from ropf.jit import inner_kernel, plain_kernel


class _Lists(NamedTuple):
    """Vertex v lists `pool[start[v]:end[v]]`, eliminated vertices included, and may grow up to `limit[v]`."""

    start: Ints
    end: Ints
    limit: Ints
    degree: Ints  # -1 once eliminated
    triangles: Ints
    seen_from: Ints  # a vertex known to be adjacent to this one
    changed_by: Ints  # the last pivot that changed this vertex's deficiency
    changed: Ints  # those vertices, for the current pivot


def minimum_fill(graph: Graph) -> Ints:
    """An elimination order by least deficiency. Of equals, the vertex with the least number goes first."""
    n = len(graph)
    room = 8 * len(graph.neighbours)
    while True:
        lists = _Lists(
            start=graph.start[:-1].copy(),
            end=graph.start[1:].copy(),
            limit=graph.start[1:].copy(),
            degree=np.diff(graph.start),
            triangles=np.zeros(n, np.int64),
            seen_from=np.full(n, -1, np.int64),
            changed_by=np.full(n, -1, np.int64),
            changed=np.empty(n, np.int64),
        )
        pool, order = np.empty(room, np.int64), np.empty(n, np.int64)
        pool[: len(graph.neighbours)] = graph.neighbours
        if _eliminate(lists, pool, len(graph.neighbours), empty_heap(n), order):
            return order
        room *= 4


@inner_kernel
def _count_triangles(g: _Lists, pool: Ints) -> None:
    for vertex in range(len(g.start)):
        for slot in range(g.start[vertex], g.end[vertex]):
            g.seen_from[pool[slot]] = vertex
        for slot in range(g.start[vertex], g.end[vertex]):
            other = pool[slot]
            # Each edge is taken once, from the end that leaves the shorter list to scan.
            if g.degree[other] < g.degree[vertex] or (g.degree[other] == g.degree[vertex] and other < vertex):
                for entry in range(g.start[other], g.end[other]):
                    if g.seen_from[pool[entry]] == vertex:
                        g.triangles[pool[entry]] += 1


@plain_kernel
def _eliminate(g: _Lists, pool: Ints, used: int, heap: Heap, order: Ints) -> bool:
    """Write the order, or return False if the pool is too small."""
    _count_triangles(g, pool)
    count = len(order)
    for vertex in range(count):
        g.changed[vertex] = vertex
    for step in range(len(order)):
        for slot in range(count):
            vertex = g.changed[slot]
            pairs = g.degree[vertex] * (g.degree[vertex] - 1) // 2
            set_key(heap, vertex, float(pairs - g.triangles[vertex]))
        pivot = order[step] = heap.items[0]
        set_key(heap, pivot, np.inf)
        count = degree = g.degree[pivot]
        g.degree[pivot] = -1
        _move_list(g, pool, pivot, g.start[pivot])
        for slot in range(degree):
            vertex = g.changed[slot] = pool[g.start[pivot] + slot]
            g.changed_by[vertex] = pivot
            g.degree[vertex] -= 1
        if g.triangles[pivot] < degree * (degree - 1) // 2:
            used, count = _join_neighbours(g, pool, used, pivot, degree)
            if used < 0:
                return False
        else:
            for slot in range(degree):
                g.triangles[g.changed[slot]] -= degree - 1
    return True


@inner_kernel
def _join_neighbours(g: _Lists, pool: Ints, used: int, pivot: int, degree: int) -> tuple[int, int]:
    """Make a clique of `changed[:degree]`. Returns the pool's end (-1 if full) and the count of changed."""
    for slot in range(degree):
        vertex = g.changed[slot]
        _move_list(g, pool, vertex, g.start[vertex])
        shared = 0
        for entry in range(g.start[vertex], g.end[vertex]):
            shared += g.changed_by[pool[entry]] == pivot
        g.triangles[vertex] -= shared
        needed = g.degree[vertex] + degree - 1 - shared
        if g.start[vertex] + needed > g.limit[vertex]:
            if used + 2 * needed > len(pool):
                return -1, 0
            _move_list(g, pool, vertex, used)
            used = g.limit[vertex] = used + 2 * needed
    count = degree
    for slot in range(degree):
        a = g.changed[slot]
        for entry in range(g.start[a], g.end[a]):
            g.seen_from[pool[entry]] = a
        for later in range(slot + 1, degree):
            b = g.changed[later]
            if g.seen_from[b] == a:
                continue
            common = 0
            for entry in range(g.start[b], g.end[b]):
                third = pool[entry]
                if g.seen_from[third] == a:
                    common += 1
                    g.triangles[third] += 1
                    if g.changed_by[third] != pivot:
                        g.changed_by[third] = pivot
                        g.changed[count] = third
                        count += 1
            g.seen_from[b] = a
            for end, other in ((a, b), (b, a)):
                pool[g.end[end]] = other
                g.end[end] += 1
                g.degree[end] += 1
                g.triangles[end] += common
    return used, count


@inner_kernel
def _move_list(g: _Lists, pool: Ints, vertex: int, target: int) -> None:
    """Rewrite a list at `target`, without its eliminated vertices."""
    end = target
    for slot in range(g.start[vertex], g.end[vertex]):
        if g.degree[pool[slot]] >= 0:
            pool[end] = pool[slot]
            end += 1
    g.start[vertex], g.end[vertex] = target, end
