"""The symbolic analysis of a power flow: the order of elimination, and where each entry of the Jacobian lies.

The *nodes* are the buses and one more for each group that regulates from afar, numbered in the order of elimination.
"""

import numpy as np

from ropf.arrays import Ints, offsets, segments
from ropf.chordal.amd import approximate_minimum_degree
from ropf.chordal.graph import Graph
from ropf.chordal.symbolic import clique_tree, elimination_tree, inverse
from ropf.flow.lu import Factors
from ropf.flow.regulation import Regulation
from ropf.network import Network


class Pattern:
    """`node` is each bus's node, and `group_node` each group's or −1.

    The admittance matrix has its rows at `y_start`, with `y_column`, and each entry's slot in the factors in `y_slot`.
    `branch_entries` has each branch's from-from, from-to, to-from and to-to entry, and `bus_entries` each bus's own.
    """

    def __init__(self, network: Network, regulation: Regulation) -> None:
        buses, branches, remote = len(network.buses), network.branches, regulation.remote
        self.size = buses + len(remote)
        vertex = np.full(len(regulation.bus), -1)
        vertex[remote] = buses + np.arange(len(remote))
        afar = vertex[regulation.source_group] >= 0
        tied_bus = np.concatenate((regulation.bus[remote], regulation.source_bus[afar]))
        tied_group = np.concatenate((vertex[remote], vertex[regulation.source_group[afar]]))

        graph = Graph.from_edges(buses, branches.from_bus, branches.to_bus)
        order = approximate_minimum_degree(graph)
        if len(remote):
            order = _with_groups(graph, order, tied_bus, tied_group)
            tails, heads = np.append(branches.from_bus, tied_bus), np.append(branches.to_bus, tied_group)
            graph = Graph.from_edges(self.size, tails, heads)
        tree = clique_tree(graph, order)
        self.node = tree.position[:buses]
        self.group_node = np.where(vertex >= 0, tree.position[vertex], -1)

        clique, place = segments(tree.own)
        own = tree.start[clique] + place
        lengths = tree.start[clique + 1] - own - 1
        row, later = segments(lengths)
        column = tree.position[tree.vertices[own[row] + 1 + later]]
        by_column, every = np.argsort(column, kind="stable"), np.arange(self.size)
        self._row = np.concatenate((every, row, column[by_column])).astype(np.uint32)
        self._column = np.concatenate((every, column, row[by_column])).astype(np.uint32)
        self._upper_start = (self.size + offsets(lengths)).astype(np.uint32)
        self._lower_start = (self.size + len(row) + offsets(np.bincount(column, minlength=self.size))).astype(np.uint32)
        self._parent = np.where(lengths > 0, np.append(column, -1)[offsets(lengths)[:-1]], -1)

        near, far = self.node[branches.from_bus], self.node[branches.to_bus]
        rows, columns = np.concatenate((near, near, far, far, self.node)), np.hstack((near, far, near, far, self.node))
        keys, entries = np.unique(rows * self.size + columns, return_inverse=True)
        self.branch_entries, self.bus_entries = entries[:-buses].reshape(4, -1), entries[-buses:]
        self.y_start = offsets(np.bincount(keys // self.size, minlength=self.size)).astype(np.uint32)
        self.y_column = (keys % self.size).astype(np.uint32)

        stored = self._row.astype(np.int64) * self.size + self._column
        ranked = np.argsort(stored)

        def slots(wanted: Ints) -> Ints:
            return ranked[np.searchsorted(stored, wanted, sorter=ranked).clip(max=len(ranked) - 1)]

        self.y_slot = slots(keys).astype(np.uint32)
        # A remote group's voltage in its own row, and its total in the row of each of its sources. Others have none.
        self.voltage_slot = slots(self.group_node * self.size + self.node[regulation.bus])
        self.total_slot = slots(self.node[regulation.source_bus] * self.size + self.group_node[regulation.source_group])
        self._ties = (regulation.bus, regulation.source_bus, regulation.source_group)

    def suits(self, regulation: Regulation) -> bool:
        """Whether the same buses regulate the same buses."""
        return all(map(np.array_equal, self._ties, (regulation.bus, regulation.source_bus, regulation.source_group)))

    def factors(self) -> Factors:
        """Room for the factors, with every row yet to be computed."""
        first, second = np.empty((2, len(self._row)), complex)
        structure = (self._upper_start, self._lower_start, self._row, self._column, self._parent)
        return Factors(*structure, first, second, np.ones(self.size, dtype=bool), np.empty(self.size, np.uint32))


def _with_groups(graph: Graph, order: Ints, tied_bus: Ints, tied_group: Ints) -> Ints:
    """The order with each group right after the lowest common ancestor of its buses in the elimination tree.

    A group has no diagonal entry. It gets one once a path from its sources to its regulated bus has been eliminated.
    """
    position, (ancestor, parent) = inverse(order), np.full((2, len(order)), -1)
    elimination_tree(graph.start, graph.neighbours, order, position, ancestor, parent)
    above = position[parent[order]].tolist()
    meeting: dict[int, int] = {}
    for group, place in zip(tied_group.tolist(), position[tied_bus].tolist(), strict=True):
        other = meeting.get(group, place)
        while place != other:
            place, other = above[min(place, other)], max(place, other)
        meeting[group] = place
    return np.argsort(np.append(position, [meeting[group] for group in sorted(meeting)]), kind="stable")
