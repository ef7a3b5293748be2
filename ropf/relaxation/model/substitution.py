"""The change of variables behind tap changers and `anchors`.

Over a domain, a tap changer's inverse ratio is a + δ·s with s in [−1, 1]. In the semidefinite matrix, the vertex of its
inner node holds z = s·v, where v is its bus's voltage, and not the inner voltage a·v + δ·z itself. Every entry of W is
linear in that matrix, and the matrix keeps an interior when δ = 0. A bus with an anchor is the same with a fixed a
and δ = 1.
"""

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats, offsets, segments
from ropf.conic import MatrixVariable
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import Domain
from ropf.relaxation.model.anchors import Anchors


def ratio_ranges(formulation: Formulation, domain: Domain) -> tuple[Floats, Floats]:
    """Each tap changer's a and δ."""
    low, high = (formulation.inverse_ratios(limit) for limit in (domain.lower, domain.upper))
    return 0.5 * (low + high), 0.5 * np.abs(high - low)


class Substitution:
    """The linear map from the program's variables to those in which each node has its own voltage."""

    def __init__(self, formulation: Formulation, anchors: Anchors, matrix: MatrixVariable, size: int) -> None:
        self._formulation, self._anchors, layout = formulation, anchors, formulation.layout
        differs = anchors.of != np.arange(layout.nodes)
        inner = np.flatnonzero(differs[matrix.row] | differs[matrix.column])
        # A node's voltage has a share of its anchor's vertex, and one of its own. `_factors` lists the first for every
        # node, and then the second.
        vertex = np.concatenate((anchors.of, np.arange(layout.nodes)))
        variable = np.tile(inner, 4)
        first, second = (
            np.tile(end[inner], 4) + layout.nodes * np.repeat(own, len(inner))
            for end, own in ((matrix.row, (0, 0, 1, 1)), (matrix.column, (0, 1, 0, 1)))
        )
        exists = np.all([(share < layout.nodes) | differs[vertex[share]] for share in (first, second)], axis=0)
        # Fill can join a node to a vertex that its anchor is not joined to. No row uses such an entry.
        unused = variable[exists & ~matrix.contains(vertex[first], vertex[second])]
        variable, first, second = (part[exists & ~np.isin(variable, unused)] for part in (variable, first, second))
        imaginary, sign = matrix.imaginary_part(vertex[first], vertex[second])
        source = np.where(matrix.imaginary[variable], imaginary, matrix.real_part(vertex[first], vertex[second]))
        same, one = np.setdiff1d(np.arange(size), inner), 2 * layout.nodes
        order = np.argsort(rows := np.concatenate((variable, same)), kind="stable")
        self._start = offsets(np.bincount(rows, minlength=size))
        self._column = np.concatenate((source, same))[order]
        self._sign = np.concatenate((np.where(matrix.imaginary[variable], sign, 1.0), np.ones(len(same))))[order]
        self._first, self._second = (np.append(part, np.full(len(same), one))[order] for part in (first, second))

    def matrix(self, domain: Domain) -> sp.csr_array:
        factors, size = self._factors(domain), len(self._start) - 1
        data = self._sign * factors[self._first] * factors[self._second]
        return sp.csr_array((data, self._column, self._start), shape=(size, size))

    def restate(self, rows: sp.csr_array, domain: Domain) -> sp.csr_array:
        """rows @ matrix(domain), with the same pattern for every domain."""
        entries, data, count = rows.tocoo(), self.matrix(domain).data, np.diff(self._start)
        assert count[entries.col].all(), "a row uses an entry whose parts lie outside the cliques"
        entry, place = segments(count[entries.col])
        term = self._start[entries.col[entry]] + place
        return sp.csr_array((entries.data[entry] * data[term], (entries.row[entry], self._column[term])), rows.shape)

    def _factors(self, domain: Domain) -> Floats:
        (middle, half), buses = ratio_ranges(self._formulation, domain), self._formulation.layout.buses
        return np.concatenate((self._anchors.ratio[:buses], middle, np.ones(buses), half, [1.0]))
