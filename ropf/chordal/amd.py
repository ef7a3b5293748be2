"""Approximate minimum degree (Amestoy, Davis and Duff, 1996).

The elimination graph is held as a quotient graph. An eliminated pivot p becomes an *element*: the list L_p
of the variables that it made a clique. Variable i lists its elements E_i, then those neighbours A_i that no
element covers. Variables with equal lists are fused into one *supervariable*, and every size |·| below
counts the vertices that were fused. After pivot p, the degree of each i in L_p is bounded by

    |L_p ∖ i| + min(former degree, |A_i| + Σ |L_e ∖ L_p| over the other elements e of E_i).
"""

from typing import NamedTuple

import numpy as np

from ropf.arrays import Ints
from ropf.chordal.graph import Graph
from ropf.jit import inner_kernel, plain_kernel

# A vertex with more than this times √n neighbours would be scanned at almost every step: it goes last.
_HUB_DEGREE = 10


class _Quotient(NamedTuple):
    """The quotient graph. A variable's list never grows, so it stays in the place of its adjacency list."""

    start: Ints
    lists: Ints
    first_variable: Ints  # E_i is lists[start[i]:first_variable[i]]
    end: Ints  # A_i is lists[first_variable[i]:end[i]]
    weight: Ints  # vertices in a supervariable; 0 once it is fused or eliminated
    degree: Ints
    pool: Ints  # L_e is pool[pool_start[e]:pool_end[e]]
    pool_start: Ints
    pool_end: Ints
    size: Ints  # |L_e|; 0 once e is absorbed
    outside: Ints  # |L_e ∖ L_p|
    reached_by: Ints  # the last pivot that reached this variable or element
    ring: Ints  # circular lists of the vertices that are eliminated together


class _Buckets(NamedTuple):
    """Doubly linked lists of the variables of each degree."""

    head: Ints
    after: Ints
    before: Ints


def approximate_minimum_degree(graph: Graph) -> Ints:
    """An elimination order with little fill, in close to linear time."""
    n = len(graph)
    is_hub = np.diff(graph.start) > _HUB_DEGREE * np.sqrt(n)
    weight = (~is_hub).astype(np.int64)

    def blank() -> Ints:
        return np.full(n, -1, np.int64)

    quotient = _Quotient(
        start=graph.start,
        lists=graph.neighbours.copy(),
        first_variable=graph.start[:-1].copy(),
        end=graph.start[1:].copy(),
        weight=weight,
        degree=np.diff(np.append(0, np.cumsum(weight[graph.neighbours]))[graph.start]),
        # The live elements never hold more entries than the graph did, so compaction always leaves room.
        pool=np.empty(2 * len(graph.neighbours) + n, np.int64),
        pool_start=blank(),
        pool_end=blank(),
        size=np.zeros(n, np.int64),
        outside=blank(),
        reached_by=blank(),
        ring=np.arange(n, dtype=np.int64),
    )
    order = blank()
    count = int(weight.sum())
    _eliminate(quotient, _Buckets(blank(), blank(), blank()), blank(), blank(), blank(), blank(), order[:count])
    order[count:] = np.flatnonzero(is_hub)
    return order


@plain_kernel
def _eliminate(
    q: _Quotient, buckets: _Buckets, digest: Ints, table: Ints, chain: Ints, listed_by: Ints, order: Ints
) -> None:
    for variable in range(len(q.weight)):
        if q.weight[variable] > 0:
            _link(buckets, variable, q.degree[variable])
    done = used = least = 0
    while done < len(order):
        while buckets.head[least] < 0:
            least += 1
        pivot = buckets.head[least]
        _unlink(buckets, pivot, least)
        if used + len(order) > len(q.pool):
            used = _compact(q, order[:done])
        used = _form_element(q, pivot, used)
        for slot in range(q.pool_start[pivot], used):
            _unlink(buckets, q.pool[slot], q.degree[q.pool[slot]])
        _measure_elements(q, pivot)
        _prune_lists(q, pivot, digest)
        _fuse_twins(q, pivot, digest, table, chain, listed_by)

        vertex = pivot
        while True:
            order[done] = vertex
            done += 1
            vertex = q.ring[vertex]
            if vertex == pivot:
                break
        for slot in range(q.pool_start[pivot], used):
            variable = q.pool[slot]
            if q.weight[variable] > 0:
                degree = min(q.degree[variable] + q.size[pivot], len(order) - done) - q.weight[variable]
                q.degree[variable] = degree
                _link(buckets, variable, degree)
                least = min(least, degree)


@inner_kernel
def _link(buckets: _Buckets, variable: int, degree: int) -> None:
    following = buckets.head[degree]
    buckets.head[degree] = variable
    buckets.before[variable] = -1
    buckets.after[variable] = following
    if following >= 0:
        buckets.before[following] = variable


