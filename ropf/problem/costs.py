"""Convex costs of one output, and the refusal of all others."""

from dataclasses import dataclass

import numpy as np

from ropf.errors import InputError
from ropf.network import Cost, Polynomial

# Published piecewise-linear costs are rounded, so their slopes can fall by a hair. Up to this share of the
# largest cost, the curve is read as the maximum of its segments, as MATPOWER reads it.
_ROUNDING = 1e-5


@dataclass(frozen=True)
class ConvexCost:
    """quadratic·p² + the largest of slope·p + intercept, for p in per unit."""

    slopes: tuple[float, ...] = (0.0,)
    intercepts: tuple[float, ...] = (0.0,)
    quadratic: float = 0.0

    def __call__(self, p: float) -> float:
        return self.quadratic * p * p + max(m * p + b for m, b in zip(self.slopes, self.intercepts, strict=True))

    def slope_at(self, p: float) -> float:
        segments = zip(self.slopes, self.intercepts, strict=True)
        return 2 * self.quadratic * p + max(segments, key=lambda segment: segment[0] * p + segment[1])[0]

    def times(self, weight: float) -> "ConvexCost":
        if weight in (0, 1):
            return self if weight else ConvexCost()
        slopes, intercepts = (tuple(weight * value for value in part) for part in (self.slopes, self.intercepts))
        return ConvexCost(slopes, intercepts, weight * self.quadratic)


def convex(cost: Cost, owner: str) -> ConvexCost:
    """The cost in convex form. `owner` names it in the error if it has none."""
    if isinstance(cost, Polynomial):
        constant, linear, quadratic, *higher = (*cost.coefficients, 0.0, 0.0, 0.0)
        if any(higher):
            raise _refusal(owner, f"a polynomial of degree {len(cost.coefficients) - 1}")
        if quadratic < 0:
            raise _refusal(owner, "a concave quadratic")
        return ConvexCost((linear,), (constant,), quadratic)
    output, value = np.array(cost.output), np.array(cost.cost)
    slopes = np.diff(value) / np.diff(output)
    result = ConvexCost(tuple(slopes.tolist()), tuple((value[:-1] - slopes * output[:-1]).tolist()))
    if max(result(p) - c for p, c in zip(output, value, strict=True)) > _ROUNDING * np.abs(value).max():
        raise _refusal(owner, "piecewise linear but not convex")
    return result


def linear_part(cost: Cost, owner: str) -> ConvexCost:
    """The constant and the linear term alone, which is all that the paper's model keeps."""
    if not isinstance(cost, Polynomial):
        raise InputError(
            f"{owner} is piecewise linear, and the 'paper' model takes polynomial costs only: "
            "use the 'matpower' model or the 'generation' objective"
        )
    constant, linear, *_ = (*cost.coefficients, 0.0, 0.0)
    return ConvexCost((linear,), (constant,))


def _refusal(owner: str, kind: str) -> InputError:
    return InputError(
        f"{owner} is {kind}, for which no bound can be proved: "
        "give a convex cost of degree 2 at most, or use the 'generation' objective"
    )
