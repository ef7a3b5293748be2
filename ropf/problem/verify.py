"""Verification of an operating point from the case data.

Nothing here uses the lifted rows or an admittance matrix: each branch is a π section between two ideal
transformers, evaluated from the voltages and from the devices' own lists of positions.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ropf.arrays import Complexes, Floats, Ints
from ropf.flow import Regulation
from ropf.network import Branches, Network
from ropf.network.names import Key
from ropf.problem.definition import WIDEST_VOLTAGES, Problem
from ropf.problem.lifted import OperatingPoint
from ropf.problem.states import Pickup, VoltageControl

# The promise behind "feasible", in per unit and radians.
TOLERANCE = 1e-6

# A kind of constraint, the kind of element that it holds for, and by how much each of those breaks it.
Breach = tuple[str, str, Floats]


@dataclass(frozen=True)
class Violation:
    """The worst breach of one kind of constraint."""

    constraint: str
    where: str
    amount: float

    def __str__(self) -> str:
        return f"{self.constraint} is violated by {self.amount:.3g} at {self.where}"


def branch_power(branches: Branches, vm: Floats, va: Floats) -> tuple[Complexes, Complexes]:
    """The power that enters each branch at its from end and at its to end."""
    v = vm * np.exp(1j * va)
    near = branches.closed * v[branches.from_bus] / (branches.tap * np.exp(1j * branches.shift))
    far = branches.closed * v[branches.to_bus] / branches.to_tap
    series = (near - far) / (branches.r + 1j * branches.x)
    at_terminal = branches.closed * np.conj(branches.y_terminal) * vm[branches.from_bus] ** 2
    return (
        near * np.conj(series + (0.5j * branches.b + branches.y_from) * near) + at_terminal,
        far * np.conj(-series + (0.5j * branches.b + branches.y_to) * far),
    )


def regulation_breaches(rules: Regulation, deviation: Floats, q: Floats, limits: Floats) -> tuple[Floats, Floats]:
    """For each source: how far it is from holding its set point, and from its fair part of its group's output.

    `deviation` is each group's voltage above its set point. `q` and the two rows of `limits` are over the sources.
    """
    group, above, below, key = rules.source_group, q - limits[0], limits[1] - q, np.where(rules.key > 0, rules.key, 1.0)
    unheld = np.minimum(np.abs(deviation[group]), np.where(deviation[group] > 0, above, below))
    # No source that could give less has more for its key than one that could give more.
    most, least = np.full(len(rules.bus), -np.inf), np.full(len(rules.bus), np.inf)
    np.maximum.at(most, group[above > TOLERANCE], (q / key)[above > TOLERANCE])
    np.minimum.at(least, group[below > TOLERANCE], (q / key)[below > TOLERANCE])
    return unheld, np.where(below > TOLERANCE, 0.5 * key * np.maximum(most - least, 0.0)[group], 0.0)


class StateCheck:
    """One state of a problem at a point. `network` has the devices where the point puts them."""

    def __init__(self, problem: Problem, point: OperatingPoint, state: int = 0, network: Network | None = None) -> None:
        self.problem, self.state, self.point = problem, problem.states[state], problem.part(point, state)
        self.network = network or problem.network_at(point.setting, state)
        self._before = point.pg

    @cached_property
    def branch_power(self) -> tuple[Complexes, Complexes]:
        return branch_power(self.network.branches, self.point.vm, self.point.va)

    @cached_property
    def branch_flow(self) -> Floats:
        """At the from ends and at the to ends: the current if currents are limited, or else the apparent power."""
        branches, power = self.network.branches, np.abs(self.branch_power)
        is_current = self.problem.flow_limit == "current"
        return power / self.point.vm[[branches.from_bus, branches.to_bus]] if is_current else power

    def losses(self) -> float:
        """The active power that the branches and the DC links lose, in MW."""
        lost = np.sum(self.branch_power).real - self.point.pg[self.state.units.own.stop :].sum()
        return float(lost * self.network.base_mva)

    def cost(self) -> float:
        """This state's part of the objective, without its weight."""
        if self.problem.objective == "losses":
            return self.losses()
        units, outputs = self.state.units, np.concatenate((self.point.pg, self.point.qg)).tolist()
        return float(sum(cost(p) for cost, p in zip(units.active_cost + units.reactive_cost, outputs, strict=True)))

    def violations(self) -> tuple[Floats, Floats]:
        """Each bus's and each branch's part of the violation. One that keeps its limit to the tolerance has none."""
        limits, vm = self.state.limits, self.point.vm
        nearest = np.clip(vm, limits.vmin, limits.vmax)
        is_broken = np.abs(vm - nearest) > TOLERANCE
        of_buses = np.divide(np.abs(vm**2 - nearest**2), 2 * nearest, out=np.zeros(len(vm)), where=is_broken)
        is_broken = (self.branch_flow - limits.rates).max(axis=0) > TOLERANCE
        return of_buses, np.where(is_broken, (self.branch_flow / limits.rates).max(axis=0) - 1, 0.0)

    def breaches(self) -> list[Breach]:
        problem, state, point, branches = self.problem, self.state, self.point, self.network.branches
        units, limits, mismatch = state.units, state.limits, self._mismatch()
        own, loads = units.own, np.isfinite(units.power_ratio)
        active = _outside(point.pg, units.pmin, units.pmax)
        reactive = _outside(point.qg, *units.reactive_limits(point.pg))
        loss, rate = np.array([(link.loss, link.loss_rate) for link in self.network.links]).reshape(-1, 2).T
        sent, arriving = -point.pg[units.sending], point.pg[units.sending + 1]
        vmin, vmax = limits.vmin, limits.vmax
        if problem.has_slacks:
            vmin, vmax = np.minimum(vmin, WIDEST_VOLTAGES[0]), np.maximum(vmax, WIDEST_VOLTAGES[1])
        checks = [
            ("the active balance", "bus", np.abs(mismatch.real)),
            ("the reactive balance", "bus", np.abs(mismatch.imag)),
            ("a voltage limit", "bus", _outside(point.vm, vmin, vmax)),
            ("an active limit", "generator", active[own]),
            ("a reactive limit", "generator", reactive[own]),
            ("a power factor", "generator", np.where(loads, np.abs(point.qg - units.power_ratio * point.pg), 0.0)[own]),
            ("a DC link's limit", "link", np.maximum(active, reactive)[own.stop :].reshape(-1, 2).max(axis=1)),
            ("a DC link's balance", "link", np.abs(sent - loss - rate * sent - arriving)),
        ]
        if problem.flow_limit != "none" and not problem.has_slacks:
            checks.append(("a flow limit", "branch", (self.branch_flow - limits.rates).max(axis=0)))
        if problem.model == "matpower":
            across = point.va[branches.from_bus] - point.va[branches.to_bus]
            beyond = _outside(across, branches.angle_min, branches.angle_max)
            checks.append(("an angle limit", "branch", np.where(branches.closed, beyond, 0.0)))
        if state.plan is not None:
            checks.append(("the plan", "generator", self._distance_from_plan(state.plan)[own]))
        if state.pickup:
            checks.append(("the pickup of an outage", "generator", self._distance_from_pickup(state.pickup)))
        return checks + (self._regulation(state.voltage_control) if state.voltage_control else [])

    def names(self, kind: str) -> list[Key]:
        """What the source calls each bus, branch, link or unit. A merged unit has the name of one of its generators."""
        network, units = self.network, self.state.units
        if kind == "generator":
            return network.names("generator").of(np.searchsorted(network.generators.row, units.row[units.own]))
        if kind == "link":
            return [link.id or link.row for link in network.links]
        return network.names("bus" if kind == "bus" else "branch").keys

    def _mismatch(self) -> Complexes:
        buses, branches, point = self.network.buses, self.network.branches, self.point
        surplus = -(buses.pd + 1j * buses.qd) - (buses.gs - 1j * buses.bs) * point.vm**2
        np.add.at(surplus, self.state.units.bus, point.pg + 1j * point.qg)
        np.subtract.at(surplus, branches.from_bus, self.branch_power[0])
        np.subtract.at(surplus, branches.to_bus, self.branch_power[1])
        return np.asarray(surplus)

    def _distance_from_plan(self, plan: Floats) -> Floats:
        units = self.state.units
        return unshared(self.point.pg - plan, np.array([units.pmin, units.pmax]) - plan, self.network.island[units.bus])

    def _distance_from_pickup(self, pickup: Pickup) -> Floats:
        own = self.state.units.own
        change = self.point.pg[own] - self._before[pickup.left.generators]
        return unshared(change, pickup.room(self._before), self.network.island[self.state.units.bus[own]])

    def _regulation(self, control: VoltageControl) -> list[Breach]:
        """Each breach is laid on the bus of the source, or on the bus that it regulates."""
        rules, point, group = control.regulation, self.point, control.regulation.source_group
        q, (lower, upper) = rules.total(point.qg), map(rules.total, self.state.units.reactive_limits(point.pg))
        above, below = q - lower, upper - q
        deviation = point.vm[rules.bus] - point.set_points[control.slot]
        unheld, unfair = regulation_breaches(rules, deviation, q, np.array([lower, upper]))
        eaten = np.maximum(control.reserve[0] - above, control.reserve[1] - below)
        return [
            ("a set point", "bus", self._at_buses(rules.bus[group], unheld)),
            ("the sharing of reactive power", "bus", self._at_buses(rules.source_bus, unfair)),
            (
                "a reactive margin",
                "bus",
                self._at_buses(rules.source_bus, np.where(control.reserve.any(axis=0), eaten, 0)),
            ),
        ]

    def _at_buses(self, bus: Ints, amounts: Floats) -> Floats:
        worst = np.zeros(len(self.network.buses))
        np.maximum.at(worst, bus, amounts)
        return worst


