"""The pivots of the Newton matrix and their order, chosen once for all bounds and all sets of watched rows.

The unknowns are the variables and then the rows' multipliers. An equality row has no diagonal entry, so it shares a
2 × 2 pivot with a variable on which it depends strongly. In a grid that pairs a bus's balance rows with its angle and
its magnitude, and elimination is then about as stable as that of a power flow. Every other unknown is a pivot alone.

That holds only once *dependent* variables, such as the voltage behind a tap changer, are substituted. So they go first.
"""

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Bools, Ints
from ropf.chordal.amd import approximate_minimum_degree
from ropf.chordal.graph import Graph
from ropf.chordal.symbolic import clique_tree
from ropf.local.newton.ldl import Pattern

# An inequality with at most this many entries is eliminated first, which condenses it into the Hessian.
_SHORT_ROW = 12
# No pivot is smaller than this share of its row's largest entry.
_WEAKEST_PIVOT = 1e-3
# The stages of elimination. An equality row without a partner has a pivot only once all else is eliminated.
_CONDENSED, _DEPENDENT, _MIDDLE, _UNPAIRED = range(4)


class Ordering:
    """`place` is each unknown's index in the factors. `condensed` marks the rows that cost nothing while unwatched.

    `jacobian` has typical values, `steady` marks the variables that bounds seldom fix, and `dependent` lists those that
    their shortest equality row defines.
    """

    def __init__(
        self, jacobian: sp.coo_array, hessian: tuple[Ints, Ints], equal: Bools, steady: Bools, dependent: Ints
    ) -> None:
        count, size = jacobian.shape
        lengths = np.bincount(jacobian.row, minlength=count)
        partner = _partners(jacobian, equal, lengths, steady, dependent)
        paired = partner >= 0
        node = np.concatenate((np.arange(size), np.where(paired, partner, size + np.cumsum(~paired) - 1)))
        self.condensed = ~equal & (lengths <= _SHORT_ROW)

        stage = np.full(size + count - paired.sum(), _MIDDLE)
        stage[node[size:][self.condensed]], stage[dependent] = _CONDENSED, _DEPENDENT
        stage[node[size:][equal & ~paired]] = _UNPAIRED
        tails = node[np.concatenate((hessian[0], size + jacobian.row))]
        graph = Graph.from_edges(len(stage), tails, node[np.concatenate((hessian[1], jacobian.col))])
        tree = clique_tree(graph, _order(graph, stage))

        self.pattern = Pattern(tree)
        self.place = 2 * tree.position[node] + np.concatenate((np.zeros(size, np.int64), paired))
        self.hessian_slots = self.pattern.slots(self.place[hessian[0]], self.place[hessian[1]])
        self.jacobian_slots = self.pattern.slots(self.place[size + jacobian.row], self.place[jacobian.col])
        self.jacobian_rows = jacobian.row


def match(jacobian: sp.coo_array, rows: Bools, columns: Bools) -> Ints:
    """For each of these rows one of these columns, or -1: greedily, by an entry's share of its row and its column."""
    allowed = rows[jacobian.row] & columns[jacobian.col] & (jacobian.data != 0)
    row, column, size = jacobian.row[allowed], jacobian.col[allowed], np.abs(jacobian.data[allowed])
    in_row, in_column = np.zeros(len(rows)), np.zeros(len(columns))
    np.maximum.at(in_row, row, size)
    np.maximum.at(in_column, column, size)
    ranked = np.argsort(-size * size / (in_row[row] * in_column[column]), kind="stable")
    ranked = ranked[(size >= _WEAKEST_PIVOT * in_row[row])[ranked]]
    partner, taken = [-1] * len(rows), [False] * len(columns)
    for i, j in zip(row[ranked].tolist(), column[ranked].tolist(), strict=True):
        if partner[i] < 0 and not taken[j]:
            partner[i], taken[j] = j, True
    return np.array(partner, np.int64)


def _partners(jacobian: sp.coo_array, equal: Bools, lengths: Ints, steady: Bools, dependent: Ints) -> Ints:
    """Each dependent variable gets its own row, and the other rows are matched as they are after substitution."""
    whole = jacobian.tocsr()
    through = whole[:, dependent].tocoo()
    ranked = np.lexsort((lengths[through.row], ~equal[through.row], through.col))
    own = ranked[np.unique(through.col[ranked], return_index=True)[1]]
    defining = through.row[own]
    reduced = whole - through @ sp.diags_array(1 / through.data[own], shape=(len(own),) * 2) @ whole[defining]
    rows, columns = equal.copy(), steady.copy()
    rows[defining] = columns[dependent] = False
    partner = match(reduced.tocoo(), rows, columns)
    partner[defining] = dependent
    return partner


def _order(graph: Graph, stage: Ints) -> Ints:
    """By stages, and in the middle one by minimum degree. The condensed rows add few edges to the Hessian's."""
    links = graph.to_matrix()
    early = links[np.flatnonzero(stage == _DEPENDENT)]
    tails, heads = (links + early.T @ early).tocoo().coords
    middle = (stage[tails] == _MIDDLE) & (stage[heads] == _MIDDLE)
    order = approximate_minimum_degree(Graph.from_edges(len(stage), tails[middle], heads[middle]))
    return order[np.argsort(stage[order], kind="stable")]
