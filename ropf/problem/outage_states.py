"""An outage as a further state of a problem, which shares the devices, the set points and the dispatch."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ropf.arrays import Floats
from ropf.flow import FlowSolution, Limits, Regulation, participation
from ropf.flow.remnant import Remnant, remnant
from ropf.flow.screening import settled
from ropf.flow.solver import PowerFlow
from ropf.network import Network
from ropf.problem.as_flow import network_of
from ropf.problem.definition import Problem
from ropf.problem.lifted import OperatingPoint
from ropf.problem.links import with_links
from ropf.problem.operated import regulated_units
from ropf.problem.posing import with_states
from ropf.problem.states import GridState, Pickup, VoltageControl
from ropf.problem.units import most_power, separate_units, with_curves

# Units without a limit can make up this multiple of all loads and capacities.
_UNLIMITED_REACH = 2.0


def with_outage_states(problem: Problem, states: Sequence[GridState]) -> Problem:
    """A relaxation of a problem with outages: only these must be withstood, and they are part of the model."""
    return with_states(replace(problem, outages=None), states)


def outage_state(problem: Problem, outage: int) -> GridState | None:
    """For the outage at this place in the list. None if some kind of control cannot be followed into it."""
    assert problem.outages is not None
    first, emergency = problem.states[0], problem.outages.limits
    left = remnant(first.network, problem.outages.listed[outage])
    kinds = [kind.after(left, first.network) for kind in first.kinds]
    if None in kinds:
        return None
    free = np.full(len(left.branches), np.inf)
    network = replace(left.network, branches=replace(left.network.branches, angle_min=-free, angle_max=free))
    network, pickup = _pickup(first, left, network)

    units = with_links(network, separate_units(network, "generation")[0], None)[0]
    is_link, links = np.arange(len(units)) >= units.own.stop, (first.units.pmin, first.units.pmax)
    pmin, pmax = np.where(is_link, np.array(links)[:, left.injectors], (units.pmin, units.pmax))
    units = replace(units, pmin=pmin, pmax=pmax)
    regulation = Regulation.of(network)
    units = regulated_units(network, with_curves(network, units), regulation, first.plan is not None)
    control = VoltageControl(regulation, np.arange(len(regulation.bus)), np.zeros((2, len(regulation.key))))
    voltages = emergency.vmin[left.buses], emergency.vmax[left.buses]
    limits = Limits(*voltages, emergency.rates[:, left.branches], emergency.limits_current)
    return GridState(left.contingency.name, network, units, limits, (*filter(None, kinds),), None, control, 0.0, pickup)


def _pickup(first: GridState, left: Remnant, network: Network) -> tuple[Network, Pickup]:
    """The network's generators get limits that hold every output after the outage."""
    own, units = left.generators, network.generators
    scheduled = units.pg if first.plan is None else first.plan[own]
    low, high = (np.array(end[own]) for end in (first.units.pmin, first.units.pmax))
    pmin, pmax = units.pmin, units.pmax
    if first.plan is not None:
        pmin, pmax = np.minimum(pmin, scheduled), np.maximum(pmax, scheduled)
    # From inside their ranges, it shows which units share an imbalance at any dispatch.
    inside = np.clip(0.0, pmin + 0.5 * np.minimum(pmax - pmin, 1.0), pmax - 0.5 * np.minimum(pmax - pmin, 1.0))
    room = participation(replace(network, generators=replace(units, pg=inside, pmin=pmin, pmax=pmax)))
    parts, is_unlimited = (
        np.array([room.down, room.up]),
        np.array([room.unlimited_down, room.unlimited_up])[:, room.island],
    )
    is_limited, reach = (parts > 0) & ~is_unlimited, _UNLIMITED_REACH * most_power(first.network)
    aim: Floats = np.where(is_limited, [pmin, pmax], np.array([[-reach], [reach]]) * parts * is_unlimited)
    least = np.where(is_limited[0], np.minimum(aim[0], low), low + aim[0])
    most = np.where(is_limited[1], np.maximum(aim[1], high), high + aim[1])
    network = replace(network, generators=replace(units, pmin=least, pmax=most))
    return network, Pickup(left, aim, is_limited)


def in_all_states(problem: Problem, flow: PowerFlow, point: OperatingPoint) -> OperatingPoint:
    """A point of the first state, with the power flow after each outage that the problem has as a state.

    Where that has no solution, the state gets the intact grid's values, which serve as a start.
    """
    intact, parts = flow.solve(network_of(problem, point)), [problem.part(point)]
    for left in (state.pickup.left for state in problem.states if state.pickup):
        after: FlowSolution | OperatingPoint = parts[0]
        if intact.converged:
            start = settled(intact)
            solved = flow.solve(start.network, start=start, contingency=left.contingency)
            after = solved if solved.converged else after
        own = after.vm[left.buses], after.va[left.buses], after.pg[left.injectors], after.qg[left.injectors]
        parts.append(OperatingPoint(*own, point.setting))
    vm, va, pg, qg = (np.concatenate([getattr(part, name) for part in parts]) for name in ("vm", "va", "pg", "qg"))
    return replace(point, vm=vm, va=va, pg=pg, qg=qg)
