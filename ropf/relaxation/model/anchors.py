"""Buses that a very strong branch holds together are stated by their differences.

Across an admittance of 5,000 per unit, a current of 0.01 is a difference of 2e-6 in the voltages, and its square is
the twelfth digit of W. A cut that limits it would take the solver beyond the digits of a double. So among buses that
such branches join, one is the *anchor*, and the vertex of each other bus holds only v − a·v_anchor, where a is the
ratio of the two voltages at no load.
"""

from dataclasses import dataclass, field, fields

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats, Ints
from ropf.chordal import CliqueTree
from ropf.problem.formulation import Formulation

# The admittance, in per unit, from which a branch at a bus with cuts ties its buses together.
TIED = 300.0
# It must keep their difference below this, by its rating. Without such a limit the certificate loses what is gained.
_CLOSE = 0.1
# A limit on a difference is widened by this much, which outweighs its rounding.
_OUTWARDS = 1e-12


@dataclass(frozen=True, eq=False)
class Anchors:
    """A node's voltage has the share `ratio` of the vertex `of` it. Those that `differ` have one of their own too.

    An inner node's anchor is its bus, with a ratio that depends on the domain. `size` is the greatest difference of a
    bus at any operating point, and 0 for any other node.
    """

    of: Ints
    ratio: Floats
    size: Floats

    @staticmethod
    def at(formulation: Formulation, cut_buses: Ints, tied: float = TIED) -> "Anchors":
        layout, pairs, devices = formulation.layout, formulation.pairs, formulation.devices
        anchors = Anchors(layout.bus_of.copy(), np.ones(layout.nodes), np.zeros(layout.nodes))
        # The rows of a stepped control need the vertex of its bus as it is.
        is_plain = np.arange(layout.nodes) < layout.buses
        is_plain[devices.bus[formulation.problem.stepped[devices.control]]] = False
        ends = np.array([pairs.near, pairs.far])
        is_wanted = (pairs.strength > tied) & is_plain[ends].all(axis=0) & np.isin(ends, cut_buses).any(axis=0)
        if is_wanted.any() and formulation.problem.flow_limit != "none":
            differences = _differences(formulation)
            anchors._tie(formulation, np.flatnonzero(is_wanted & (differences < _CLOSE)), differences)
        return anchors

    @property
    def differ(self) -> Ints:
        return np.flatnonzero(self.of != np.arange(len(self.of)))

    def felt(self, first: Ints, second: Ints, admittance: Floats) -> Floats:
        """An admittance between two nodes, as the solver's digits feel it."""
        together = (self.of[first] == self.of[second]) & (self.size[first] + self.size[second] > 0)
        return admittance * np.where(together, np.minimum(self.size[first] + self.size[second], 1.0), 1.0)

    def _tie(self, formulation: Formulation, ties: Ints, differences: Floats) -> None:
        """A group's anchor is at its strongest branch, and each bus takes the strongest branches there."""
        pairs, nodes = formulation.pairs, len(self.of)
        near, far, impedance = pairs.near[ties], pairs.far[ties], 1.0 / pairs.strength[ties]
        forest = sp.csgraph.minimum_spanning_tree(sp.csr_array((impedance, (near, far)), shape=(nodes, nodes))).tocoo()
        group, by_strength = (
            sp.csgraph.connected_components(forest, directed=False)[1],
            np.argsort(impedance, kind="stable"),
        )
        roots = near[by_strength[np.unique(group[near[by_strength]], return_index=True)[1]]]
        # One search from a further vertex, which is joined to all anchors, walks every group.
        where = (np.append(forest.row, roots), np.append(forest.col, np.full(len(roots), nodes)))
        joined = sp.csr_array((np.ones(len(where[0])), where), shape=(nodes + 1, nodes + 1))
        order, above = sp.csgraph.breadth_first_order(joined, nodes, directed=False)
        below = order[1:][above[order[1:]] < nodes]
        pair = formulation.layout.pair_of(below, above[below])
        ratio, is_far = np.abs(pairs.own[pair] / pairs.mutual[pair]), pairs.far[pair] == below
        factors, steps = np.where(is_far, ratio, 1 / ratio), differences[pair] * np.where(is_far, 1.0, 1 / ratio)
        for bus, parent, factor, step in zip(below, above[below], factors, steps, strict=True):
            self.of[bus], self.ratio[bus] = self.of[parent], self.ratio[parent] * factor
            self.size[bus] = factor * self.size[parent] + step + _OUTWARDS


def _differences(formulation: Formulation) -> Floats:
    """For each pair, the greatest |v_f − a·v_n| with a = |own/mutual| that its rating allows."""
    pairs, ratio = formulation.pairs, -formulation.pairs.own / formulation.pairs.mutual
    low, high = (np.sqrt(np.maximum(limit[pairs.near], 1e-100)) for limit in (formulation.lower, formulation.upper))
    current = formulation.ends.rate[pairs.end] / (low if formulation.problem.flow_limit == "mva" else 1.0)
    return np.asarray(current / pairs.strength + np.abs(ratio - np.abs(ratio)) * np.minimum(high, 1e100))


@dataclass(frozen=True, eq=False, repr=False)
class AnchoredTree(CliqueTree):
    """A clique tree whose vertices mean what `anchors` says."""

    anchors: Anchors = field(kw_only=True)

    @staticmethod
    def of(tree: CliqueTree, anchors: Anchors) -> "AnchoredTree":
        return AnchoredTree(*(getattr(tree, part.name) for part in fields(CliqueTree)), anchors=anchors)
