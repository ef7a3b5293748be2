"""The multifrontal factorisation and the sparse products, against the dense matrices that they stand for."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from ropf.conic import ConicProgram
from ropf.conic.kkt import rounds
from ropf.conic.kkt.multifrontal import Values
from ropf.conic.kkt.symbolic import analyse
from ropf.conic.kkt.system import KktSystem
from ropf.conic.native.equations import Equations
from ropf.conic.native.standard_form import StandardForm
from ropf.conic.team import Team
from tests.conic.dense_forms import definite, general_program, matrix_program, pack, spread_full, unpack

# With the size that the largest front must lie within.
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


def factored(form, threads, random):
    """A system with random scalings, and the dense matrix that it has factored, in the order of elimination."""
    a, m, sizes = form.equalities, form.cones, form.batches.sizes
    analysis = analyse(form.tree, a, form.multiplier_stage, m, form.batches, threads)
    system = KktSystem(analysis, Team(threads))
    diagonal = np.repeat([0.01, -0.02], [form.size, a.shape[0]])
    for _ in range(2):
        orthant, v = random.uniform(0.1, 3, form.inequalities), [definite(random, c) for c in sizes]
        values = Values(diagonal[analysis.order], a.data, m.data, orthant, spread_full(form.batches, v))
        assert system.factor(values) == 0
    hessian = form.weight[form.cone_position, None] * block_diag(np.diag(orthant), *map(block_hessian, v))
    matrix = sp.block_array([[sp.csr_array(m.T @ hessian @ m), a.T], [a, None]]).toarray() + np.diag(diagonal)
    return system, matrix[np.ix_(analysis.order, analysis.order)]


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(("make", "front_sizes"), SYSTEMS.values(), ids=SYSTEMS)
def test_the_factor_solves_the_dense_newton_system(make, front_sizes, threads):
    random = np.random.default_rng(0)
    system, matrix = factored(StandardForm(make()[0]), threads, random)
    assert system.analysis.largest_front in front_sizes
    rhs = random.normal(size=len(matrix))
    assert_allclose(system.solve(rhs), np.linalg.solve(matrix, rhs), rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize(("threads", "stride"), [(2, 1), (2, 3), (3, 2), (5, 12)])
@pytest.mark.parametrize("make", [make for make, _ in SYSTEMS.values()], ids=SYSTEMS)
def test_threads_that_share_the_fronts_at_the_top_get_the_same_bits(make, threads, stride, monkeypatch):
    form = StandardForm(make()[0])
    alone, matrix = factored(form, threads, np.random.default_rng(0))
    monkeypatch.setattr(rounds, "SHARED_FRONT", 0.0)
    monkeypatch.setattr(rounds, "STRIDE", stride)
    shared, _ = factored(form, threads, np.random.default_rng(0))
    assert all(len(tasks) == threads for tasks in rounds.plan_rounds(shared.analysis))
    assert np.array_equal(shared.solve(matrix[0]), alone.solve(matrix[0]))


def test_a_pivot_of_the_wrong_sign_is_replaced_and_counted():
    form = StandardForm(ConicProgram.of([1.0] * 3))
    analysis = analyse(form.tree, form.equalities, form.multiplier_stage, form.cones, form.batches, 1)
    system, nothing = KktSystem(analysis, Team(1)), np.zeros(0)
    assert system.factor(Values(np.array([4.0, -2.0, 5.0]), nothing, nothing, nothing, nothing)) == 1
    assert_allclose(system.solve(np.ones(3)), [0.25, 0.5, 0.2])


@pytest.mark.parametrize("threads", [1, 2])
def test_the_products_equal_the_dense_ones(threads):
    random, form = np.random.default_rng(0), StandardForm(general_program(1)[0])
    a, m, rows = form.equalities.toarray(), form.cones.toarray(), form.cone_position
    equations = Equations(form, random.permutation(sum(a.shape)), Team(threads))
    x, y, z = (random.normal(size=length) for length in (form.size, len(a), len(form.weight)))
    unknowns, (base, out) = equations.ordered(x, -y), random.normal(size=(2, sum(a.shape)))
    equations.to_cone(unknowns, slice(0, len(z)), image := np.ones(len(z)))
    assert_allclose(image[rows], m @ x)
    assert not np.delete(image, rows).any()
    equations.cone_vector[:] = z
    equations.effect(unknowns, base, out)
    assert_allclose(out, base + equations.ordered(a.T @ y + m.T @ (form.weight * z)[rows], -a @ x))
    equations.gram_diagonal(base, out)
    assert_allclose(out, base + equations.ordered(m.T**2 @ (form.weight * z)[rows], 0 * y))
