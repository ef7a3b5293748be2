"""Stating programs: sparse matrix variables, and the refusal of malformed data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ropf.chordal import decompose
from ropf.conic import Blocks, ConicProgram, MatrixVariable, make_solver
from ropf.errors import InputError
from tests.conic.dense_forms import definite, square, unpack

RING = np.roll(np.eye(6), 1, axis=1)


@pytest.mark.parametrize("field", ["complex", "real"])
def test_a_matrix_variable_stands_for_its_dense_matrix(field):
    random, tree = np.random.default_rng(0), decompose(RING)
    variable, dense, weights = MatrixVariable(tree, field), definite(random, 6), square(random, 6) * RING
    dense = dense if field == "complex" else dense.real
    entries = dense[variable.row, variable.column]
    x = np.where(variable.imaginary, entries.imag, entries.real)
    assert variable.inner(weights) @ x == pytest.approx(np.trace(weights.conj().T @ dense).real)
    assert_allclose(variable.value(x).toarray(), dense * variable.contains(*np.indices((6, 6))), atol=1e-14)
    for block, clique in zip(unpack(variable.blocks().matrix @ x, tree.sizes), tree.cliques(), strict=True):
        assert_allclose(block, dense[np.ix_(clique, clique)], atol=1e-14)
    lower, upper = variable.box(dense.diagonal().real)
    assert ((lower <= x) & (x <= upper)).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ConicProgram.of([np.inf]), "cost"),
        (lambda: ConicProgram.of([1.0], offset=np.nan), "offset"),
        (lambda: ConicProgram.of([1.0], lower=[0, 0]), "lower needs 1"),
        (lambda: ConicProgram.of([1.0], upper=np.nan), "not a number"),
        (lambda: ConicProgram.of([1.0], rows=[[1, 2]]), "one column"),
        (lambda: ConicProgram.of([1.0], rows=[[np.nan]]), "finite"),
        (lambda: Blocks.of([2], np.ones((3, 1))), "rows for each block"),
        (lambda: MatrixVariable(decompose(RING), "quaternion"), "field"),
        (lambda: MatrixVariable(decompose(RING)).inner(np.ones((6, 6))), "outside the pattern"),
        (lambda: MatrixVariable(decompose(RING)).inner(np.eye(5)), "6 by 6"),
        (lambda: make_solver(ConicProgram.of([1.0]), threads=0), "threads"),
    ],
)
def test_malformed_data_is_refused_by_name(call, message):
    with pytest.raises(InputError, match=message):
        call()
