"""A part of the search space: bounds on the lifted vector, which give each control an interval of ranks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ropf.arrays import Bools, Floats, Ints
from ropf.problem.formulation import Formulation


@dataclass(frozen=True, eq=False)
class Domain:
    """lower ≤ x ≤ upper. `ranges` has the limits of some further quantities, which `pairs` numbers."""

    lower: Floats
    upper: Floats
    ranges: Mapping[int, tuple[float, float]] = field(default_factory=dict)

    def narrowed(self, indices: Ints | int, lower: ArrayLike, upper: ArrayLike) -> Domain:
        """The part of this domain where these variables are between these limits."""
        low, high = self.lower.copy(), self.upper.copy()
        low[indices], high[indices] = np.maximum(low[indices], lower), np.minimum(high[indices], upper)
        return Domain(low, high, self.ranges)

    def limited(self, quantity: int, lower: float, upper: float) -> Domain:
        """The same for one quantity of any kind."""
        if quantity < len(self.lower):
            return self.narrowed(quantity, lower, upper)
        low, high = self.ranges.get(quantity, (-np.inf, np.inf))
        return Domain(self.lower, self.upper, {**self.ranges, quantity: (max(low, lower), min(high, upper))})

    def meet(self, other: Domain) -> Domain:
        """The part that lies in both."""
        domain = Domain(np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper), self.ranges)
        for quantity, limits in other.ranges.items():
            domain = domain.limited(quantity, *limits)
        return domain

    def is_free(self, indices: Ints) -> Bools:
        return self.lower[indices] < self.upper[indices]


def directions(formulation: Formulation) -> list[Domain]:
    """The whole space, whatever the budget; under a plan, the move down and the move up."""
    whole, down_up = Domain(formulation.lower, formulation.upper), formulation.layout.move
    if not len(down_up):
        return [whole]
    room = np.count_nonzero(formulation.plan_room(), axis=1)
    return [whole.narrowed(down_up[[1 - k] if room[k] else [0, 1]], 0.0, 0.0) for k in (0, 1)]


def root_domains(formulation: Formulation) -> list[Domain]:
    """The domains that a search starts from."""
    return [propagate_budget(formulation, domain) for domain in directions(formulation)]


def intervals(formulation: Formulation, domain: Domain) -> tuple[Ints, Ints]:
    """The first and the last rank that each control may take."""
    controls, u = formulation.problem.controls, formulation.layout.u
    return controls.nearest(domain.lower[u]), controls.nearest(domain.upper[u])


def open_positions(formulation: Formulation, domain: Domain) -> Bools:
    """Which flat positions the domain allows."""
    controls, u = formulation.problem.controls, formulation.layout.u
    return (domain.lower[u][controls.owner] <= controls.level) & (controls.level <= domain.upper[u][controls.owner])


def confine(formulation: Formulation, domain: Domain, chosen: Ints, first: ArrayLike, last: ArrayLike) -> Domain:
    """Keep these controls between these ranks, and fix whichever others the budget then forces."""
    return propagate_budget(formulation, _confined(formulation, domain, chosen, first, last))


def fix_controls(formulation: Formulation, domain: Domain, chosen: Ints, ranks: ArrayLike) -> Domain:
    return confine(formulation, domain, chosen, ranks, ranks)


def fix_setting(formulation: Formulation, domain: Domain, setting: ArrayLike) -> Domain:
    return _confined(formulation, domain, np.arange(len(formulation.layout.u)), setting, setting)


def may_stay(formulation: Formulation, domain: Domain) -> Bools:
    """The free controls that the budget counts unless they take their reference, which they still can."""
    budget, (first, last) = formulation.problem.budget, intervals(formulation, domain)
    if budget is None:
        return np.zeros(len(first), dtype=bool)
    return budget.counted & (first <= budget.reference) & (budget.reference <= last) & (first < last)


def moves_left(formulation: Formulation, domain: Domain) -> int:
    """How many more controls may differ from the budget's reference. Negative if it is overspent."""
    budget = formulation.problem.budget
    if budget is None:
        return len(formulation.layout.u)
    first, last = intervals(formulation, domain)
    return budget.k - int((budget.counted & ((budget.reference < first) | (last < budget.reference))).sum())


def propagate_budget(formulation: Formulation, domain: Domain) -> Domain:
    """Once the budget is spent, every control that can stays at its reference."""
    budget = formulation.problem.budget
    if budget is None or moves_left(formulation, domain) > 0:
        return domain
    staying = np.flatnonzero(may_stay(formulation, domain))
    return _confined(formulation, domain, staying, budget.reference[staying], budget.reference[staying])


def departure(formulation: Formulation, levels: Floats) -> Floats:
    """How far each counted control is from its reference, as a share of the way to the end of its range."""
    budget = formulation.problem.budget
    assert budget is not None
    reference = formulation.problem.controls.levels(np.maximum(budget.reference, 0))
    way = np.where(levels > reference, 1 - reference, reference)
    return np.where(budget.reference < 0, 1.0, np.abs(levels - reference) / np.maximum(way, 1e-9)) * budget.counted


def round_controls(formulation: Formulation, domain: Domain, levels: Floats) -> Ints:
    """The nearest setting. If that overspends the budget, the moves that go furthest are kept."""
    budget = formulation.problem.budget
    setting = np.clip(formulation.problem.controls.nearest(levels), *intervals(formulation, domain))
    if budget is not None:
        moved = np.flatnonzero(may_stay(formulation, domain) & budget.spent(setting))
        by_size = moved[np.argsort(-departure(formulation, levels)[moved], kind="stable")]
        undone = by_size[max(moves_left(formulation, domain), 0) :]
        setting[undone] = budget.reference[undone]
    return setting


def _confined(formulation: Formulation, domain: Domain, chosen: Ints, first: ArrayLike, last: ArrayLike) -> Domain:
    controls = formulation.problem.controls
    low, high = (controls.level[controls.start[chosen] + np.asarray(end, dtype=np.int64)] for end in (first, last))
    domain = domain.narrowed(formulation.layout.u[chosen], low, high)
    for variables, owners, values in formulation.followers:
        least, most = (end[owners] for end in controls.extremes(values, open_positions(formulation, domain)))
        # A control without any position has already left the domain empty.
        kept = least <= most
        domain = domain.narrowed(variables[kept], least[kept], most[kept])
    return domain
