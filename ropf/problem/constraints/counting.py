"""The controls' levels, and the rows that count and price their moves."""

import numpy as np

from ropf.arrays import Bools, Floats, Ints
from ropf.problem.domain import may_stay
from ropf.problem.lifted import Domain, Rows
from ropf.problem.model import LiftedModel
from ropf.problem.products import Envelope, Products


def add_levels(model: LiftedModel) -> None:
    """A start spreads a little less than the budget over the controls that may still stay."""
    problem = model.problem
    controls, budgets, flagged = problem.controls, problem.budgets, problem.flagged

    def spread(domain: Domain) -> tuple[Bools, float]:
        free = may_stay(model, domain)
        return free, min(0.5, 0.9 * (budgets.k + 0.1) / (free.sum() + 1.0))

    def first_levels(x: Floats, domain: Domain) -> Floats:
        free, share = spread(domain)
        return np.where(free & ~problem.stepped, np.where(budgets.reference, 1 - share, share), x[model.layout.u])

    def first_flags(x: Floats, domain: Domain) -> Floats:
        free, share = spread(domain)
        return np.where(free[flagged], share, x[model.layout.flag])

    model.add_variables(
        "level", controls.bus, 0.0, 1.0, value=lambda point, _: controls.levels(point.setting), start=first_levels
    )
    if len(flagged):
        is_away = (controls.rank != budgets.reference[controls.owner])[np.isin(controls.owner, flagged)]
        model.add_followers("flag", controls.bus[flagged], controls.by_position(flagged, is_away), start=first_flags)


def add_budgets(model: LiftedModel) -> None:
    """After the kinds of control have stated their devices."""
    problem, layout, devices = model.problem, model.layout, model.devices
    if not len(problem.controls):
        return
    # The relaxation reads a stepped level off its device's product, unless it has several, or none.
    is_read_off = np.bincount(devices.control[devices.is_level], minlength=len(problem.controls)) == 1
    tied = devices.is_level & (problem.stepped & ~is_read_off)[devices.control]
    if tied.any():
        products = Products(devices.variable[tied], devices.factor[tied], devices.bus[tied])
        model.envelopes.append(Envelope(layout, products, is_backed=True))
    for is_implied in (False, True):
        _add_flag_rows(model, np.flatnonzero(is_read_off[problem.flagged] == is_implied), is_implied)

    for budget in (budget for budget in problem.budgets if budget.can_bind):
        variables, factors, constant = _departures(model, budget.weight)
        row = layout.linear((factors, variables)).sum(axis=0)[None, :]
        model.add_rows(
            budget.kind,
            Rows.of(row, upper=budget.k - constant),
            is_idle=lambda domain: np.array([not may_stay(model, domain).any()]),
            only_counts=True,
        )
    if problem.objective != "violation" and problem.budgets.is_priced.any():
        variables, factors, constant = _departures(model, problem.controls.price)
        model.cost[variables] += factors
        model.offset += constant


def _departures(model: LiftedModel, weight: Floats | Ints) -> tuple[Ints, Floats, float]:
    """The weights of the controls that have left their reference, as factors of some variables and a constant."""
    problem, layout, reference = model.problem, model.layout, model.problem.budgets.reference
    plain = np.flatnonzero(~problem.stepped & (weight > 0))
    factors = np.concatenate((weight[plain] * (1.0 - 2 * reference[plain]), weight[problem.flagged]))
    return (
        np.concatenate((layout.u[plain], layout.flag)),
        factors.astype(float),
        float(weight[plain] @ reference[plain]),
    )


def _add_flag_rows(model: LiftedModel, chosen: Ints, is_implied: bool) -> None:
    """A level is at most its flag's share of the way from its reference to either end: first up, and then down."""
    if not len(chosen):
        return
    problem, layout = model.problem, model.layout
    control, flag = problem.flagged[chosen], layout.flag[chosen]
    u, reference = layout.u[control], problem.controls.levels(np.maximum(problem.budgets.reference, 0))[control]
    # At an end of the range, one row would only repeat the level's own limit.
    rows = Rows.stack(
        Rows.of(layout.linear((1.0, u), (reference - 1, flag)), upper=reference + (reference == 1)),
        Rows.of(layout.linear((-1.0, u), (-reference, flag)), upper=(reference == 0) - reference),
    )
    model.add_rows("flag", rows, is_idle=lambda domain: np.tile(~domain.is_free(flag), 2), is_implied=is_implied)
