"""Multifrontal factorisation K = L S Lᵀ without pivoting, and its two triangular solves.

S is +1 for variables and −1 for multipliers. The order of elimination fixes those signs beforehand, so a pivot
of the wrong sign can only be rounding error; it is replaced, and iterative refinement makes up for that.
"""

import math
from typing import NamedTuple

from ropf.arrays import Complexes, Floats, Ints
from ropf.conic.blas import LOWER, NO, TRANSPOSE, dgemm, dgemv, dsyrk
from ropf.conic.kkt.assembly import add_contiguous_block, add_general_block, add_outer, extend_add, unsigned
from ropf.conic.kkt.symbolic import Elements, Fronts
from ropf.jit import bare_kernel, inner_kernel

# Columns factored by plain loops between two BLAS updates.
_STRIP = 8
# Fronts and panels below these sizes are done by plain loops alone.
_BLAS_FRONT = 20
_BLAS_PANEL = 400
# A pivot that cancelled to this share of its diagonal entry holds no correct digit.
_CANCELLED = 1e-15
_SMALLEST_PIVOT = 1e-30


class Values(NamedTuple):
    """The numbers of the matrix."""

    diagonal: Floats  # in the order of elimination
    equalities: Floats  # the data of A
    cones: Floats  # the data of M
    orthant: Floats  # z/s
    blocks: Complexes  # V


@bare_kernel
def factor(
    schedule: Ints,
    fronts: Fronts,
    elements: Elements,
    values: Values,
    store: Floats,
    columns: Ints,
    work: Floats,
) -> int:
    """Factor these fronts, and count the pivots that were replaced."""
    replaced = 0
    for f in schedule:
        first = fronts.own_start[f]
        p, m = fronts.own_start[f + 1] - first, fronts.row_start[f + 1] - fronts.row_start[f]
        n = p + m
        for j in range(n):
            columns[j] = fronts.panel[f] + j * n if j < p else fronts.update[f] + (j - p) * m - p
            column = store[columns[j] + j : columns[j] + n]
            for i in range(n - j):
                column[i] = 0.0
        for j in range(p):
            store[columns[j] + j] = values.diagonal[first + j]
        _add_elements(f, elements, values, store, columns)
        for child in fronts.children[fronts.child_start[f] : fronts.child_start[f + 1]]:
            place = fronts.place_in_parent[fronts.row_start[child] : fronts.row_start[child + 1]]
            extend_add(store, columns, place, fronts.update[child])
        replaced += _eliminate(store, columns, n, p, fronts.positive[f], work)
    return replaced


@inner_kernel
def _add_elements(f: int, elements: Elements, values: Values, store: Floats, columns: Ints) -> None:
    row_start, place = elements.row_start, elements.place
    for row in elements.inequalities[elements.inequality_start[f] : elements.inequality_start[f + 1]]:
        if values.orthant[row] != 0.0:
            add_outer(store, columns, place, values.cones, row_start[row:], row_start[row:], values.orthant[row])
    for k in range(elements.block_start[f], elements.block_start[f + 1]):
        c, row, v = elements.blocks[k, 0], elements.blocks[k, 1], values.blocks[elements.blocks[k, 2] :]
        if elements.blocks[k, 3]:
            add_contiguous_block(store, columns, place[row_start[row] :], v, c)
        else:
            add_general_block(store, columns, row_start[row:], place, values.cones, v, c)
    entries = elements.equality_entries
    for k in range(elements.equality_start[f], elements.equality_start[f + 1]):
        store[columns[entries[k, 2]] + entries[k, 1]] += values.equalities[entries[k, 0]]


