"""Graphs as adjacency lists."""

import numpy as np
import scipy.sparse as sp

from ropf.chordal.graph import Graph


def test_a_symmetric_pattern_gives_its_graph_without_the_loops():
    pattern = np.random.default_rng(0).random((30, 30)) < 0.05
    pattern |= pattern.T
    pattern[[0, 7, 29], [0, 7, 29]] = True
    graph = Graph.from_symmetric(sp.csc_array(pattern))
    assert np.array_equal(graph.to_matrix().toarray(), pattern & ~np.eye(30, dtype=bool))
