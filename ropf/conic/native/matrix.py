"""Sparse matrices that are rearranged once and then refilled, and a product that writes into a given vector."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ropf.arrays import Floats
from ropf.jit import bare_kernel

_Indices = NDArray[np.uint32]


@bare_kernel
def _times(start: _Indices, column: _Indices, data: Floats, x: Floats, base: Floats, out: Floats) -> None:
    k = start[0]
    for row in range(len(out)):
        total = base[row]
        while k != start[row + 1]:
            total += data[k] * x[column[k]]
            k = np.uint32(k + 1)
        out[row] = total


def numbered(matrix: sp.csr_array, before: int = 0) -> sp.csr_array:
    """The pattern, with entries that count on from `before`. None is zero, so SciPy keeps them all."""
    return sp.csr_array((np.arange(matrix.nnz) + (before + 1.0), matrix.indices, matrix.indptr), shape=matrix.shape)


class Copied:
    """A matrix whose entries are copies of numbers in one vector. In `pattern`, ±k stands for ± the k-th of them."""

    def __init__(self, pattern: sp.csr_array) -> None:
        self.matrix = pattern
        self._source, self.factor = np.abs(pattern.data).astype(np.int64) - 1, np.sign(pattern.data)
        self._start, self._column = pattern.indptr.astype(np.uint32), pattern.indices.astype(np.uint32)

    def fill(self, numbers: Floats) -> None:
        np.multiply(numbers[self._source], self.factor, out=self.matrix.data)

    def times(self, x: Floats, base: Floats, rows: slice, out: Floats, data: Floats | None = None) -> None:
        """out = base + matrix·x in these rows, with the matrix's own entries or others."""
        entries = self.matrix.data if data is None else data
        _times(self._start[rows.start :], self._column, entries, x, base[rows], out[rows])
