import pickle
import sys
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

from ropf.chordal import decompose
from ropf.errors import InputError


def edge_set(graph):
    return {frozenset(edge) for edge in graph.edges}


def elimination_game(graph, order):
    filled, left = graph.copy(), set(graph)
    for vertex in order:
        left.remove(vertex)
        filled.add_edges_from(combinations(left & set(filled[vertex]), 2))
    return filled


@pytest.mark.parametrize("ordering", ["amd", "minfill", "best"])
def test_every_ordering_gives_a_clique_tree_with_a_perfect_order(graph, ordering, extension):
    tree = decompose(graph, ordering)
    assert edge_set(extension(graph, tree)) == edge_set(elimination_game(graph, tree.order))


def test_a_given_order_has_the_fill_of_the_elimination_game(graph, extension):
    order = np.random.default_rng(0).permutation(len(graph))
    assert edge_set(extension(graph, decompose(graph, order))) == edge_set(elimination_game(graph, order))


def test_a_function_orders_the_symmetric_adjacency_matrix():
    def by_degree(matrix):
        assert np.array_equal(matrix.toarray(), nx.to_numpy_array(nx.star_graph(4)))
        return np.argsort(-matrix.sum(axis=0))

    assert decompose(sp.triu(nx.to_scipy_sparse_array(nx.star_graph(4))), by_degree).sizes.tolist() == [5]


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, np.triu, sp.csc_matrix, sp.coo_array, sp.tril])
def test_all_forms_of_a_graph_give_one_tree(form):
    graph = nx.petersen_graph()
    tree = decompose(form(nx.to_numpy_array(graph) + np.eye(10)))
    assert np.array_equal(tree.vertices, decompose(graph).vertices)
    assert tree.labels is None


def test_stored_entries_are_edges_even_if_they_are_zero_or_cancel():
    matrix = sp.coo_array(([1.0, -1.0, 0.0], ([0, 1, 1], [1, 0, 2])), shape=(3, 3))
    assert decompose(matrix).fill == 2


def test_networkx_labels_reach_the_ordering_and_the_forest():
    graph = nx.MultiDiGraph([("a", (1, 2)), ("a", (1, 2)), ((1, 2), 7), (7, 7)])
    tree = decompose(graph, ["a", 7, (1, 2)])
    forest = tree.to_networkx()
    assert tree.labels == ("a", (1, 2), 7)
    assert {members for _, members in forest.nodes("members")} == {
        frozenset({"a", (1, 2)}),
        frozenset({(1, 2), 7}),
    }
    assert [separator for *_, separator in forest.edges(data="separator")] == [{(1, 2)}]


def test_a_cycle_becomes_triangles_that_share_edges():
    tree = pickle.loads(pickle.dumps(decompose(nx.cycle_graph(10))))
    assert (len(tree), tree.fill, tree.links) == (8, 17, 7 * 10)
    assert tree.sizes.tolist() == [3] * 8


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.ones((2, 3)),), "square"),
        ((np.ones(3),), "square"),
        (([[1, 0], [1]],), "rows differ"),
        (("case14",), "matrix of numbers"),
        ((np.eye(3), "colamd"), "unknown ordering 'colamd'"),
        ((np.eye(3), [0, 1]), "must list 3"),
        ((np.eye(3), [0, 1, 1]), "lacks vertex 2"),
        ((np.eye(3), [0, 1, -1]), "lacks vertex 2"),
        ((np.eye(3), [0.0, 1.0, 2.0]), "integers"),
        ((np.eye(3), [0, [1, 2]]), "flat"),
        ((np.eye(3), lambda matrix: None), "must list 3"),
        ((nx.path_graph("ab"), ["a", "c"]), "'c'"),
        ((nx.path_graph("ab"), None), "sequence of nodes"),
        ((np.eye(3), "best", 1.0), "seconds"),
    ],
)
def test_bad_arguments_are_refused_with_their_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        decompose(*arguments)


def test_without_scikit_sparse_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sksparse.cholmod", None)
    with pytest.raises(InputError, match="'cholmod' extra"):
        decompose(np.eye(3), "cholmod-amd")
