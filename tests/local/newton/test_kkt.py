"""The pivots, the factors and the convexified matrix, against dense linear algebra."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

from ropf.local.newton.convexity import Convexifier
from ropf.local.newton.kkt import Kkt
from ropf.local.newton.ordering import Ordering, match

SIZE, EQUALITIES, ROWS = 30, 12, 20
NONE = np.arange(0)


def random_system(seed, curvature):
    """Some variables are fixed and some rows unwatched. The last row is dense, and the first has no steady variable."""
    rng = np.random.default_rng(seed)
    hessian = np.tril(rng.normal(size=(SIZE, SIZE)) * (rng.random((SIZE, SIZE)) < 0.1)) + curvature * np.eye(SIZE)
    jacobian = rng.normal(size=(ROWS, SIZE)) * (rng.random((ROWS, SIZE)) < 0.1) + 5 * np.eye(ROWS, SIZE)
    jacobian[0], jacobian[-1] = np.eye(SIZE)[0], 1.0
    equal, free = np.arange(ROWS) < EQUALITIES, np.arange(SIZE) < SIZE - 3
    watched = equal | (rng.random(ROWS) < 0.5)
    h, j = sp.coo_array(hessian), sp.coo_array(jacobian[watched])
    ordering = Ordering(sp.coo_array(jacobian), h.coords, equal, free & (np.arange(SIZE) > 0), NONE)
    kkt = Kkt(ordering, j.coords, h.coords, watched, free)
    sigma, softness = rng.random(SIZE), np.where(equal, 0.0, rng.random(ROWS))[watched]
    has_inertia = kkt.factor(h.data, j.data, sigma, softness)
    top = hessian + np.tril(hessian, -1).T + np.diag(sigma)
    dense = np.block([[top, j.toarray().T], [j.toarray(), -np.diag(softness)]])
    return kkt, has_inertia, dense, np.concatenate((free, np.ones(watched.sum(), bool)))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("curvature", [0.1, 10.0])
def test_a_solve_agrees_with_a_dense_one_without_the_fixed_variables(seed, curvature):
    kkt, _, dense, kept = random_system(seed, curvature)
    right = np.random.default_rng(seed).normal(size=len(kept)) * kept
    solution = kkt.solve(right)
    assert solution[kept] == pytest.approx(np.linalg.solve(dense[np.ix_(kept, kept)], right[kept]), abs=1e-6)
    assert not solution[~kept].any()


def test_the_inertia_is_that_of_the_dense_eigenvalues():
    verdicts = []
    for seed, curvature in enumerate(np.linspace(0, 4, 30)):
        _, has_inertia, dense, kept = random_system(seed, curvature)
        assert has_inertia == ((np.linalg.eigvalsh(dense[np.ix_(kept, kept)]) < 0).sum() == len(kept) - SIZE)
        verdicts.append(has_inertia)
    assert 5 < sum(verdicts) < 25


def test_a_matrix_with_a_nan_has_no_factors():
    pattern, yes = (np.arange(1), np.arange(1)), np.ones(1, bool)
    kkt = Kkt(Ordering(sp.coo_array([[1.0]]), pattern, yes, yes, NONE), pattern, pattern, yes, yes)
    assert kkt.factor(np.ones(1), np.ones(1), np.ones(1), np.zeros(1))
    assert not kkt.factor(np.ones(1), np.full(1, np.nan), np.ones(1), np.zeros(1))


def test_a_dependent_variable_shares_a_pivot_with_its_own_row_and_is_substituted_in_the_others():
    # Two tap changers at a bus that has no other branch: columns v, m1, m2, and the far ends' magnitudes.
    jacobian = sp.coo_array([[0, 900.0, 800, -900, -800], [-2, 2, 0, 0, 0], [-2, 0, 2, 0, 0]])
    diagonal = (np.arange(5), np.arange(5))
    place = Ordering(jacobian, diagonal, np.ones(3, bool), np.ones(5, bool), np.array([1, 2])).place
    assert (place[5:] - place[:3]).tolist() == [1, 1, 1]
    assert place[0] > max(place[1:3])


def test_the_rows_of_a_laplacian_are_matched_to_their_own_columns():
    laplacian = sp.coo_array([[1.0, -1, 0, 0], [-1, 1e4 + 1, -1e4, 0], [0, -1e4, 1e4 + 2, -2], [0, 0, -2, 2]])
    assert match(laplacian, np.ones(4, bool), np.ones(4, bool)).tolist() == [0, 1, 2, 3]
    assert match(laplacian, np.ones(4, bool), np.arange(4) > 0).tolist() == [-1, 1, 2, 3]


@pytest.mark.parametrize(("kind", "kept"), [(1, 1.0), (0, 0.0)])
def test_a_concave_link_between_like_variables_is_dropped_without_damping_the_others(kind, kept):
    link = np.array([[1.0, -1.0], [-1.0, 1.0]])
    hessian = sp.coo_array(np.tril(scipy.linalg.block_diag(-1e4 * link, link, [[1.0]])))
    jacobian, one = sp.coo_array([[0.0, 0, 0, 0, 1]]), np.ones(1, bool)
    ordering = Ordering(jacobian, hessian.coords, one, np.ones(5, bool), NONE)
    kkt = Kkt(ordering, jacobian.coords, hessian.coords, one, np.ones(5, bool))
    assert Convexifier(kkt, hessian.coords, np.full(5, kind)).factor(
        hessian.data, jacobian.data, np.ones(5), np.zeros(1)
    )
    assert kkt.solve(np.array([0.0, 0, 3, -3, 0, 0]))[2] == pytest.approx(kept, abs=1e-3)
