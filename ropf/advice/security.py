"""What a search under outages has to say beside its point: the price of security, or the outages that are to blame."""

import math
from dataclasses import replace

from ropf.problem.lifted import OperatingPoint
from ropf.problem.verify import violation_of
from ropf.search.by_flows import ByFlows
from ropf.search.run import Run

# Each search here ends after this many power flows, or this share of the time that is left.
_FLOWS = 400
_TIME_SHARE = 0.4


def intact_objective(run: Run) -> float | None:
    """The least objective that is found with the outages ignored, and no more violation in the intact grid."""
    problem, best = run.problem, run.incumbent.best
    if run.security is None or best is None:
        return None
    if not problem.has_slacks and run.security.intact_objective is not None:
        return min(run.security.intact_objective, best.objective)
    flows = ByFlows(run, replace(problem, outages=None).within(violation_of(problem, best.value)))
    with flows.working("price of security", _TIME_SHARE, _FLOWS):
        found = (start := flows.trials.at(best.value)) and flows.search.search(start)
    return min(found.found.objective, best.objective) if found and found.is_clean else None


def nearest_to_secure(run: Run) -> OperatingPoint | None:
    """Where no secure point is known: the one with the least violation that power flows find."""
    problem = run.problem
    flows = ByFlows(run, replace(problem, rules=replace(problem.rules, limits="soft")).least_violation(math.inf))
    with flows.working("nearest to secure", _TIME_SHARE, _FLOWS):
        start = flows.trials.of((flows.search.levers.rest, problem.set_points.initial))
        found = start and flows.search.search(start)
    return found.point if found else None
