"""What is added to each front, cut up so that every addition fills lanes of one row of tiles.

A *slab* is up to eight entries of M in one block, whose variables are different rows in one row of tiles. A *piece* is
the rows of a child's update that lie in one row of its own tiles, and go to one row of its parent's.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Bools, Ints, offsets, segments
from ropf.conic.cones.batches import Batches
from ropf.conic.kkt.storage import tile_offset
from ropf.conic.lanes.arithmetic import WIDTH
from ropf.conic.program import packed_coordinates


class Elements(NamedTuple):
    """Each list is in the order of the fronts."""

    row_start: Ints  # of M
    place: Ints  # the front's row for each entry of M, and then the parent's row for each row of an update
    inequalities: Ints  # rows of M
    entries: Ints  # for each entry of A, its offset in the store and in A's data
    slabs: Any  # records: the tiles' `row`; the block's `size`, `first` row in M and V's `origin`; `stop`, see below
    slab_lanes: Any  # for a lane with entry (m, n): its place in M's data, and the offsets of V's rows m and n
    slab_weights: Any  # the real and the imaginary part of the factor that picks and weights its part of (m, n)
    pieces: Any  # records: the parent's `row` of tiles; the `source` in the store; `columns`; their `places`
    piece_lanes: Any  # the child's lane for each of the parent's, or −1


def records(**fields: Ints) -> Any:
    table = np.column_stack(list(fields.values())).astype(np.int64, copy=False)
    return table.view([(name, np.int64) for name in fields]).ravel()


def grouped(keys: Ints, count: int) -> tuple[Ints, Ints]:
    """Where each key's group starts, and the indices of the keys, grouped by key."""
    # SciPy's conversion is a counting sort.
    ones = sp.csr_array((np.ones(len(keys), dtype=bool), keys, np.arange(len(keys) + 1)), shape=(len(keys), count))
    by_key = ones.tocsc()
    return by_key.indptr.astype(np.int64), by_key.indices.astype(np.int64)


def _changes(values: Ints) -> Bools:
    return np.diff(values, prepend=-1) != 0


def list_slabs(cones: sp.csr_array, place: Ints, batches: Batches, home: Ints, nodes: int) -> tuple[Ints, tuple]:
    """Where each front's slabs start, and the slabs. From a slab's `stop` on, M's entries lie beyond its tiles."""
    before = cones.shape[0] - len(batches.position)
    skipped, counts = cones.indptr[before], np.diff(cones.indptr[before:])
    entry = np.repeat(np.arange(len(counts)), counts)
    block, m, n, imaginary = packed_coordinates(batches.sizes)
    block, m, n, imaginary = block[entry], m[entry], n[entry], imaginary[entry]
    rows = place[skipped:]
    span = WIDTH * (int(rows.max(initial=0)) // WIDTH + 1)
    key = block * span + rows
    begins = _changes(key >> 3) | (np.diff(key, prepend=-1) <= 0)
    heads = np.flatnonzero(begins)
    start, order = grouped(home[block[heads]], nodes)
    slab, lane = np.argsort(order)[np.cumsum(begins) - 1], rows & 7
    heads = heads[order]
    owner = block[heads]
    least_ahead = np.minimum.accumulate(key[::-1])[::-1]
    table = records(
        row=rows[heads] >> 3,
        size=batches.sizes[owner],
        first=before + offsets(batches.sizes**2)[owner],
        origin=batches.origin[owner],
        stop=skipped + np.searchsorted(least_ahead, key[heads] | 7, side="right"),
    )
    lanes, weights = np.zeros((len(heads), 3, WIDTH), dtype=np.int32), np.zeros((len(heads), 2, WIDTH), dtype=np.int8)
    stride = 2 * WIDTH * batches.side[block]
    lanes[slab, 0, lane] = skipped + np.arange(len(rows))
    lanes[slab, 1, lane], lanes[slab, 2, lane] = m * stride, n * stride
    weights[slab, imaginary.astype(int), lane] = np.where(imaginary, -2, 1 + (m != n))
    return start, (table, lanes, weights)


def list_pieces(parent: Ints, own: Ints, matrix: Ints, row_start: Ints, place: Ints, before: int) -> tuple[Ints, tuple]:
    """Where each front's pieces start, and the pieces. `place` comes after `before` entries of `Elements.place`."""
    child, k = segments(np.diff(row_start))
    row = own[child] + k
    begins = (k == 0) | (row & 7 == 0) | _changes(place >> 3)
    heads = np.flatnonzero(begins)
    start, order = grouped(parent[child[heads]], len(parent))
    lanes = np.full((len(heads), WIDTH), -1, dtype=np.int8)
    lanes[np.cumsum(begins) - 1, place & 7] = row & 7
    owner = child[heads]
    table = records(
        row=place[heads] >> 3,
        source=matrix[owner] + tile_offset(row[heads] >> 3) + WIDTH * own[owner],
        columns=k[heads] + np.diff(heads, append=len(k)),
        places=before + row_start[owner],
    )
    return start, (table[order], lanes[order])