def unshared(change: Floats, room: Floats, island: Ints) -> Floats:
    """How far each unit's change is from the share of its `room`, down or up, that gives its island the same total."""
    total = np.bincount(island, change)[island]
    own = np.where(total > 0, room[1], room[0])
    whole = np.bincount(island, own)[island]
    return np.abs(change - np.divide(own * total, whole, out=np.zeros(len(change)), where=whole != 0))


def state_checks(problem: Problem, point: OperatingPoint) -> list[StateCheck]:
    return [StateCheck(problem, point, k) for k in range(len(problem.states))]


def violation_of(problem: Problem, point: OperatingPoint) -> float:
    """How far all states together are beyond their limits on voltages and flows."""
    return _violation(state_checks(problem, point))


def cost_of(problem: Problem, point: OperatingPoint) -> float:
    """The objective at this point, with the prices of its moves."""
    if problem.objective == "violation":
        return violation_of(problem, point)
    counting = (StateCheck(problem, point, k) for k, state in enumerate(problem.states) if state.weight)
    prices = problem.controls.price[point.setting != problem.controls.initial].sum()
    return float(sum(check.state.weight * check.cost() for check in counting) + prices)


def violations(problem: Problem, point: OperatingPoint) -> list[Violation]:
    """Each kind of constraint that the point breaks by more than the tolerance. Empty if it is feasible."""
    budgets = problem.budgets
    spent = zip(budgets, budgets.left(point.setting != budgets.reference), strict=True)
    overspent = [Violation(f"{budget.kind} = {budget.k}", "the devices", -left) for budget, left in spent if left < 0]
    is_ruled_out = not overspent and not problem.allows(point.setting)
    split = [Violation("the rule that no bus is cut off", "the open branches", 1.0)] * is_ruled_out
    return physical_violations(problem, point) + overspent + split


