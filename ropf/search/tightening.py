"""Shrinks a node's domain to the part that can still beat the cutoff."""

import math

import numpy as np

from ropf.problem.domain import Domain, fix_controls, moves_left
from ropf.problem.formulation import Formulation
from ropf.relaxation.sdp import NodeBound

# New limits on a plan's move stay the gap and this share of the cost away from the solution.
_CLEARANCE = 1e-4
# They spoil a warm start, so they are set only if they leave at most this share of the range.
_WORTHWHILE = 0.3
# A move that changes the cost by less than this share is not determined by the cost.
_FLAT = 1e-6


def tighten(formulation: Formulation, domain: Domain, relaxed: NodeBound, cutoff: float) -> tuple[Domain | None, float]:
    """What remains of the domain, if anything, and a certified bound for all that is left out."""
    free = domain.is_free(formulation.layout.u)
    never_off, never_on = free & (relaxed.if_off >= cutoff), free & (relaxed.if_on >= cutoff)
    left_out = min(relaxed.if_off[never_off].min(initial=math.inf), relaxed.if_on[never_on].min(initial=math.inf))
    fixed = np.flatnonzero(never_off | never_on)
    domain = fix_controls(formulation, domain, fixed, never_off[fixed])
    if (never_off & never_on).any() or moves_left(formulation, domain) < 0:
        return None, left_out
    domain, beyond = _confine_move(formulation, domain, relaxed.bound, cutoff)
    return domain, min(left_out, beyond)


def _confine_move(formulation: Formulation, domain: Domain, bound: float, cutoff: float) -> tuple[Domain, float]:
    """Under a plan with linear costs, the cost is linear in the move. So the gap confines it, and every output."""
    layout, plan, cost = formulation.layout, formulation.problem.plan, formulation.cost
    moving = np.flatnonzero(domain.is_free(layout.move))
    is_linear = not (len(layout.epigraph) or cost[layout.qg].any())
    if plan is None or len(moving) != 1 or not is_linear or not math.isfinite(cutoff - bound):
        return domain, math.inf
    slope, at_plan = formulation.plan_room()[moving[0]] @ cost[layout.pg], cost[layout.pg] @ plan + formulation.offset
    if abs(slope) <= _FLAT * abs(at_plan):
        return domain, math.inf
    margin, index = cutoff - bound + _CLEARANCE * abs(cutoff), layout.move[moving[0]]
    low, high = sorted(((bound - margin - at_plan) / slope, (cutoff + margin - at_plan) / slope))
    if high - low > _WORTHWHILE * (domain.upper[index] - domain.lower[index]):
        return domain, math.inf
    # Nothing costs less than the bound, and half of the margin outweighs rounding on the other side.
    return domain.narrowed(index, low, high), cutoff + margin / 2
