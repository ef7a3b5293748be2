"""A sparse positive semidefinite matrix as the leading variables of a conic program.

By Grone's theorem, a matrix known on a chordal pattern has a semidefinite completion exactly if each clique's
block is semidefinite. So there is one variable for each real number on the pattern, one block for each clique,
and no copies.
"""

from typing import Any, Literal

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ropf.arrays import Floats, Ints
from ropf.chordal import CliqueTree
from ropf.conic.program import Blocks, Stages, packed_coordinates
from ropf.errors import InputError


class MatrixVariable:
    """A Hermitian or real symmetric X ⪰ 0 on the pattern of a clique tree.

    Variable k, for k < `count`, is the real part of X[row[k], column[k]], or its imaginary part where
    `imaginary[k]`.
    """

    def __init__(self, tree: CliqueTree, field: Literal["complex", "real"] = "complex") -> None:
        if field not in ("complex", "real"):
            raise InputError(f"field must be 'complex' or 'real', not {field!r}")
        self.tree = tree
        self.field = field
        self.size = len(tree.order)
        clique, i, j, imaginary = packed_coordinates(tree.sizes)
        row, column = tree.vertices[tree.start[clique] + i], tree.vertices[tree.start[clique] + j]
        present = ~imaginary if field == "real" else np.ones(len(row), dtype=bool)
        own = present & (j < tree.own[clique])
        self.row, self.column, self.imaginary = row[own], column[own], imaginary[own]
        self.count = len(self.row)
        self._stage = clique[own]
        # Own entries come in the order of elimination, so their keys are sorted.
        self._keys = self._key(self.row, self.column) + self.imaginary
        self._present = present
        self._selected = np.searchsorted(self._keys, (self._key(row, column) + imaginary)[present])

    def _key(self, i: Ints, j: Ints) -> Ints:
        first, second = self.tree.position[i], self.tree.position[j]
        return 2 * (np.minimum(first, second) * self.size + np.maximum(first, second))

    def contains(self, i: ArrayLike, j: ArrayLike) -> Any:
        """Whether X[i, j] is on the pattern."""
        keys = self._key(np.asarray(i), np.asarray(j))
        return self._keys[np.minimum(np.searchsorted(self._keys, keys), self.count - 1)] == keys

    def real_part(self, i: ArrayLike, j: ArrayLike) -> Ints:
        """The variables that hold Re X[i, j]."""
        if not np.all(self.contains(i, j)):
            raise InputError("an entry lies outside the pattern of the clique tree")
        return np.searchsorted(self._keys, self._key(np.asarray(i), np.asarray(j)))

    def imaginary_part(self, i: ArrayLike, j: ArrayLike) -> tuple[Ints, Floats]:
        """Variables k and signs s with Im X[i, j] = s·x[k]. The sign is 0 where that part is always zero."""
        order = self.tree.position[np.asarray(i)] - self.tree.position[np.asarray(j)]
        sign = np.sign(order) * (self.field == "complex")
        return self.real_part(i, j) + (sign != 0), np.asarray(sign, dtype=np.float64)

    def inner(self, matrix: Any) -> Floats:
        """The vector a with a·x = Re tr(matrixᴴ X)."""
        entries = sp.coo_array(matrix)
        if entries.shape != (self.size, self.size):
            raise InputError(f"the matrix must be {self.size} by {self.size}, not {entries.shape}")
        i, j, values = (part[entries.data != 0] for part in (entries.row, entries.col, entries.data))
        imaginary, sign = self.imaginary_part(i, j)
        coefficients = np.zeros(self.count)
        np.add.at(coefficients, self.real_part(i, j), values.real)
        np.add.at(coefficients, imaginary, sign * values.imag)
        return coefficients

    def value(self, x: Floats) -> sp.csr_array:
        """X on its pattern; `ropf.chordal.complete` fills in the rest."""
        entries = x[: self.count]
        if self.field == "complex":
            entries = entries * np.where(self.imaginary, 1j, 1.0)
        entries = np.where(self.row == self.column, 0.5, 1.0) * entries
        triangle = sp.csr_array((entries, (self.row, self.column)), shape=(self.size, self.size))
        return sp.csr_array(triangle + triangle.conj().T)

    def box(self, largest_diagonal: ArrayLike) -> tuple[Floats, Floats]:
        """The bounds on the variables that follow from upper bounds on the diagonal."""
        diagonal = np.broadcast_to(largest_diagonal, (self.size,))
        reach = np.nextafter(np.sqrt(diagonal[self.row] * diagonal[self.column]), np.inf)
        return np.where(self.row == self.column, 0.0, -reach), reach

    def blocks(self, variables: int | None = None) -> Blocks:
        """The clique blocks, for a program with this many variables in all."""
        starts = np.concatenate(([0], np.cumsum(self._present)))
        shape = (len(self._present), variables or self.count)
        matrix = sp.csr_array((np.ones(len(self._selected)), self._selected, starts), shape=shape)
        return Blocks(self.tree.sizes, matrix, np.zeros(shape[0]), self.tree.parent)

    def stages(self, attached: ArrayLike = ()) -> Stages:
        """Elimination along the clique tree.

        `attached` gives, for each further variable of the program, the vertex that it goes with, or -1.
        """
        vertex = np.asarray(attached, dtype=np.int64)
        home = np.repeat(np.arange(len(self.tree.own)), self.tree.own)[self.tree.position]
        return Stages(np.concatenate((self._stage, np.where(vertex < 0, -1, home[vertex]))), self.tree.parent)
