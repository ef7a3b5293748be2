"""Kernels that add elements and children's updates to a front. `ropf.conic.kkt.elements` describes the lists."""

from typing import Any

from ropf.conic.kkt.storage import entry_offset
from ropf.conic.lanes.arithmetic import WIDTH, Lanes, pair, permuted
from ropf.conic.lanes.memory import Pointer, Strip, at, gather, square, strip, widened
from ropf.jit import inlined_kernel, inner_kernel


@inner_kernel
def add_outer(
    front: Pointer, low: int, high: int, start: Pointer, place: Pointer, value: Pointer, weight: float
) -> None:
    """Add the lower triangle of weight × a aᵀ in the rows from `low` to `high`, for the row a of M at `start`."""
    for a in range(start[0], start[1]):
        if low <= place[a] < high:
            row, factor = at(front, entry_offset(place[a], 0)), weight * value[a]
            for b in range(start[0], start[1]):
                if place[b] <= place[a]:
                    row[WIDTH * place[b]] += factor * value[b]


@inner_kernel
def add_slab(
    tiles: Strip,
    slab: Any,
    lanes: Pointer,
    weights: Pointer,
    start: Pointer,
    place: Pointer,
    value: Pointer,
    v: Pointer,
    work: Pointer,
) -> None:
    """Add a slab's rows of Fᵀ K F, where F maps variables to the packed block and K is the matrix of dS ↦ V dS V.

    With u = V[m,i] conj(V[n,j]) and w = V[m,j] conj(V[n,i]), entry (m, n) of V dS V is u + w for a unit change
    of Re S[i,j], and i(u − w) for one of Im S[i,j].
    """
    c, end, factors = slab.size, WIDTH * (slab.row + 1), square(work, 2)
    weight = gather(value, lanes) * pair(widened(weights), widened(at(weights, WIDTH)))
    m, n = at(lanes, WIDTH), at(lanes, 2 * WIDTH)
    for k in range(c):
        real, imaginary = at(v, 2 * WIDTH * k), at(v, 2 * WIDTH * k + WIDTH)
        factors[k, 0] = weight * pair(gather(real, m), gather(imaginary, m))
        factors[k, 1] = pair(gather(real, n), -gather(imaginary, n))
    for j in range(c):
        if start[0] >= slab.stop:
            return
        left, right = factors[j, 0], factors[j, 1]
        _add_column(tiles, end, start, place, value, (left * right).real)
        start = at(start, 1)
        for i in range(j + 1, c):
            u, w = factors[i, 0] * right, left * factors[i, 1]
            _add_column(tiles, end, start, place, value, u.real + w.real)
            _add_column(tiles, end, at(start, 1), place, value, w.imag - u.imag)
            start = at(start, 2)


@inlined_kernel
def _add_column(tiles: Strip, end: int, start: Pointer, place: Pointer, value: Pointer, image: Lanes) -> None:
    """Add the image of one packed entry to the column of each variable in it."""
    k, stop = start[0], start[1]
    while k != stop:
        if place[k] < end:
            tiles[place[k]] += value[k] * image
        k += 1


@inner_kernel
def add_piece(tiles: Strip, update: Pointer, columns: int, place: Pointer, lanes: Pointer) -> None:
    sources, source = widened(lanes), strip(update)
    for j in range(columns):
        tiles[place[j]] += permuted(source[j], sources)