@inner_kernel
def _eliminate(store: Floats, columns: Ints, n: int, p: int, positive: int, diagonal: Floats) -> int:
    """Factor the panel, and subtract its product from the update."""
    for j in range(p):
        diagonal[j] = abs(store[columns[j] + j])
    if n < _BLAS_FRONT:
        return _factor_strip(store, columns, n, 0, p, n, positive, diagonal)
    replaced = 0
    for strip in range((p + _STRIP - 1) // _STRIP):
        done = min((strip + 1) * _STRIP, p)
        replaced += _factor_strip(store, columns, n, strip * _STRIP, done, done, positive, diagonal)
        # Recursive halving, unrolled: after 2ᵏ·odd strips, the last 2ᵏ of them update the next 2ᵏ.
        width = _STRIP * ((strip + 1) & -(strip + 1))
        if done < p:
            target, count = store[columns[done] + done :], min(width, p - done)
            middle = min(max(positive, done - width), done)
            for begin, end, sign in ((done - width, middle, -1.0), (middle, done, 1.0)):
                if begin < end:
                    a = store[columns[begin] + done :]
                    dgemm((NO, TRANSPOSE, n - done, count, end - begin, sign, a, n, a, n, 1.0, target, n))
    for begin, end, sign in ((0, positive, -1.0), (positive, p, 1.0)):
        if begin < end and p < n:
            a, update = store[columns[begin] + p :], store[columns[p] + p :]
            dsyrk((LOWER, NO, n - p, end - begin, sign, a, n, 1.0, update, n - p))
    return replaced


@inner_kernel
def _factor_strip(
    store: Floats, columns: Ints, n: int, begin: int, end: int, reach: int, positive: int, diagonal: Floats
) -> int:
    """Factor the columns from `begin` to `end`, and apply them to the columns up to `reach`."""
    replaced = 0
    for j in range(begin, reach):
        target = store[columns[j] + j : columns[j] + n]
        for k in range(begin, min(j, end)):
            source = store[columns[k] + j : columns[k] + n]
            weight = source[0] if k < positive else -source[0]
            for i in range(n - j):
                target[i] -= weight * source[i]
        if j < end:
            sign = 1.0 if j < positive else -1.0
            pivot, floor = sign * target[0], _CANCELLED * diagonal[j] + _SMALLEST_PIVOT
            if not pivot > floor:
                pivot = max(abs(pivot), floor)
                replaced += 1
            root = math.sqrt(pivot)
            scale = sign / root
            for i in range(n - j):
                target[i] *= scale
            target[0] = 1.0 / root
    return replaced


@bare_kernel
def forward(schedule: Ints, fronts: Fronts, store: Floats, x: Floats, work: Floats) -> None:
    """x = S L⁻¹ x over these fronts. The diagonal of L is stored inverted."""
    for f in schedule:
        own = x[fronts.own_start[f] : fronts.own_start[f + 1]]
        slot = fronts.slot[fronts.row_start[f] : fronts.row_start[f + 1]]
        p, m, panel = len(own), len(slot), store[fronts.panel[f] :]
        n = p + m
        reach = p if p * m >= _BLAS_PANEL else n
        for i in range(n):
            work[i] = own[i] if i < p else 0.0
        for j in range(p):
            value = work[j] * panel[j * n + j]
            work[j] = value
            own[j] = value if j < fronts.positive[f] else -value
            source, target = panel[j * n + j + 1 :], work[j + 1 :]
            for i in range(reach - j - 1):
                target[i] -= value * source[i]
        if reach < n:
            dgemv((NO, m, p, -1.0, panel[p:], n, work, 1, 1.0, work[p:], 1))
        for i in range(m):
            x[unsigned(slot[i])] += work[unsigned(p + i)]


@bare_kernel
def backward(schedule: Ints, fronts: Fronts, store: Floats, x: Floats, work: Floats) -> None:
    """x = L⁻ᵀ x over these fronts."""
    for k in range(len(schedule) - 1, -1, -1):
        f = schedule[k]
        own = x[fronts.own_start[f] : fronts.own_start[f + 1]]
        slot = fronts.slot[fronts.row_start[f] : fronts.row_start[f + 1]]
        p, m, panel = len(own), len(slot), store[fronts.panel[f] :]
        n = p + m
        reach = p if p * m >= _BLAS_PANEL else n
        for i in range(m):
            work[unsigned(p + i)] = x[unsigned(slot[i])]
        if reach < n:
            dgemv((TRANSPOSE, m, p, -1.0, panel[p:], n, work[p:], 1, 1.0, own, 1))
        for j in range(p - 1, -1, -1):
            source, known = panel[j * n + j + 1 :], work[j + 1 :]
            total = 0.0
            for i in range(reach - j - 1):
                total += source[i] * known[i]
            work[j] = own[j] = (own[j] - total) * panel[j * n + j]
