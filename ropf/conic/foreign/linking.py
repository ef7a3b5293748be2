"""A program over real semidefinite matrix variables that are tied together by linking equalities.

Its *columns* are scalar variables and then the entries of `triangles`. A variable of the program that is an
entry of some blocks is *housed* in the one nearest the root, and has no scalar. Each other block with it
is linked to its parent. Links equate entries of the Hermitian blocks, so a separator of s vertices takes s²
of them, where equating the real matrices would take s(2s + 1).

Its constraints are the program's rows, the bounds of housed variables, and then the links.
"""

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Bools, Floats, Ints
from ropf.conic.foreign.embedding import Triangles, always_zero, second_order_cones, selection
from ropf.conic.program import Blocks, ConicProgram


class LinkingForm:
    """`spread` takes the columns to the program's variables, so `rows @ spread` restates any rows.

    `scalars` and `bounded` list variables of the program: those that are not housed, and the housed ones with
    a bound. A 2 × 2 block that is not simply a matrix of variables is a second-order cone on
    `cone_matrix @ columns + cone_constant`.
    """

    def __init__(self, program: ConicProgram) -> None:
        self._blocks = blocks = program.blocks
        block, _, _, imaginary = blocks.coordinates
        variable = _plain_variables(blocks)
        composite = (variable < 0) & ~(imaginary & always_zero(blocks))
        as_cone = (blocks.sizes == 2) & (np.bincount(block[composite], minlength=len(blocks.sizes)) > 0)
        variable[as_cone[block]] = -1
        self.triangles = Triangles.of(blocks, ~as_cone)

        count = len(program.cost)
        above = _entries_in_parents(blocks, variable, count)
        tops = np.flatnonzero((variable >= 0) & (above < 0))
        housed, first = np.unique(variable[tops], return_index=True)
        home = tops[first]
        self.is_scalar: Bools = np.ones(count, dtype=bool)
        self.is_scalar[housed] = False
        self.scalars = np.flatnonzero(self.is_scalar)
        self.bounded = housed[np.isfinite(program.lower[housed]) | np.isfinite(program.upper[housed])]

        scalars = len(self.scalars)
        padding = sp.csr_array((len(block), scalars))
        entries = sp.hstack((padding, self.triangles.embed.T.tocsr()), format="csr")
        definitions = sp.vstack((selection(np.arange(scalars), entries.shape[1]), entries[home]), format="csr")
        self.spread = definitions[np.argsort(np.concatenate((self.scalars, housed)))]

        tied = self.triangles.copies > 0
        tied[home] = False
        linked, stated = np.flatnonzero(tied & (above >= 0)), np.flatnonzero(tied & (above < 0))
        self.links = sp.vstack(
            (entries[linked] - entries[above[linked]], entries[stated] - blocks.matrix[stated] @ self.spread),
            format="csr",
        )
        self.link_values = blocks.constant[np.concatenate((linked, stated))]
        self._to_cones = second_order_cones(blocks, as_cone)
        self.cone_matrix = self._to_cones @ blocks.matrix @ self.spread
        self.cone_constant = self._to_cones @ blocks.constant

    def constraints(self, program: ConicProgram) -> tuple[sp.csr_array, Floats, Floats]:
        """The matrix of all constraints over the columns, and their lower and upper limits."""
        return (
            sp.vstack((program.rows @ self.spread, self.spread[self.bounded], self.links), format="csr"),
            np.concatenate((program.row_lower, program.lower[self.bounded], self.link_values)),
            np.concatenate((program.row_upper, program.upper[self.bounded], self.link_values)),
        )

    def block_duals(self, slack: Floats, cone_duals: Floats) -> Floats:
        """The packed duals of the blocks, from the triangles of the dual matrices and the cones' duals."""
        averaged = self.triangles.embed.T @ slack / np.maximum(self.triangles.copies, 1)
        return averaged + self._to_cones.T @ cone_duals / self._blocks.weight


def _plain_variables(blocks: Blocks) -> Ints:
    """For each packed entry, the variable that it equals, or -1."""
    matrix = blocks.matrix
    single = np.flatnonzero((np.diff(matrix.indptr) == 1) & (blocks.constant == 0))
    plain = single[matrix.data[matrix.indptr[single]] == 1]
    variable = np.full(matrix.shape[0], -1)
    variable[plain] = matrix.indices[matrix.indptr[plain]]
    return variable


def _entries_in_parents(blocks: Blocks, variable: Ints, count: int) -> Ints:
    """For each packed entry, the entry of the parent block that holds the same variable, or -1."""
    plain = np.flatnonzero(variable >= 0)
    block = blocks.coordinates[0][plain]
    parent = blocks.parent[block]
    keys, wanted = block * count + variable[plain], parent * count + variable[plain]
    order = np.argsort(keys, kind="stable")
    found = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
    # A clique tree lists parents after their children. Following no other parent rules out cycles of links.
    shared = (keys[found] == wanted) & (parent > block)
    above = np.full(len(variable), -1)
    above[plain[shared]] = plain[found[shared]]
    return above
