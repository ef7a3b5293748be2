"""Multipliers for the direction of a plan in which the point does not lie.

The cost follows from the move alone. The grid's multipliers only say how far the move must go, and say the same when
they are all scaled. So they are scaled until a move in the other direction earns nothing either.
"""

from dataclasses import replace

import numpy as np

from ropf.problem.formulation import Formulation
from ropf.problem.lifted import Domain
from ropf.proof.multipliers import PricedPoint

# The grid's multipliers are not scaled down to nothing, which would leave H without a definite part.
_LEAST_SCALE = 1e-3


def for_direction(formulation: Formulation, domain: Domain, point: PricedPoint) -> PricedPoint:
    """The point itself, unless the domain excludes its move."""
    layout, rows, cones = formulation.layout, formulation.rows.matrix, formulation.cones.matrix
    free = layout.share[domain.is_free(layout.share)]
    if len(free) != 1 or (point.x[layout.share] <= domain.upper[layout.share]).all():
        return point
    moves, costs = np.zeros((2, layout.size))
    moves[layout.share] = costs[layout["epigraph"]] = 1.0
    of_plan = abs(rows) @ moves > 0
    of_grid = ~of_plan & (abs(rows) @ costs == 0)
    # Each row of the plan holds one output, and takes up whatever more the grid pays for that.
    paid = np.zeros(layout.size)
    paid[layout.pg] = ((point.rows * of_grid) @ rows)[layout.pg]
    change = point.rows * of_grid - (rows @ paid) * of_plan
    earned, slope = (float((duals @ rows)[free[0]]) for duals in (point.rows, change))
    if earned <= 0 or slope == 0:
        return point
    scale = max(1 - earned / slope, _LEAST_SCALE)
    is_cost = (abs(cones) @ costs).reshape(-1, 4).any(axis=1)
    return replace(
        point,
        rows=point.rows + (scale - 1) * change,
        cones=point.cones * np.where(is_cost, 1.0, scale),
        angles=point.angles * scale,
    )
