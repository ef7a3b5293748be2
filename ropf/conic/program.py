"""The conic program that every solver takes:

    minimise  cost·x + offset
    such that lower ≤ x ≤ upper,  row_lower ≤ rows·x ≤ row_upper,  each Hermitian block of x is ⪰ 0.

A Hermitian block of size c is *packed* into c² real numbers: column by column of its lower triangle, the
diagonal entry first, then the real and the imaginary part of each entry below it. Nothing is scaled by √2,
so ⟨Z, S⟩ = Σ weight·z·s with weight 1 on the diagonal and 2 off it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ropf.arrays import Bools, Floats, Ints, offsets, segments
from ropf.errors import InputError


@dataclass(frozen=True, eq=False)
class Blocks:
    """Hermitian matrices of the given `sizes` whose packed entries are `matrix @ x + constant`.

    A real symmetric block has empty rows for its imaginary parts. `parent` joins blocks that overlap into a
    clique tree (-1 for a root), for solvers that need linking equalities.
    """

    sizes: Ints
    matrix: sp.csr_array
    constant: Floats
    parent: Ints

    @staticmethod
    def of(sizes: ArrayLike, matrix: Any, constant: ArrayLike = 0.0, parent: ArrayLike = -1) -> Blocks:
        """Blocks from array-likes, checked."""
        counts = np.array(sizes, dtype=np.int64, ndmin=1)
        packed = _sparse("the blocks' matrix", matrix)
        if (counts < 1).any() or packed.shape[0] != (counts**2).sum():
            raise InputError("the blocks' matrix needs c² rows for each block of size c ≥ 1")
        shift = _vector("the blocks' constant", constant, packed.shape[0])
        return Blocks(counts, packed, shift, np.broadcast_to(parent, counts.shape).astype(np.int64))

    @staticmethod
    def join(parts: Sequence[Blocks]) -> Blocks:
        """The blocks of all parts, one after another."""
        first = offsets(np.array([len(part.sizes) for part in parts]))
        parents = [np.where(p.parent < 0, -1, p.parent + k) for p, k in zip(parts, first, strict=False)]
        return Blocks(
            np.concatenate([part.sizes for part in parts]),
            sp.vstack([part.matrix for part in parts], format="csr"),
            np.concatenate([part.constant for part in parts]),
            np.concatenate(parents),
        )

    @cached_property
    def start(self) -> Ints:
        """Where each block begins in the packed vector."""
        return offsets(self.sizes**2)

    @cached_property
    def coordinates(self) -> tuple[Ints, Ints, Ints, Bools]:
        """For each packed entry: its block, its row, its column, and whether it is an imaginary part."""
        return packed_coordinates(self.sizes)

    @cached_property
    def weight(self) -> Floats:
        """How often each packed entry counts in a trace inner product."""
        _, row, column, _ = self.coordinates
        return np.where(row == column, 1.0, 2.0)


def packed_coordinates(sizes: Ints) -> tuple[Ints, Ints, Ints, Bools]:
    """Block, row, column and imaginary flag of each packed entry of blocks of these sizes."""
    block, column = segments(sizes)
    owner, place = segments(2 * (sizes[block] - column) - 1)
    return block[owner], column[owner] + (place + 1) // 2, column[owner], (place > 0) & (place % 2 == 0)


@dataclass(frozen=True, eq=False)
class Stages:
    """A postordered forest that says when the native solver eliminates each variable.

    `of_variable` is -1 for a variable that many rows share; it is eliminated last. The variables of one
    block must lie on one path to a root.
    """

    of_variable: Ints
    parent: Ints


@dataclass(frozen=True, eq=False)
class ConicProgram:
    """A conic program; build it with `ConicProgram.of`.

    `implied_lower` and `implied_upper` are never imposed. They are the caller's promise that, if the program
    is feasible, some optimal point lies between them; a certified bound needs a finite box. `start` is a
    guess, best with every block positive definite. `row_error` and `block_error` say how far the value of each leading
    row and packed entry may be from the one that is meant, if that is more than the rounding of its terms.
    """

    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    rows: sp.csr_array
    row_lower: Floats
    row_upper: Floats
    blocks: Blocks
    implied_lower: Floats
    implied_upper: Floats
    start: Floats
    stages: Stages | None
    row_error: Floats | None = None
    block_error: Floats | None = None

    @staticmethod
    def of(
        cost: ArrayLike,
        *,
        offset: float = 0.0,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        rows: Any = None,
        row_lower: ArrayLike = -np.inf,
        row_upper: ArrayLike = np.inf,
        blocks: Blocks | None = None,
        implied_lower: ArrayLike = -np.inf,
        implied_upper: ArrayLike = np.inf,
        start: ArrayLike = 0.0,
        stages: Stages | None = None,
    ) -> ConicProgram:
        """A program from array-likes, checked. A scalar stands for a constant vector."""
        n = np.size(cost)
        matrix = _sparse("rows", sp.csr_array((0, n)) if rows is None else rows)
        blocks = blocks or Blocks.of([], sp.csr_array((0, n)))
        if matrix.shape[1] != n or blocks.matrix.shape[1] != n:
            raise InputError(f"rows and blocks need one column for each of the {n} variables")
        for name, values in (("cost", cost), ("offset", offset), ("the blocks' constant", blocks.constant)):
            if not np.isfinite(np.asarray(values, dtype=float)).all():
                raise InputError(f"{name} has an entry that is not finite")
        return ConicProgram(
            _vector("cost", cost, n),
            float(offset),
            _vector("lower", lower, n),
            _vector("upper", upper, n),
            matrix,
            _vector("row_lower", row_lower, matrix.shape[0]),
            _vector("row_upper", row_upper, matrix.shape[0]),
            blocks,
            _vector("implied_lower", implied_lower, n),
            _vector("implied_upper", implied_upper, n),
            _vector("start", start, n),
            stages,
        )

    def with_bounds(self, lower: ArrayLike, upper: ArrayLike) -> ConicProgram:
        """The same program with other bounds on its variables."""
        n = len(self.cost)
        return replace(self, lower=_vector("lower", lower, n), upper=_vector("upper", upper, n))

    def box(self) -> tuple[Floats, Floats]:
        """The tighter of the imposed and the implied bounds."""
        return np.maximum(self.lower, self.implied_lower), np.minimum(self.upper, self.implied_upper)


def _vector(name: str, values: ArrayLike, length: int) -> Floats:
    vector = np.asarray(values, dtype=np.float64)
    if vector.shape not in ((), (length,)):
        raise InputError(f"{name} needs {length} entries, not an array of shape {vector.shape}")
    if np.isnan(vector).any():
        raise InputError(f"{name} has an entry that is not a number")
    return np.broadcast_to(vector, (length,)).copy()


def _sparse(name: str, matrix: Any) -> sp.csr_array:
    result = sp.csr_array(matrix, dtype=np.float64, copy=True)
    if result.ndim != 2 or not np.isfinite(result.data).all():
        raise InputError(f"{name} must be a two-dimensional array of finite numbers")
    result.sum_duplicates()
    return result
