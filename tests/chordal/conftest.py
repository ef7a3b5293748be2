"""Seeded graphs, and the defining properties of a clique tree with networkx as the oracle."""

from itertools import combinations

import networkx as nx
import numpy as np
import pytest

GRAPHS = {
    "empty": nx.empty_graph(0),
    "one vertex": nx.empty_graph(1),
    "no edges": nx.empty_graph(5),
    "path": nx.path_graph(12),
    "cycle": nx.cycle_graph(15),
    "complete": nx.complete_graph(7),
    "bipartite": nx.complete_bipartite_graph(5, 8),
    "wheel": nx.wheel_graph(120),
    "lattice": nx.convert_node_labels_to_integers(nx.grid_2d_graph(8, 9)),
    "forest": nx.disjoint_union_all([nx.cycle_graph(6), nx.empty_graph(2), nx.petersen_graph()]),
    **{f"sparse {seed}": nx.gnm_random_graph(60, 70 + 10 * seed, seed=seed) for seed in range(4)},
    **{f"dense {seed}": nx.gnp_random_graph(25, 0.2 + 0.2 * seed, seed=seed) for seed in range(3)},
    "geometric": nx.random_geometric_graph(80, 0.17, seed=1),
}


@pytest.fixture(params=GRAPHS)
def graph(request):
    return GRAPHS[request.param]


@pytest.fixture
def extension():
    """A function that checks a clique tree of a graph, and returns the chordal extension."""
    return _checked_extension


def _checked_extension(graph, tree):
    cliques = [clique.tolist() for clique in tree.cliques()]
    filled = nx.empty_graph(len(graph))
    for clique in cliques:
        filled.add_edges_from(combinations(clique, 2))
    assert all(filled.has_edge(*edge) for edge in graph.edges)
    assert sorted(map(sorted, cliques)) == sorted(map(sorted, nx.find_cliques(filled)))
    assert tree.fill == filled.number_of_edges()

    assert sorted(tree.order) == list(range(len(graph)))
    assert np.array_equal(tree.position[tree.order], np.arange(len(graph)))
    assert tree.order.tolist() == [v for clique, own in zip(cliques, tree.own, strict=True) for v in clique[:own]]
    first_descendant, descendants = list(range(len(tree))), [0] * len(tree)
    for k, (clique, parent) in enumerate(zip(cliques, tree.parent, strict=True)):
        assert np.all(np.diff(tree.position[clique]) > 0)
        assert set(clique[tree.own[k] :]) == (set(clique) & set(cliques[parent]) if parent >= 0 else set())
        assert k - first_descendant[k] == descendants[k]
        if parent >= 0:
            assert parent > k
            first_descendant[parent] = min(first_descendant[parent], first_descendant[k])
            descendants[parent] += descendants[k] + 1

    # A graph is chordal exactly if its maximal cliques form a forest in which each vertex spans a subtree.
    forest = nx.empty_graph(len(tree))
    forest.add_edges_from((k, parent) for k, parent in enumerate(tree.parent) if parent >= 0)
    for vertex in graph:
        assert nx.is_connected(forest.subgraph(k for k, clique in enumerate(cliques) if vertex in clique))
    assert np.count_nonzero(tree.parent < 0) == nx.number_connected_components(graph)
    return filled
