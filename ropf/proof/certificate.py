"""States a factored Lagrangian as the multipliers of a conic program, so that `certify` gives the bound.

The program is a relaxation that is never solved. Its variables are the lifted vector, and then the entries of W that
only the factor's pattern has. Nothing that was computed before is trusted but the validity of its rows.
"""

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Ints
from ropf.chordal.cholesky import Cholesky
from ropf.conic import Blocks, ConicProgram, certify
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import OUTWARDS, Domain, Rows, stacked, widened
from ropf.proof.multipliers import Lagrangian


class Entries:
    """The variables of W on a factor's pattern: the entry in slot s is x[real[s]] + i·sign[s]·x[imaginary[s]]."""

    def __init__(self, formulation: Formulation, factor: Cholesky) -> None:
        layout, nodes = formulation.layout, np.arange(formulation.layout.nodes)
        self.factor = factor
        self.diagonal, (pairs, signs) = (
            factor.slots(nodes, nodes)[0],
            factor.slots(layout.pair_first, layout.pair_second),
        )
        self.real, self.imaginary, self.sign = *np.full((2, len(factor)), -1), 1.0 - factor.is_diagonal
        self.real[self.diagonal] = self.imaginary[self.diagonal] = nodes
        self.real[pairs], self.imaginary[pairs], self.sign[pairs] = layout.re, layout.im, signs
        self.filled = np.flatnonzero(self.real < 0)
        self.size = layout.size + 2 * len(self.filled)
        self.real[self.filled], self.imaginary[self.filled] = np.arange(layout.size, self.size).reshape(2, -1)
        slot, is_imaginary = factor.packed_slots()
        columns = np.where(is_imaginary, self.imaginary[slot], self.real[slot])
        cliques = np.where(is_imaginary, self.sign[slot], 1.0), columns, np.arange(len(slot) + 1)
        self.cliques = sp.csr_array(cliques, shape=(len(slot), self.size))

    def rows(self, matrices: sp.csr_array) -> sp.csr_array:
        """The rows for vᴴ·T·v, from each T in the factor's slots."""
        slot, twice = matrices.indices, 2.0 - self.factor.is_diagonal[matrices.indices]
        values = np.column_stack((twice * matrices.data.real, 2 * self.sign[slot] * matrices.data.imag)).ravel()
        columns = np.column_stack((self.real[slot], self.imaginary[slot])).ravel()
        return sp.csr_array((values, columns, 2 * matrices.indptr), shape=(matrices.shape[0], self.size))


def certified_bound(
    formulation: Formulation, box: Domain, lagrangian: Lagrangian, entries: Entries, cuts: Rows | None = None
) -> float:
    """The bound from the factor as it is now. Each of the `cuts` is an upper limit, and has the multiplier −1."""
    layout, cones, factor = formulation.layout, formulation.cones, entries.factor
    parts = [lagrangian.rows]
    duals = [lagrangian.row_duals]
    if len(layout.inner):
        tied = slice(len(layout.re), None)
        slot, sign = factor.slots(lagrangian.first[tied], lagrangian.second[tied])
        parts.append(Rows.of(_selection(entries.imaginary[slot], entries.size), 0.0, 0.0))
        duals.append(-2 * sign * entries.sign[slot] * lagrangian.entries[tied].imag)
    if cuts:
        parts.append(cuts)
        duals.append(np.full(len(cuts), -1.0))
    rows = Rows.stack(*parts)

    first, second = factor.vertices(entries.filled)
    reach = np.tile(np.sqrt(box.upper[first] * box.upper[second]) * (1 + OUTWARDS), 2)
    lower, upper, cost = (
        np.append(box.lower, -reach),
        np.append(box.upper, reach),
        np.append(formulation.cost, 0 * reach),
    )
    sizes = np.append(factor.tree.sizes, np.full(len(cones), 2))
    matrix = stacked((entries.cliques, cones.matrix))
    constant = np.append(np.zeros(entries.cliques.shape[0]), cones.constant)
    blocks = Blocks(sizes, matrix, constant, np.full(len(sizes), -1))
    limited = widened(rows.matrix, entries.size), rows.lower, rows.upper
    program = ConicProgram(cost, formulation.offset, lower, upper, *limited, blocks, lower, upper, cost, None)
    return certify(program, np.concatenate(duals), np.append(factor.clique_blocks(), lagrangian.cone_duals)).bound


def _selection(columns: Ints, size: int) -> sp.csr_array:
    return sp.csr_array((np.ones(len(columns)), columns, np.arange(len(columns) + 1)), shape=(len(columns), size))
