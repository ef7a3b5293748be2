"""Generator costs as functions of per-unit output."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Polynomial:
    """Σ coefficients[k] · outputᵏ. The last coefficient is not zero, so a cost of zero has none."""

    coefficients: tuple[float, ...]


@dataclass(frozen=True)
class PiecewiseLinear:
    """The line through two or more points (output[k], cost[k]), with strictly increasing outputs."""

    output: tuple[float, ...]
    cost: tuple[float, ...]


Cost = Polynomial | PiecewiseLinear
