"""The sources inside Newton's method: their limits, their parts of a group's total, and the changes of mode.

A group acts as one unit with the summed limits. While it holds its voltage, its total is free, even beyond them. The
modes then change by block principal pivoting: all groups that break their mode change together, except that those
which have changed often go one at a time, by Murty's rule.
"""

import math

from ropf.arrays import Floats
from ropf.flow.records import AT_LOWER, AT_UPPER, HOLDING, Groups, Iterate, Sources, Units, Work
from ropf.jit import inner_kernel

# A group with less range than this, in per unit, cannot hold a voltage.
_NO_RANGE = 1e-11
# A typical dq/dv in per unit, by which a voltage on the wrong side is weighed against an output beyond its limit.
_VOLTAGE_WEIGHT = 20.0
# A group that has changed its mode this often is restless.
_RESTLESS = 4
# A restless group changes only at a mismatch below this, so that the decision is not made on noise.
_SETTLED = 1e-6
# After so many changes a group probably lowers its voltage by giving more. It then runs to its other limit,
# provided that some other group holds the island's voltage.
_PERVERSE = 7
# After so many, no consistent modes are in sight.
MOST_SWITCHES = 24
# A remote group this far beyond its limits, in per unit, has too little influence for Newton's method to converge.
_RUNAWAY = 2.0


@inner_kernel
def sum_limits(units: Units, imbalance: Floats, sources: Sources) -> None:
    """Each source's limits and their slopes, at the outputs that this imbalance gives."""
    for s in range(len(sources.q)):
        sources.lower[s] = sources.upper[s] = sources.lower_slope[s] = sources.upper_slope[s] = 0.0
    curve = units.curve
    for k in range(len(units.node)):
        s, point, last = units.source[k], units.curve_start[k], units.curve_start[k + 1] - 1
        if s < 0:
            continue
        low, high = units.qmin[k], units.qmax[k]
        if point < last:
            extra = imbalance[units.island[k]]
            part = units.up[k] if extra >= 0 else units.down[k]
            p = units.output[k].real + part * extra
            while point < last and curve[point + 1, 0] <= p:
                point += 1
            low, high, beyond = curve[point, 1], curve[point, 2], p - curve[point, 0]
            if point < last and beyond >= 0:
                width = curve[point + 1, 0] - curve[point, 0]
                low_slope, high_slope = (curve[point + 1, 1] - low) / width, (curve[point + 1, 2] - high) / width
                low, high = low + beyond * low_slope, high + beyond * high_slope
                sources.lower_slope[s] += part * low_slope
                sources.upper_slope[s] += part * high_slope
        sources.lower[s] += low
        sources.upper[s] += high


@inner_kernel
def settle_group(g: int, groups: Groups, x: Iterate, sources: Sources) -> None:
    """Give a group at a limit that total, and find each of its sources' output, mode, weight and slope."""
    members = groups.members[groups.start[g] : groups.start[g + 1]]
    low = high = 0.0
    for s in members:
        low += sources.lower[s]
        high += sources.upper[s]
    sources.group_lower[g], sources.group_upper[g] = low, high
    if x.mode[g] == HOLDING and high - low < _NO_RANGE:
        x.mode[g] = AT_UPPER
    if x.mode[g] != HOLDING and math.isinf(high if x.mode[g] == AT_UPPER else low):
        x.mode[g] = HOLDING
    if x.mode[g] != HOLDING:
        x.total[g] = high if x.mode[g] == AT_UPPER else low

    total = x.total[g]
    above, inside = total > high - _NO_RANGE if x.mode[g] == HOLDING else x.mode[g] == AT_UPPER, False
    if x.mode[g] == HOLDING and not above:
        inside = total > low + _NO_RANGE
    for s in members:
        sources.mode[s] = x.mode[g] if groups.key[s] > 0 else AT_UPPER
        limit = sources.upper[s] if above else sources.lower[s]
        sources.q[s] = 0.0 if inside else limit + groups.key[s] * (total - (high if above else low))

    # Bitran and Hax: share by the keys, fix the sources on the side that is overshot more, and share the rest again.
    while True:
        rest, keys, slope = total, 0.0, 0.0
        for s in members:
            if sources.mode[s] == HOLDING:
                keys += groups.key[s]
            else:
                sources.slope[s] = sources.upper_slope[s] if sources.mode[s] == AT_UPPER else sources.lower_slope[s]
                rest, slope, sources.weight[s] = rest - sources.q[s], slope + sources.slope[s], 0.0
        over = under = 0.0
        for s in members:
            if sources.mode[s] == HOLDING:
                sources.weight[s] = groups.key[s] / keys
                sources.slope[s] = -sources.weight[s] * slope
                if inside:
                    sources.q[s] = sources.weight[s] * rest
                    over += max(sources.q[s] - sources.upper[s], 0.0)
                    under += max(sources.lower[s] - sources.q[s], 0.0)
        if not over + under > 0:
            return
        for s in members:
            if over >= under and sources.q[s] > sources.upper[s]:
                sources.q[s], sources.mode[s] = sources.upper[s], AT_UPPER
            elif over < under and sources.q[s] < sources.lower[s]:
                sources.q[s], sources.mode[s] = sources.lower[s], AT_LOWER


