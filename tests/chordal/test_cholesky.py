"""The sparse Hermitian factorisation against dense NumPy."""

import networkx as nx
import numpy as np
import pytest

from ropf.chordal import decompose
from ropf.chordal.cholesky import Cholesky
from tests.conic.dense_forms import unpack


def factored(graph, shift):
    """A seeded Hermitian matrix on the graph, whose least eigenvalue is `shift`; its factor; what that took out."""
    size, random = len(graph), np.random.default_rng(len(graph))
    lower = np.tril(nx.to_numpy_array(graph, range(size))) * (random.normal(size=(size, size, 2)) @ [1, 1j])
    matrix = lower + lower.conj().T
    matrix += (shift - np.linalg.eigvalsh(matrix).min(initial=0.0)) * np.eye(size)
    factor = Cholesky(decompose(matrix + np.eye(size)))
    return matrix, factor, factor.factor(matrix[factor.vertices(np.arange(len(factor)))])


def test_the_pivots_the_inverse_and_the_blocks_are_those_of_the_dense_matrix(graph):
    matrix, factor, taken_out = factored(graph, 0.1)
    tree, where = factor.tree, factor.vertices(np.arange(len(factor)))
    assert not len(taken_out)
    assert np.log(factor.pivots).sum() == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-9)
    assert factor.inverse() == pytest.approx(np.linalg.inv(matrix)[where], abs=1e-10)
    total = np.zeros_like(matrix)
    for clique, block in zip(tree.cliques(), unpack(factor.clique_blocks(), tree.sizes), strict=True):
        assert np.linalg.eigvalsh(block).min() > -1e-12
        total[np.ix_(clique, clique)] += block
    assert total == pytest.approx(matrix, abs=1e-11)


def test_the_packed_slots_pick_each_clique_out_of_the_matrix(graph):
    matrix, factor, _ = factored(graph, 0.1)
    slots, is_imaginary = factor.packed_slots()
    entries = matrix[factor.vertices(slots)]
    blocks = unpack(np.where(is_imaginary, entries.imag, entries.real), factor.tree.sizes)
    for clique, block in zip(factor.tree.cliques(), blocks, strict=True):
        assert np.array_equal(block, matrix[np.ix_(clique, clique)])
    rows, columns = np.nonzero(matrix)
    found, signs = factor.slots(rows, columns)
    stored = matrix[factor.vertices(found)]
    assert np.array_equal(stored.real + 1j * signs * stored.imag, matrix[rows, columns])


def test_what_is_left_of_an_indefinite_matrix_is_definite(graph):
    matrix, factor, taken_out = factored(graph, -0.5)
    kept = np.setdiff1d(np.arange(len(graph)), taken_out)
    assert bool(len(taken_out)) == bool(len(graph))
    sign, logarithm = np.linalg.slogdet(matrix[np.ix_(kept, kept)])
    assert np.linalg.eigvalsh(matrix[np.ix_(kept, kept)]).min(initial=1.0) > 0 and sign == pytest.approx(1)
    assert np.log(factor.pivots[factor.pivots > 0]).sum() == pytest.approx(logarithm, abs=1e-8)
