import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

from ropf.chordal import complete, decompose
from ropf.errors import InputError


def gram(size, rank, kind):
    real, imaginary = np.random.default_rng(rank).standard_normal((2, size, rank))
    factor = real + 1j * imaginary if kind is complex else real
    return factor @ factor.conj().T / max(rank, 1)


def pattern(tree):
    known = np.zeros((len(tree.order),) * 2, bool)
    for clique in tree.cliques():
        known[np.ix_(clique, clique)] = True
    return known


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("rank", [0, 1, 3, 200])
def test_the_completion_is_semidefinite_and_keeps_the_given_entries(graph, rank, kind):
    tree = decompose(graph)
    known, matrix = pattern(tree), gram(len(graph), rank, kind)
    result = complete(tree, np.where(known, matrix, np.nan))
    assert result.dtype == kind
    assert np.array_equal(result, result.conj().T)
    np.testing.assert_allclose(result[known], matrix[known], atol=1e-9)
    assert np.linalg.eigvalsh(result).min(initial=0) > -1e-10


@pytest.mark.parametrize("noise", [1e-14, 1e-12, 1e-10, 1e-8, 1e-6, -1e-9])
def test_nearly_singular_blocks_keep_their_entries(noise):
    tree = decompose(nx.grid_2d_graph(8, 8))
    known, matrix = pattern(tree), gram(64, 2, complex) + noise * gram(64, 100, complex)
    np.testing.assert_allclose(complete(tree, matrix * known)[known], matrix[known], rtol=0, atol=1e-7)


@pytest.mark.parametrize("kind", [float, complex])
def test_definite_blocks_give_the_completion_whose_inverse_has_the_pattern(kind):
    tree = decompose(nx.gnm_random_graph(30, 50, seed=0))
    known = pattern(tree)
    result = complete(tree, sp.csr_array(gram(30, 60, kind) * known))
    np.testing.assert_allclose(np.linalg.inv(result)[~known], 0, atol=1e-10)


def test_a_connected_pattern_determines_a_matrix_of_rank_one():
    tree = decompose(nx.grid_2d_graph(5, 6))
    matrix = gram(30, 1, complex)
    np.testing.assert_allclose(complete(tree, matrix * pattern(tree)), matrix, atol=1e-10)


def test_a_zero_separator_leaves_its_two_sides_unrelated():
    matrix = np.diag([4, 0, 9])
    np.testing.assert_allclose(complete(decompose(nx.path_graph(3)), matrix), matrix, atol=1e-14)


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (np.eye(3), "3 rows"),
        (np.ones((2, 3)), "square"),
        ([[1, 2], [2, 1]], "eigenvalue -1"),
        ([[1, 1], [0, 1]], "not Hermitian"),
        ([[1, np.nan], [np.nan, 1]], "not finite"),
    ],
)
def test_a_matrix_without_a_completion_is_refused_with_the_cause(matrix, cause):
    with pytest.raises(InputError, match=cause):
        complete(decompose(np.ones((2, 2))), matrix)
