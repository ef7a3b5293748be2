"""Multifrontal factorisation K = L S Lᵀ without pivoting, tile by tile.

S is +1 for variables and −1 for multipliers. The order of elimination fixes those signs beforehand, so a pivot
of the wrong sign can only be rounding error; it is replaced, and iterative refinement makes up for that.

A diagonal tile of L holds the inverse of its diagonal, and above that its transpose, for the solves.
"""

import math
from typing import Any, NamedTuple

from ropf.arrays import Floats, Ints
from ropf.conic.kkt.assembly import add_outer, add_piece, add_slab
from ropf.conic.kkt.elements import Elements
from ropf.conic.kkt.storage import TILE, entry_offset, panel_offset, tile_offset
from ropf.conic.lanes.arithmetic import WIDTH, first_lane, lane_numbers, permuted, splat, where
from ropf.conic.lanes.memory import Pointer, at, strip
from ropf.conic.lanes.tiles import HELD, load_held, load_tile, minus_outer, store_columns, tile_row
from ropf.jit import inner_kernel, plain_kernel

# This many rows of tiles stay in the cache while the rows above them pass by.
_GROUP = 8
# A pivot that cancelled to this share of its diagonal entry holds no correct digit.
_CANCELLED = 1e-15
_SMALLEST_PIVOT = 1e-30


class Values(NamedTuple):
    """The numbers of the matrix."""

    diagonal: Floats  # in the order of elimination
    equalities: Floats  # the data of A
    cones: Floats  # the data of M
    orthant: Floats  # z/s
    blocks: Floats  # V, in batches


@plain_kernel
def factor(tasks: Ints, fronts: Any, elements: Elements, values: Values, store: Floats, work: Floats) -> int:
    """Do these tasks, and count the pivots that were replaced.

    A task is a front, a range of its rows of tiles, whether to assemble those, and a range of their tiles to factor.
    """
    start, place, cones = at(elements.row_start, 0), at(elements.place, 0), at(values.cones, 0)
    inequalities, entries = at(elements.inequalities, 0), at(elements.entries, 0)
    numbers, replaced = at(store, 0), 0
    for task in range(len(tasks)):
        f, low, high = tasks[task, 0], tasks[task, 1], tasks[task, 2]
        front, following = fronts[f], fronts[f + 1]
        matrix = at(numbers, front.matrix)
        if tasks[task, 3]:
            for k in range(tile_offset(low) >> 3, tile_offset(high) >> 3):
                strip(matrix)[k] = splat(0.0)
            for j in range(WIDTH * low, min(front.own, WIDTH * high)):
                matrix[entry_offset(j, j)] = values.diagonal[front.first + j]
            for k in range(front.entries, following.entries):
                if tile_offset(low) <= entries[2 * k] - front.matrix < tile_offset(high):
                    numbers[entries[2 * k]] += values.equalities[entries[2 * k + 1]]
            for k in range(front.inequalities, following.inequalities):
                weight = values.orthant[inequalities[k]]
                if weight != 0.0:
                    add_outer(matrix, WIDTH * low, WIDTH * high, at(start, inequalities[k]), place, cones, weight)
            for k in range(front.slabs, following.slabs):
                slab = elements.slabs[k]
                if low <= slab.row < high:
                    tiles, v = strip(at(matrix, tile_offset(slab.row))), at(values.blocks, slab.origin)
                    lanes, weights = at(elements.slab_lanes, 3 * WIDTH * k), at(elements.slab_weights, 2 * WIDTH * k)
                    add_slab(tiles, slab, lanes, weights, at(start, slab.first), place, cones, v, at(work, 0))
            for k in range(front.pieces, following.pieces):
                piece = elements.pieces[k]
                if low <= piece.row < high:
                    tiles, sources = strip(at(matrix, tile_offset(piece.row))), at(elements.piece_lanes, WIDTH * k)
                    add_piece(tiles, at(numbers, piece.source), piece.columns, at(place, piece.places), sources)
        panel = at(numbers, front.panel)
        replaced += _eliminate(matrix, panel, front.own, front.positive, low, high, tasks[task, 4], tasks[task, 5])
    return replaced


@inner_kernel
def _eliminate(
    matrix: Pointer, panel: Pointer, p: int, positive: int, low: int, high: int, left: int, right: int
) -> int:
    """Bring each tile up to date with all of L to its left, and factor those of its columns that are own."""
    replaced = 0
    for group in range(low, high, _GROUP):
        end = min(group + _GROUP, high)
        for column in range(left, min(right, end)):
            done, above = min(WIDTH * column, p), at(panel, panel_offset(column, p))
            own, middle = min(p - done, WIDTH), min(positive, done)
            for row in range(max(group, column), end):
                tile, beside = at(matrix, tile_offset(row) + TILE * column), at(panel, panel_offset(row, p))
                if row == column:
                    for j in range(own):
                        above[WIDTH * (done + j)] = _CANCELLED * abs(tile[(WIDTH + 1) * j]) + _SMALLEST_PIVOT
                _subtract_product(tile, beside, above, 0, middle, done)
                if own == 0:
                    continue
                if row == column:
                    replaced += _factor_tile(tile, at(above, WIDTH * done), own, positive - done)
                else:
                    _solve_tile(tile, at(above, WIDTH * done), at(beside, WIDTH * done), own, positive - done)
                if own < WIDTH:
                    _subtract_product(tile, beside, above, done, max(positive, done), p)
    return replaced


@inner_kernel
def _subtract_product(tile: Pointer, a: Pointer, b: Pointer, begin: int, middle: int, end: int) -> None:
    """tile −= a S bᵀ over the columns from `begin` to `end`, where S is negative from `middle` on."""
    for part in range(0, WIDTH, HELD):
        columns = load_held(at(tile, WIDTH * part))
        for k in range(begin, middle):
            columns = minus_outer(columns, strip(a)[k], at(b, WIDTH * k + part))
        for k in range(middle, end):
            columns = minus_outer(columns, -strip(a)[k], at(b, WIDTH * k + part))
        store_columns(at(tile, WIDTH * part), columns)


@inner_kernel
def _factor_tile(tile: Pointer, out: Pointer, own: int, positive: int) -> int:
    """Factor the first columns of a diagonal tile. Each column of `out` begins with the least pivot that is trusted."""
    columns, rows, replaced = load_tile(tile), lane_numbers(), 0
    for j in range(own):
        sign = 1.0 if j < positive else -1.0
        pivot, floor = sign * first_lane(permuted(columns[0], splat(j))), out[WIDTH * j]
        if not pivot > floor:
            pivot = max(abs(pivot), floor)
            replaced += 1
        inverse = 1.0 / math.sqrt(pivot)
        column = columns[0] * inverse
        strip(out)[j] = where(rows > j, sign * column, where(rows == j, inverse, tile_row(at(out, j), j)))
        columns = minus_outer(columns[1:] + columns[:1], column, at(out, (WIDTH + 1) * j + 1))
    return replaced


@inner_kernel
def _solve_tile(tile: Pointer, factored: Pointer, out: Pointer, own: int, positive: int) -> None:
    """Factor the first columns of a tile below the diagonal. The columns turn, so that the next is always first."""
    columns = load_tile(tile)
    for j in range(own):
        column = columns[0] * factored[(WIDTH + 1) * j]
        strip(out)[j] = column if j < positive else -column
        columns = minus_outer(columns[1:] + columns[:1], column, at(factored, (WIDTH + 1) * j + 1))
