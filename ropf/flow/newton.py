"""Newton's method with changes of mode, in one kernel so that threads run it side by side.

The factors are kept for as long as each step shrinks the mismatch enough, which near a solution is nearly always.
"""

import math

from ropf.flow.equations import find_powers, find_residual, update_factors
from ropf.flow.lu import Factors, substitute
from ropf.flow.records import Grid, Groups, Iterate, Sources, Units, Work
from ropf.flow.sources import MOST_SWITCHES, find_urges, switch_modes
from ropf.jit import inner_kernel, plain_kernel

# How a solve ends. `OUT_OF_RANGE` is a divergence after units have reached their limits.
CONVERGED, DIVERGED, OUT_OF_RANGE, CYCLING = range(4)

# Between two changes of mode. A solve that converges at all takes fewer than half as many.
_MOST_STEPS = 30
# From this step on a solve may be failing, and its least residual is kept to tell the user where.
_SLOW = 4
# No step changes a voltage by more than this share, or the angle across a branch by more than this, in radians.
_LONGEST_VOLTAGE_STEP = 0.25
_LONGEST_ANGLE_STEP = 0.8
# Up to this angle, three terms of the series give the sine and the cosine to the last digit.
_SMALL_ANGLE = 4e-3


@plain_kernel
def newton(
    grid: Grid,
    units: Units,
    groups: Groups,
    x: Iterate,
    sources: Sources,
    work: Work,
    lu: Factors,
    tolerance: float,
    contraction: float,
    switch_below: float,
    caution: float,
) -> tuple[int, int, float]:
    """Iterate from x. Returns how it ended, the number of steps and the last mismatch.

    All rows are factored again after a step that leaves more than `contraction` of the mismatch. Modes change once the
    mismatch is below `switch_below`. With an infinite tolerance this only factors the Jacobian at x.
    """
    steps = since_switch = 0
    previous = least = math.inf
    failure, has_moved = DIVERGED, True
    for g in range(len(x.mode)):
        work.switches[g] = 0
    while True:
        if has_moved:
            find_powers(grid, x, work)
        error = find_residual(grid, units, groups, x, sources, work)
        if math.isinf(error) or since_switch > _MOST_STEPS:
            return failure, steps, error
        if has_moved:
            find_urges(groups, x, sources, work, max(error, tolerance), error < switch_below)
            switches = switch_modes(groups, x, sources, work, error, caution)
            if switches > MOST_SWITCHES:
                return CYCLING, steps, error
            if switches:
                failure = OUT_OF_RANGE if error < switch_below else failure
                since_switch, previous, least, has_moved = 0, math.inf, math.inf, False
                continue
        if error <= tolerance < math.inf and has_moved:
            return CONVERGED, steps, error
        if since_switch >= _SLOW and error < least:
            least = error
            for i in range(len(x.v)):
                work.closest[i] = work.residual[i]

        if error > contraction * previous:
            for i in range(len(x.v)):
                lu.stale[i] = True
        update_factors(grid, units, groups, x, sources, work, lu)
        if math.isinf(tolerance):
            return CONVERGED, steps, error
        _find_step(grid, work, lu)
        _advance(grid, groups, x, work, _step_length(grid, work))
        steps, since_switch, previous, has_moved = steps + 1, since_switch + 1, error, True


@inner_kernel
def _find_step(grid: Grid, work: Work, lu: Factors) -> None:
    step, response = work.step, work.response
    for i in range(len(step)):
        step[i] = -work.residual[i]
    substitute(lu, step)
    for island in range(len(work.shift)):
        reference = grid.reference[island]
        work.shift[island] = -step[reference].real / response[reference].real if reference >= 0 else 0.0
    for i in range(len(step)):
        shift = work.shift[grid.island[i]]
        step[i] += complex(shift * response[i].real, shift * response[i].imag)


@inner_kernel
def _step_length(grid: Grid, work: Work) -> float:
    step, voltage, angle = work.step, 0.0, 0.0
    for i in range(len(step)):
        if grid.live[i]:
            voltage, angle = max(voltage, abs(step[i].imag)), max(angle, 2 * abs(step[i].real))
    if angle > _LONGEST_ANGLE_STEP:
        angle = 0.0
        for i in range(len(step)):
            for entry in range(grid.start[i], grid.start[i + 1]):
                if grid.live[i] and grid.live[grid.column[entry]]:
                    angle = max(angle, abs(step[i].real - step[grid.column[entry]].real))
    return 1.0 / max(1.0, voltage / _LONGEST_VOLTAGE_STEP, angle / _LONGEST_ANGLE_STEP)


@inner_kernel
def _advance(grid: Grid, groups: Groups, x: Iterate, work: Work, length: float) -> None:
    for i in range(len(x.v)):
        turn, growth = length * work.step[i].real, 1.0 + length * work.step[i].imag
        if abs(turn) < _SMALL_ANGLE:
            square = turn * turn
            cos, sin = 1 - square * (1 / 2 - square * (1 / 24)), turn * (1 - square * (1 / 6 - square * (1 / 120)))
        else:
            cos, sin = math.cos(turn), math.sin(turn)
        x.v[i] *= complex(growth * cos, growth * sin)
        x.vm[i] *= growth
        x.va[i] += turn
    for island in range(len(work.shift)):
        x.imbalance[island] += length * work.shift[island]
    for g in range(len(x.mode)):
        if groups.node[g] >= 0:
            x.total[g] += length * work.step[groups.node[g]].imag
