"""The multifrontal factorisation and the sparse products, against the dense matrices that they stand for."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from ropf.conic.kkt.multifrontal import Values
from ropf.conic.kkt.symbolic import analyse
from ropf.conic.kkt.system import KktSystem
from ropf.conic.native.matrix import AffineMap
from ropf.conic.native.standard_form import StandardForm
from ropf.conic.team import Team
from tests.conic.dense_forms import definite, general_program, matrix_program, pack, unpack

# With the size that the largest front must lie within: plain loops below 20 rows, BLAS above.
SYSTEMS = {
    "small fronts": (lambda: general_program(1, variables=8, sizes=(1, 2)), range(20)),
    "general blocks": (lambda: general_program(2, variables=130), range(20, 200)),
    "real cliques": (lambda: matrix_program(1, "real", 30, 0.06), range(20, 200)),
    "hermitian cliques": (lambda: matrix_program(3, "complex", 30, 0.08), range(60, 400)),
    "own ordering": (lambda: matrix_program(4, "complex", 12, 0.2), range(20, 400)),
}


def block_hessian(v):
    """The matrix of dS ↦ V dS V, between packed blocks."""
    return np.array([pack(v @ unpack(unit, [len(v)])[0] @ v) for unit in np.eye(v.size)]).T


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(("make", "front_sizes"), SYSTEMS.values(), ids=SYSTEMS)
def test_the_factor_solves_the_dense_newton_system(make, front_sizes, threads):
    random, (program, _) = np.random.default_rng(0), make()
    form, sizes = StandardForm(program), program.blocks.sizes
    a, m = form.equalities.matrix, form.cones.matrix
    analysis = analyse(form.tree, a, form.multiplier_stage, m, sizes, threads)
    assert analysis.largest_front in front_sizes
    system = KktSystem(analysis, Team(threads))
    for _ in range(2):
        orthant, v = random.uniform(0.1, 3, form.inequalities), [definite(random, c) for c in sizes]
        diagonal = np.repeat([0.01, -0.02], [form.size, a.shape[0]])
        flat = np.concatenate([block.ravel("F") for block in v])
        assert system.factor(Values(diagonal[analysis.order], a.data, m.data, orthant, flat)) == 0

        hessian = form.cones.weight[:, None] * block_diag(np.diag(orthant), *map(block_hessian, v))
        matrix = sp.block_array([[sp.csr_array(m.T @ hessian @ m), a.T], [a, None]]).toarray()
        rhs, solution = random.normal(size=(2, len(diagonal)))
        system.solve(rhs, solution)
        assert_allclose(solution, np.linalg.solve(matrix + np.diag(diagonal), rhs), rtol=1e-8, atol=1e-9)


def test_an_affine_map_and_its_adjoint_equal_the_dense_products():
    random = np.random.default_rng(0)
    matrix = random.normal(size=(7, 5)) * (random.random((7, 5)) < 0.4)
    (weight, constant, y, out), (x, total) = random.normal(size=(4, 7)), random.normal(size=(2, 5))
    affine = AffineMap(sp.csr_array(matrix), weight)
    affine.constant[:] = constant
    affine.apply(x, out)
    assert_allclose(out, matrix @ x + constant)
    affine.apply_linear(x, out)
    assert_allclose(out, matrix @ x)
    expected = total - 2 * matrix.T @ (weight * y)
    affine.add_adjoint(-2.0, y, total)
    assert_allclose(total, expected)
