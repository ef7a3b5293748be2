"""What one more MW, or one more MVAr, of load at each bus adds to the objective."""

import numpy as np

from ropf.arrays import Floats
from ropf.search.run import Run


def marginal_prices(run: Run) -> Floats | None:
    """A row for each, in the objective's units. Every device stays where the best point has it.

    Under a plan with set points that are not free, they stay too, and a power flow has the answer. Otherwise all that
    is continuous follows, and the local solver's multipliers have it.
    """
    problem, best, found = run.problem, run.incumbent.best, run.incumbent.found
    base = problem.network.base_mva
    if best and problem.set_points.regulation and (found is None or problem.plan is not None):
        from ropf.local.flows import FlowPoints

        flows = FlowPoints(problem)
        return None if (state := flows.at(best.value)) is None else np.array(flows.prices(state)) / base
    if not (found and found.iterate.multipliers and found.iterate.converged):
        return None
    balance = found.iterate.multipliers[0][: 2 * run.formulation.layout.buses].reshape(2, -1)
    prices = -run.formulation.cost_scale / base * balance[:, problem.places[0].buses]
    # Of what the units give more, the load itself is no loss.
    prices[0] -= problem.objective == "losses"
    return np.asarray(prices)
