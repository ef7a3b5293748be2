"""The products with A and M, arranged as the iteration needs them.

*Unknowns* are (x, −y) in the order of elimination, which is what the factor takes and gives.
"""

from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats, Ints
from ropf.chordal.symbolic import inverse
from ropf.conic.lanes.memory import aligned_zeros, whole_lanes
from ropf.conic.native.matrix import Copied
from ropf.conic.native.standard_form import StandardForm
from ropf.conic.team import Team, even_shares

# A row costs as much as this many of its entries.
_ROW_WORK = 3.0


class Equations:
    """`variables` and `multipliers` are places among the unknowns. `cone_vector` is the z of the products."""

    def __init__(self, form: StandardForm, order: Ints, team: Team) -> None:
        self._form, self._order, self._team = form, order, team
        self.variables, self.multipliers = np.split(inverse(order), [form.size])
        a, m, size, length = form.equalities, form.cones, len(order), len(form.weight)
        first = whole_lanes(size)
        self._operand = aligned_zeros(first + length)
        self.cone_vector = self._operand[first:]
        self._zero = np.zeros(length)

        a_row, a_column = np.repeat(self.multipliers, np.diff(a.indptr)), self.variables[a.indices]
        m_row, m_column = np.repeat(form.cone_position, np.diff(m.indptr)), self.variables[m.indices]
        a_number, m_number = np.split(np.arange(1.0, a.nnz + m.nnz + 1), [a.nnz])
        self._to_cone = Copied(sp.csr_array((m_number, (m_row, m_column)), shape=(length, size)))
        rows, columns = np.concatenate((a_row, a_column, m_column)), np.concatenate((a_column, a_row, first + m_row))
        numbers = np.concatenate((-a_number, -a_number, m_number))
        self._effect = Copied(sp.csr_array((numbers, (rows, columns)), shape=(size, first + length)))
        self._effect.factor *= np.concatenate((np.ones(first), form.weight))[self._effect.matrix.indices]
        cuts = even_shares(np.diff(self._effect.matrix.indptr) + _ROW_WORK, team.size)
        self._shares = [slice(*ends) for ends in pairwise(cuts.tolist())]
        self.load()

    def load(self) -> None:
        """Take the numbers that the form has now."""
        numbers = np.concatenate((self._form.equalities.data, self._form.cones.data))
        self._to_cone.fill(numbers)
        self._effect.fill(numbers)
        self._squares: Floats | None = None

    def ordered(self, for_variables: np.ndarray, for_multipliers: np.ndarray) -> np.ndarray:
        return np.concatenate((for_variables, for_multipliers))[self._order]

    def split(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """The inverse of `ordered`."""
        return unknowns[self.variables], unknowns[self.multipliers]

    def to_cone(self, unknowns: Floats, rows: slice, out: Floats) -> None:
        """out = M x, in these rows of a cone vector."""
        self._to_cone.times(unknowns, self._zero, rows, out)

    def effect(self, unknowns: Floats, base: Floats, out: Floats) -> None:
        """out = base + (Aᵀ y + Mᵀ (weight·z), −A x)."""
        self._operand[: len(unknowns)] = unknowns
        self._team.run(lambda k: self._effect.times(self._operand, base, self._shares[k], out))

    def gram_diagonal(self, base: Floats, out: Floats) -> None:
        """out = base + the diagonal of Mᵀ diag(weight·z) M."""
        if self._squares is None:
            self._squares = self._effect.matrix.data**2 / self._effect.factor
        self._operand[: len(base)] = 0.0
        self._team.run(lambda k: self._effect.times(self._operand, base, self._shares[k], out, self._squares))
