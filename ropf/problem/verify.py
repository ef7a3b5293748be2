"""Verification of an operating point from the case data.

Nothing here uses the lifted rows or an admittance matrix: each branch is an ideal transformer followed by its
π section, evaluated from the voltages.
"""

from dataclasses import dataclass

import numpy as np

from ropf.arrays import Complexes, Floats
from ropf.network import Network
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


def branch_power(network: Network, point: OperatingPoint) -> tuple[Complexes, Complexes]:
    """The power that enters each branch at its from end and at its to end."""
    branches, v = network.branches, point.vm * np.exp(1j * point.va)
    behind_transformer = v[branches.from_bus] / (branches.tap * np.exp(1j * branches.shift))
    far = v[branches.to_bus]
    series = (behind_transformer - far) / (branches.r + 1j * branches.x)
    return (
        behind_transformer * np.conj(series + 0.5j * branches.b * behind_transformer),
        far * np.conj(-series + 0.5j * branches.b * far),
    )


def branch_flow(problem: Problem, point: OperatingPoint) -> Floats:
    """The larger end's current if currents are limited, and otherwise its apparent power."""
    branches, (sent, received) = problem.network.branches, np.abs(branch_power(problem.network, point))
    if problem.flow_limit == "current":
        sent, received = sent / point.vm[branches.from_bus], received / point.vm[branches.to_bus]
    return np.maximum(sent, received)


def cost_of(problem: Problem, point: OperatingPoint) -> float:
    """The objective at this point."""
    units = problem.units
    outputs = np.concatenate((point.pg, point.qg)).tolist()
    return float(sum(cost(p) for cost, p in zip(units.active_cost + units.reactive_cost, outputs, strict=True)))


def violations(problem: Problem, point: OperatingPoint) -> list[Violation]:
    """Each kind of constraint that the point breaks by more than the tolerance. Empty if it is feasible."""
    buses, branches, units = problem.network.buses, problem.network.branches, problem.units
    at_bus, at_unit, at_branch = ("bus", buses.number), ("generator", units.row), ("branch", branches.row)
    mismatch = _mismatch(problem, point)
    loads = np.isfinite(units.power_ratio)
    checks = [
        ("the active balance", at_bus, np.abs(mismatch.real)),
        ("the reactive balance", at_bus, np.abs(mismatch.imag)),
        ("a voltage limit", at_bus, _outside(point.vm, buses.vmin, buses.vmax)),
        ("an active limit", at_unit, _outside(point.pg, units.pmin, units.pmax)),
        ("a reactive limit", at_unit, _outside(point.qg, units.qmin, units.qmax)),
        ("a power factor", at_unit, np.where(loads, np.abs(point.qg - units.power_ratio * point.pg), 0.0)),
    ]
    if problem.flow_limit != "none":
        checks.append(("a flow limit", at_branch, branch_flow(problem, point) - branches.rate))
    if problem.model == "matpower":
        difference = point.va[branches.from_bus] - point.va[branches.to_bus]
        checks.append(("an angle limit", at_branch, _outside(difference, branches.angle_min, branches.angle_max)))
    if problem.plan is not None:
        checks.append(("the plan", at_unit, _distance_from_plan(problem, problem.plan, point.pg)))
    found = []
    for constraint, (kind, names), amounts in checks:
        amounts = np.nan_to_num(amounts, nan=np.inf, posinf=np.inf)
        if amounts.size and amounts.max() > TOLERANCE:
            found.append(Violation(constraint, f"{kind} {names[amounts.argmax()]}", float(amounts.max())))
    if problem.budget and (excess := int((point.on != problem.budget.reference).sum()) - problem.budget.k) > 0:
        found.append(Violation(f"{problem.budget.kind} = {problem.budget.k}", "the shunts", excess))
    return found


def _mismatch(problem: Problem, point: OperatingPoint) -> Complexes:
    buses, branches = problem.network.buses, problem.network.branches
    on = problem.shunts.bus[problem.shunts.state(point.on)]
    surplus = -(buses.pd + 1j * buses.qd)
    surplus[on] -= (buses.gs[on] - 1j * buses.bs[on]) * point.vm[on] ** 2
    sent, received = branch_power(problem.network, point)
    np.add.at(surplus, problem.units.bus, point.pg + 1j * point.qg)
    np.subtract.at(surplus, branches.from_bus, sent)
    np.subtract.at(surplus, branches.to_bus, received)
    return surplus


def _outside(value: Floats, lower: Floats, upper: Floats) -> Floats:
    return np.maximum(lower - value, value - upper)


def _distance_from_plan(problem: Problem, plan: Floats, pg: Floats) -> Floats:
    """How far each unit is from the common move that gives the same total."""
    change = (pg - plan).sum()
    room = (problem.units.pmax if change > 0 else problem.units.pmin) - plan
    return np.abs(pg - plan - (room * change / room.sum() if room.any() else 0.0))
