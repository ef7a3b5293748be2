"""A problem's choices as the network of a power flow."""

from dataclasses import replace

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.network import Network
from ropf.problem.definition import Problem
from ropf.problem.lifted import OperatingPoint


def flow_network(problem: Problem, setting: Ints, set_points: Floats, dispatch: OperatingPoint | None) -> Network:
    """The units are scheduled as the plan has it, or else as `dispatch` does, or else as the case does."""
    network = problem.set_points.written(problem.network_at(setting), set_points)
    units, own = network.generators, problem.units.own
    if problem.plan is not None:
        is_own = np.array_equal(problem.plan[own], units.pg)
        return network if is_own else replace(network, generators=replace(units, pg=problem.plan[own]))
    if dispatch is None:
        return network
    sent = -dispatch.pg[problem.units.sending]
    links = tuple(replace(link, p=float(p)) for link, p in zip(network.links, sent, strict=True))
    return replace(network, generators=replace(units, pg=dispatch.pg[own], qg=dispatch.qg[own]), links=links)


def network_of(problem: Problem, point: OperatingPoint) -> Network:
    """The network whose power flow is this point's first state, with its voltages as the start."""
    own = problem.part(point)
    network = flow_network(problem, point.setting, point.set_points, own)
    return replace(network, buses=replace(network.buses, vm=own.vm, va=own.va))
