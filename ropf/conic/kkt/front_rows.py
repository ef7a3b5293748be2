"""Which unknowns each front of the Newton system has as its rows."""

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Ints, offsets
from ropf.conic.kkt.elements import grouped
from ropf.conic.kkt.tree import EliminationTree
from ropf.jit import plain_kernel


class FrontRows:
    """The rows of each front's update: its elements' and its children's unknowns, less its own.

    Attributes:
        start, unknown: Each front's rows, in rising order.
        place: The row of `front[k]` that is `unknown[k]`, for the arguments of that name.
        place_in_parent: The parent's row for each row of an update.
    """

    def __init__(self, tree: EliminationTree, own_start: Ints, front: Ints, unknown: Ints) -> None:
        nodes, own = len(tree.parent), np.diff(own_start)
        uses = sp.csr_array((np.ones(len(front), dtype=bool), (unknown, front)), shape=(own_start[-1], nodes))
        climb = (tree.parent, own_start, uses.indptr.astype(np.int64), uses.indices.astype(np.int64))
        counts, nothing = np.zeros(nodes, dtype=np.int64), np.zeros(0, dtype=np.int64)
        _climb(*climb, np.full(nodes, -1), counts, nothing)
        self.start = offsets(counts)
        self.unknown = np.empty(self.start[-1], dtype=np.int64)
        _climb(*climb, np.full(nodes, -1), self.start[:-1].copy(), self.unknown)

        fronts = np.concatenate((front, np.repeat(tree.parent, counts)))
        places = np.concatenate((unknown, self.unknown))
        _find_places(
            own_start, self.start, self.unknown, *grouped(fronts, nodes), np.empty(own.sum(), np.int64), places
        )
        self.place, self.place_in_parent = np.split(places, [len(front)])


@plain_kernel
def _climb(parent: Ints, own_start: Ints, start: Ints, users: Ints, last: Ints, end: Ints, rows: Ints) -> None:
    """Append each unknown to the fronts from those that use it up to its own. Only count, if there is no room."""
    for unknown in range(len(start) - 1):
        for k in range(start[unknown], start[unknown + 1]):
            front = users[k]
            while own_start[front + 1] <= unknown and last[front] != unknown:
                last[front] = unknown
                if len(rows):
                    rows[end[front]] = unknown
                end[front] += 1
                front = parent[front]


@plain_kernel
def _find_places(
    own_start: Ints, row_start: Ints, rows: Ints, start: Ints, asked: Ints, local: Ints, unknowns: Ints
) -> None:
    """Replace the unknowns that each front has asked for by its rows."""
    for front in range(len(own_start) - 1):
        first, end = own_start[front], own_start[front + 1]
        for k in range(row_start[front], row_start[front + 1]):
            local[rows[k]] = end - first + k - row_start[front]
        for k in range(start[front], start[front + 1]):
            unknown = unknowns[asked[k]]
            unknowns[asked[k]] = unknown - first if unknown < end else local[unknown]
