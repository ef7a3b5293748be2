"""The products with A and M, arranged as the iteration needs them.

*Unknowns* are (x, −y) in the order of elimination, which is what the factor takes and gives.
"""

from itertools import pairwise

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.chordal.symbolic import inverse
from ropf.conic.lanes.arithmetic import WIDTH
from ropf.conic.lanes.memory import aligned_zeros, at, whole_lanes
from ropf.conic.native.matrix import LaneMatrix
from ropf.conic.native.standard_form import StandardForm
from ropf.conic.team import Team, even_shares
from ropf.jit import plain_kernel

# A row costs as much as this many of its entries.
_ROW_WORK = 1.5
# Rows are grouped by length within windows of this many, so that a group's entries stay close together.
_WINDOW = 512


@plain_kernel
def _add_chosen(base: Floats, source: Floats, chosen: Ints, out: Floats) -> None:
    for i in range(len(base)):
        out[i] = base[i] + at(source, 0)[chosen[i]]


class Equations:
    """`variables` and `multipliers` are places among the unknowns. `cone_vector` is the z of the products."""

    def __init__(self, form: StandardForm, order: Ints, team: Team) -> None:
        self._form, self._order, self._team = form, order, team
        self.variables, self.multipliers = np.split(inverse(order), [form.size])
        a, m, size, length = form.equalities, form.cones, len(order), len(form.weight)
        first = whole_lanes(size)
        self._operand = aligned_zeros(first + length)
        self.cone_vector = self._operand[first:]
        self._product = aligned_zeros(first)

        a_row, a_column = np.repeat(self.multipliers, np.diff(a.indptr)), self.variables[a.indices]
        m_row, m_column = np.repeat(form.cone_position, np.diff(m.indptr)), self.variables[m.indices]
        self._to_cone = LaneMatrix(m_row, m_column, length)
        rows, columns = np.concatenate((a_row, a_column, m_column)), np.concatenate((a_column, a_row, first + m_row))
        length_in_window = np.arange(size) // _WINDOW * len(rows) + np.bincount(rows, minlength=size)
        self._rank = inverse(np.argsort(length_in_window, kind="stable"))
        self._effect, self._weight = LaneMatrix(self._rank[rows], columns, size), form.weight[m_row]
        # A share is whole windows, so that it holds the same rows before and after they are sorted.
        ends = np.append(np.arange(0, first // WIDTH, _WINDOW // WIDTH), first // WIDTH)
        cuts = even_shares(np.diff(self._effect.start[ends] + _ROW_WORK * ends), team.size)
        self._shares = list(pairwise(ends[cuts].tolist()))
        self.load()

    def load(self) -> None:
        """Take the numbers that the form has now."""
        a, m = -self._form.equalities.data, self._form.cones.data
        self._m, self._all = self._to_cone.spread(m), self._effect.spread(np.concatenate((a, a, self._weight * m)))
        self._squares: Floats | None = None

    def ordered(self, for_variables: np.ndarray, for_multipliers: np.ndarray) -> np.ndarray:
        return np.concatenate((for_variables, for_multipliers))[self._order]

    def split(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """The inverse of `ordered`."""
        return unknowns[self.variables], unknowns[self.multipliers]

    def to_cone(self, unknowns: Floats, rows: slice, out: Floats) -> None:
        """out = M x, in these rows of a cone vector. They must be whole lanes."""
        self._to_cone.times(self._m, unknowns, (rows.start // WIDTH, rows.stop // WIDTH), out)

    def effect(self, unknowns: Floats, base: Floats, out: Floats) -> None:
        """out = base + (Aᵀ y + Mᵀ (weight·z), −A x)."""
        self._operand[: len(unknowns)] = unknowns
        self._multiply(self._all, base, out)

    def gram_diagonal(self, base: Floats, out: Floats) -> None:
        """out = base + the diagonal of Mᵀ diag(weight·z) M."""
        if self._squares is None:
            squares = self._weight * self._form.cones.data**2
            self._squares = self._effect.spread(np.concatenate((np.zeros(2 * self._form.equalities.nnz), squares)))
        self._multiply(self._squares, base, out)

    def _multiply(self, data: Floats, base: Floats, out: Floats) -> None:
        def share(k: int) -> None:
            low, high = self._shares[k]
            self._effect.times(data, self._operand, (low, high), self._product)
            _add_chosen(base[WIDTH * low : WIDTH * high], self._product, self._rank[WIDTH * low :], out[WIDTH * low :])

        self._team.run(share)
