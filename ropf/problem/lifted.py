"""Operating points, and the rows and cones in which the lifted vector x states them. `layout` says what x holds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ropf.arrays import Bools, Floats, Ints, offsets

# Derived limits are widened by this share of the terms that they come from, which outweighs their rounding.
OUTWARDS = 1e-12


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """Voltages and the units' outputs, of one state after the other, and the rank of each control.

    `set_points` has one for each regulated bus, if the problem states who regulates. Per unit and radians.
    """

    vm: Floats
    va: Floats
    pg: Floats
    qg: Floats
    setting: Ints
    set_points: Floats = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True, eq=False)
class Domain:
    """lower ≤ x ≤ upper. `ranges` has the limits of some further quantities, which `pairs` numbers."""

    lower: Floats
    upper: Floats
    ranges: Mapping[int, tuple[float, float]] = field(default_factory=dict)

    def narrowed(self, indices: Ints | int, lower: ArrayLike, upper: ArrayLike) -> Domain:
        """The part of this domain where these variables are between these limits."""
        low, high = self.lower.copy(), self.upper.copy()
        low[indices], high[indices] = np.maximum(low[indices], lower), np.minimum(high[indices], upper)
        return Domain(low, high, self.ranges)

    def limited(self, quantity: int, lower: float, upper: float) -> Domain:
        """The same for one quantity of any kind."""
        if quantity < len(self.lower):
            return self.narrowed(quantity, lower, upper)
        low, high = self.ranges.get(quantity, (-np.inf, np.inf))
        return Domain(self.lower, self.upper, {**self.ranges, quantity: (max(low, lower), min(high, upper))})

    def meet(self, other: Domain) -> Domain:
        """The part that lies in both."""
        domain = Domain(np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper), self.ranges)
        for quantity, limits in other.ranges.items():
            domain = domain.limited(quantity, *limits)
        return domain

    def is_free(self, indices: Ints) -> Bools:
        return self.lower[indices] < self.upper[indices]


@dataclass(frozen=True, eq=False)
class Rows:
    """lower ≤ matrix·x ≤ upper."""

    matrix: sp.csr_array
    lower: Floats
    upper: Floats

    @staticmethod
    def of(matrix: sp.sparray, lower: Floats | float = -np.inf, upper: Floats | float = np.inf) -> Rows:
        count = matrix.shape[0]
        return Rows(sp.csr_array(matrix), np.full(count, lower, dtype=float), np.full(count, upper, dtype=float))

    @staticmethod
    def stack(*parts: Rows) -> Rows:
        return Rows(
            stacked([part.matrix for part in parts]),
            np.concatenate([part.lower for part in parts]),
            np.concatenate([part.upper for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, chosen: slice | Ints) -> Rows:
        return Rows(self.matrix[chosen], self.lower[chosen], self.upper[chosen])


@dataclass(frozen=True, eq=False)
class Cones:
    """Constraints a·d ≥ b² + c², with a, d ≥ 0: the 2 × 2 Hermitian block [a, b − ic; b + ic, d].

    Each takes four consecutive rows a, b, c, d of matrix·x + constant.
    """

    matrix: sp.csr_array
    constant: Floats

    @staticmethod
    def of(*parts: tuple[sp.sparray, Floats | float]) -> Cones:
        """From the four (matrix, constant) pairs of a, b, c and d."""
        count = parts[0][0].shape[0]
        interleaved = np.arange(4 * count).reshape(4, count).T.ravel()
        constant = np.concatenate([np.full(count, value, dtype=float) for _, value in parts])
        return Cones(sp.vstack([matrix for matrix, _ in parts], format="csr")[interleaved], constant[interleaved])

    @staticmethod
    def stack(*parts: Cones) -> Cones:
        return Cones(stacked([p.matrix for p in parts]), np.concatenate([p.constant for p in parts]))

    def __len__(self) -> int:
        return len(self.constant) // 4


def widened(rows: sp.csr_array, width: int) -> sp.csr_array:
    """The same rows, in a vector that has grown since they were made."""
    if rows.shape[1] == width:
        return rows
    return sp.csr_array((rows.data, rows.indices, rows.indptr), shape=(rows.shape[0], width))


def stacked(matrices: Sequence[sp.csr_array]) -> sp.csr_array:
    """One below the other, as wide as the widest."""
    width = max(matrix.shape[1] for matrix in matrices)
    if len(matrices) == 1:
        return matrices[0]
    counts = np.concatenate([np.diff(matrix.indptr) for matrix in matrices])
    data, indices = np.concatenate([m.data for m in matrices]), np.concatenate([m.indices for m in matrices])
    return sp.csr_array((data, indices, offsets(counts).astype(indices.dtype)), shape=(len(counts), width))


def over_box(rows: sp.csr_array, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest value of each row between these limits."""
    row = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
    ends = [rows.data * np.where(rows.data == 0, 0.0, limit[rows.indices]) for limit in (lower, upper)]
    least, most = (np.bincount(row, pick(*ends), rows.shape[0]) for pick in (np.minimum, np.maximum))
    return least.astype(np.float64), most.astype(np.float64)


def scaled(factor: np.ndarray, rows: sp.sparray) -> sp.csr_array:
    """Each row times its factor."""
    result = sp.csr_array(rows)
    data = result.data * np.repeat(factor, np.diff(result.indptr))
    return sp.csr_array((data, result.indices.copy(), result.indptr.copy()), shape=result.shape)


def combine(*terms: tuple[Floats, sp.coo_array]) -> sp.csr_array:
    """Σ diag(factor)·rows. Entries that come out as zero stay in the pattern."""
    values = np.concatenate([factor[rows.row] * rows.data for factor, rows in terms])
    where = tuple(np.concatenate([rows.coords[axis] for _, rows in terms]) for axis in (0, 1))
    return sp.csr_array((values, where), shape=terms[0][1].shape)


def parts(rows: sp.csr_array) -> tuple[sp.csr_array, sp.csr_array]:
    """The real and the imaginary part of complex rows."""
    real, imaginary = (
        sp.csr_array((d, rows.indices, rows.indptr), rows.shape, copy=True) for d in (rows.data.real, rows.data.imag)
    )
    real.eliminate_zeros()
    imaginary.eliminate_zeros()
    return real, imaginary


def gather(target: Ints, count: int) -> sp.csr_array:
    """The matrix that sums items into their targets."""
    return sp.csr_array((np.ones(len(target)), (target, np.arange(len(target)))), shape=(count, len(target)))
