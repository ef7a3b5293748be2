"""Polynomials in d complex coordinates z that a common turn of all phases leaves unchanged.

A *quadratic* is a vector over (1, Z), where Z = z·zᴴ is packed like a Hermitian block. A *quartic* is a vector over
(1, Z, Y), where Y = y·yᴴ for the products y = (z_a·z_b) with a ≤ b. The *moments* are Z and Y.
"""

from functools import cache

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Bools, Complexes, Floats, Ints
from ropf.conic.program import packed_coordinates

# At a start |z₀|² has the first variance, and each other coordinate the second on top of its own.
_START_SPREAD = 0.002
_START_VARIANCE = 0.1


class Algebra:
    """`quadratics` and `quartics` are the lengths of those vectors, and `pairs` is the size of Y."""

    def __init__(self, size: int) -> None:
        self.size, self._factors = size, np.triu_indices(size)
        self.pairs = len(self._factors[0])
        self.quadratics, self.quartics = 1 + size**2, 1 + size**2 + self.pairs**2
        self._entries = _entries(size)
        place = np.zeros((size, size), dtype=np.int64)
        place[self._factors] = place[self._factors[::-1]] = np.arange(self.pairs)
        # Z_ab·Z_cd is the entry of Y for the products z_a·z_c and z_b·z_d.
        a, b, c, d = np.indices((size,) * 4).reshape(4, -1)
        packing = sp.csr_array(np.linalg.inv(self._entries.toarray()))
        second = (sp.kron(packing, packing) @ _entries(self.pairs)[place[a, c] * self.pairs + place[b, d]]).real
        table = np.zeros((self.quadratics, self.quadratics, self.quartics))
        table[1:, 1:, self.quadratics :] = second.toarray().reshape(size**2, size**2, -1)
        table[0, :, : self.quadratics] = table[:, 0, : self.quadratics] = np.eye(self.quadratics)
        self._table = sp.csc_array(table.reshape(self.quadratics, -1).T)

    def quadratic(self, first: Complexes, second: Complexes) -> Complexes:
        """(first·z)·conj(second·z)."""
        return np.append(0.0, np.outer(first, second.conj()).ravel() @ self._entries)

    def constant(self, value: float) -> Floats:
        return np.append(value, np.zeros(self.size**2))

    def multiples(self, quadratic: np.ndarray) -> np.ndarray:
        """Its products with 1 and with each packed entry of Z, as quartics."""
        return np.asarray(self._table @ quadratic).reshape(self.quadratics, -1)

    def product(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.asarray(second @ self.multiples(first))

    def moments(self, z: Complexes) -> Floats:
        """(1, Z, Y) at a point."""
        y = z[self._factors[0]] * z[self._factors[1]]
        return np.concatenate(([1.0], packed(np.outer(z, z.conj())), packed(np.outer(y, y.conj()))))

    def reach(self, largest: Floats) -> Floats:
        """The greatest size of each entry of (1, Z, Y), given that of each coordinate."""
        parts = [np.ones(1)]
        for sizes in (largest, largest[self._factors[0]] * largest[self._factors[1]]):
            row, column, _ = places(len(sizes))
            parts.append(sizes[row] * sizes[column])
        return np.concatenate(parts)

    def start(self, second: Complexes) -> Floats:
        """Z and Y of a distribution with these second moments, which is normal but for the size of z₀."""
        second = second + np.diag(np.append(0.0, np.full(self.size - 1, _START_VARIANCE)))
        (a, b), pulled = self._factors, np.outer(second[:, 0], second[0]) / second[0, 0]

        def normal(matrix: Complexes) -> Complexes:
            return matrix[np.ix_(a, a)] * matrix[np.ix_(b, b)] + matrix[np.ix_(a, b)] * matrix[np.ix_(b, a)]

        return np.concatenate((packed(second), packed(normal(second) - 0.5 * (1 - _START_SPREAD) * normal(pulled))))


@cache
def algebra_of(size: int) -> Algebra:
    return Algebra(size)


@cache
def places(size: int) -> tuple[Ints, Ints, Bools]:
    """The row and the column of each packed entry of one block, and whether it is an imaginary part."""
    return packed_coordinates(np.array([size]))[1:]


def packed(matrix: np.ndarray) -> Floats:
    """The packed entries of a Hermitian matrix. Any further axes stay."""
    row, column, imaginary = places(len(matrix))
    entries = matrix[row, column]
    return np.where(imaginary.reshape(-1, *[1] * (matrix.ndim - 2)), entries.imag, entries.real)


def _entries(size: int) -> sp.csr_array:
    """Takes the packed entries of a Hermitian matrix to all of its entries, row by row."""
    row, column, imaginary = places(size)
    values = np.where(imaginary, 1j, np.where(row == column, 0.5, 1.0))
    where = (np.concatenate((row * size + column, column * size + row)), np.tile(np.arange(size**2), 2))
    return sp.csr_array((np.concatenate((values, values.conj())), where), shape=(size**2, size**2))
