"""A conic program, scaled and restated for the native solver:

    minimise c·x  such that  A x + a = 0,  M x + m ∈ orthant × Hermitian blocks.

The orthant holds each finite bound, and then each finite side of each inequality. An inequality
that does not lie along one path of the elimination tree would fill the factor, so it becomes an equality with a
slack variable instead. The pattern is fixed once. Whatever the numbers of a later program make redundant (a fixed
variable, an implied row) is masked out, because it has no interior and would break the factorisation.
"""

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Bools, Floats, segments
from ropf.conic.kkt.tree import EliminationTree, per_row
from ropf.conic.native.matrix import AffineMap
from ropf.conic.program import ConicProgram


class StandardForm:
    """The pattern of a program; `load` fills in the numbers of any program that `fits`."""

    def __init__(self, program: ConicProgram, earlier: "StandardForm | None" = None) -> None:
        """Room is kept for the limits of an `earlier` form, so that programs can alternate without new analyses."""
        tree, rows = EliminationTree.of(program), program.rows
        self._pattern = program
        self._equal = program.row_lower == program.row_upper
        self._slacked = ~self._equal & ~tree.on_one_path(rows)
        self._explicit = np.flatnonzero(self._equal | self._slacked)
        slacks = int(self._slacked.sum())
        self.size = len(program.cost) + slacks
        self.tree = EliminationTree(np.append(tree.stage, np.full(slacks, tree.root)), tree.parent, tree.first)
        self.multiplier_stage = np.where(self._slacked, tree.root, tree.multiplier_stage(rows))[self._explicit]

        self._limited = np.isfinite(self._limits(program))
        if earlier and earlier._limited.shape == self._limited.shape:
            self._limited |= earlier._limited
        # An orthant row's key is twice its source (a variable, or after those a row), plus one for an upper limit.
        self.keys = np.flatnonzero(self._limited.T)
        self._source, self._sign = self.keys // 2, 1.0 - 2.0 * (self.keys % 2)
        self.bounds, self.inequalities = int((self._source < self.size).sum()), len(self.keys)
        equalities, cones = self._matrices(program)
        self.equalities = AffineMap(equalities, np.ones(equalities.shape[0]))
        self.cones = AffineMap(cones, np.concatenate((np.ones(self.inequalities), program.blocks.weight)))
        self.bound_rows = AffineMap(cones[: self.bounds], np.ones(self.bounds))
        self.load(program)

    def fits(self, program: ConicProgram) -> bool:
        """Whether the program has this pattern, and no kind of limit that the first one lacked."""
        old = self._pattern
        if not (
            _same_pattern(program.rows, old.rows)
            and _same_pattern(program.blocks.matrix, old.blocks.matrix)
            and np.array_equal(program.blocks.sizes, old.blocks.sizes)
            and np.array_equal(program.row_lower == program.row_upper, self._equal)
        ):
            return False
        lower, upper = self._limits(program)
        return not (np.isfinite((lower, upper)) & ~self._limited & (lower < upper)).any()

    def load(self, program: ConicProgram) -> None:
        """Take the program's numbers, and mask what they make redundant."""
        equalities, cones = self._matrices(program)
        self.equalities.matrix.data[:] = equalities.data
        self.cones.matrix.data[:] = cones.data
        lower, upper = self._limits(program)
        scale = np.concatenate((np.ones(self.size), self._row_scale))
        limit = np.where(self._sign > 0, lower[self._source], upper[self._source]) * scale[self._source]
        finite = np.isfinite(limit)
        self.cones.constant[:] = np.concatenate((np.where(finite, -self._sign * limit, 0.0), program.blocks.constant))
        self.equalities.constant[:] = (np.where(self._equal, -program.row_lower, 0.0) * self._row_scale)[self._explicit]
        self.weighted_constant = self.cones.weight * self.cones.constant

        self.lower, self.upper = lower[: self.size], upper[: self.size]
        self.free = self.lower < self.upper
        self.cost_scale = float(np.abs(program.cost).max(initial=0.0)) or 1.0
        self.cost = np.append(program.cost / self.cost_scale, np.zeros(self.size - len(program.cost)))
        self.offset = program.offset / self.cost_scale
        slack_rows, box = program.rows[self._slacked], program.box()
        least, most = activity(slack_rows, *box)
        self.box_lower = np.maximum(self.lower, np.concatenate((box[0], least)))
        self.box_upper = np.minimum(self.upper, np.concatenate((box[1], most)))
        self.start = np.concatenate((program.start, slack_rows @ program.start))

        orthant = cones[: self.inequalities]
        implied = activity(orthant, self.lower, self.upper)[0] + self.cones.constant[: self.inequalities] >= 0
        implied[: self.bounds] = False
        self.active = finite & ~implied & self._can_move(orthant)
        self.binding = self._can_move(equalities)

    def row_duals(self, y: Floats, z: Floats) -> Floats:
        """The program's row multipliers, from those of A and of the cone."""
        rows = slice(self.bounds, self.inequalities)
        duals = np.bincount(self._source[rows] - self.size, self._sign[rows] * z[rows], len(self._equal))
        duals = duals.astype(np.float64)
        duals[self._explicit] = y
        return duals * self._row_scale * self.cost_scale

    def _can_move(self, rows: sp.csr_array) -> Bools:
        return per_row(np.logical_or, rows, self.free[rows.indices] & (rows.data != 0), False)

    def _limits(self, program: ConicProgram) -> tuple[Floats, Floats]:
        """The limits of the variables, the slacks and the inequalities that stay."""
        stays = ~(self._equal | self._slacked)
        lower, upper = program.row_lower, program.row_upper
        return (
            np.concatenate((program.lower, lower[self._slacked], np.where(stays, lower, -np.inf))),
            np.concatenate((program.upper, upper[self._slacked], np.where(stays, upper, np.inf))),
        )

    def _matrices(self, program: ConicProgram) -> tuple[sp.csr_array, sp.csr_array]:
        # SciPy sorts entries in place when it pleases; doing so first keeps their order the same for every load.
        program.rows.sum_duplicates()
        program.blocks.matrix.sum_duplicates()
        largest = per_row(np.maximum, program.rows, np.abs(program.rows.data), 1.0)
        self._row_scale = 1.0 / np.sqrt(np.where(largest > 0, largest, 1.0))
        slack = -sp.eye_array(len(self._equal), format="csr")[:, self._slacked]
        rows = _scale_rows(sp.hstack((program.rows, slack), format="csr"), self._row_scale)
        stacked = sp.vstack((sp.eye_array(self.size, format="csr"), rows), format="csr")
        blocks = program.blocks.matrix
        widened = sp.csr_array((blocks.data, blocks.indices, blocks.indptr), shape=(blocks.shape[0], self.size))
        return rows[self._explicit], sp.vstack((_scale_rows(stacked[self._source], self._sign), widened), format="csr")


def activity(rows: sp.csr_array, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest value of each row over a box."""
    low, high = (np.where(rows.data == 0, 0.0, limit[rows.indices]) * rows.data for limit in (lower, upper))
    return per_row(np.add, rows, np.minimum(low, high), 0.0), per_row(np.add, rows, np.maximum(low, high), 0.0)


def _scale_rows(rows: sp.csr_array, factor: Floats) -> sp.csr_array:
    """Unlike a matrix product, this keeps entries that are zero."""
    data = rows.data * factor[segments(np.diff(rows.indptr))[0]]
    return sp.csr_array((data, rows.indices, rows.indptr), shape=rows.shape)


def _same_pattern(a: sp.csr_array, b: sp.csr_array) -> bool:
    a.sum_duplicates()
    return a.shape == b.shape and np.array_equal(a.indptr, b.indptr) and np.array_equal(a.indices, b.indices)
