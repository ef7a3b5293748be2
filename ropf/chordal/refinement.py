"""Local improvement of an elimination order: re-order one window of the elimination tree at a time.

Let S(v) be the later neighbours of v in the filled graph, and X a connected part of the elimination tree
with top t. The rest of the graph acts on X only through cliques: S(c) for each child c that hangs from X,
and S(t). Any order of X therefore leaves every S(v) outside X as it is, and can be priced on a graph of
|X| + |S(t)| vertices. A trial grows X around a costly vertex, orders it greedily with random biases, and
keeps the result unless it costs more.

The price is Σ clique[c] − Σ separator[s] over the clique tree. By columns, that is separator[|S| + 1] −
separator[|S|] for every vertex, plus (clique − separator)[|S| + 1] for each vertex that starts a maximal
clique, which it does unless a child's S is one larger than its own.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ropf.arrays import Floats, Ints, segments
from ropf.chordal.graph import Graph
from ropf.chordal.symbolic import postorder
from ropf.chordal.tree import CliqueTree
from ropf.chordal.window import Window, add_edge, eliminate_greedily, empty_window, list_row
from ropf.jit import inner_kernel, plain_kernel

# |X| is drawn between these multiples of the largest clique: wide enough to move a whole separator.
_NARROW, _WIDE = 1.5, 5.0
# A trial's time grows as |X|³, and it cannot be interrupted.
_WIDEST = 1024
# Centres are drawn in proportion to this power of |S|. It is less than the cost's own, because a large
# clique often shrinks only after the middling ones around it have changed.
_CENTRE_POWER = 3.5
# The widest ratio between two vertices' biases is e to this power. Each trial draws its own, up to that.
_BIAS = 2.0
# Trials in one round. Between rounds, the centres are drawn again from the improved tree.
_TRIALS = 1000
# Pool entries for accepted trials; a round ends early if they run out.
_SPARE = 1 << 20
# Each trial reads its random numbers from a table of this length, a power of two, at an offset of its own.
_NOISE = 1 << 13
# Growing, loading and pricing a window take about this many steps of the elimination for each vertex.
_STEPS_PER_VERTEX = 40


class _Factor(NamedTuple):
    """The elimination tree, with S(v) in `pool[start[v]:start[v] + length[v]]`."""

    parent: Ints
    child: Ints  # the first child; the last entry is the first root
    sibling: Ints
    start: Ints
    length: Ints
    pool: Ints


class _Region(NamedTuple):
    """Where the window lies in the tree."""

    vertices: Ints  # X, then S(t)
    local: Ints  # the inverse of `vertices`; -1 outside the window
    hanging: Ints  # the children of X that are outside it
    bucket: Ints  # for each priority, a stack of the vertices that X can grow to
    below: Ints  # the next vertex in such a stack
    rank: Ints  # the step of the new order that eliminates each vertex of the window
    parent: Ints  # the step of the new parent: for each step, then for each hanging child
    longest: Ints  # for each step, the largest |S| among its new children


class _Trials(NamedTuple):
    """The random choices of a round, and the prices by |S| that judge them."""

    centre: Ints
    extent: Ints
    spread: Floats
    offset: Ints
    noise: Floats
    column_price: Floats
    clique_price: Floats


def refine(
    graph: Graph,
    tree: CliqueTree,
    tables: Callable[[int], tuple[Floats, Floats]],
    steps: int,
    random: np.random.Generator,
) -> tuple[Ints, int]:
    """One round of trials on a graph that has an edge. Returns the new order, and the steps that it took.

    `tables(size)` prices cliques and separators up to that size. No trial starts after `steps` steps.
    """
    n, largest = len(graph), int(tree.sizes.max())
    wanted = largest * _NARROW * (_WIDE / _NARROW) ** random.random(_TRIALS)
    extents = np.minimum(wanted, _WIDEST).astype(np.int64)
    capacity = min(n, int(extents.max()) + 2 * largest)
    factor = _read_factor(tree, _SPARE + capacity**2)
    clique, separator = tables(capacity)
    weight = (np.arange(largest) ** _CENTRE_POWER)[factor.length]
    trials = _Trials(
        centre=random.choice(n, min(n, _TRIALS), p=weight / weight.sum()).astype(np.int64),
        extent=extents,
        spread=random.uniform(0, _BIAS, _TRIALS),
        offset=random.integers(0, _NOISE, _TRIALS),
        noise=random.random(_NOISE),
        column_price=np.diff(separator),
        clique_price=(clique - separator)[1:],
    )
    region = _Region(*(np.full(n + 1, -1, np.int64) for _ in _Region._fields))
    window = empty_window(capacity)
    taken = _run(graph.start, graph.neighbours, factor, region, window, trials, len(tree.vertices), steps)
    order = np.empty(n, np.int64)
    postorder(factor.parent, np.full(n + 1, -1, np.int64), factor.sibling, order)
    return order, taken


def _read_factor(tree: CliqueTree, spare: int) -> _Factor:
    """S(v) is what follows v in its own clique, and the first of those is its parent."""
    clique, place = (array[tree.position] for array in segments(tree.own))
    start = tree.start[clique] + place + 1
    count = tree.start[clique + 1] - start
    pool = np.zeros(len(tree.vertices) + spare, np.int64)
    pool[: len(tree.vertices)] = tree.vertices
    parent = np.where(count > 0, pool[start], -1)
    return _Factor(parent, np.full(len(parent) + 1, -1, np.int64), np.empty_like(parent), start, count, pool)


@plain_kernel
def _run(
    start: Ints,
    neighbours: Ints,
    factor: _Factor,
    region: _Region,
    window: Window,
    trials: _Trials,
    used: int,
    steps: int,
) -> int:
    for vertex in range(len(factor.parent)):
        _attach(factor, vertex, factor.parent[vertex])
    taken = 0
    for trial in range(len(trials.centre)):
        offset = trials.offset[trial]
        top, free, hanging = _grow(factor, region, trials.centre[trial], trials.extent[trial], trials.noise, offset)
        size = free + factor.length[top]
        if taken >= steps or size > len(window.order) or used + free * size > len(factor.pool):
            break
        _load(start, neighbours, factor, region, window, top, free, hanging)
        for slot in range(free):
            window.bias[slot] = np.exp(trials.spread[trial] * trials.noise[(offset - slot) & (_NOISE - 1)])
        taken += eliminate_greedily(window, free, size) + _STEPS_PER_VERTEX * (size + hanging)
        if _price(factor, region, window, free, size, hanging, trials.column_price, trials.clique_price) <= 0:
            used = _accept(factor, region, window, top, free, hanging, used)
        for slot in range(size):
            region.local[region.vertices[slot]] = -1
    return taken


@inner_kernel
def _attach(factor: _Factor, vertex: int, parent: int) -> None:
    factor.parent[vertex] = parent
    factor.sibling[vertex] = factor.child[parent]
    factor.child[parent] = vertex


@inner_kernel
def _grow(
    factor: _Factor, region: _Region, centre: int, extent: int, noise: Floats, offset: int
) -> tuple[int, int, int]:
    """Grow X from `centre`. Returns t, |X| and how many children hang from X.

    A tree edge's priority is a uniformly random share of its separator's size. Ragged windows matter: the
    large cliques that they leave hanging steer the greedy order to choices that it never makes otherwise.
    """
    top = vertex = centre
    free = highest = 0
    while vertex >= 0 and free < extent:
        if free > 0:
            region.bucket[highest] = region.below[vertex]
        region.vertices[free], region.local[vertex] = vertex, free
        free += 1
        if vertex == factor.parent[top]:
            top = vertex
        if vertex == top and factor.parent[top] >= 0:
            priority = int(factor.length[top] * noise[(offset + top) & (_NOISE - 1)])
            region.below[factor.parent[top]], region.bucket[priority] = (
                region.bucket[priority],
                factor.parent[top],
            )
            highest = max(highest, priority)
        child = factor.child[vertex]
        while child >= 0:
            if region.local[child] < 0:
                priority = int(factor.length[child] * noise[(offset + child) & (_NOISE - 1)])
                region.below[child], region.bucket[priority] = region.bucket[priority], child
                highest = max(highest, priority)
            child = factor.sibling[child]
        while highest > 0 and region.bucket[highest] < 0:
            highest -= 1
        vertex = region.bucket[highest]
    hanging = 0
    for priority in range(highest + 1):
        vertex, region.bucket[priority] = region.bucket[priority], -1
        while vertex >= 0:
            if vertex != factor.parent[top]:
                region.hanging[hanging] = vertex
                hanging += 1
            vertex = region.below[vertex]
    return top, free, hanging


@inner_kernel
def _load(
    start: Ints,
    neighbours: Ints,
    factor: _Factor,
    region: _Region,
    window: Window,
    top: int,
    free: int,
    hanging: int,
) -> None:
    """Fill the window with the graph's edges at X, and a clique for each separator around X."""
    rows, local = window.rows, region.local
    size = free + factor.length[top]
    for slot in range(free, size):
        vertex = factor.pool[factor.start[top] + slot - free]
        region.vertices[slot], local[vertex] = vertex, slot
    for a in range(size):
        for index in range((size + 63) >> 6):
            rows[a, index] = 0
    for a in range(free):
        for entry in range(start[region.vertices[a]], start[region.vertices[a] + 1]):
            if local[neighbours[entry]] >= 0:
                add_edge(rows, a, local[neighbours[entry]])
    for slot in range(hanging + 1):
        vertex = region.hanging[slot] if slot < hanging else top
        end = factor.start[vertex] + factor.length[vertex]
        for entry in range(factor.start[vertex], end):
            for later in range(entry + 1, end):
                add_edge(rows, local[factor.pool[entry]], local[factor.pool[later]])