@inner_kernel
def find_urges(groups: Groups, x: Iterate, sources: Sources, work: Work, margin: float, is_near: bool) -> None:
    """How far each group breaks its mode, if by more than the margin. Far from a solution only runaways count."""
    for island in range(len(work.holders)):
        work.holders[island] = 0
    for g in range(len(x.mode)):
        low, high = sources.group_lower[g], sources.group_upper[g]
        if x.mode[g] == HOLDING:
            work.holders[groups.island[g]] += 1
            urge = max(x.total[g] - high, low - x.total[g])
        else:
            urge = _VOLTAGE_WEIGHT * x.mode[g] * (x.vm[groups.regulated[g]] - groups.set_point[g])
            if high - low < _NO_RANGE and urge > 0:
                x.mode[g], urge = -x.mode[g], 0.0
        runs_away = x.mode[g] == HOLDING and groups.node[g] >= 0 and urge > _RUNAWAY + high - low
        work.urge[g] = urge if runs_away or (is_near and urge > margin) else 0.0


@inner_kernel
def switch_modes(groups: Groups, x: Iterate, sources: Sources, work: Work, error: float, caution: float) -> int:
    """Change the modes whose urge is at least `caution` times the greatest. Returns the most changes of any of them."""
    greatest, restless = 0.0, -1
    for g in range(len(x.mode)):
        if work.switches[g] < _RESTLESS:
            greatest = max(greatest, work.urge[g])
        elif restless < 0 and work.urge[g] > 0 and (error < _SETTLED or work.urge[g] > _RUNAWAY):
            restless = g
    most = 0
    # Releases come first, so that it is known which group is the last to hold a voltage in its island.
    for releasing in (True, False):
        for g in range(len(x.mode)):
            calm = work.switches[g] < _RESTLESS and work.urge[g] > 0 and work.urge[g] >= caution * greatest
            if not (calm if greatest > 0 else g == restless) or releasing == (x.mode[g] == HOLDING):
                continue
            island, limit = groups.island[g], AT_UPPER if x.total[g] > sources.group_upper[g] else AT_LOWER
            if releasing:
                x.mode[g] = -x.mode[g] if work.switches[g] == _PERVERSE and work.holders[island] else HOLDING
                work.holders[island] += x.mode[g] == HOLDING
            elif work.holders[island] > 1:
                x.mode[g] = limit
                work.holders[island] -= 1
            elif most == 0:
                x.mode[g] = limit
                _hand_over(groups, x, sources, island, limit)
            else:
                continue
            work.urge[g] = 0.0
            work.switches[g] += 1
            most = max(most, work.switches[g])
    return most


@inner_kernel
def _hand_over(groups: Groups, x: Iterate, sources: Sources, island: int, limit: int) -> None:
    """With no voltage held, all drift until a group at the other limit meets its set point. Release that one."""
    nearest, distance = -1, math.inf
    for g in range(len(x.mode)):
        has_range = sources.group_upper[g] - sources.group_lower[g] >= _NO_RANGE
        away = abs(x.vm[groups.regulated[g]] - groups.set_point[g])
        if groups.island[g] == island and x.mode[g] == -limit and has_range and away < distance:
            nearest, distance = g, away
    if nearest >= 0:
        x.mode[nearest] = HOLDING
