"""Verification of an operating point from the case data.

Nothing here uses the lifted rows or an admittance matrix: each branch is a π section between two ideal
transformers, evaluated from the voltages and from the devices' own lists of positions.
"""

from dataclasses import dataclass

import numpy as np

from ropf.arrays import Complexes, Floats
from ropf.network.names import Key
from ropf.problem.definition import Problem
from ropf.problem.lifted import OperatingPoint

# The promise behind "feasible", in per unit and radians.
TOLERANCE = 1e-6


@dataclass(frozen=True)
class Violation:
    """The worst breach of one kind of constraint."""

    constraint: str
    where: str
    amount: float

    def __str__(self) -> str:
        return f"{self.constraint} is violated by {self.amount:.3g} at {self.where}"


def branch_power(problem: Problem, point: OperatingPoint) -> tuple[Complexes, Complexes]:
    """The power that enters each branch at its from end and at its to end."""
    branches, v = problem.network.branches, point.vm * np.exp(1j * point.va)
    tap, to_tap = problem.network.ratios_at(problem.positions(point.setting)[1])
    near, far = v[branches.from_bus] / (tap * np.exp(1j * branches.shift)), v[branches.to_bus] / to_tap
    series = (near - far) / (branches.r + 1j * branches.x)
    at_terminal = np.conj(branches.y_terminal) * point.vm[branches.from_bus] ** 2
    return (
        near * np.conj(series + (0.5j * branches.b + branches.y_from) * near) + at_terminal,
        far * np.conj(-series + (0.5j * branches.b + branches.y_to) * far),
    )


def branch_flow(problem: Problem, point: OperatingPoint) -> Floats:
    """At the from ends and at the to ends: the current if currents are limited, and otherwise the apparent power."""
    branches, power = problem.network.branches, np.abs(branch_power(problem, point))
    return power / point.vm[[branches.from_bus, branches.to_bus]] if problem.flow_limit == "current" else power


def losses(problem: Problem, point: OperatingPoint) -> float:
    """The active power that the branches and the DC links lose, in MW."""
    lost = np.sum(branch_power(problem, point)).real - point.pg[problem.units.own.stop :].sum()
    return float(lost * problem.network.base_mva)


def cost_of(problem: Problem, point: OperatingPoint) -> float:
    """The objective at this point."""
    if problem.objective == "losses":
        return losses(problem, point)
    units = problem.units
    outputs = np.concatenate((point.pg, point.qg)).tolist()
    return float(sum(cost(p) for cost, p in zip(units.active_cost + units.reactive_cost, outputs, strict=True)))


def violations(problem: Problem, point: OperatingPoint) -> list[Violation]:
    """Each kind of constraint that the point breaks by more than the tolerance. Empty if it is feasible."""
    found, budget = physical_violations(problem, point), problem.budget
    if budget and (excess := _counted(problem, point) - budget.k) > 0:
        found.append(Violation(f"{budget.kind} = {budget.k}", "the devices", excess))
    return found


def physical_violations(problem: Problem, point: OperatingPoint) -> list[Violation]:
    """The same without the budget."""
    found = []
    for constraint, kind, amounts in breaches(problem, point):
        amounts = np.nan_to_num(amounts, nan=np.inf, posinf=np.inf)
        if amounts.size and amounts.max() > TOLERANCE:
            where = element_names(problem, kind)[amounts.argmax()]
            found.append(Violation(constraint, f"{kind} {where}", float(amounts.max())))
    return found


def breaches(problem: Problem, point: OperatingPoint) -> list[tuple[str, str, Floats]]:
    """Each kind of constraint, the kind of element that it holds for, and by how much each of those breaks it."""
    buses, branches, units = problem.network.buses, problem.network.branches, problem.units
    mismatch, own, loads = _mismatch(problem, point), units.own, np.isfinite(units.power_ratio)
    active, reactive = _outside(point.pg, units.pmin, units.pmax), _outside(point.qg, units.qmin, units.qmax)
    loss, rate = np.array([(link.loss, link.loss_rate) for link in problem.network.links]).reshape(-1, 2).T
    sent, arriving = -point.pg[units.sending], point.pg[units.sending + 1]
    checks = [
        ("the active balance", "bus", np.abs(mismatch.real)),
        ("the reactive balance", "bus", np.abs(mismatch.imag)),
        ("a voltage limit", "bus", _outside(point.vm, buses.vmin, buses.vmax)),
        ("an active limit", "generator", active[own]),
        ("a reactive limit", "generator", reactive[own]),
        ("a power factor", "generator", np.where(loads, np.abs(point.qg - units.power_ratio * point.pg), 0.0)[own]),
        ("a DC link's limit", "link", np.maximum(active, reactive)[own.stop :].reshape(-1, 2).max(axis=1)),
        ("a DC link's balance", "link", np.abs(sent - loss - rate * sent - arriving)),
    ]
    if problem.flow_limit != "none":
        checks.append(("a flow limit", "branch", (branch_flow(problem, point) - branches.rates).max(axis=0)))
    if problem.model == "matpower":
        difference = point.va[branches.from_bus] - point.va[branches.to_bus]
        checks.append(("an angle limit", "branch", _outside(difference, branches.angle_min, branches.angle_max)))
    if problem.plan is not None:
        checks.append(("the plan", "generator", _distance_from_plan(problem, problem.plan, point.pg)[own]))
    return checks


def element_names(problem: Problem, kind: str) -> list[Key]:
    """What the source calls each bus, branch, link or unit. A merged unit has the name of one of its generators."""
    network, units = problem.network, problem.units
    if kind == "generator":
        return network.names("generator").of(np.searchsorted(network.generators.row, units.row[units.own]))
    if kind == "link":
        return [link.id or link.row for link in network.links]
    return network.names("bus" if kind == "bus" else "branch").keys


def _counted(problem: Problem, point: OperatingPoint) -> int:
    """The shunts that inject anything, or the devices that have moved."""
    network, shunts, (banks, taps) = problem.network, problem.shunts, problem.positions(point.setting)
    if problem.budget and problem.budget.kind == "max_shunts":
        return sum(network.banks[k].admittances[banks[k]] != 0 for k in np.flatnonzero(shunts.switchable))
    return int((banks != shunts.initial).sum() + (taps != [tap.initial for tap in network.taps]).sum())


def _mismatch(problem: Problem, point: OperatingPoint) -> Complexes:
    network = problem.network
    admittance = network.admittance_at(problem.positions(point.setting)[0])
    surplus = -(network.buses.pd + 1j * network.buses.qd) - admittance.conj() * point.vm**2
    sent, received = branch_power(problem, point)
    np.add.at(surplus, problem.units.bus, point.pg + 1j * point.qg)
    np.subtract.at(surplus, network.branches.from_bus, sent)
    np.subtract.at(surplus, network.branches.to_bus, received)
    return surplus


def _outside(value: Floats, lower: Floats, upper: Floats) -> Floats:
    return np.maximum(lower - value, value - upper)


def _distance_from_plan(problem: Problem, plan: Floats, pg: Floats) -> Floats:
    """How far each unit is from the common move that gives the same total."""
    change = (pg - plan).sum()
    room = (problem.units.pmax if change > 0 else problem.units.pmin) - plan
    return np.abs(pg - plan - (room * change / room.sum() if room.any() else 0.0))