@inner_kernel
def _price(
    factor: _Factor,
    region: _Region,
    window: Window,
    free: int,
    size: int,
    hanging: int,
    column: Floats,
    clique: Floats,
) -> float:
    """Find the parents that the window's order gives, and return the change in cost."""
    rank, longest = region.rank, region.longest
    for slot in range(size):
        rank[window.order[slot] if slot < free else slot] = slot
        longest[slot] = 0
    for slot in range(hanging):
        child = region.hanging[slot]
        first = size
        for entry in range(factor.start[child], factor.start[child] + factor.length[child]):
            first = min(first, rank[region.local[factor.pool[entry]]])
        region.parent[free + slot] = first
        longest[first] = max(longest[first], factor.length[child])
    change = 0.0
    for step in range(free):
        count = list_row(window, window.order[step], (size + 63) >> 6)
        change += column[count] + (clique[count] if longest[step] <= count else 0.0)
        first = free - 1
        for slot in range(count):
            first = min(first, rank[window.members[slot]])
        region.parent[step] = first
        longest[first] = max(longest[first], count)

        vertex = region.vertices[step]  # Any pairing of old columns with new ones gives the same sum.
        child = factor.child[vertex]
        while child >= 0 and factor.length[child] <= factor.length[vertex]:
            child = factor.sibling[child]
        change -= column[factor.length[vertex]] + (clique[factor.length[vertex]] if child < 0 else 0.0)
    return change


@inner_kernel
def _accept(factor: _Factor, region: _Region, window: Window, top: int, free: int, hanging: int, used: int) -> int:
    """Put the window's order into the tree. Returns the pool's new end."""
    words = (free + factor.length[top] + 63) >> 6
    above = factor.parent[top]
    if factor.child[above] == top:
        factor.child[above] = factor.sibling[top]
    else:
        elder = factor.child[above]
        while factor.sibling[elder] != top:
            elder = factor.sibling[elder]
        factor.sibling[elder] = factor.sibling[top]
    for step in range(free - 1, -1, -1):
        vertex = region.vertices[window.order[step]]
        factor.child[vertex] = -1
        parent = above if step == free - 1 else region.vertices[window.order[region.parent[step]]]
        _attach(factor, vertex, parent)
        factor.start[vertex], factor.length[vertex] = used, list_row(window, window.order[step], words)
        for slot in range(factor.length[vertex]):
            factor.pool[used] = region.vertices[window.members[slot]]
            used += 1
    for slot in range(hanging):
        _attach(factor, region.hanging[slot], region.vertices[window.order[region.parent[free + slot]]])
    return used
