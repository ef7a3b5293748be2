"""SDPA's sparse format: minimise c·x such that Σ xᵢ·Fᵢ − F₀ ⪰ 0.

Indices start at 1, matrices are given by their upper triangles, and a negative size marks a diagonal block.
The format has neither equalities nor a constant in the objective. So an equality is two inequalities, and a
last variable, which costs 1, is at least the constant.
"""

import numpy as np
import scipy.sparse as sp

from ropf.conic.foreign.affine import Affine, AffineForm
from ropf.conic.foreign.cbf import lines
from ropf.conic.program import ConicProgram


def sdpa_text(program: ConicProgram) -> str:
    """The program with all linear constraints in the first block."""
    form = AffineForm(program, np.zeros(len(program.blocks.sizes), dtype=bool))
    triangles, opposite = form.triangles, Affine(-form.zero.matrix, -form.zero.constant)
    matrix, constant = Affine.stack(form.zero, opposite, form.nonnegative, form.semidefinite)
    coefficients = sp.block_diag((sp.csr_array([[1.0]]), matrix), format="csr")
    last_for_constant = np.roll(np.arange(coefficients.shape[1]), -1)
    f0 = sp.csr_array(np.append(form.offset, -constant)[:, None])
    entries = sp.hstack((f0, coefficients[:, last_for_constant]), format="csc").tocoo()

    diagonal = np.arange(coefficients.shape[0] - len(triangles))
    block = np.concatenate((np.zeros_like(diagonal), triangles.block + 1))
    row, column = np.concatenate((diagonal, triangles.column)), np.concatenate((diagonal, triangles.row))
    header = [
        str(len(form.cost) + 1),
        str(len(triangles.sizes) + 1),
        " ".join(map(str, [-len(diagonal), *triangles.sizes.tolist()])),
        " ".join(map(repr, [*form.cost.tolist(), 1.0])),
    ]
    body = lines(entries.col, *(index[entries.row] + 1 for index in (block, row, column)), entries.data)
    return "\n".join((*header, *body, ""))
