"""A sparse matrix whose products write into given vectors, so that the solver's loop allocates nothing."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ropf.arrays import Floats
from ropf.jit import bare_kernel

_Indices = NDArray[np.uint32]


@bare_kernel
def _times(start: _Indices, column: _Indices, data: Floats, x: Floats, base: Floats, out: Floats) -> None:
    for row in range(len(out)):
        total = base[row]
        for k in range(start[row], start[row + 1]):
            total += data[k] * x[column[k]]
        out[row] = total


@bare_kernel
def _add_adjoint(
    start: _Indices, column: _Indices, data: Floats, weight: Floats, factor: float, y: Floats, out: Floats
) -> None:
    for row in range(len(y)):
        value = factor * weight[row] * y[row]
        for k in range(start[row], start[row + 1]):
            out[column[k]] += data[k] * value


@bare_kernel
def _add_squares(start: _Indices, column: _Indices, data: Floats, weight: Floats, y: Floats, out: Floats) -> None:
    for row in range(len(y)):
        for k in range(start[row], start[row + 1]):
            out[column[k]] += data[k] * data[k] * weight[row] * y[row]


class AffineMap:
    """x ↦ matrix·x + constant, into a space whose inner product has these weights."""

    def __init__(self, matrix: sp.csr_array, weight: Floats) -> None:
        self.matrix = matrix
        self.weight = weight
        self.constant = np.zeros(matrix.shape[0])
        self._zero = np.zeros(matrix.shape[0])
        self._arrays = (matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)

    def apply(self, x: Floats, out: Floats) -> None:
        """out = matrix·x + constant."""
        _times(*self._arrays, x, self.constant, out)

    def apply_linear(self, x: Floats, out: Floats) -> None:
        """out = matrix·x."""
        _times(*self._arrays, x, self._zero, out)

    def add_gram_diagonal(self, y: Floats, out: Floats) -> None:
        """out += the diagonal of matrixᵀ diag(weight · y) matrix."""
        _add_squares(*self._arrays, self.weight, y, out)

    def add_adjoint(self, factor: float, y: Floats, out: Floats) -> None:
        """out += factor · matrixᵀ (weight · y)."""
        _add_adjoint(*self._arrays, self.weight, factor, y, out)
