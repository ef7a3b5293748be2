"""Units that regulate: each group holds its bus at the set point, or sits at a limit with the voltage to match.

With the square s of a set point, and the *deviation* d = W_ii − s of its bus, every source of the group has

    d ≥ 0 or q at its upper limit,    d ≤ 0 or q at its lower limit.

Several sources of one group share by their keys until they reach a limit. That is the same two disjunctions for each
one's surplus q − key·t, with one free t for the group.
"""

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.problem.constraints.curves import ReactiveLimits
from ropf.problem.disjunctions import Disjunctions, Side
from ropf.problem.grid import Place
from ropf.problem.lifted import OUTWARDS, Domain, Rows
from ropf.problem.model import LiftedModel, narrow
from ropf.problem.states import VoltageControl

# A typical dq/dW at a regulated bus, in per unit.
_DEVIATION_WEIGHT = 10.0
# A source this close to its lower limit, in per unit, is at it.
_AT_LIMIT = 1e-7


def add_regulation(model: LiftedModel, limits: ReactiveLimits) -> None:
    problem, ranges = model.problem, model.problem.set_points
    if ranges.regulation is None:
        return
    bus = ranges.regulation.bus if len(problem.states) == 1 else np.full(len(ranges.lower), -1)
    squares = model.add_variables(
        "set point", bus, ranges.lower**2, ranges.upper**2, value=lambda point, _: point.set_points**2
    )
    for state, place in zip(problem.states, problem.places, strict=True):
        if (control := state.voltage_control) and len(control.slot):
            carrier = control.carriers + place.units.start
            bottom, top = limits.bottom[carrier], limits.top[carrier]
            ends = np.array([model.lower[bottom], model.upper[top]])
            model.lower[bottom], model.upper[top] = ends[0] + control.reserve[0], ends[1] - control.reserve[1]
            deviation = _add_deviations(model, control, place, squares[control.slot])
            group = control.regulation.source_group
            _add_modes(model, deviation[group], _DEVIATION_WEIGHT, (bottom, top), ends)
            if len(joint := np.flatnonzero(np.bincount(group)[group] > 1)):
                surplus = _add_surpluses(model, control, place, joint, bottom[joint], ends[0, joint])
                _add_modes(model, surplus, 1.0, (bottom[joint], top[joint]), ends[:, joint])


def _add_deviations(model: LiftedModel, control: VoltageControl, place: Place, s: Ints) -> Ints:
    """Where the set point may take any voltage that its bus can have, it may as well take that."""
    problem, ranges, bus = model.problem, model.problem.set_points, control.regulation.bus + place.buses.start
    is_free = (model.lower[s] <= model.lower[bus]) & (model.upper[bus] <= model.upper[s]) & (len(problem.states) == 1)
    is_free &= ~np.isin(control.slot, ranges.counted)

    def box(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        return lower[bus] - upper[s], upper[bus] - lower[s]

    reach = np.where(is_free, 0.0, np.inf)
    deviation = model.add_variables(
        "deviation", bus, -reach, reach, value=lambda _, x: x[bus] - x[s], box=box, start=lambda x, _: x[bus] - x[s]
    )
    model.add_rows("deviation", Rows.of(model.layout.linear((1.0, bus), (-1.0, s), (-1.0, deviation)), 0.0, 0.0))

    def bound_voltages(lower: Floats, upper: Floats) -> None:
        narrow(lower, upper, bus, lower[s] + lower[deviation] - OUTWARDS, upper[s] + upper[deviation] + OUTWARDS)

    def fix_held_voltages(domain: Domain) -> Domain:
        """A voltage that a row alone holds at its own limit would leave no interior."""
        held = (domain.lower[deviation] == 0) & (domain.upper[deviation] == 0) & ~domain.is_free(s)
        held &= domain.is_free(bus)
        return domain.narrowed(bus[held], domain.lower[s[held]], domain.upper[s[held]]) if held.any() else domain

    model.implications.append(bound_voltages)
    model.propagators.append(fix_held_voltages)
    return deviation


def _add_modes(model: LiftedModel, excess: Ints, weight: float, outputs: tuple[Ints, Ints], ends: Floats) -> None:
    """An `excess` is negative only at the upper end of its output, and positive only at the lower end."""
    for sign, output, end in ((1.0, outputs[1], ends[1]), (-1.0, outputs[0], ends[0])):
        never = excess[np.isinf(end)]
        narrow(model.lower, model.upper, never, *sorted((0.0, sign * np.inf)))
        can = np.isfinite(end)
        model.add_disjunctions(Disjunctions.of(Side(excess[can], sign, 0.0, weight), Side(output[can], sign, end[can])))


def _add_surpluses(
    model: LiftedModel, control: VoltageControl, place: Place, joint: Ints, bottom: Ints, floor: Floats
) -> Ints:
    """For these sources, which are not alone in their groups."""
    rules, layout = control.regulation, model.layout
    groups, member = np.unique(rules.source_group[joint], return_inverse=True)
    q, key = layout.qg[control.carriers[joint] + place.units.start], rules.key[joint]

    def extreme(pick: np.ufunc, values: Floats) -> Floats:
        result = np.full(len(groups), -np.inf if pick is np.maximum else np.inf)
        pick.at(result, member, values)
        return result

    def total_at(x: Floats) -> Floats:
        is_above = x[bottom] > floor + _AT_LIMIT
        return np.maximum(extreme(np.maximum, np.where(is_above, x[q] / key, -np.inf)), extreme(np.minimum, x[q] / key))

    def total_box(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        return extreme(np.minimum, lower[q] / key) - _AT_LIMIT, extreme(np.maximum, upper[q] / key) + _AT_LIMIT

    def surplus_box(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        return lower[q] - key * upper[t] - _AT_LIMIT, upper[q] - key * lower[t] + _AT_LIMIT

    t = model.add_variables(
        "group total", rules.bus[groups] + place.buses.start, value=lambda _, x: total_at(x), box=total_box
    )[member]
    surplus = model.add_variables(
        "surplus", rules.source_bus[joint] + place.buses.start, value=lambda _, x: x[q] - key * x[t], box=surplus_box
    )
    model.add_rows("sharing", Rows.of(layout.linear((1.0, q), (-key, t), (-1.0, surplus)), 0.0, 0.0))
    return surplus
