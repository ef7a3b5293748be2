"""M = L·D·Lᴴ for sparse Hermitian matrices on the pattern of a clique tree, and M⁻¹ on that pattern.

Vertices are eliminated in the tree's order. The lower triangle is stored by columns in that order, each from its
diagonal down, in *slots*. A pivot that is not positive takes its vertex out of the matrix, so that what is factored
is always a definite principal submatrix.
"""

import numpy as np

from ropf.arrays import Bools, Complexes, Floats, Ints, offsets, segments
from ropf.chordal.tree import CliqueTree
from ropf.jit import plain_kernel


class Cholesky:
    """Keeps the pattern and the buffers for any number of matrices. `pivots` is D, in the order of elimination."""

    def __init__(self, tree: CliqueTree) -> None:
        self.tree = tree
        clique, place = segments(tree.own)
        first = tree.start[clique] + place
        counts = tree.start[clique + 1] - first
        column, below = segments(counts)
        self._start, self._row = offsets(counts), tree.position[tree.vertices[first[column] + below]]
        self._keys = column * len(counts) + self._row
        self.is_diagonal = below == 0
        self._factor = np.zeros(len(self._row), dtype=np.complex128)
        self.pivots = np.zeros(len(counts))

    def __len__(self) -> int:
        """The number of slots."""
        return len(self._row)

    def slots(self, rows: Ints, columns: Ints) -> tuple[Ints, Floats]:
        """Where these entries are stored, and the sign of their imaginary parts there."""
        i, j = self.tree.position[rows], self.tree.position[columns]
        keys = np.minimum(i, j) * len(self.pivots) + np.maximum(i, j)
        return np.searchsorted(self._keys, keys), np.sign(i - j).astype(np.float64)

    def vertices(self, slots: Ints) -> tuple[Ints, Ints]:
        """The row and the column of these slots."""
        columns, rows = np.divmod(self._keys[slots], len(self.pivots))
        return self.tree.order[rows], self.tree.order[columns]

    def packed_slots(self) -> tuple[Ints, Bools]:
        """For each number in `clique_blocks`: its slot, and whether it is an imaginary part."""
        tree = self.tree
        slots = np.empty(int(tree.sizes @ tree.sizes), dtype=np.int64)
        _packed_slots(tree.start, tree.position[tree.vertices], self._start, self._row, slots)
        return slots >> 1, slots & 1 == 1

    def factor(self, values: Complexes) -> Ints:
        """Factor the matrix with these values in its slots. Returns the vertices that had to be taken out."""
        self._factor[:] = values
        _factor(self._start, self._row, self._factor, self.pivots)
        return self.tree.order[~(self.pivots > 0)]

    def inverse(self) -> Complexes:
        """The inverse of what was factored, in the slots."""
        result = np.zeros_like(self._factor)
        _invert(self._start, self._row, self._factor, self.pivots, result)
        return result

    def clique_blocks(self) -> Floats:
        """One semidefinite block for each clique, whose sum is what was factored.

        A block is packed: column by column of its lower triangle, with the real and the imaginary part of each entry
        below the diagonal.
        """
        sizes = self.tree.sizes
        packed = np.zeros(int(sizes @ sizes))
        _clique_blocks(self.tree.own, sizes, self._start, self._factor, self.pivots, packed)
        return packed


@plain_kernel
def _factor(start: Ints, row: Ints, values: Complexes, pivots: Floats) -> None:
    """Right-looking. On a chordal pattern, column j from row k down lies within column k."""
    for j in range(len(pivots)):
        top, end = start[j], start[j + 1]
        pivots[j] = pivot = values[top].real
        scale = 1.0 / pivot if pivot > 0.0 else 0.0
        for p in range(top + 1, end):
            target, factor = start[row[p]], values[p].conjugate() * scale
            for q in range(p, end):
                while row[target] != row[q]:
                    target += 1
                values[target] -= values[q] * factor
                target += 1
            values[p] *= scale


@plain_kernel
def _invert(start: Ints, row: Ints, factor: Complexes, pivots: Floats, inverse: Complexes) -> None:
    """Takahashi's recurrence: Z[:, j] = −Z[:, below j]·L[:, j], from the last column to the first."""
    for j in range(len(pivots) - 1, -1, -1):
        top, end = start[j], start[j + 1]
        diagonal = 1.0 / pivots[j] if pivots[j] > 0.0 else 0.0
        for p in range(top + 1, end):
            source, entry = start[row[p]], factor[p]
            total = inverse[p] - inverse[source] * entry
            for q in range(p + 1, end):
                source += 1
                while row[source] != row[q]:
                    source += 1
                inverse[q] -= inverse[source] * entry
                total -= inverse[source].conjugate() * factor[q]
            inverse[p] = total
            diagonal -= (total.conjugate() * entry).real
        inverse[top] = diagonal


@plain_kernel
def _clique_blocks(own: Ints, sizes: Ints, start: Ints, factor: Complexes, pivots: Floats, packed: Floats) -> None:
    """A clique's block is Σ d·l·lᴴ over its own columns l."""
    j = first = 0
    for clique in range(len(own)):
        size = sizes[clique]
        for k in range(own[clique]):
            top, pivot, at = start[j], max(pivots[j], 0.0), first + k * (2 * size - k)
            for p in range(top, top + size - k):
                entry = 1.0 + 0.0j if p == top else factor[p]
                packed[at] += pivot * (entry.real**2 + entry.imag**2)
                scaled = pivot * entry.conjugate()
                for q in range(p + 1, top + size - k):
                    product = factor[q] * scaled
                    packed[at + 1] += product.real
                    packed[at + 2] += product.imag
                    at += 2
                at += 1
            j += 1
        first += size * size


@plain_kernel
def _packed_slots(first: Ints, members: Ints, start: Ints, row: Ints, found: Ints) -> None:
    """Twice the slot, and one more for an imaginary part."""
    at = 0
    for clique in range(len(first) - 1):
        for p in range(first[clique], first[clique + 1]):
            slot = start[members[p]]
            found[at] = 2 * slot
            at += 1
            for q in range(p + 1, first[clique + 1]):
                while row[slot] != members[q]:
                    slot += 1
                found[at], found[at + 1] = 2 * slot, 2 * slot + 1
                at += 2
