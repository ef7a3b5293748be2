from itertools import combinations
from types import SimpleNamespace

import networkx as nx
import numba
import numpy as np
import pytest

from ropf.chordal import FrontCost, LinkCost, decompose, search
from ropf.chordal.graph import read_graph
from ropf.chordal.minfill import minimum_fill
from ropf.chordal.refinement import refine
from ropf.chordal.symbolic import clique_tree
from ropf.chordal.window import add_edge, eliminate_greedily, empty_window
from ropf.errors import InputError

called_from_python = numba.njit(lambda inner, *arguments: inner(*arguments))
LATTICE = nx.convert_node_labels_to_integers(nx.grid_2d_graph(14, 14))
LINKS = LinkCost(alpha=1e-7, beta=1e-14, rows=400)


def deficiency(graph, vertex):
    return sum(not graph.has_edge(*pair) for pair in combinations(graph[vertex], 2))


def eliminate(graph, vertex):
    graph.add_edges_from(list(combinations(graph[vertex], 2)))
    graph.remove_node(vertex)


def test_amd_leaves_a_tree_without_fill():
    assert decompose(nx.barabasi_albert_graph(500, 1, seed=0)).fill == 499


def test_amd_fills_about_as_much_as_exact_minimum_degree():
    graph = nx.random_geometric_graph(300, 0.1, seed=2)
    left, edges = graph.copy(), 0
    while left:
        vertex = min(left, key=left.degree)
        edges += left.degree(vertex)
        eliminate(left, vertex)
    assert decompose(graph).fill <= 1.05 * edges


def test_amd_is_valid_when_the_fill_outgrows_its_workspace(extension):
    graph = nx.convert_node_labels_to_integers(nx.random_regular_graph(3, 250, seed=0))
    extension(graph, decompose(graph))


def test_minimum_fill_takes_the_first_vertex_of_least_deficiency(graph):
    left = graph.copy()
    for vertex in minimum_fill(read_graph(graph)):
        assert vertex == min(sorted(left), key=lambda candidate: deficiency(left, candidate))
        eliminate(left, vertex)
    assert len(left) == 0


def test_minimum_fill_finds_room_for_heavy_fill():
    graph = nx.random_regular_graph(4, 1000, seed=0)
    assert 10 * len(graph.edges) < decompose(graph, "minfill").fill < decompose(graph).fill


def test_a_window_is_eliminated_by_least_biased_deficiency():
    graph, free = nx.gnm_random_graph(80, 170, seed=3), 70
    window = empty_window(80)
    window.bias[:] = np.random.default_rng(0).uniform(1, 3, 80)
    for a, b in graph.edges:
        called_from_python(add_edge, window.rows, a, b)
    called_from_python(eliminate_greedily, window, free, 80)
    for vertex in window.order[:free]:
        scores = {v: deficiency(graph, v) * window.bias[v] for v in graph if v < free}
        assert scores[vertex] == pytest.approx(min(scores.values()))
        eliminate(graph, vertex)


def test_refinement_never_raises_the_cost(graph, extension):
    if not graph.edges:
        return
    random, cost, pattern = np.random.default_rng(1), FrontCost(), read_graph(graph)
    tree = clique_tree(pattern, random.permutation(len(graph)))
    for steps in [1] * 20 + [10**6]:
        before = cost.seconds(tree)
        tree = clique_tree(pattern, refine(pattern, tree, cost.tables, steps, random)[0])
        assert cost.seconds(tree) <= before * (1 + 1e-12)
    extension(graph, tree)


@pytest.mark.parametrize(
    "cost", [FrontCost(), LINKS, SimpleNamespace(seconds=lambda tree: 1e-10 * FrontCost().flops(tree))]
)
def test_best_beats_both_greedy_orderings_on_a_lattice(cost, extension):
    tree = decompose(LATTICE, "best", cost)
    extension(LATTICE, tree)
    assert cost.seconds(tree) < min(cost.seconds(decompose(LATTICE, name)) for name in ("amd", "minfill"))


def test_best_is_repeatable():
    assert np.array_equal(decompose(LATTICE, "best").vertices, decompose(LATTICE, "best").vertices)


def test_best_does_not_refine_a_cheap_graph(monkeypatch):
    monkeypatch.delattr(search, "refine")
    assert decompose(nx.cycle_graph(30), "best").sizes.max() == 3


def test_best_ends_when_it_stops_gaining_however_high_the_cost():
    assert decompose(nx.cycle_graph(30), "best", LinkCost(1e9, 1e9, 0)).sizes.max() == 3


def test_a_cost_that_is_no_number_is_refused():
    with pytest.raises(InputError, match="must return a number"):
        decompose(LATTICE, "best", SimpleNamespace(seconds=lambda tree: None))


@pytest.mark.parametrize("method", ["amd", "metis", "nesdis"])
def test_cholmod_orderings_give_clique_trees(graph, method, extension):
    pytest.importorskip("sksparse.cholmod")
    extension(graph, decompose(graph, f"cholmod-{method}"))


@pytest.mark.parametrize("seed", range(3))
def test_amd_fill_is_within_five_percent_of_suitesparse(seed):
    pytest.importorskip("sksparse.cholmod")
    graph = nx.random_geometric_graph(2000, 0.03, seed=seed)
    assert decompose(graph).fill <= 1.05 * decompose(graph, "cholmod-amd").fill
