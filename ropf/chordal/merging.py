"""Clique merging: contract edges of the clique tree, greedily, by a rule.

An edge is named by its child clique. Contracting one between cliques of a and b vertices that share s gives
a clique of m = a + b − s, and leaves every other separator as it was. Below, t(c) = c(2c + 1).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from ropf.arrays import Floats, Ints, segments
from ropf.chordal.cost import FrontCost, LinkCost
from ropf.chordal.graph import Graph
from ropf.chordal.heap import Heap, empty_heap, set_key
from ropf.chordal.symbolic import assemble
from ropf.chordal.tree import CliqueTree
from ropf.errors import InputError
from ropf.jit import plain_kernel

# Both published rules stop at one clique for this many vertices.
_VERTICES_PER_CLIQUE = 10


@dataclass(frozen=True)
class Molzahn:
    """Merge the pair with the least t(m) − t(a) − t(b) − t(s), down to one clique for ten vertices."""


@dataclass(frozen=True, kw_only=True)
class Sliwak:
    """Merge 1 + `k_max` times the pair that leaves the least `cost`, then go on by Molzahn's rule.

    Those pairs have the least α(m³ − a³ − b³) + β(rows + links − t(s))³, with the links then left.
    """

    k_max: int = 1
    cost: LinkCost

    def __post_init__(self) -> None:
        if not isinstance(self.k_max, Integral) or self.k_max < 0:
            raise InputError(f"k_max must be a whole number that is not negative, not {self.k_max!r}")
        if not isinstance(self.cost, LinkCost):
            raise InputError(f"Sliwak's rule needs a LinkCost, not {self.cost!r}")


MergeRule = Molzahn | Sliwak | FrontCost | Callable[[int, int, int], float]


class _Forest(NamedTuple):
    """A clique tree under contraction. Merged cliques form a group, named by the one nearest the root."""

    parent: Ints
    leader: Ints  # union-find links towards the name of the group
    size: Ints  # of each group
    shared: Ints  # the separator's size
    ring: Ints  # circular lists: k + len(parent) heads the edges down from group k


def merge(tree: CliqueTree, rule: MergeRule) -> CliqueTree:
    """The tree with fewer and larger cliques that `rule` leads to.

    Args:
        tree: The tree to start from, which is not changed.
        rule: `Molzahn()`; `Sliwak(...)`; a `FrontCost`, to merge while its estimate falls; or a function
            of the sizes (a, b, s) of a clique, its parent and their separator that gives the change in
            cost, to merge while that is negative. The least change goes first; of equals, the first child.
    """
    if not isinstance(tree, CliqueTree):
        raise InputError(f"merge needs a CliqueTree, not {type(tree).__name__}")
    forest = _plant(tree)
    if isinstance(rule, Molzahn | Sliwak):
        edges = int(np.count_nonzero(tree.parent >= 0))
        merges = min(edges, max(0, len(tree) - len(tree.order) // _VERTICES_PER_CLIQUE))
        first = 0
        if isinstance(rule, Sliwak):
            first = min(merges, 1 + int(rule.k_max))
            _merge_by_links(forest, rule.cost, first)
        size = np.arange(len(tree.order) + 1.0)
        entries = size * (2 * size + 1)
        _merge_by_tables(forest, empty_heap(len(tree)), entries, -entries, math.inf, merges - first)
    elif isinstance(rule, FrontCost):
        _merge_by_tables(forest, empty_heap(len(tree)), *rule.tables(len(tree.order)), 0.0, len(tree))
    elif callable(rule) and not isinstance(rule, type):
        _merge_by_function(forest, rule)
    else:
        raise InputError(f"a merge rule is Molzahn(), Sliwak(...), a FrontCost or a function, not {rule!r}")
    return _harvest(tree, forest)


def _plant(tree: CliqueTree) -> _Forest:
    ring = np.arange(2 * len(tree), dtype=np.int64)
    forest = _Forest(tree.parent, ring[: len(tree)].copy(), tree.sizes, tree.separator_sizes, ring)
    _link_children(forest)
    return forest


def _harvest(tree: CliqueTree, forest: _Forest) -> CliqueTree:
    """The clique tree whose cliques are the forest's groups."""
    kept = forest.leader == np.arange(len(tree))
    if kept.all():
        return tree
    group = np.append((np.cumsum(kept) - 1)[_groups(forest)], -1)
    owner = np.repeat(group[:-1], tree.own)[tree.position]
    # A star from the first vertex of each old clique to the others fills in to the same chordal graph.
    centres = tree.vertices[tree.start[segments(tree.sizes)[0]]]
    stars = Graph.from_edges(len(tree.order), centres, tree.vertices, tree.labels)
    return assemble(stars, tree.order, owner, group[tree.parent[kept]], forest.size[kept])


