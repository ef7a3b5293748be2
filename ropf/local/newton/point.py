"""The problem in the form that the method solves, and a point of the method.

With w = (y, c(y)), each finite bound on a variable or on an inequality row is a *limit* with a margin ±(w_k − bound):

    minimise f(y)  such that  c(y) = target on the equality rows,  margins(y) = gaps,  gaps ≥ 0.

The gaps are unknowns of their own, even for the variables' bounds. So a start can be moved away from its limits without
touching the voltages, where strong branches would turn a small push into a large mismatch.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ropf.arrays import Floats
from ropf.local.ipopt import Iterate

# Centring moves no gap beyond this share of its range, or of 1 if the range is wider.
_MOST_PUSH = 0.1


@dataclass(frozen=True, eq=False)
class Point:
    """`prices` are the limits' multipliers, and `multipliers` the rows'. `mismatch` is c(y) − target."""

    y: Floats
    mismatch: Floats
    margins: Floats
    gaps: Floats
    prices: Floats
    multipliers: Floats

    @cached_property
    def excess(self) -> Floats:
        return self.margins - self.gaps

    @cached_property
    def infeasibility(self) -> float:
        return float(np.abs(self.mismatch).sum() + np.abs(self.excess).sum())

    @cached_property
    def products(self) -> Floats:
        return self.gaps * self.prices

    @cached_property
    def mu(self) -> float:
        return float(self.products.sum()) / max(len(self.gaps), 1)


class Limits:
    """Limit k bounds w[at[k]], from below if sign[k] is 1 and from above if it is −1."""

    def __init__(self, nlp: Any, bounds: tuple[Floats, ...]) -> None:
        self.nlp, self.size, self._box = nlp, nlp.size, bounds[:2]
        lower, upper = np.concatenate(bounds[0::2]), np.concatenate(bounds[1::2])
        ranged = lower < upper
        below, above = np.flatnonzero(ranged & np.isfinite(lower)), np.flatnonzero(ranged & np.isfinite(upper))
        self.at, self.sign = np.concatenate((below, above)), np.repeat([1.0, -1.0], [len(below), len(above)])
        self._bound, self._total = np.concatenate((lower[below], upper[above])), len(lower)
        self._width = np.minimum(upper - lower, 1.0)[self.at]
        self.free = ranged[: self.size]
        self.equalities, self.inequalities = np.flatnonzero(~ranged[self.size :]), np.flatnonzero(ranged[self.size :])
        self._target = bounds[2][self.equalities]

    def evaluate(self, y: Floats) -> tuple[Floats, Floats]:
        """The mismatch and the margins."""
        values = self.nlp.constraints(y)
        return values[self.equalities] - self._target, self.sign * (np.concatenate((y, values))[self.at] - self._bound)

    def collect(self, values: Floats) -> Floats:
        """For each entry of w, the sum of these values over its limits."""
        return np.bincount(self.at, values, self._total).astype(np.float64, copy=False)

    def within_bounds(self, y: Floats) -> tuple[Floats, float]:
        """The nearest point within the variables' bounds, and by how much it breaks the worst row."""
        y = np.clip(y, *self._box)
        mismatch, margins = self.evaluate(y)
        return y, float(np.maximum(np.abs(mismatch).max(initial=0.0), -margins.min(initial=0.0)))

    def start(self, iterate: Iterate) -> Point:
        """The iterate as a point, which has yet to be centred."""
        mismatch, margins = self.evaluate(iterate.y)
        multipliers, prices = np.zeros(self._total - self.size), np.zeros(len(self.at))
        if iterate.multipliers is not None:
            rows, below, above = iterate.multipliers
            multipliers = rows.copy()
            sides = np.concatenate((below, -rows))[self.at], np.concatenate((above, rows))[self.at]
            prices = np.maximum(np.where(self.sign > 0, *sides), 0.0)
        return Point(iterate.y, mismatch, margins, np.abs(margins), prices, multipliers)

    def centred(self, point: Point, mu: float) -> Point:
        """Raise each gap·price to `mu`: first the gap, up to the share √mu of its range, and then the price."""
        push = min(mu**0.5, _MOST_PUSH)
        gaps = np.maximum(point.gaps, mu / np.maximum(point.prices, mu / (push * self._width)))
        return replace(point, gaps=gaps, prices=np.maximum(point.prices, mu / gaps))
