"""Undirected graphs as flat adjacency lists, and their reading from matrices and networkx."""

import sys
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Ints
from ropf.errors import InputError


@dataclass(frozen=True, eq=False)
class Graph:
    """Vertex v is adjacent to `neighbours[start[v]:start[v + 1]]`: no loops, no repeats, both directions."""

    start: Ints
    neighbours: Ints
    labels: tuple[Hashable, ...] | None = None

    def __len__(self) -> int:
        return len(self.start) - 1

    @classmethod
    def from_edges(cls, size: int, tails: Ints, heads: Ints, labels: tuple[Hashable, ...] | None = None) -> "Graph":
        """The graph with these edges, whatever their direction and however often they are listed."""
        proper = tails != heads
        tails, heads = tails[proper], heads[proper]
        ends = (np.concatenate((tails, heads)), np.concatenate((heads, tails)))
        pattern = sp.csr_array((np.ones(2 * len(tails), dtype=bool), ends), shape=(size, size))
        return cls(pattern.indptr.astype(np.int64), pattern.indices.astype(np.int64), labels)

    @classmethod
    def from_symmetric(cls, matrix: sp.csc_array) -> "Graph":
        """The graph of a symmetric matrix without repeated entries. This is quicker than `from_edges`."""
        # The conversion sorts the lists, on which the orderings' ties depend.
        pattern = matrix.tocsr()
        proper = pattern.indices != np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr))
        loops = np.searchsorted(np.flatnonzero(~proper), pattern.indptr)
        return cls((pattern.indptr - loops).astype(np.int64), pattern.indices[proper].astype(np.int64))

    def to_matrix(self) -> sp.csr_array:
        """The adjacency matrix, in arrays of its own."""
        entries = (np.ones(len(self.neighbours)), self.neighbours, self.start)
        return sp.csr_array(entries, shape=(len(self), len(self)), copy=True)


def read_graph(source: Any) -> Graph:
    """The graph of a sparse matrix's stored entries, of a dense array's nonzeros, or of a networkx graph."""
    # Whoever holds a networkx graph has imported networkx, so there is no need to import it here.
    networkx = sys.modules.get("networkx")
    if networkx is not None and isinstance(source, networkx.Graph):
        number = {label: vertex for vertex, label in enumerate(source)}
        edges = np.array([(number[u], number[v]) for u, v in source.edges()], dtype=np.int64).reshape(-1, 2)
        return Graph.from_edges(len(number), edges[:, 0], edges[:, 1], tuple(number))
    matrix = square_matrix(source, "graph")
    tails, heads = (matrix.row, matrix.col) if sp.issparse(matrix) else np.nonzero(matrix)
    return Graph.from_edges(matrix.shape[0], tails, heads)


def square_matrix(source: Any, name: str) -> Any:
    """`source` as a square COO or dense array of numbers. `name` is the argument's name in messages."""
    try:
        matrix = sp.coo_array(source) if sp.issparse(source) else np.asarray(source)
    except ValueError as error:
        raise InputError(f"{name} must be a square matrix, but its rows differ in length") from error
    if matrix.dtype.kind not in "biufc":
        raise InputError(f"{name} must be a matrix of numbers, which this {type(source).__name__} is not")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} must be a square matrix, but its shape is {matrix.shape}")
    return matrix
