"""Shrinks a node's domain to the part that can still beat the cutoff."""

import math

import numpy as np

from ropf.problem.domain import confine, moves_left, open_positions
from ropf.problem.formulation import Formulation
from ropf.search.rules.rule import Children, Visit

# New limits on a plan's move stay the gap and this share of the cost away from the solution.
_CLEARANCE = 1e-4
# They spoil a warm start, so they are set only if they leave at most this share of the range.
_WORTHWHILE = 0.3
# A move that changes the cost by less than this share is not determined by the cost.
_FLAT = 1e-6


class FixPositions:
    """Takes from the ends of each control's interval the positions whose certified bound reaches the cutoff."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation

    def __call__(self, visit: Visit) -> Children | None:
        formulation, controls, bounds = (
            self._formulation,
            self._formulation.problem.controls,
            visit.relaxed.position_bounds,
        )
        is_open = open_positions(formulation, visit.domain)
        hopeless = is_open & (bounds >= visit.cutoff) & visit.domain.is_free(formulation.layout.u)[controls.owner]
        first, last = controls.extremes(controls.rank.astype(float), is_open & ~hopeless)
        dropped = hopeless & ((controls.rank < first[controls.owner]) | (controls.rank > last[controls.owner]))
        visit.left_out = min(visit.left_out, bounds[dropped].min(initial=math.inf))
        if (first > last).any():
            return []
        chosen = np.unique(controls.owner[dropped])
        if len(chosen):
            visit.domain = confine(formulation, visit.domain, chosen, first[chosen], last[chosen])
        return [] if moves_left(formulation, visit.domain) < 0 else None


class ConfineMove:
    """Under a plan with linear costs, the cost is linear in the move. So the gap confines it, and every output."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation

    def __call__(self, visit: Visit) -> None:
        formulation, domain, bound, cutoff = self._formulation, visit.domain, visit.relaxed.bound, visit.cutoff
        layout, plan, cost = formulation.layout, formulation.problem.plan, formulation.cost
        moving = np.flatnonzero(domain.is_free(layout.share))
        is_linear = not (len(layout["epigraph"]) or len(layout["island share"]) or np.delete(cost, layout.pg).any())
        is_linear &= len(formulation.problem.states) == 1
        if plan is None or not (is_linear and len(moving) == 1 and math.isfinite(cutoff - bound)):
            return
        slope = formulation.shares.room[moving[0]] @ cost[layout.pg[formulation.shares.units]]
        at_plan = cost[layout.pg] @ plan + formulation.offset
        if abs(slope) <= _FLAT * abs(at_plan):
            return
        margin, index = cutoff - bound + _CLEARANCE * abs(cutoff), layout.share[moving[0]]
        low, high = sorted(((bound - margin - at_plan) / slope, (cutoff + margin - at_plan) / slope))
        if high - low <= _WORTHWHILE * (domain.upper[index] - domain.lower[index]):
            # Nothing costs less than the bound, and half of the margin outweighs rounding on the other side.
            visit.domain, visit.left_out = domain.narrowed(index, low, high), min(visit.left_out, cutoff + margin / 2)
