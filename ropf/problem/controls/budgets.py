"""Limits on how many controls may leave a reference, and the price of leaving it.

A switch counts by its own level, or by one minus that. Any other control that counts has a *flag*, which is 1 away from
its reference.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ropf.arrays import Bools, Ints
from ropf.problem.controls.controls import Controls


@dataclass(frozen=True, eq=False)
class Budget:
    """The `weight`s of the controls that have left their reference add up to `k` at most. `kind` names the option."""

    kind: str
    k: int
    weight: Ints

    @property
    def can_bind(self) -> bool:
        return bool(self.k < self.weight.sum())


@dataclass(frozen=True, eq=False)
class Budgets:
    """A list of budgets that share a `reference` rank for each control. For −1, every rank is away from it.

    `is_priced` marks the controls that cost something away from it. The list is true if any control is counted.
    """

    each: Sequence[Budget]
    reference: Ints
    is_priced: Bools

    @staticmethod
    def of_moves(controls: Controls, k: int | None) -> Budgets:
        each = [] if k is None else [Budget("max_moves", k, controls.moves)]
        return Budgets(each, controls.initial, controls.price > 0)

    @staticmethod
    def of_shunts(controls: Controls, k: int) -> Budgets:
        budget = Budget("max_shunts", k, controls.moves * controls.is_shunt)
        return Budgets([budget], controls.off, np.zeros(len(controls), dtype=bool))

    def __iter__(self) -> Iterator[Budget]:
        return iter(self.each)

    def __bool__(self) -> bool:
        return bool(self.each) or bool(self.is_priced.any())

    @cached_property
    def counted(self) -> Bools:
        """The controls for which a budget or a price cares whether they are at their reference."""
        return np.asarray(np.any([self.is_priced, *(budget.weight > 0 for budget in self)], axis=0))

    @cached_property
    def can_bind(self) -> bool:
        return any(budget.can_bind for budget in self)

    @property
    def k(self) -> int:
        """The tightest limit."""
        return min((budget.k for budget in self), default=len(self.reference))

    def limits(self, kind: str) -> bool:
        return any(budget.kind == kind for budget in self)

    def spent(self, setting: Ints | Bools) -> Bools:
        """Which controls count in this setting."""
        return self.counted & (setting != self.reference)

    def left(self, spent: Bools) -> list[int]:
        """What each budget has left with these controls away from their reference. Negative if it is overspent."""
        return [budget.k - int(budget.weight[spent].sum()) for budget in self]

    def affordable(self, spent: Bools) -> Bools:
        """The controls of which any one could leave its reference too."""
        fits = [budget.weight <= max(left, 0) for budget, left in zip(self, self.left(spent), strict=True)]
        return np.asarray(np.all([np.ones(len(spent), dtype=bool), *fits], axis=0))

    def allows(self, setting: Ints | Bools) -> bool:
        return min(self.left(self.spent(setting)), default=0) >= 0
