"""Conditions "this side or that side", where a *side* is one bound on one variable.

A unit that regulates has two: its voltage is not below the set point, or its output is at the upper limit; and the
same the other way round. The relaxation knows only their hull. The search branches on them, and the local solver takes
one side of each.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ropf.arrays import Bools, Floats, Ints
from ropf.problem.layout import Layout
from ropf.problem.lifted import Domain, Rows

# The hull's row is eased by this much, which outweighs its rounding.
_EASING = 1e-9
# Where a side can be missed by less than this, the hull's row would be too steep to be of use.
_LEAST_DEPTH = 1e-7


@dataclass(frozen=True, eq=False)
class Side:
    """sign·(x[variable] − limit) ≥ 0. Missing it by one is about as much as missing `weight` per unit of power."""

    variable: Ints
    sign: Floats | float
    limit: Floats | float
    weight: Floats | float = 1.0


@dataclass(frozen=True, eq=False)
class Disjunctions:
    """Each array has a row for the first sides and one for the second.

    `filters` say for a stretch of them which matter at a relaxed solution. Without one, all do.
    """

    variable: Ints
    sign: Floats
    limit: Floats
    weight: Floats
    filters: tuple[tuple[slice, Callable[[Floats], Bools]], ...] = ()

    @staticmethod
    def of(first: Side, second: Side, matters: Callable[[Floats], Bools] | None = None) -> Disjunctions:
        count = len(first.variable)
        sign, limit, weight = (
            np.array([np.broadcast_to(getattr(side, name), count) for side in (first, second)], dtype=float)
            for name in ("sign", "limit", "weight")
        )
        filters = ((slice(0, count), matters),) if matters else ()
        return Disjunctions(np.array([first.variable, second.variable]), sign, limit, weight, filters)

    @staticmethod
    def none() -> Disjunctions:
        return Disjunctions(np.zeros((2, 0), dtype=np.int64), *np.zeros((3, 2, 0)))

    def __len__(self) -> int:
        return self.variable.shape[1]

    def extended(self, more: Disjunctions) -> Disjunctions:
        arrays = {k: np.hstack((getattr(self, k), getattr(more, k))) for k in ("variable", "sign", "limit", "weight")}
        moved = [(slice(part.start + len(self), part.stop + len(self)), test) for part, test in more.filters]
        return Disjunctions(**arrays, filters=(*self.filters, *moved))

    def shortfalls(self, x: Floats) -> Floats:
        """By how much x misses each side, weighted."""
        return self.weight * np.maximum(self.sign * (self.limit - x[self.variable]), 0.0)

    def matters(self, x: Floats) -> Bools:
        matters = np.ones(len(self), dtype=bool)
        for part, test in self.filters:
            matters[part] = test(x)
        return matters

    def is_open(self, box: Domain) -> Bools:
        """Those for which the box guarantees neither side."""
        return np.asarray((self._misses(box).max(axis=0) > 0).all(axis=0))

    def impose(self, domain: Domain, chosen: Ints, sides: Ints) -> Domain:
        """The part of the domain in which each chosen disjunction takes its side, 0 or 1."""
        lower, upper = domain.lower.copy(), domain.upper.copy()
        variable, limit = self.variable[sides, chosen], self.limit[sides, chosen]
        is_floor = self.sign[sides, chosen] > 0
        np.maximum.at(lower, variable[is_floor], limit[is_floor])
        np.minimum.at(upper, variable[~is_floor], limit[~is_floor])
        return Domain(lower, upper, domain.ranges)

    def split(self, domain: Domain, chosen: int, side: int) -> tuple[Domain, Domain]:
        """The part that takes this side, and the part that misses it and so takes the other."""
        variable, limit, index = self.variable[side, chosen], self.limit[side, chosen], np.array([chosen])
        missing = domain.narrowed(variable, *((-np.inf, limit) if self.sign[side, chosen] > 0 else (limit, np.inf)))
        return self.impose(domain, index, np.array([side])), self.impose(missing, index, np.array([1 - side]))

    def propagate(self, domain: Domain, box: Domain) -> Domain:
        """Where the domain's box rules out one side, the other holds. The domain itself if that says nothing new."""
        is_out = self._misses(box).min(axis=0) > 0
        is_known = self._misses(domain).max(axis=0) <= 0
        sides, chosen = np.nonzero(is_out[::-1] & ~is_known)
        return self.impose(domain, chosen, sides) if len(chosen) else domain

    def hull(self, layout: Layout, box: Domain) -> Rows:
        """The shares by which the two sides are missed, each of the most that the box allows, add up to 1 at most."""
        depth = self._misses(box).max(axis=0)
        is_useful = ((depth > _LEAST_DEPTH) & np.isfinite(depth)).all(axis=0)
        slope = np.where(is_useful, self.sign / np.where(is_useful, depth, 1.0), 0.0)
        size = np.abs(slope * self.limit).sum(axis=0)
        matrix = layout.linear((slope[0], self.variable[0]), (slope[1], self.variable[1]))
        return Rows.of(matrix, (slope * self.limit).sum(axis=0) - 1 - _EASING * (1 + 1e-3 * size))

    def _misses(self, box: Domain) -> Floats:
        """By how much each side is missed at the box's lower end, and at its upper end. Negative if it holds."""
        return np.array([self.sign * (self.limit - end[self.variable]) for end in (box.lower, box.upper)])
