"""Hermitian blocks as real cones.

H = A + iB is semidefinite exactly if [A, −B; B, A] is. It is also semidefinite exactly if some real X ⪰ 0 of
twice its size has A = X₁₁ + X₂₂ and B = X₂₁ − X₁₂. On lower triangles the second map is the transpose of the
first, so one matrix serves for both. A block without imaginary parts keeps its size.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Bools, Floats, Ints, offsets, segments
from ropf.conic.program import Blocks

CONE_SIZE = 4
# a·d ≥ b² + c² with a, d ≥ 0 says that (a + d)/2 is at least the length of ((a − d)/2, b, c).
_TO_CONE = np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5], [0, 1, 0, 0], [0, 0, 1, 0]])


@dataclass(frozen=True, eq=False)
class Triangles:
    """The lower triangles of real symmetric matrices, column by column, one matrix after another.

    `embed` takes packed blocks to these entries. `copies` says how often each packed entry appears.
    """

    sizes: Ints
    block: Ints
    row: Ints
    column: Ints
    embed: sp.csr_array
    copies: Ints

    @staticmethod
    def of(blocks: Blocks, chosen: Bools) -> "Triangles":
        """One real matrix for each chosen block."""
        block, row, column, imaginary = blocks.coordinates
        is_complex = np.bincount(block[imaginary & ~always_zero(blocks)], minlength=len(chosen)) > 0
        sizes = (blocks.sizes * (1 + is_complex))[chosen]
        start, number = offsets(sizes * (sizes + 1) // 2), np.cumsum(chosen) - 1

        once = np.flatnonzero(chosen[block] & (is_complex[block] | ~imaginary))
        twice = once[is_complex[block[once]]]
        half, turned = blocks.sizes[block], imaginary[twice]
        entry = np.concatenate((once, twice))
        i = np.concatenate(((row + half * imaginary)[once], (np.where(imaginary, column, row) + half)[twice]))
        j = np.concatenate((column[once], np.where(imaginary, row, column + half)[twice]))
        sign = np.concatenate((np.ones(len(once)), np.where(turned, -1.0, 1.0)))
        k = number[block[entry]]
        place = start[k] + j * sizes[k] - j * (j + 1) // 2 + i
        embed = sp.csr_array((sign, (place, entry)), shape=(int(start[-1]), len(block)))

        matrix, columns = segments(sizes)
        owner, below = segments(sizes[matrix] - columns)
        copies = np.bincount(entry, minlength=len(block))
        return Triangles(sizes, matrix[owner], columns[owner] + below, columns[owner], embed, copies)

    def __len__(self) -> int:
        return len(self.row)

    def off_diagonal(self, factor: float) -> Floats:
        """For each entry, 1 on the diagonal and `factor` off it."""
        return np.where(self.row == self.column, 1.0, factor)


def always_zero(blocks: Blocks) -> Bools:
    """The packed entries that have neither a variable nor a constant."""
    return (np.diff(blocks.matrix.indptr) == 0) & (blocks.constant == 0)


def second_order_cones(blocks: Blocks, chosen: Bools) -> sp.csr_array:
    """The map from packed blocks to one second-order cone for each chosen block, which must be 2 × 2."""
    packed = np.flatnonzero(chosen[blocks.coordinates[0]])
    cones = sp.kron(sp.eye_array(int(chosen.sum())), sp.csr_array(_TO_CONE), format="csr")
    return sp.csr_array(cones @ selection(packed, len(blocks.constant)))


def selection(indices: Ints, width: int) -> sp.csr_array:
    """One row for each index, which picks that entry."""
    count = len(indices)
    return sp.csr_array((np.ones(count), indices, np.arange(count + 1)), shape=(count, width))
