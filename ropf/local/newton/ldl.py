"""A sparse LDLᵀ factorisation in 2 × 2 blocks, with pivots that are fixed beforehand.

Unknowns 2k and 2k + 1 form *node* k, and nodes are eliminated in the order of their numbers. D has one symmetric block
for each node, so by Sylvester's law the matrix has as many negative eigenvalues as those blocks have together.
A block is stored by rows in four numbers. A column of L starts with the diagonal block, which holds D⁻¹.
"""

import numpy as np
from numpy.typing import NDArray

from ropf.arrays import Bools, Floats, Ints, offsets, segments
from ropf.chordal.tree import CliqueTree
from ropf.jit import bare_kernel

# Unsigned, so that the kernels need not allow for negative indices.
Indices = NDArray[np.uint32]


class Pattern:
    """The blocks of L, for the nodes of a clique tree numbered by their `position`."""

    def __init__(self, tree: CliqueTree) -> None:
        clique, place = segments(tree.own)
        first = tree.start[clique] + place
        counts = tree.start[clique + 1] - first
        column, below = segments(counts)
        row = tree.position[tree.vertices[first[column] + below]]
        self.nodes = len(counts)
        self.start, self.row = offsets(counts).astype(np.uint32), row.astype(np.uint32)
        self._keys = column * self.nodes + row
        by_row = np.flatnonzero(below)[np.argsort(row[below > 0], kind="stable")]
        self.by_row, self.column_by_row = by_row.astype(np.uint32), column[by_row].astype(np.uint32)

    def slots(self, rows: Ints, columns: Ints) -> Indices:
        """Where these entries of the symmetric matrix, given in either triangle, are stored."""
        low, high = np.minimum(rows, columns), np.maximum(rows, columns)
        block = np.searchsorted(self._keys, low // 2 * self.nodes + high // 2)
        return (4 * block + 2 * (high % 2) + low % 2).astype(np.uint32)


class Ldl:
    """The factors of matrices in which only the `live` nodes have entries. No other node may be a row of L."""

    def __init__(self, pattern: Pattern, live: Bools) -> None:
        self._start, self._row, self._nodes = pattern.start, pattern.row, np.flatnonzero(live).astype(np.uint32)
        used = live[pattern.column_by_row]
        self._blocks, self._columns = pattern.by_row[used], pattern.column_by_row[used]
        self._row_start = offsets(np.bincount(self._row[self._blocks], minlength=pattern.nodes)).astype(np.uint32)
        self._values = np.empty((len(self._row), 4))
        self._pivots, self._where = np.empty((pattern.nodes, 3)), np.empty(pattern.nodes, np.uint32)

    def factor(self, slots: Indices, entries: Floats) -> int:
        """Factor the sum of these entries. Returns the number of negative eigenvalues, or -1 if a pivot is singular."""
        return _factor(
            *(self._nodes, self._start, self._row, self._row_start, self._blocks, self._columns),
            *(slots, entries, self._values.ravel(), self._values, self._pivots, self._where),
        )

    def solve(self, vector: Floats) -> None:
        """Overwrite a right-hand side with the solution."""
        _solve(self._nodes, self._start, self._row, self._values, vector.reshape(-1, 2))


@bare_kernel
def _factor(
    nodes: Indices,
    start: Indices,
    row: Indices,
    row_start: Indices,
    blocks: Indices,
    columns: Indices,
    slots: Indices,
    entries: Floats,
    flat: Floats,
    values: Floats,
    pivots: Floats,
    where: Indices,
) -> int:
    """Left-looking: column j loses L[:, k]·D[k]·L[j, k]ᵀ for each block (j, k), and is then divided by its pivot."""
    for j in nodes:
        for q in range(start[j], start[j + 1]):
            values[q, 0] = values[q, 1] = values[q, 2] = values[q, 3] = 0.0
    for entry in range(len(slots)):
        flat[slots[entry]] += entries[entry]
    negative = 0
    for j in nodes:
        top, end = start[j], start[j + 1]
        for q in range(top, end):
            where[row[q]] = q
        for entry in range(row_start[j], row_start[j + 1]):
            p, k = blocks[entry], columns[entry]
            a, b, c = pivots[k, 0], pivots[k, 1], pivots[k, 2]
            w0, w1 = a * values[p, 0] + b * values[p, 1], a * values[p, 2] + b * values[p, 3]
            w2, w3 = b * values[p, 0] + c * values[p, 1], b * values[p, 2] + c * values[p, 3]
            for q in range(p, start[k + 1]):
                to = where[row[q]]
                l0, l1, l2, l3 = values[q, 0], values[q, 1], values[q, 2], values[q, 3]
                values[to, 0] -= l0 * w0 + l1 * w2
                values[to, 1] -= l0 * w1 + l1 * w3
                values[to, 2] -= l2 * w0 + l3 * w2
                values[to, 3] -= l2 * w1 + l3 * w3
        a, b, c = values[top, 0], values[top, 2], values[top, 3]
        determinant = a * c - b * b
        if not 0.0 < abs(determinant) < np.inf:
            return -1
        negative += 1 if determinant < 0 else 2 if a < 0 else 0
        pivots[j, 0], pivots[j, 1], pivots[j, 2] = a, b, c
        a, b, c = c / determinant, -b / determinant, a / determinant
        for q in range(top, end):
            l0, l1, l2, l3 = values[q, 0], values[q, 1], values[q, 2], values[q, 3]
            values[q, 0], values[q, 1] = l0 * a + l1 * b, l0 * b + l1 * c
            values[q, 2], values[q, 3] = l2 * a + l3 * b, l2 * b + l3 * c
        values[top, 0], values[top, 2], values[top, 3] = a, b, c
    return negative


@bare_kernel
def _solve(nodes: Indices, start: Indices, row: Indices, values: Floats, x: Floats) -> None:
    for j in nodes:
        top, first, second = start[j], x[j, 0], x[j, 1]
        for q in range(np.uint32(top + 1), start[j + 1]):
            x[row[q], 0] -= values[q, 0] * first + values[q, 1] * second
            x[row[q], 1] -= values[q, 2] * first + values[q, 3] * second
        x[j, 0] = values[top, 0] * first + values[top, 2] * second
        x[j, 1] = values[top, 2] * first + values[top, 3] * second
    for place in range(len(nodes) - 1, -1, -1):
        j = nodes[place]
        first, second = x[j, 0], x[j, 1]
        for q in range(np.uint32(start[j] + 1), start[j + 1]):
            first -= values[q, 0] * x[row[q], 0] + values[q, 2] * x[row[q], 1]
            second -= values[q, 1] * x[row[q], 0] + values[q, 3] * x[row[q], 1]
        x[j, 0], x[j, 1] = first, second