def physical_violations(problem: Problem, point: OperatingPoint) -> list[Violation]:
    """The same without the budgets."""
    found, checks, ranges = [], state_checks(problem, point), problem.set_points
    if len(point.set_points) != len(ranges.initial):
        return [Violation("the number of set points", "the point", abs(len(point.set_points) - len(ranges.initial)))]
    for k, check in enumerate(checks):
        for constraint, kind, amounts in check.breaches() + (_set_point_breaches(check) if k == 0 else []):
            amounts = np.nan_to_num(amounts, nan=np.inf, posinf=np.inf)
            if amounts.size and amounts.max() > TOLERANCE:
                where = f"{kind} {check.names(kind)[amounts.argmax()]}" + f" in the state {check.state.name}" * (k > 0)
                found.append(Violation(constraint, where, float(amounts.max())))
    if problem.has_slacks and (excess := _violation(checks) - problem.allowed_violation) > TOLERANCE:
        found.append(Violation("the violation that is allowed", "the limits", excess))
    return found


def _set_point_breaches(check: StateCheck) -> list[Breach]:
    ranges, point, amounts = check.problem.set_points, check.point, np.zeros(len(check.network.buses))
    if ranges.regulation is None:
        return []
    lower, upper = np.where(check.problem.may_change(point.setting), [ranges.lower, ranges.upper], ranges.initial)
    amounts[ranges.regulation.bus] = _outside(point.set_points, lower, upper)
    return [("the range of a set point", "bus", amounts)]


def _violation(checks: list[StateCheck]) -> float:
    return float(sum(part.sum() for check in checks for part in check.violations()))


def _outside(value: Floats, lower: Floats, upper: Floats) -> Floats:
    return np.maximum(lower - value, value - upper)
