"""Operating points by power flows, for a problem that says who regulates.

A setting, the set points and a dispatch fix the first state. So this is the way from a choice to a point, and the way
to say what one action does.
"""

from dataclasses import dataclass, replace

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.flow import FlowSolution
from ropf.flow.solver import PowerFlow
from ropf.network import Network
from ropf.problem.definition import Problem
from ropf.problem.lifted import OperatingPoint
from ropf.problem.verify import TOLERANCE, StateCheck

_IN_VIOLATION = ("a voltage limit", "a flow limit")


@dataclass(frozen=True, eq=False)
class FlowPoint:
    """The first state's point, which is not verified. `objective` has the prices of the moves.

    Where the problem minimises the violation, `objective` is the losses. `breach` adds up what is broken of the
    constraints that are no part of the violation.
    """

    point: OperatingPoint
    flow: FlowSolution
    violation: float
    objective: float
    breach: float = 0.0


class FlowPoints:
    """Keeps the analysis of the first state's network."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.flow = problem, PowerFlow(problem.network)

    def solve(
        self,
        setting: Ints,
        set_points: Floats,
        *,
        dispatch: OperatingPoint | None = None,
        start: FlowPoint | None = None,
    ) -> FlowPoint | None:
        """None if the power flow has no solution. Without a plan, the units start from the outputs of `dispatch`."""
        problem = self.problem
        network = self._dispatched(problem.set_points.written(problem.network_at(setting), set_points), dispatch)
        solution = self.flow.solve(network, start=start.flow if start else None)
        if not solution.converged:
            return None
        point = OperatingPoint(solution.vm, solution.va, solution.pg, solution.qg, np.array(setting), set_points)
        check = StateCheck(problem, point, network=network)
        prices = problem.controls.price[setting != problem.controls.initial].sum()
        objective = check.losses() if problem.objective == "violation" else check.cost() + float(prices)
        hard = [amounts for name, _, amounts in check.breaches() if problem.has_slacks or name not in _IN_VIOLATION]
        breach = float(sum(amounts[amounts > TOLERANCE].sum() for amounts in hard))
        return FlowPoint(point, solution, float(sum(map(np.sum, check.violations()))), objective, breach)

    def at(self, point: OperatingPoint) -> FlowPoint | None:
        """The power flow with this point's choices, started from its voltages."""
        own, problem = self.problem.part(point), self.problem
        network = problem.set_points.written(problem.network_at(point.setting), point.set_points)
        network = replace(network, buses=replace(network.buses, vm=own.vm, va=own.va))
        near = self.flow.solve(self._dispatched(network, own))
        return self.solve(own.setting, own.set_points, dispatch=own, start=FlowPoint(own, near, 0.0, 0.0))

    def prices(self, found: FlowPoint) -> tuple[Floats, Floats]:
        """What one more per unit of active, and of reactive, load at each bus adds to the objective, if nobody acts."""
        problem, solution = self.problem, found.flow
        sensitivities = self.flow.sensitivities(solution)
        if problem.objective == "losses":
            gradient = sensitivities.losses()
            return -gradient.p * problem.network.base_mva, -gradient.q * problem.network.base_mva
        gradient = sensitivities.adjoint(share=self.cost_by_share(solution))
        return -gradient.p, -gradient.q

    def cost_by_share(self, solution: FlowSolution) -> Floats:
        """The derivative of the units' costs by each island's share."""
        room, units = solution.participation, self.problem.units
        marginal = np.array([cost.slope_at(p) for cost, p in zip(units.active_cost, solution.pg, strict=True)])
        change = np.where(solution.share[room.island] >= 0, room.up, room.down)
        return np.bincount(room.island, marginal[units.own] * change, len(solution.share)).astype(float)

    def _dispatched(self, network: Network, dispatch: OperatingPoint | None) -> Network:
        problem, units, own = self.problem, network.generators, self.problem.units.own
        if problem.plan is not None:
            is_own = np.array_equal(problem.plan[own], units.pg)
            return network if is_own else replace(network, generators=replace(units, pg=problem.plan[own]))
        if dispatch is None:
            return network
        sent = -dispatch.pg[problem.units.sending]
        links = tuple(replace(link, p=float(p)) for link, p in zip(network.links, sent, strict=True))
        return replace(network, generators=replace(units, pg=dispatch.pg[own], qg=dispatch.qg[own]), links=links)
