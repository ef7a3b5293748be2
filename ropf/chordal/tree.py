"""The clique tree of a chordal graph."""

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ropf.arrays import Ints
from ropf.errors import require


@dataclass(frozen=True, eq=False, repr=False)
class CliqueTree:
    """The maximal cliques of a chordal graph, in a forest with the running intersection property.

    Clique k is `vertices[start[k]:start[k + 1]]`, sorted by elimination position: first the `own[k]`
    vertices that it eliminates, then its separator, which is all that it shares with clique `parent[k]`.
    Cliques are in postorder, and `order` is the concatenation of their own vertices.

    Attributes:
        order: `order[k]` is the vertex eliminated k-th. It is a perfect elimination order.
        position: The inverse of `order`.
        start: Where each clique begins in `vertices`, with the total as the last entry.
        vertices: The cliques, one after another.
        own: How many vertices each clique eliminates.
        parent: Each clique's parent, or -1 for the root of a connected component.
        labels: For a networkx graph, the node that each vertex stands for; otherwise None.
    """

    order: Ints
    position: Ints
    start: Ints
    vertices: Ints
    own: Ints
    parent: Ints
    labels: tuple[Hashable, ...] | None = None

    def __len__(self) -> int:
        return len(self.own)

    def __repr__(self) -> str:
        largest = self.sizes.max(initial=0)
        return f"<CliqueTree: {len(self.order)} vertices, {len(self)} cliques, largest {largest}>"

    @property
    def sizes(self) -> Ints:
        """The number of vertices in each clique."""
        return np.diff(self.start)

    @property
    def separator_sizes(self) -> Ints:
        """The number of vertices that each clique shares with its parent."""
        return self.sizes - self.own

    @property
    def fill(self) -> int:
        """The number of edges of the chordal extension, the graph's own among them."""
        return int(np.sum(self.own * (self.own - 1) // 2 + self.own * self.separator_sizes))

    @property
    def links(self) -> int:
        """Σ s(2s + 1) over separators: the equalities that tie real embeddings of Hermitian blocks."""
        shared = self.separator_sizes
        return int(np.sum(shared * (2 * shared + 1)))

    def cliques(self) -> list[Ints]:
        """The vertices of each clique."""
        return [self.vertices[begin:end] for begin, end in pairwise(self.start.tolist())]

    def to_networkx(self) -> Any:
        """The forest as a `networkx.Graph` on the clique numbers.

        Nodes have the attribute `members` and edges `separator`: frozen sets of vertices, or of their
        labels if there are any.
        """
        forest = require("networkx", "networkx", "CliqueTree.to_networkx").Graph()
        labels = self.labels or range(len(self.order))
        members = [frozenset(labels[vertex] for vertex in clique) for clique in self.cliques()]
        forest.add_nodes_from((k, {"members": clique}) for k, clique in enumerate(members))
        for k, parent in enumerate(self.parent.tolist()):
            if parent >= 0:
                forest.add_edge(k, parent, separator=members[k] & members[parent])
        return forest
