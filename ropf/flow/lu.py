"""A = L·D·U for a sparse real matrix of 2 × 2 blocks with a symmetric pattern, without pivoting between blocks.

A pair of reals is held as one complex number, so a vector has one for each node, and a block has two: its `first` and
its `second` column. L and U have unit diagonals, and D is stored as its inverse.

The factors are computed row by row. A row of them depends only on that row of A and on the rows below it in the
elimination tree, so after a change to a few rows of A only their paths to the root are computed again.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ropf.arrays import Bools, Complexes, Ints
from ropf.jit import inlined_kernel, inner_kernel, plain_kernel

# Unsigned, because numba tests every signed index for being negative.
Indices = NDArray[np.uint32]

# A pivot whose determinant is smaller is shifted by this much. Newton's method corrects the error that this leaves.
_SINGULAR = 1e-10
_SHIFT = 1e-8


class Factors(NamedTuple):
    """Slot i is the diagonal block of node i. The slots of U follow, row by row, and then those of L."""

    upper_start: Indices
    lower_start: Indices
    row: Indices
    column: Indices
    parent: Ints  # in the elimination tree, or −1
    first: Complexes
    second: Complexes
    stale: Bools  # the rows that are to be computed again
    slot_of: Indices  # work space: where the present row has each column


@inlined_kernel
def _times(first: complex, second: complex, x: complex) -> complex:
    return complex(first.real * x.real + second.real * x.imag, first.imag * x.real + second.imag * x.imag)


@inlined_kernel
def _transposed_times(first: complex, second: complex, x: complex) -> complex:
    return complex(first.real * x.real + first.imag * x.imag, second.real * x.real + second.imag * x.imag)


@inner_kernel
def clear_stale_rows(lu: Factors) -> int:
    """Mark the rows that depend on stale ones, and set them all to zero. Returns how many there are."""
    count = 0
    for i in range(len(lu.stale)):
        if lu.stale[i]:
            count += 1
            if lu.parent[i] >= 0:
                lu.stale[lu.parent[i]] = True
            lu.first[i] = lu.second[i] = 0j
            for slot in range(lu.upper_start[i], lu.upper_start[i + 1]):
                lu.first[slot] = lu.second[slot] = 0j
            for slot in range(lu.lower_start[i], lu.lower_start[i + 1]):
                lu.first[slot] = lu.second[slot] = 0j
    return count


@inner_kernel
def factor_stale_rows(lu: Factors) -> None:
    """Turn the stale rows, which hold those of A, into those of the factors."""
    upper_start, lower_start, _, column, _, first, second, stale, slot_of = lu
    for i in range(len(stale)):
        if not stale[i]:
            continue
        stale[i] = False
        slot_of[i] = i
        for slot in range(upper_start[i], upper_start[i + 1]):
            slot_of[column[slot]] = slot
        for slot in range(lower_start[i], lower_start[i + 1]):
            slot_of[column[slot]] = slot
        for slot in range(lower_start[i], lower_start[i + 1]):
            k, a, b = column[slot], first[slot], second[slot]
            for above in range(upper_start[k], upper_start[k + 1]):
                target = slot_of[column[above]]
                first[target] -= _times(a, b, first[above])
                second[target] -= _times(a, b, second[above])
            first[slot], second[slot] = _times(a, b, first[k]), _times(a, b, second[k])
        a, b = first[i], second[i]
        if abs(a.real * b.imag - a.imag * b.real) < _SINGULAR:
            a, b = a + _SHIFT, b + 1j * _SHIFT
        scale = 1.0 / (a.real * b.imag - a.imag * b.real)
        a, b = complex(b.imag * scale, -a.imag * scale), complex(-b.real * scale, a.real * scale)
        first[i], second[i] = a, b
        for slot in range(upper_start[i], upper_start[i + 1]):
            first[slot], second[slot] = _times(a, b, first[slot]), _times(a, b, second[slot])


@inner_kernel
def substitute(lu: Factors, x: Complexes) -> None:
    """Overwrite x with A⁻¹·x. Rows are too short for loops of their own, so each sweep is one loop over slots."""
    _, lower_start, row, column, _, first, second, _, _ = lu
    for slot in range(lower_start[0], len(row)):
        x[row[slot]] -= _times(first[slot], second[slot], x[column[slot]])
    for i in range(len(x)):
        x[i] = _times(first[i], second[i], x[i])
    for back in range(lower_start[0] - len(x)):
        slot = np.uint32(lower_start[0] - 1 - back)  # type: ignore[assignment]
        x[row[slot]] -= _times(first[slot], second[slot], x[column[slot]])


@plain_kernel
def solve_each(lu: Factors, vectors: Complexes) -> None:
    """Overwrite each row x of `vectors` with A⁻¹·x."""
    for k in range(len(vectors)):
        substitute(lu, vectors[k])


@plain_kernel
def solve_each_transposed(lu: Factors, vectors: Complexes) -> None:
    """The same with the transpose of A."""
    _, lower_start, row, column, _, first, second, _, _ = lu
    for k in range(len(vectors)):
        x = vectors[k]
        for slot in range(len(x), lower_start[0]):
            x[column[slot]] -= _transposed_times(first[slot], second[slot], x[row[slot]])
        for i in range(len(x)):
            x[i] = _transposed_times(first[i], second[i], x[i])
        for slot in range(len(row) - 1, lower_start[0] - 1, -1):
            x[column[slot]] -= _transposed_times(first[slot], second[slot], x[row[slot]])
