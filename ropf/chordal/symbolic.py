"""Symbolic Cholesky factorisation: from a graph and an elimination order to a clique tree.

Row v of the factor L is the part of the elimination tree that lies between v and its earlier neighbours.
Walking these row subtrees gives the column counts, and walking them in the clique tree lists the cliques.
Trees are arrays of parents, with -1 for a root. Vertices keep their own numbers throughout.
"""

import numpy as np

from ropf.arrays import Ints, offsets
from ropf.chordal.graph import Graph
from ropf.chordal.tree import CliqueTree
from ropf.jit import plain_kernel


def clique_tree(graph: Graph, order: Ints) -> CliqueTree:
    """The clique tree of the graph that eliminating in `order` fills in."""
    size = len(graph)
    position = inverse(order)
    parent, counts = np.full(size, -1, np.int64), np.ones(size, np.int64)
    elimination_tree(graph.start, graph.neighbours, order, position, np.full(size, -1, np.int64), parent)
    column_counts(graph.start, graph.neighbours, order, position, parent, np.full(size, -1, np.int64), counts)
    owner, above, sizes = (np.full(size, -1, np.int64) for _ in range(3))
    found = supernodes(order, parent, counts, owner, above, sizes)
    return assemble(graph, order, owner, above[:found], sizes[:found])


def assemble(graph: Graph, order: Ints, owner: Ints, parent: Ints, sizes: Ints) -> CliqueTree:
    """The tree in which clique `owner[v]` eliminates vertex v, with cliques renumbered in postorder."""
    count = len(parent)
    children, siblings = np.full(count + 1, -1, np.int64), np.empty(count, np.int64)
    sequence = np.empty(count, np.int64)
    postorder(parent, children, siblings, sequence)
    number = np.append(inverse(sequence), -1)
    owner, parent, start = number[owner], number[parent[sequence]], offsets(sizes[sequence])
    order = order[np.argsort(owner[order], kind="stable")]
    vertices = np.empty(start[-1], np.int64)
    last = np.full(count, -1, np.int64)
    list_cliques(graph.start, graph.neighbours, order, owner, parent, start[:-1].copy(), last, vertices)
    own = np.bincount(owner, minlength=count).astype(np.int64)
    return CliqueTree(order, inverse(order), start, vertices, own, parent, graph.labels)


def inverse(permutation: Ints) -> Ints:
    """The inverse permutation."""
    result = np.empty(len(permutation), np.int64)
    result[permutation] = np.arange(len(permutation))
    return result


@plain_kernel
def elimination_tree(start: Ints, neighbours: Ints, order: Ints, position: Ints, ancestor: Ints, parent: Ints) -> None:
    """Liu's algorithm. `ancestor` holds the compressed paths; it and `parent` come filled with -1."""
    for vertex in order:
        for slot in range(start[vertex], start[vertex + 1]):
            below = neighbours[slot]
            while position[below] < position[vertex]:
                above = ancestor[below]
                ancestor[below] = vertex
                if above < 0:
                    parent[below] = vertex
                    break
                below = above


@plain_kernel
def column_counts(
    start: Ints, neighbours: Ints, order: Ints, position: Ints, parent: Ints, last_row: Ints, counts: Ints
) -> None:
    """Add to `counts` the number of entries below the diagonal in each column of L."""
    for row in order:
        for slot in range(start[row], start[row + 1]):
            column = neighbours[slot]
            while position[column] < position[row] and last_row[column] != row:
                last_row[column] = row
                counts[column] += 1
                column = parent[column]


@plain_kernel
def supernodes(order: Ints, parent: Ints, counts: Ints, owner: Ints, above: Ints, sizes: Ints) -> int:
    """Pothen and Sun's maximal supernodes, one for each maximal clique. Returns how many there are.

    A column is no maximal clique exactly when some child's column is one longer; it then joins that child.
    """
    found = 0
    for vertex in order:
        if owner[vertex] < 0:
            owner[vertex] = found
            sizes[found] = counts[vertex]
            found += 1
        up = parent[vertex]
        if up >= 0 and owner[up] < 0 and counts[vertex] == counts[up] + 1:
            owner[up] = owner[vertex]
    for vertex in order:
        up = parent[vertex]
        if up >= 0 and owner[up] != owner[vertex]:
            above[owner[vertex]] = owner[up]
    return found


@plain_kernel
def postorder(parent: Ints, child: Ints, sibling: Ints, sequence: Ints) -> None:
    """List a forest's nodes, each after its subtree. `child[-1]` belongs to the parent of the roots."""
    for node in range(len(parent) - 1, -1, -1):
        sibling[node] = child[parent[node]]
        child[parent[node]] = node
    node = -1
    for done in range(len(parent)):
        while child[node] >= 0:
            node = child[node]
        sequence[done] = node
        child[parent[node]] = sibling[node]
        node = parent[node]


@plain_kernel
def list_cliques(
    start: Ints, neighbours: Ints, order: Ints, owner: Ints, parent: Ints, end: Ints, last: Ints, out: Ints
) -> None:
    """Append each vertex, in order, to its own clique and to those between it and its earlier neighbours."""
    for vertex in order:
        home = owner[vertex]
        out[end[home]] = vertex
        end[home] += 1
        for slot in range(start[vertex], start[vertex + 1]):
            clique = owner[neighbours[slot]]
            while clique < home and last[clique] != vertex:
                last[clique] = vertex
                out[end[clique]] = vertex
                end[clique] += 1
                clique = parent[clique]
