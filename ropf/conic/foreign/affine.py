"""A program as affine functions of free variables that lie in real cones, without copies or links.

This is the form of Clarabel and of CBF and SDPA files. Fixed variables are substituted, and a limit that then
holds by itself is dropped, because it would leave no interior.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Bools, Floats
from ropf.conic.foreign.embedding import Triangles, second_order_cones, selection
from ropf.conic.program import ConicProgram


class Affine(NamedTuple):
    """matrix·x + constant."""

    matrix: sp.csr_array
    constant: Floats

    @staticmethod
    def stack(*parts: "Affine") -> "Affine":
        matrices, constants = zip(*parts, strict=True)
        return Affine(sp.vstack(matrices, format="csr"), np.concatenate(constants))

    def through(self, left: sp.sparray) -> "Affine":
        """left·(matrix·x + constant)."""
        return Affine(sp.csr_array(left @ self.matrix), left @ self.constant)

    @property
    def size(self) -> int:
        return len(self.constant)


class AffineForm:
    """Minimise cost·x + offset with `zero` = 0, `nonnegative` ≥ 0, `cones` in cones, `semidefinite` ⪰ 0.

    The 2 × 2 blocks marked in `as_cone` become second-order cones, and all other blocks become `triangles`.
    """

    def __init__(self, program: ConicProgram, as_cone: Bools) -> None:
        self._program = program
        self._free = np.flatnonzero(program.lower != program.upper)
        self._fixed = np.where(program.lower == program.upper, program.lower, 0.0)
        self.cost = program.cost[self._free]
        self.offset = program.offset + float(program.cost @ self._fixed)

        rows = sp.vstack((program.rows, selection(self._free, len(program.cost))), format="csr")
        matrix, value = self._substitute(rows, 0.0)
        lower = np.concatenate((program.row_lower, program.lower[self._free])) - value
        upper = np.concatenate((program.row_upper, program.upper[self._free])) - value
        needed = (np.diff(matrix.indptr) > 0) | (lower > 0) | (upper < 0)
        equal = np.flatnonzero(needed & (lower == upper))
        above, below = (np.flatnonzero(needed & (lower != upper) & np.isfinite(b)) for b in (lower, upper))
        self.zero = Affine(matrix[equal], -lower[equal])
        self.nonnegative = Affine.stack(Affine(matrix[above], -lower[above]), Affine(-matrix[below], upper[below]))
        self._origin = np.concatenate((equal, above, below))
        self._sign = np.repeat([1.0, -1.0], [len(equal) + len(above), len(below)])

        blocks = program.blocks
        packed = self._substitute(blocks.matrix, blocks.constant)
        self._to_cones = second_order_cones(blocks, as_cone)
        self.triangles = Triangles.of(blocks, ~as_cone)
        self.cones = packed.through(self._to_cones)
        self.semidefinite = packed.through(self.triangles.embed)

    def point(self, x: Floats) -> Floats:
        """The program's variables, from the free ones."""
        point = self._fixed.copy()
        point[self._free] = x
        return point

    def multipliers(self, duals: Floats) -> tuple[Floats, Floats]:
        """The program's row and block duals, from one multiplier for each entry of the four parts in turn."""
        linear, cones, entries = np.split(duals, np.cumsum([len(self._origin), self.cones.size]))
        rows = len(self._program.row_lower)
        row_duals = np.bincount(self._origin, self._sign * linear, rows)[:rows].astype(np.float64)
        weighted = self._to_cones.T @ cones + self.triangles.embed.T @ entries
        return row_duals, weighted / self._program.blocks.weight

    def _substitute(self, matrix: sp.csr_array, constant: Floats | float) -> Affine:
        reduced = matrix[:, self._free]
        reduced.eliminate_zeros()
        return Affine(reduced, matrix @ self._fixed + constant)
