"""Parts of the search space. A domain's bounds on the levels give each control an interval of ranks."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ropf.arrays import Bools, Floats, Ints
from ropf.problem.lifted import Domain
from ropf.problem.model import LiftedModel

if TYPE_CHECKING:
    from ropf.problem.formulation import Formulation


def directions(formulation: Formulation) -> list[Domain]:
    """The whole space, whatever the budgets; under a plan, the share downwards and the share upwards."""
    whole, down_up, shares = Domain(formulation.lower, formulation.upper), formulation.layout.share, formulation.shares
    if not len(down_up):
        return [formulation.propagated(whole)]
    has_room = [shares.room[shares.variables == variable].any() for variable in down_up]
    return [formulation.propagated(whole.narrowed(down_up[[1 - k] if has_room[k] else [0, 1]], 0, 0)) for k in (0, 1)]


def direction_of(formulation: Formulation, x: Floats) -> Domain:
    """The one of those that holds this lifted vector."""
    return directions(formulation)[int(x[formulation.layout.share[1:]].any())]


def root_domains(formulation: Formulation) -> list[Domain]:
    """The domains that a search starts from."""
    return [propagate_budget(formulation, domain) for domain in directions(formulation)]


def intervals(formulation: LiftedModel, domain: Domain) -> tuple[Ints, Ints]:
    """The first and the last rank that each control may take."""
    controls, u = formulation.problem.controls, formulation.layout.u
    return controls.nearest(domain.lower[u]), controls.nearest(domain.upper[u])


def open_positions(formulation: LiftedModel, domain: Domain) -> Bools:
    """Which flat positions the domain allows."""
    controls, u = formulation.problem.controls, formulation.layout.u
    return (domain.lower[u][controls.owner] <= controls.level) & (controls.level <= domain.upper[u][controls.owner])


def confine(formulation: LiftedModel, domain: Domain, chosen: Ints, first: ArrayLike, last: ArrayLike) -> Domain:
    """Keep these controls between these ranks, and fix whichever others the budgets then force."""
    return propagate_budget(formulation, _confined(formulation, domain, chosen, first, last))


def fix_controls(formulation: LiftedModel, domain: Domain, chosen: Ints, ranks: ArrayLike) -> Domain:
    return confine(formulation, domain, chosen, ranks, ranks)


def fix_setting(formulation: LiftedModel, domain: Domain, setting: ArrayLike) -> Domain:
    return _confined(formulation, domain, np.arange(len(formulation.layout.u)), setting, setting)


def may_stay(formulation: LiftedModel, domain: Domain) -> Bools:
    """The free controls that count unless they take their reference, which they still can."""
    budgets = formulation.problem.budgets
    if not budgets:
        return np.zeros(len(budgets.reference), dtype=bool)
    first, last = intervals(formulation, domain)
    return budgets.counted & (first <= budgets.reference) & (budgets.reference <= last) & (first < last)


def moves_left(formulation: LiftedModel, domain: Domain) -> int:
    """What the tightest budget has left. Negative if it is overspent."""
    budgets = formulation.problem.budgets
    return min(budgets.left(_must_leave(formulation, domain))) if budgets.each else len(budgets.reference)


def propagate_budget(formulation: LiftedModel, domain: Domain) -> Domain:
    """A control that the budgets can no longer afford stays at its reference, if it can. The kinds narrow theirs."""
    budgets = formulation.problem.budgets
    for kind, control in formulation.problem.restrictions:
        first, last = intervals(formulation, domain)
        domain = _confined(formulation, domain, control, *kind.narrowed(first[control], last[control]))
    if not budgets.each or (affordable := budgets.affordable(_must_leave(formulation, domain))).all():
        return domain
    staying = np.flatnonzero(may_stay(formulation, domain) & ~affordable)
    return _confined(formulation, domain, staying, budgets.reference[staying], budgets.reference[staying])


def departure(formulation: LiftedModel, levels: Floats) -> Floats:
    """How far each counted control is from its reference, as a share of the way to the end of its range."""
    budgets = formulation.problem.budgets
    reference = formulation.problem.controls.levels(np.maximum(budgets.reference, 0))
    way = np.where(levels > reference, 1 - reference, reference)
    return np.where(budgets.reference < 0, 1.0, np.abs(levels - reference) / np.maximum(way, 1e-9)) * budgets.counted


def round_controls(formulation: LiftedModel, domain: Domain, levels: Floats) -> Ints:
    """The nearest setting. If that overspends a budget, the moves that go furthest are kept."""
    budgets = formulation.problem.budgets
    setting = np.clip(formulation.problem.controls.nearest(levels), *intervals(formulation, domain))
    if not budgets.allows(setting):
        moved = np.flatnonzero(may_stay(formulation, domain) & budgets.spent(setting))
        by_size = moved[np.argsort(-departure(formulation, levels)[moved], kind="stable")]
        for budget, left in zip(budgets, budgets.left(_must_leave(formulation, domain)), strict=True):
            is_kept = (np.cumsum(budget.weight[by_size]) <= left) | (budget.weight[by_size] == 0)
            setting[by_size[~is_kept]], by_size = budgets.reference[by_size[~is_kept]], by_size[is_kept]
    return setting


def _must_leave(formulation: LiftedModel, domain: Domain) -> Bools:
    (first, last), reference = intervals(formulation, domain), formulation.problem.budgets.reference
    return (reference < first) | (last < reference)


def _confined(formulation: LiftedModel, domain: Domain, chosen: Ints, first: ArrayLike, last: ArrayLike) -> Domain:
    controls = formulation.problem.controls
    low, high = (controls.level[controls.start[chosen] + np.asarray(end, dtype=np.int64)] for end in (first, last))
    domain = domain.narrowed(formulation.layout.u[chosen], low, high)
    for followers in formulation.followers:
        is_open = open_positions(formulation, domain)
        least, most = followers.low.extremes(is_open)[0], followers.high.extremes(is_open)[1]
        # A control without any position has already left the domain empty.
        kept = least <= most
        domain = domain.narrowed(followers.variables[kept], least[kept], most[kept])
    return domain
