"""Where to draw each bus: at the file's coordinates, and by stress majorisation where it has none.

The stress is the sum of (|xᵢ − xⱼ| − dᵢⱼ)²/dᵢⱼ², where dᵢⱼ counts the branches between two buses. It is taken over near
pairs, and between every bus and a few pivots that stand for the buses around them. Classical scaling of the distances
to the pivots gives the start. Nothing is random, so a grid is always drawn alike.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve

from ropf.arrays import Bools, Floats, Ints

# There are as many pivots as make this many pairs with the buses, within these numbers.
_PIVOT_PAIRS, _FEWEST_PIVOTS, _MOST_PIVOTS = 250_000, 12, 200
_SWEEPS = 80
# Pairs through a bus with more neighbours than this are too many to count as near.
_HUB = 30
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def positions(given: Floats, ends: Ints) -> tuple[Floats, Bools]:
    """Points as complex numbers, and which of them are the file's.

    `given` has a row of x and y for each bus, or of NaN, and `ends` has a row for each branch.
    """
    points, known = _projected(given)
    if known.all() or len(points) == 1:
        return np.nan_to_num(points), known
    graph = _connected(ends, points, known)
    return (_around(graph, points, known) if known.any() else _from_distances(graph)), known


def _projected(given: Floats) -> tuple[Floats, Bools]:
    points = given[:, 0] + 1j * given[:, 1]
    known = np.isfinite(points)
    others = points[known & (points != 0)]
    # Files write 0, 0 for a place that they do not know.
    if len(others) and np.abs(others).min() > 2 * _extent(others) > 0:
        known &= points != 0
    if not known.any() or _extent(points[known]) == 0:
        return points, np.zeros(len(points), dtype=bool)
    if (np.abs(given[known]) <= (180, 80)).all():
        points = points.real * np.cos(np.radians(points.imag[known].mean())) + 1j * points.imag
    return points, known


def _extent(points: Floats) -> float:
    return float(max(np.ptp(points.real), np.ptp(points.imag)))


def _connected(ends: Ints, points: Floats, known: Bools) -> sparse.csr_array:
    """The branches, and an edge from the rim of the grid to each island that nothing else would place."""

    def graph_of(pairs: Ints) -> sparse.csr_array:
        one_way = sparse.csr_array((np.ones(len(pairs)), pairs.T), shape=(len(points),) * 2)
        return sparse.csr_array((one_way + one_way.T) > 0, dtype=np.float64)

    ends = ends[ends[:, 0] != ends[:, 1]]
    graph = graph_of(ends)
    island = csgraph.connected_components(graph, directed=False)[1]
    if known.any():
        rim = np.where(known, points.real, -np.inf).argmax()
    else:
        rim = csgraph.breadth_first_order(graph, (island == np.bincount(island).argmax()).argmax())[0][-1]
    first = np.unique(island, return_index=True)[1]
    loose = np.delete(first, np.append(island[known], island[rim]))
    return graph_of(np.vstack((ends, np.column_stack((loose, np.full(len(loose), rim))))))


def _around(graph: sparse.csr_array, points: Floats, known: Bools) -> Floats:
    """The others start at the mean of their neighbours, and then move a short branch's length apart."""
    laplacian, free = sparse.csr_array(csgraph.laplacian(graph)), np.flatnonzero(~known)
    length = 0.3 * _extent(points[known]) / np.sqrt(len(points))
    points = np.where(known, points, 0) / length
    points[free] = spsolve(sparse.csc_array(laplacian[free][:, free], dtype=complex), -(laplacian @ points)[free])
    return length * _majorised(points, ~known, *_near_pairs(graph))


def _from_distances(graph: sparse.csr_array) -> Floats:
    size = graph.shape[0]
    pivots, distances = _pivots(graph, min(size, int(np.clip(_PIVOT_PAIRS // size, _FEWEST_PIVOTS, _MOST_PIVOTS))))
    squares = distances**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    values, vectors = np.linalg.eigh(centred @ centred.T)
    axes = vectors[:, -2:] * np.where(vectors[0, -2:] < 0, -1, 1) / np.maximum(values[-2:], 1e-9) ** 0.25
    points = centred.T @ axes @ np.array([1j, 1])
    points *= distances.sum() / np.abs(points - points[pivots, None]).sum()

    near, (pivot, bus) = _near_pairs(graph), np.nonzero(distances > 2)
    stands_for = np.bincount(distances.argmin(axis=0), minlength=len(pivots))[pivot]
    apart = distances[pivot, bus]
    # A pivot that is close by must not pull with the weight of all its buses.
    far = (bus, pivots[pivot], apart, np.minimum(stands_for, apart) / apart**2)
    pairs: list[Any] = [np.concatenate(both) for both in zip(near, far, strict=True)]
    return _majorised(points, np.ones(size, dtype=bool), *pairs)


def _pivots(graph: sparse.csr_array, count: int) -> tuple[Ints, Floats]:
    """Each is the bus that lies furthest from those before it. With a row of distances for each."""
    pivots, rows, nearest = [], [], np.full(graph.shape[0], np.inf)
    for _ in range(count):
        pivots.append(int(nearest.argmax()))
        rows.append(csgraph.dijkstra(graph, indices=pivots[-1], unweighted=True))
        nearest = np.minimum(nearest, rows[-1])
    return np.array(pivots), np.array(rows)


def _near_pairs(graph: sparse.csr_array) -> tuple[Ints, Ints, Floats, Floats]:
    """The pairs that are one or two branches apart, in both orders, with their distances and weights."""
    through = graph @ sparse.diags_array((graph.sum(axis=0) <= _HUB).astype(np.float64)) @ graph
    pairs = sparse.coo_array(2 * graph + (through > 0))
    others = pairs.row != pairs.col
    apart = np.where(pairs.data[others] >= 2, 1.0, 2.0)
    return pairs.row[others], pairs.col[others], apart, apart**-2


def _majorised(points: Floats, movable: Bools, bus: Ints, other: Ints, apart: Floats, weight: Floats) -> Floats:
    """In each sweep a bus moves towards the weighted mean of where its pairs would have it."""
    size = len(points)
    # Buses with the same neighbours would stay on top of each other.
    points = points + 0.1 * movable * np.exp(1j * _GOLDEN_ANGLE * np.arange(size))
    share = weight / np.bincount(bus, weight, size)[bus]
    mean = sparse.csr_array((share, (bus, np.arange(len(bus)))), shape=(size, len(bus)))
    for _ in range(_SWEEPS):
        offset = points[bus] - points[other]
        points = points + 0.9 * movable * (mean @ (offset * (apart / (np.abs(offset) + 1e-12) - 1)))
    return points
