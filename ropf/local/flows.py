"""Operating points by power flows, for a problem that says who regulates.

A setting, the set points and a dispatch fix the first state. So this is the way from a choice to a point, and the way
to say what one action does.
"""

from dataclasses import dataclass

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.flow import FlowSolution
from ropf.flow.solver import PowerFlow
from ropf.local.watch import Watch
from ropf.problem.as_flow import flow_network, network_of
from ropf.problem.definition import Problem
from ropf.problem.lifted import OperatingPoint
from ropf.problem.security import Screened
from ropf.problem.verify import TOLERANCE, StateCheck

_IN_VIOLATION = ("a voltage limit", "a flow limit")


@dataclass(frozen=True, eq=False)
class FlowPoint:
    """The first state's point, which is not verified. `objective` has the prices of the moves.

    Where the problem minimises the violation, `objective` is the losses. `breach` adds up what is broken of the
    constraints that are no part of the violation. Both count the outages that are `screened`.
    """

    point: OperatingPoint
    flow: FlowSolution
    violation: float
    objective: float
    breach: float = 0.0
    screened: Screened | None = None


class FlowPoints:
    """Keeps the analysis of the first state's network. Each point is screened for the outages of the `watch`."""

    def __init__(self, problem: Problem, watch: Watch | None = None) -> None:
        self.problem, self.watch = problem, watch
        self.flow = watch.security.flow if watch else PowerFlow(problem.network)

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
        network = flow_network(problem, setting, set_points, dispatch)
        solution = self.flow.solve(network, start=start.flow if start else None)
        if not solution.converged:
            return None
        point = OperatingPoint(solution.vm, solution.va, solution.pg, solution.qg, np.array(setting), set_points)
        check = StateCheck(problem, point, network=network)
        prices = problem.controls.price[setting != problem.controls.initial].sum()
        objective = check.losses() if problem.objective == "violation" else check.cost() + float(prices)
        hard = [amounts for name, _, amounts in check.breaches() if problem.has_slacks or name not in _IN_VIOLATION]
        breach = float(sum(amounts[amounts > TOLERANCE].sum() for amounts in hard))
        violation, screened = float(sum(map(np.sum, check.violations()))), None
        if watch := self.watch:
            screened = watch.security.screen(solution, watch.outages)
            violation, breach = (
                violation + float(watch.weight @ screened.violation),
                breach + int(screened.failed.sum()),
            )
        return FlowPoint(point, solution, violation, objective, breach, screened)

    def at(self, point: OperatingPoint) -> FlowPoint | None:
        """The power flow with this point's choices, started from its voltages."""
        own, near = self.problem.part(point), self.flow.solve(network_of(self.problem, point))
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
