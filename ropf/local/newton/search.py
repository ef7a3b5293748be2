"""How far to go along a direction: a filter of one entry, with a second-order correction.

The barrier parameter changes at every iteration, so the objectives of earlier points cannot be compared. A step is
taken if it lowers the infeasibility or the barrier objective, and keeps the infeasibility under a ceiling.
"""

import numpy as np

from ropf.local.newton.point import Limits, Point
from ropf.local.newton.step import Direction, Linearisation

_HALVINGS = 8
# Below this the infeasibility, summed over all rows, is no reason to refuse a step.
_NEGLIGIBLE = 1e-4
# No gain in the objective is worth more infeasibility than this.
_CEILING = 1e4


def advance(
    limits: Limits, point: Point, linear: Linearisation, direction: Direction, mu: float
) -> tuple[Point, float]:
    """The next point, and the length of the step to it."""
    length = direction.primal
    trial = _moved(limits, point, direction, length)
    if not trial.infeasibility < (1 - 0.5 * length) * point.infeasibility:
        # What the rows' curvature added is taken off by another solve with the same factors.
        mismatch = point.mismatch + (trial.mismatch - (1 - length) * point.mismatch) / length
        excess = point.excess + (trial.excess - (1 - length) * point.excess) / length
        bent = linear.direction(direction.aim, mismatch, excess)
        if bent.primal > 0.5 * length:
            second = _moved(limits, point, bent, bent.primal)
            if second.infeasibility < trial.infeasibility and _is_acceptable(limits, point, second, mu):
                return second, bent.primal
    for _ in range(_HALVINGS):
        if _is_acceptable(limits, point, trial, mu):
            break
        length /= 2
        trial = _moved(limits, point, direction, length)
    return trial, length


def _moved(limits: Limits, point: Point, direction: Direction, length: float) -> Point:
    y = point.y + length * direction.y
    return Point(
        y,
        *limits.evaluate(y),
        point.gaps + length * direction.gaps,
        point.prices + direction.dual * direction.prices,
        point.multipliers + direction.dual * direction.multipliers,
    )


def _is_acceptable(limits: Limits, point: Point, trial: Point, mu: float) -> bool:
    if trial.infeasibility < max(point.infeasibility, _NEGLIGIBLE):
        return True
    if not trial.infeasibility < _CEILING:
        return False
    gain = limits.nlp.objective(point.y) - limits.nlp.objective(trial.y) + mu * np.log(trial.gaps / point.gaps).sum()
    return bool(gain > 0)
