"""The two triangular solves with the panels of `ropf.conic.kkt.multifrontal`. Each reads a panel once, in order."""

from typing import Any

from ropf.arrays import Floats, Ints
from ropf.conic.kkt.storage import panel_offset
from ropf.conic.lanes.arithmetic import WIDTH, lane_numbers, permuted, splat, total, where
from ropf.conic.lanes.memory import at, gather, scatter, strip
from ropf.jit import plain_kernel


@plain_kernel
def forward(schedule: Ints, fronts: Any, slots: Any, store: Floats, x: Floats) -> None:
    """x = L⁻¹ x over these fronts."""
    rows, vector = lane_numbers(), at(x, 0)
    for k in range(len(schedule)):
        front = fronts[schedule[k]]
        p, panel, known = front.own, at(store, front.panel), at(x, front.first)
        for row in range(front.tiles):
            slot, done, columns = at(slots, front.slots + WIDTH * row), min(WIDTH * row, p), strip(panel)
            part = gather(vector, slot)
            for j in range(done):
                part -= columns[j] * known[j]
            own = min(p - done, WIDTH)
            for j in range(own):
                inverse = panel[WIDTH * (done + j) + j]
                below = where(rows > j, columns[done + j] * inverse, 0.0)
                part = part * where(rows == j, inverse, 1.0) - below * permuted(part, splat(j))
            scatter(vector, slot, part)
            panel = at(panel, WIDTH * (done + own))


@plain_kernel
def backward(schedule: Ints, fronts: Any, slots: Any, store: Floats, x: Floats, work: Floats) -> None:
    """x = L⁻ᵀ S x over these fronts. `sums` has each column's product with the rows so far, lane by lane."""
    rows, vector, sums = lane_numbers(), at(x, 0), strip(work)
    for k in range(len(schedule) - 1, -1, -1):
        front = fronts[schedule[k]]
        p = front.own
        for j in range(p):
            sums[j] = splat(0.0)
        for row in range(front.tiles - 1, -1, -1):
            slot, done = at(slots, front.slots + WIDTH * row), min(WIDTH * row, p)
            panel, own = at(store, front.panel + panel_offset(row, p)), min(p - done, WIDTH)
            part, columns = gather(vector, slot), strip(panel)
            if own > 0:
                later = where(rows < own, 0.0, part)
                part = where(rows < own, where(rows < front.positive - done, part, -part), part)
                for j in range(own - 1, -1, -1):
                    part -= where(rows == j, total(sums[done + j] + columns[done + j] * later), 0.0)
                for j in range(own - 1, -1, -1):
                    inverse = panel[WIDTH * (done + j) + j]
                    above = where(rows < j, columns[done + j] * inverse, 0.0)
                    part = part * where(rows == j, inverse, 1.0) - above * permuted(part, splat(j))
                scatter(vector, slot, part)
            for j in range(done - 1, -1, -1):
                sums[j] += columns[j] * part