@inner_kernel
def _unlink(buckets: _Buckets, variable: int, degree: int) -> None:
    preceding, following = buckets.before[variable], buckets.after[variable]
    if preceding >= 0:
        buckets.after[preceding] = following
    else:
        buckets.head[degree] = following
    if following >= 0:
        buckets.before[following] = preceding


@inner_kernel
def _compact(q: _Quotient, eliminated: Ints) -> int:
    """Move the live elements to the front of the pool, and return where they end."""
    used = 0
    for element in eliminated:
        if q.size[element] > 0:
            begin = used
            for slot in range(q.pool_start[element], q.pool_end[element]):
                q.pool[used] = q.pool[slot]
                used += 1
            q.pool_start[element], q.pool_end[element] = begin, used
    return used


@inner_kernel
def _form_element(q: _Quotient, pivot: int, used: int) -> int:
    """Write L_p, the union of A_p and the elements of E_p, which it absorbs. Returns the pool's new end."""
    q.weight[pivot] = 0
    q.pool_start[pivot] = used
    for entry in range(q.start[pivot], q.end[pivot]):
        source, begin, end = q.lists, entry, entry + 1
        if entry < q.first_variable[pivot]:
            element = q.lists[entry]
            source, begin, end = q.pool, q.pool_start[element], q.pool_end[element]
            q.size[element] = 0
        for slot in range(begin, end):
            variable = source[slot]
            if q.weight[variable] > 0 and q.reached_by[variable] != pivot:
                q.reached_by[variable] = pivot
                q.size[pivot] += q.weight[variable]
                q.pool[used] = variable
                used += 1
    q.pool_end[pivot] = used
    return used


@inner_kernel
def _measure_elements(q: _Quotient, pivot: int) -> None:
    """Find |L_e ∖ L_p| for each element that meets L_p. It is negative for those already absorbed."""
    for slot in range(q.pool_start[pivot], q.pool_end[pivot]):
        variable = q.pool[slot]
        for entry in range(q.start[variable], q.first_variable[variable]):
            element = q.lists[entry]
            if q.reached_by[element] != pivot:
                q.reached_by[element] = pivot
                q.outside[element] = q.size[element]
            q.outside[element] -= q.weight[variable]


@inner_kernel
def _prune_lists(q: _Quotient, pivot: int, digest: Ints) -> None:
    """Replace by p all that L_p covers in its variables' lists, and bound their degrees outside L_p."""
    for slot in range(q.pool_start[pivot], q.pool_end[pivot]):
        variable = q.pool[slot]
        end = q.start[variable]
        beyond = total = 0
        for entry in range(q.start[variable], q.first_variable[variable]):
            element = q.lists[entry]
            if q.outside[element] > 0:
                beyond += q.outside[element]
                total += element
                q.lists[end] = element
                end += 1
            else:  # Aggressive absorption: L_e lies within L_p.
                q.size[element] = 0
        boundary = end
        for entry in range(q.first_variable[variable], q.end[variable]):
            other = q.lists[entry]
            if q.weight[other] > 0 and q.reached_by[other] != pivot:
                beyond += q.weight[other]
                total += other
                q.lists[end] = other
                end += 1
        # There is room for p, since the list has lost either the variable p or an element that p absorbed.
        q.lists[end] = q.lists[boundary]
        q.lists[boundary] = pivot
        q.first_variable[variable], q.end[variable] = boundary + 1, end + 1
        q.degree[variable] = min(q.degree[variable], beyond)
        digest[variable] = total % len(digest)
        if beyond == 0:  # Mass elimination: it can follow p without fill.
            q.size[pivot] -= q.weight[variable]
            q.weight[variable] = 0
            q.ring[pivot], q.ring[variable] = q.ring[variable], q.ring[pivot]


@inner_kernel
def _fuse_twins(q: _Quotient, pivot: int, digest: Ints, table: Ints, chain: Ints, listed_by: Ints) -> None:
    """Fuse the variables of L_p whose lists are equal, comparing only those with the same digest."""
    for slot in range(q.pool_start[pivot], q.pool_end[pivot]):
        variable = q.pool[slot]
        if q.weight[variable] == 0:
            continue
        length = q.end[variable] - q.start[variable]
        twin = table[digest[variable]]
        while twin >= 0:
            if q.end[twin] - q.start[twin] == length:
                for entry in range(q.start[variable], q.end[variable]):
                    listed_by[q.lists[entry]] = variable
                common = 0
                for entry in range(q.start[twin], q.end[twin]):
                    common += listed_by[q.lists[entry]] == variable
                for entry in range(q.start[variable], q.end[variable]):
                    listed_by[q.lists[entry]] = -1
                if common == length:
                    break
            twin = chain[twin]
        if twin >= 0:
            q.weight[twin] += q.weight[variable]
            q.weight[variable] = 0
            q.ring[twin], q.ring[variable] = q.ring[variable], q.ring[twin]
        else:
            chain[variable] = table[digest[variable]]
            table[digest[variable]] = variable
    for slot in range(q.pool_start[pivot], q.pool_end[pivot]):
        table[digest[q.pool[slot]]] = -1
