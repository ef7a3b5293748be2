"""The limits on flows, and the slacks by which soft limits on voltages and flows may be broken.

A bus's slack is its part of the violation, (W_ii − limit²)/(2·limit), and a branch's slack σ is its share above its
rating: |S| ≤ rate·(1 + σ), or |I|² ≤ rate²·(1 + 2σ + σ²). Hard limits on voltages are bounds on W.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats, Ints
from ropf.network import Branches
from ropf.options.table import Model
from ropf.problem.lifted import OUTWARDS, Cones, Rows, parts, scaled, widened
from ropf.problem.model import LiftedModel
from ropf.problem.products import Envelope, Products

# Slacks start at this share of what is allowed, spread over them all.
_FIRST_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class AngleLimits:
    """lower ≤ angle(first) − angle(second) ≤ upper, between nodes. Only a narrow range is linear in x."""

    first: Ints
    second: Ints
    lower: Floats
    upper: Floats


def stated_angles(branches: Branches, model: Model) -> tuple[Floats, Floats]:
    is_limited = model == "matpower"
    return np.where(is_limited, branches.angle_min, -np.inf), np.where(is_limited, branches.angle_max, np.inf)


def branch_angles(model: LiftedModel) -> tuple[Floats, Floats]:
    """The limits that hold in every setting."""
    return stated_angles(model.grid.branches, model.problem.model)


def angle_limits(model: LiftedModel) -> AngleLimits:
    lower, upper = branch_angles(model)
    limited = np.isfinite(lower) | np.isfinite(upper)
    first, second = model.ends.near.reshape(2, -1)[:, limited]
    return AngleLimits(first, second, lower[limited], upper[limited])


def add_limits(model: LiftedModel) -> None:
    """In front of a ratio that can move, a current limit is |S|² ≤ rate²·W_ii."""
    problem, layout, ends = model.problem, model.layout, model.ends
    rate = np.hstack([state.limits.rates for state in problem.states]).ravel()
    limited = np.flatnonzero(np.isfinite(rate))
    if problem.has_slacks:
        _add_voltage_slacks(model)
    if len(limited):
        excess = _add_flow_slacks(model, rate) if problem.has_slacks else None
        if len(openings := model.openings):
            lost = openings.lost_room(len(rate), layout.size)
            excess = -lost if excess is None else excess - lost
        by_power = ends.is_inner[limited] | (problem.flow_limit == "mva")
        if len(plain := limited[~by_power]):
            squares = scaled(rate[plain] ** -2.0, openings.carried(ends.current_squared(layout))[plain])
            model.add_rows("current", Rows.of(squares if excess is None else squares - excess[plain], upper=1.0))
        if len(chosen := limited[by_power]):
            active, reactive = parts(scaled(1.0 / rate[chosen], openings.carried(ends.power(layout))[chosen]))
            last = (sp.csr_array(active.shape) if excess is None else excess[chosen], 1.0)
            first = last if problem.flow_limit == "mva" else (layout.select(ends.bus[chosen]), 0.0)
            model.add_cones("power", Cones.of(first, (active, 0.0), (reactive, 0.0), last))
    if problem.has_slacks:
        slacks = np.concatenate((layout["voltage slack"], layout["flow slack"]))
        if problem.objective == "violation":
            model.cost[slacks] = 1.0
        elif np.isfinite(problem.allowed_violation):
            total = layout.select(slacks).sum(axis=0)[None, :]
            model.add_rows("violation", Rows.of(total, upper=problem.allowed_violation))


def _first_slack(model: LiftedModel) -> float:
    return _FIRST_SHARE * min(model.problem.allowed_violation, 1.0) / (len(model.grid.buses) + len(model.grid.branches))


def _add_voltage_slacks(model: LiftedModel) -> None:
    layout, w = model.layout, model.layout.w
    vmin, vmax = (np.concatenate([getattr(s.limits, end) for s in model.problem.states]) for end in ("vmin", "vmax"))

    def beyond(squares: Floats) -> Floats:
        below = (vmin**2 - squares) / (2 * np.where(vmin > 0, vmin, 1.0))
        return np.maximum(np.maximum((squares - vmax**2) / (2 * vmax), below), 0.0)

    slack = model.add_variables(
        *("voltage slack", w, 0.0),
        value=lambda _, x: beyond(x[w]),
        box=lambda lower, upper: (0.0, np.maximum(beyond(lower[w]), beyond(upper[w])) + OUTWARDS),
        start=lambda x, _: beyond(x[w]) + _first_slack(model),
    )
    over = Rows.of(layout.linear((1.0, w), (-2 * vmax, slack)), upper=vmax**2)
    under = Rows.of(layout.linear((1.0, w), (2 * vmin, slack)), lower=vmin**2)
    model.add_rows("voltage", Rows.stack(over, under[np.flatnonzero(vmin > 0)]))


def _add_flow_slacks(model: LiftedModel, rate: Floats) -> sp.csr_array:
    """For each end, a row for what its limit gains: σ for power, and 2σ + σ² for the square of a current."""
    problem, layout, ends = model.problem, model.layout, model.ends
    is_rated = np.isfinite(rate).reshape(2, -1).any(axis=0)
    bus, power = model.grid.branches.from_bus[is_rated], model.openings.carried(ends.power(layout))

    def beyond(x: Floats) -> Floats:
        flow = np.abs(widened(power, len(x)) @ x) / (np.sqrt(x[ends.bus]) if problem.flow_limit == "current" else 1.0)
        return np.maximum((flow / rate).reshape(2, -1).max(axis=0)[is_rated] - 1, 0.0)

    slack = model.add_variables(
        *("flow slack", bus, 0.0, problem.most_overload),
        value=lambda _, x: beyond(x),
        start=lambda x, _: np.full(len(bus), _first_slack(model)),
    )
    of_end = np.tile(np.maximum(np.cumsum(is_rated) - 1, 0), 2)
    if problem.flow_limit == "mva":
        return layout.select(slack[of_end])
    square = model.add_products("flow slack squared", bus, slack, slack)
    model.envelopes.append(Envelope(layout, Products(square, slack, slack)))
    return layout.linear((2.0, slack[of_end]), (1.0, square[of_end]))
