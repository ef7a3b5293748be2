"""Sparse matrices that are arranged once and then refilled, and a product that takes eight rows at a time."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ropf.arrays import Floats, Ints, offsets
from ropf.conic.lanes.arithmetic import WIDTH, splat
from ropf.conic.lanes.memory import aligned_zeros, at, gather, strip, whole_lanes
from ropf.jit import plain_kernel

_Indices = NDArray[np.int32]
_Range = tuple[int, int]


def numbered(matrix: sp.csr_array, before: int = 0) -> sp.csr_array:
    """The pattern, with entries that count on from `before`. None is zero, so SciPy keeps them all."""
    return sp.csr_array((np.arange(matrix.nnz) + (before + 1.0), matrix.indices, matrix.indptr), shape=matrix.shape)


class Copied:
    """A matrix whose entries are copies of numbers in one vector. In `pattern`, ±k stands for ± the k-th of them."""

    def __init__(self, pattern: sp.csr_array) -> None:
        self.matrix = pattern
        self._source, self._sign = np.abs(pattern.data).astype(np.int64) - 1, np.sign(pattern.data)

    def fill(self, numbers: Floats) -> None:
        np.multiply(numbers[self._source], self._sign, out=self.matrix.data)


@plain_kernel
def _times(groups: _Range, start: Ints, columns: _Indices, data: Floats, x: Floats, out: Floats) -> None:
    for group in range(groups[0], groups[1]):
        total = splat(0.0)
        for k in range(start[group], start[group + 1]):
            total += strip(data)[k] * gather(at(x, 0), at(columns, WIDTH * k))
        strip(out)[group] = total


@plain_kernel
def _place_entries(rows: Ints, next_free: Ints, places: Ints) -> None:
    for k in range(len(rows)):
        places[k] = next_free[rows[k]]
        next_free[rows[k]] += WIDTH


class LaneMatrix:
    """A matrix with these entries, in groups of eight rows that are padded to their longest.

    Group g has `start[g + 1] − start[g]` entries in each row.
    """

    def __init__(self, rows: Ints, columns: Ints, height: int) -> None:
        counts = np.bincount(rows, minlength=whole_lanes(height))
        self.start = offsets(np.max([counts[lane::WIDTH] for lane in range(WIDTH)], axis=0))
        self._places = np.empty(len(rows), dtype=np.int64)
        _place_entries(rows, np.add.outer(WIDTH * self.start[:-1], np.arange(WIDTH)).ravel(), self._places)
        self._columns = np.zeros(WIDTH * self.start[-1], dtype=np.int32)
        self._columns[self._places] = columns

    def spread(self, entries: Floats) -> Floats:
        """The numbers of the entries, as `times` takes them."""
        data = aligned_zeros(len(self._columns))
        data[self._places] = entries
        return data

    def times(self, data: Floats, x: Floats, groups: _Range, out: Floats) -> None:
        """out = matrix·x, in the rows of this range of groups."""
        _times(groups, self.start, self._columns, data, x, out)
