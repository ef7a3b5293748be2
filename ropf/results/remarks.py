"""Warnings about a solution, and about the state that its case came with."""

from collections.abc import Iterator

import numpy as np

from ropf.errors import listing
from ropf.flow import FlowSolution
from ropf.problem.controls.banks import has_only_conductance
from ropf.problem.definition import Problem
from ropf.problem.lifted import OperatingPoint
from ropf.problem.verify import StateCheck

# Files round their state, so it must break a limit by this much, in per unit or radians, to be named.
_BROKEN = 1e-3
# With a larger imbalance at some bus, in per unit, a state is no power flow, and its flows mean nothing.
_UNBALANCED = 0.05
_LIMITS = {
    "a voltage limit": "voltage",
    "an active limit": "active power",
    "a reactive limit": "reactive power",
    "a DC link's limit": "power",
    "a flow limit": "flow",
    "an angle limit": "angle",
}


def shed_load(problem: Problem, point: OperatingPoint) -> Iterator[str]:
    """A shunt that has only conductance is a load, and the optimum is glad to be rid of it."""
    network, shed = problem.network, {}
    for k, (bank, position) in enumerate(zip(network.banks, problem.positions(point.setting)[0], strict=True)):
        less = (bank.admittances[problem.shunts.initial[k]] - bank.admittances[position]).real
        if less > 0 and has_only_conductance(bank):
            shed[k] = less * point.vm[bank.bus] ** 2 * network.base_mva
    if shed:
        where = listing("bus", network.names("bus").of(problem.shunts.bus[list(shed)]))
        yield (
            f"switching off shunts that have only conductance sheds {sum(shed.values()):.4g} MW of load, at {where}; "
            "to leave them alone, set switchable to 'reactive'"
        )


def broken_limits(problem: Problem) -> Iterator[str]:
    """The limits that the case's own state breaks, which tell bad data from a bad grid."""
    with np.errstate(all="ignore"):
        checks = (stored := _stored_state(problem)).breaches()
    is_flow = checks[0][2].max() < _UNBALANCED
    found = []
    for constraint, kind, amounts in checks:
        worst = np.argsort(-amounts, kind="stable")[: np.count_nonzero(amounts > _BROKEN)]
        if constraint in _LIMITS and len(worst) and (is_flow or kind != "branch"):
            names = stored.names(kind)
            unit = "rad" if constraint == "an angle limit" else "p.u."
            where = listing(kind, [names[k] for k in worst])
            found.append(f"{_LIMITS[constraint]} at {where} (by up to {amounts[worst[0]]:.3g} {unit})")
    if found:
        caveat = "" if is_flow else "; it is not a solved power flow, so its flows are not judged"
        yield f"the state in the case breaks its own limits: {'; '.join(found)}{caveat}"


def no_power_flow(flow: FlowSolution) -> Iterator[str]:
    """Why the grid as operated has no solution, if it has none, or none for some of its buses."""
    if flow.converged and not flow.energised.all():
        dead = listing("bus", flow.network.names("bus").of(np.flatnonzero(~flow.energised)))
        yield (
            f"as operated, no unit holds a voltage in the island of {dead}, which is dead, and no advice can supply "
            "it: take it out of service to get advice for the rest"
        )
    elif not flow.converged:
        from ropf.flow.diagnosis import diagnose
        from ropf.flow.solver import PowerFlow

        yield " ".join(
            [f"the grid as operated has no power flow: {flow.reason}.", *diagnose(PowerFlow(flow.network), flow)]
        )


def imbalance(problem: Problem) -> Iterator[str]:
    """Where the case's own state is furthest from a power flow. Without any solution, bad data is likely there."""
    buses = problem.network.buses
    with np.errstate(all="ignore"):
        (_, _, active), (_, _, reactive), *_ = _stored_state(problem).breaches()
    size = np.nan_to_num(np.hypot(active, reactive))
    if np.ptp(buses.va) > 0 and size.max() > _UNBALANCED:
        worst = np.argsort(-size, kind="stable")[: np.count_nonzero(size > max(_UNBALANCED, 0.2 * size.max()))]
        yield (
            f"the state in the case is no power flow: up to {size.max() * problem.network.base_mva:.4g} MVA do not "
            f"balance, most at {listing('bus', problem.network.names('bus').of(worst))}; check the data there"
        )


def _stored_state(problem: Problem) -> StateCheck:
    buses, units, setting = problem.network.buses, problem.units, problem.controls.initial
    return StateCheck(
        problem, OperatingPoint(buses.vm, buses.va, units.pg, units.qg, setting, problem.set_points.initial)
    )
