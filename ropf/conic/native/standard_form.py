"""A conic program, scaled and restated for the native solver:

    minimise c·x  such that  A x + a = 0,  M x + m ∈ orthant × Hermitian blocks.

The orthant holds each finite bound, and then each finite side of each inequality. An inequality
that does not lie along one path of the elimination tree would fill the factor, so it becomes an equality with a
slack variable instead. The pattern is fixed once. Whatever the numbers of a later program make redundant (a fixed
variable, an implied row) is masked out, because it has no interior and would break the factorisation.

The rows of M keep the order of the program's blocks. A *cone vector* has its blocks in batches instead.
"""

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Bools, Floats
from ropf.conic.cones.batches import batches_of
from ropf.conic.kkt.tree import EliminationTree, per_row
from ropf.conic.lanes.memory import aligned_zeros, whole_lanes
from ropf.conic.native.matrix import Copied, numbered
from ropf.conic.program import ConicProgram

# The barrier of bounds this far apart curves too little to serve as a pivot.
_WIDE = 1e3


class StandardForm:
    """The pattern of a program; `load` fills in the numbers of any program that `fits`."""

    def __init__(self, program: ConicProgram, earlier: "StandardForm | None" = None) -> None:
        """Room is kept for the limits of an `earlier` form, so that programs can alternate without new analyses."""
        # SciPy sorts entries in place when it pleases; doing so first keeps their order the same for every load.
        program.rows.sum_duplicates()
        program.blocks.matrix.sum_duplicates()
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
        self._copies = self._patterns(program)
        self.equalities, self.cones = (copy.matrix for copy in self._copies)

        self.batches, self.first_block = batches_of(program.blocks.sizes), whole_lanes(self.inequalities)
        # Where each row of M is in a cone vector.
        self.cone_position = np.append(np.arange(self.inequalities), self.first_block + self.batches.position)
        self.cone_constant, self.weight = (aligned_zeros(self.first_block + self.batches.length) for _ in range(2))
        self.weight[:] = 2.0
        self.weight[: self.first_block] = self.weight[self.first_block + self.batches.diagonal] = 1.0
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
        rows = program.rows
        largest = per_row(np.maximum, rows, np.abs(rows.data), 0.0)
        self._row_scale = 1.0 / np.sqrt(np.where(largest > 0, largest, 1.0))
        scaled = rows.data * np.repeat(self._row_scale, np.diff(rows.indptr))
        numbers = np.concatenate((scaled, self._row_scale[self._slacked], [1.0], program.blocks.matrix.data))
        for copy in self._copies:
            copy.fill(numbers)
        lower, upper = self._limits(program)
        scale = np.concatenate((np.ones(self.size), self._row_scale))
        limit = np.where(self._sign > 0, lower[self._source], upper[self._source]) * scale[self._source]
        finite = np.isfinite(limit)
        shift = np.where(finite, -self._sign * limit, 0.0)
        self.cone_constant[self.cone_position] = np.concatenate((shift, program.blocks.constant))
        self.equality_constant = (np.where(self._equal, -program.row_lower, 0.0) * self._row_scale)[self._explicit]
        self.weighted_constant = self.weight * self.cone_constant
        # A block of size two with a constant states a second-order cone, and is no part of a matrix variable.
        blocks = program.blocks
        constants_before = np.searchsorted(np.flatnonzero(blocks.constant), blocks.start)
        self.is_second_order = (blocks.sizes == 2) & (np.diff(constants_before) > 0)

        self.lower, self.upper = lower[: self.size], upper[: self.size]
        self.free = self.lower < self.upper
        self.cost_scale = float(np.abs(program.cost).max(initial=0.0)) or 1.0
        self.cost = np.append(program.cost / self.cost_scale, np.zeros(self.size - len(program.cost)))
        self.offset = program.offset / self.cost_scale
        box = program.box()
        self.row_range = activity(rows, *box)
        least, most = (extreme[self._slacked] for extreme in self.row_range)
        self.box_lower = np.maximum(self.lower, np.concatenate((box[0], least)))
        self.box_upper = np.minimum(self.upper, np.concatenate((box[1], most)))
        self.start = np.concatenate((program.start, (rows @ program.start)[self._slacked]))

        least, most = activity(rows, program.lower, program.upper)
        implied = np.zeros(self.inequalities, dtype=bool)
        kept = slice(self.bounds, None)
        row = self._source[kept] - self.size
        implied[kept] = np.where(
            self._sign[kept] > 0, (least >= program.row_lower)[row], (most <= program.row_upper)[row]
        )
        moves = per_row(np.add, rows, self.free[rows.indices] * np.abs(rows.data), 0.0) > 0
        moves[self._slacked] |= self.free[len(program.cost) :]
        self.active = finite & ~implied & np.concatenate((self.free, moves))[self._source]
        self.binding = moves[self._explicit]

    def unheld(self) -> Bools:
        """The variables that join equalities, and that neither a block nor near bounds of their own give curvature."""
        equalities, cones = self.equalities, self.cones
        binds = np.repeat(self.binding, np.diff(equalities.indptr)) & (equalities.data != 0)
        unheld = (np.bincount(equalities.indices[binds], minlength=self.size) > 1) & self.free
        in_blocks = slice(cones.indptr[self.inequalities], None)
        unheld[cones.indices[in_blocks][cones.data[in_blocks] != 0]] = False
        return unheld & (self.upper > self.lower + _WIDE)

    def bound_duals(self, z: Floats) -> Floats:
        """The multiplier of each variable's bounds."""
        rows = slice(self.bounds)
        return np.asarray(np.bincount(self._source[rows], self._sign[rows] * z[rows], self.size), dtype=np.float64)

    def block_duals(self, z: Floats) -> Floats:
        """The program's packed block multipliers."""
        return z[self.cone_position[self.inequalities :]] * self.cost_scale

    def row_duals(self, y: Floats, z: Floats) -> Floats:
        """The program's row multipliers, from those of A and of the cone."""
        rows = slice(self.bounds, self.inequalities)
        duals = np.bincount(self._source[rows] - self.size, self._sign[rows] * z[rows], len(self._equal))
        duals = duals.astype(np.float64)
        duals[self._explicit] = y
        return duals * self._row_scale * self.cost_scale

    def _limits(self, program: ConicProgram) -> tuple[Floats, Floats]:
        """The limits of the variables, the slacks and the inequalities that stay."""
        stays = ~(self._equal | self._slacked)
        lower, upper = program.row_lower, program.row_upper
        return (
            np.concatenate((program.lower, lower[self._slacked], np.where(stays, lower, -np.inf))),
            np.concatenate((program.upper, upper[self._slacked], np.where(stays, upper, np.inf))),
        )

    def _patterns(self, program: ConicProgram) -> tuple[Copied, Copied]:
        """A and M, as copies of the scaled rows' entries, the slacks' scales, a one, and the blocks' entries."""
        count, slacks = program.rows.nnz, self.size - len(program.cost)
        slack = -numbered(sp.eye_array(len(self._equal), format="csr")[:, self._slacked], count)
        rows = sp.hstack((numbered(program.rows), slack), format="csr")
        stacked = sp.vstack((sp.eye_array(self.size, format="csr") * (count + slacks + 1.0), rows), format="csr")
        orthant = stacked[self._source]
        orthant.data *= np.repeat(self._sign, np.diff(orthant.indptr))
        blocks = numbered(program.blocks.matrix, count + slacks + 1)
        blocks.resize((blocks.shape[0], self.size))
        return Copied(rows[self._explicit]), Copied(sp.vstack((orthant, blocks), format="csr"))


def activity(rows: sp.csr_array, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest value of each row over a box."""
    low, high = (np.where(rows.data == 0, 0.0, limit[rows.indices]) * rows.data for limit in (lower, upper))
    return per_row(np.add, rows, np.minimum(low, high), 0.0), per_row(np.add, rows, np.maximum(low, high), 0.0)


def _same_pattern(a: sp.csr_array, b: sp.csr_array) -> bool:
    a.sum_duplicates()
    return a.shape == b.shape and np.array_equal(a.indptr, b.indptr) and np.array_equal(a.indices, b.indices)
