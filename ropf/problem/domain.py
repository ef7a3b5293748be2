"""A part of the search space: bounds on the lifted vector."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ropf.arrays import Bools, Floats, Ints
from ropf.problem.formulation import Formulation


@dataclass(frozen=True, eq=False)
class Domain:
    """lower ≤ x ≤ upper."""

    lower: Floats
    upper: Floats

    def narrowed(self, indices: Ints | int, lower: ArrayLike, upper: ArrayLike) -> Domain:
        """The part of this domain where these variables are between these limits."""
        low, high = self.lower.copy(), self.upper.copy()
        low[indices], high[indices] = np.maximum(low[indices], lower), np.minimum(high[indices], upper)
        return Domain(low, high)

    def is_free(self, indices: Ints) -> Bools:
        return self.lower[indices] < self.upper[indices]


def root_domains(formulation: Formulation) -> list[Domain]:
    """The whole space; under a plan, the move down and the move up."""
    whole = propagate_budget(formulation, Domain(formulation.lower, formulation.upper))
    down_up = formulation.layout.move
    if not len(down_up):
        return [whole]
    room = np.count_nonzero(formulation.plan_room(), axis=1)
    return [whole.narrowed(down_up[[1 - k] if room[k] else [0, 1]], 0.0, 0.0) for k in (0, 1)]


def fix_controls(formulation: Formulation, domain: Domain, controls: Ints, on: ArrayLike) -> Domain:
    """Fix these discrete controls, and whichever others the budget then forces."""
    return propagate_budget(formulation, domain.narrowed(formulation.layout.u[controls], on, on))


def moves_left(formulation: Formulation, domain: Domain) -> int:
    """How many free controls may still differ from the budget's reference. Negative if it is overspent."""
    budget, u = formulation.problem.budget, formulation.layout.u
    if budget is None:
        return len(u)
    return budget.k - int((~domain.is_free(u) & (domain.lower[u] != budget.reference)).sum())


def propagate_budget(formulation: Formulation, domain: Domain) -> Domain:
    """Once the budget is spent, every free control stays at its reference."""
    budget, u = formulation.problem.budget, formulation.layout.u
    if budget is None or moves_left(formulation, domain) > 0:
        return domain
    free = domain.is_free(u)
    return domain.narrowed(u[free], budget.reference[free], budget.reference[free])


def round_controls(formulation: Formulation, domain: Domain, values: Floats) -> Bools:
    """Round at one half. If that overspends the budget, keep the moves with the largest values."""
    budget, u = formulation.problem.budget, formulation.layout.u
    free = domain.is_free(u)
    setting = np.where(free, values >= 0.5, domain.lower[u] > 0.5)
    if budget is not None:
        moved = np.flatnonzero(free & (setting != budget.reference))
        by_value = moved[np.argsort(-np.abs(values - budget.reference)[moved], kind="stable")]
        undone = by_value[max(moves_left(formulation, domain), 0) :]
        setting[undone] = budget.reference[undone]
    return setting
