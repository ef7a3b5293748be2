"""A weaker relaxation for grids with huge cliques: small overlapping blocks in place of each large one.

Any principal submatrix of v·vᴴ is semidefinite, so any blocks give a valid bound. These follow the elimination along
the clique tree, as an incomplete factorisation does. A vertex that is eliminated makes a block with its electrically
nearest neighbours, and only they become neighbours of each other.
"""

import heapq
from dataclasses import dataclass, field, fields
from itertools import combinations

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ropf.arrays import Ints, offsets
from ropf.chordal import CliqueTree
from ropf.conic import Blocks, MatrixVariable
from ropf.conic.program import packed_coordinates
from ropf.problem.formulation import Formulation
from ropf.relaxation.model.cliques import NO_BUSES, reach

# Kron reduction gives the strength of a fill edge. A branch counts this many times more.
_BRANCH_FIRST = 1e3


@dataclass(frozen=True, eq=False, repr=False)
class NarrowedTree(CliqueTree):
    """A clique tree with the blocks that stand in for its cliques, each sorted by elimination position."""

    blocks: tuple[tuple[int, ...], ...] = field(kw_only=True)


def narrowed(formulation: Formulation, tree: CliqueTree, width: int, cut_buses: Ints = NO_BUSES) -> NarrowedTree:
    """Blocks of at most `width` vertices. Those of each branch, with the buses of its inner nodes, lie in one.

    So does the neighbourhood of each of the `cut_buses`, however wide it is.
    """
    ends, bus_of = formulation.ends, formulation.layout.bus_of
    later: list[dict[int, float]] = [{} for _ in tree.order]
    wanted: list[list[set[int]]] = [[] for _ in tree.order]
    groups = tree.position[[ends.near, ends.far, bus_of[ends.near], bus_of[ends.far]]].T.tolist()
    for group, strength in zip(map(set, groups), (np.abs(ends.mutual) / 2).tolist(), strict=True):
        wanted[min(group)].append(group)
        for i, j in combinations(sorted(group), 2):
            later[i][j] = later[i].get(j, 0.0) + strength

    around: list[list[set[int]]] = [[] for _ in tree.order]
    for nodes in reach(formulation, cut_buses).tolil().rows:
        group = set(tree.position[np.union1d(nodes, bus_of[nodes])].tolist())
        around[min(group)].append(group)

    blocks: list[tuple[int, ...]] = []
    holding: list[list[set[int]]] = [[] for _ in tree.order]

    def add(members: set[int]) -> None:
        if not any(members <= block for block in holding[min(members)]):
            blocks.append(tuple(tree.order[sorted(members)].tolist()))
            for member in members:
                holding[member].append(members)

    for i, neighbours in enumerate(later):
        used = {j for group in wanted[i] for j in group}
        nearest = heapq.nlargest(
            width - 1, neighbours, key=lambda j: neighbours[j] * (_BRANCH_FIRST if j in used else 1)
        )
        for group in sorted([{i, *nearest}, *around[i]], key=len, reverse=True) + wanted[i]:
            add(group)
        total = sum(neighbours.values())
        for j, k in combinations(sorted(nearest), 2):
            later[j][k] = later[j].get(k, 0.0) + neighbours[j] * neighbours[k] / total
        holding[i] = []
    return NarrowedTree(*(getattr(tree, part.name) for part in fields(CliqueTree)), blocks=tuple(blocks))


class NarrowedMatrix(MatrixVariable):
    """A Hermitian matrix with a variable only for the entries that lie in some block."""

    def __init__(self, tree: NarrowedTree) -> None:
        self.tree, self.field, self.size = tree, "complex", len(tree.order)
        self._sizes = np.array([len(block) for block in tree.blocks], dtype=np.int64)
        vertices, (block, i, j, imaginary) = np.concatenate(tree.blocks), packed_coordinates(self._sizes)
        row, column = (vertices[offsets(self._sizes)[block] + place] for place in (i, j))
        self._keys, own, self._selected = np.unique(self._key(row, column) + imaginary, True, True)
        self.row, self.column, self.imaginary, self.count = row[own], column[own], imaginary[own], len(own)

    def stages(self, attached: ArrayLike = ()) -> None:  # type: ignore[override]
        """The solver's own ordering by minimum degree takes a quarter of the work that the tree's would."""

    def blocks(self, variables: int | None = None) -> Blocks:
        entries = len(self._selected)
        shape = (entries, variables or self.count)
        matrix = sp.csr_array((np.ones(entries), self._selected, np.arange(entries + 1)), shape=shape)
        return Blocks(self._sizes, matrix, np.zeros(entries), np.full(len(self._sizes), -1))


def matrix_on(tree: CliqueTree) -> MatrixVariable:
    return NarrowedMatrix(tree) if isinstance(tree, NarrowedTree) else MatrixVariable(tree)