def _groups(forest: _Forest) -> Ints:
    """The group of every clique."""
    group = forest.leader
    while not np.array_equal(group, further := group[group]):
        group = further
    return group


def _merge_by_links(forest: _Forest, cost: LinkCost, merges: int) -> None:
    """Sliwak's criterion. Each merge changes the number of links, and so the score of every edge."""
    for _ in range(merges):
        edges = np.flatnonzero((forest.leader == np.arange(len(forest.parent))) & (forest.parent >= 0))
        above = _groups(forest)[forest.parent[edges]]
        a, b, s = (size.astype(float) for size in (forest.size[edges], forest.size[above], forest.shared[edges]))
        links = s * (2 * s + 1)
        cubes = (a + b - s) ** 3 - a**3 - b**3
        score = cost.alpha * cubes + cost.beta * (cost.rows + links.sum() - links) ** 3
        _contract(forest, edges[np.argmin(score)])


def _merge_by_function(forest: _Forest, change: Callable[[int, int, int], float]) -> None:
    """Merge while a caller's function is negative. It may fall as cliques grow, so no score is left stale."""
    heap = empty_heap(len(forest.parent))
    edges = np.flatnonzero(forest.parent >= 0)
    touched = np.empty(len(forest.parent), np.int64)
    while len(forest.parent) > 0:
        for edge in edges:
            above = _find(forest.leader, forest.parent[edge])
            sizes = int(forest.size[edge]), int(forest.size[above]), int(forest.shared[edge])
            value = change(*sizes)
            if not isinstance(value, Real) or math.isnan(value):
                raise InputError(f"the merge rule must return a number, but gave {value!r} for {sizes}")
            set_key(heap, edge, float(value))
        edge = heap.items[0]
        if heap.key[edge] >= 0:
            break
        set_key(heap, edge, math.inf)
        edges = touched[: _incident_edges(forest, _contract(forest, edge), touched)]


@plain_kernel
def _merge_by_tables(forest: _Forest, heap: Heap, clique: Floats, separator: Floats, limit: float, merges: int) -> None:
    """Merge at most `merges` times, while clique[m] − clique[a] − clique[b] + separator[s] < `limit`.

    `clique` is convex, so a score can only rise as cliques grow. A stale key is therefore a lower bound,
    and needs correcting only when it comes to the top of the heap.
    """
    for edge in range(len(forest.parent)):
        if forest.parent[edge] >= 0 and forest.leader[edge] == edge:
            set_key(heap, edge, -math.inf)
    while merges > 0 and heap.key[heap.items[0]] < limit:
        edge = heap.items[0]
        a, b, s = (
            forest.size[edge],
            forest.size[_find(forest.leader, forest.parent[edge])],
            forest.shared[edge],
        )
        score = clique[a + b - s] - clique[a] - clique[b] + separator[s]
        if score <= heap.key[edge]:
            _contract(forest, edge)
            merges -= 1
            score = math.inf
        set_key(heap, edge, score)


@plain_kernel
def _link_children(forest: _Forest) -> None:
    ring = forest.ring
    for edge in range(len(forest.parent)):
        if forest.parent[edge] >= 0:
            head = forest.parent[edge] + len(forest.parent)
            ring[edge], ring[head] = ring[head], edge


@plain_kernel
def _find(leader: Ints, clique: int) -> int:
    while leader[clique] != clique:
        leader[clique] = leader[leader[clique]]
        clique = leader[clique]
    return clique


@plain_kernel
def _contract(forest: _Forest, edge: int) -> int:
    """Merge group `edge` into the group above it, and return that group."""
    group = _find(forest.leader, forest.parent[edge])
    forest.leader[edge] = group
    forest.size[group] += forest.size[edge] - forest.shared[edge]
    lower, upper = edge + len(forest.parent), group + len(forest.parent)
    forest.ring[lower], forest.ring[upper] = forest.ring[upper], forest.ring[lower]
    return group


@plain_kernel
def _incident_edges(forest: _Forest, group: int, out: Ints) -> int:
    """List the edges at a group, and return how many. Contracted edges and old heads leave its ring."""
    count = 0
    if forest.parent[group] >= 0:
        out[0] = group
        count = 1
    head = previous = group + len(forest.parent)
    while forest.ring[previous] != head:
        edge = forest.ring[previous]
        if edge < len(forest.parent) and forest.leader[edge] == edge:
            out[count] = previous = edge
            count += 1
        else:
            forest.ring[previous] = forest.ring[edge]
    return count
