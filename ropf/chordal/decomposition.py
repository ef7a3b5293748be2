"""From a caller's graph and choice of ordering to a clique tree."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ropf.arrays import Ints
from ropf.chordal.amd import approximate_minimum_degree
from ropf.chordal.cholmod import cholmod_order
from ropf.chordal.cost import CostModel, FrontCost
from ropf.chordal.graph import Graph, read_graph
from ropf.chordal.minfill import minimum_fill
from ropf.chordal.search import best_tree
from ropf.chordal.symbolic import clique_tree
from ropf.chordal.tree import CliqueTree
from ropf.errors import InputError

_METHODS: dict[str, Callable[[Graph], Ints]] = {
    "amd": approximate_minimum_degree,
    "minfill": minimum_fill,
    "cholmod-amd": partial(cholmod_order, method="amd"),
    "cholmod-metis": partial(cholmod_order, method="metis"),
    "cholmod-nesdis": partial(cholmod_order, method="nesdis"),
}
ORDERINGS = ("best", *_METHODS)


def decompose(
    graph: Any,
    ordering: str | ArrayLike | Callable[[sp.csr_array], ArrayLike] = "amd",
    cost: CostModel | None = None,
) -> CliqueTree:
    """The clique tree of a chordal extension of `graph`.

    Args:
        graph: A SciPy sparse matrix (its stored entries, zeros too), a dense array (its nonzeros) or a
            networkx graph. Directions and loops are ignored.
        ordering: One of `ORDERINGS`; the vertices in the order of their elimination (for a networkx graph,
            its nodes); or a function from the symmetric adjacency matrix to such an order of its rows.
            The tree's own `order` may differ from it, but has the same fill.
        cost: The model by which "best" compares trees and sets its effort. `FrontCost()` by default.
    """
    if cost is not None and not callable(getattr(cost, "seconds", None)):
        raise InputError(f"cost must have a method seconds(tree), which {cost!r} has not")
    pattern = read_graph(graph)
    if callable(ordering):
        return clique_tree(pattern, _permutation(ordering(pattern.to_matrix()), len(pattern)))
    if not isinstance(ordering, str):
        return clique_tree(pattern, _permutation(_numbered(ordering, pattern), len(pattern)))
    if ordering == "best":
        return best_tree(pattern, FrontCost() if cost is None else cost)
    if ordering not in _METHODS:
        raise InputError(f"unknown ordering '{ordering}': choose from {', '.join(ORDERINGS)}")
    return clique_tree(pattern, _METHODS[ordering](pattern))


def _numbered(order: Any, graph: Graph) -> Any:
    """`order` with the graph's labels, if it has any, replaced by vertex numbers."""
    if graph.labels is None:
        return order
    number = {label: vertex for vertex, label in enumerate(graph.labels)}
    try:
        return [number[label] for label in order]
    except KeyError as error:
        raise InputError(f"the ordering names {error.args[0]!r}, which is no node of the graph") from error
    except TypeError as error:
        raise InputError("the ordering must be a name, a function or a sequence of nodes") from error


def _permutation(order: Any, size: int) -> Ints:
    """`order` as an array, checked: the kernels index with it and test no bounds."""
    try:
        array = np.asarray(order)
    except ValueError as error:
        raise InputError("the ordering must be a flat sequence of vertices") from error
    if array.shape != (size,):
        raise InputError(f"the ordering must list {size} vertices, but its shape is {array.shape}")
    if size > 0 and array.dtype.kind not in "iu":
        raise InputError(f"the ordering must hold integers, not {array.dtype}")
    missing = np.setdiff1d(np.arange(size), array)
    if len(missing) > 0:
        raise InputError(f"the ordering is no permutation: it lacks vertex {missing[0]}")
    return array.astype(np.int64)
