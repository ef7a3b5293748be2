"""Points by power flows, for a problem that says who regulates."""

from ropf.problem.verify import cost_of, violations
from ropf.search.run import Run


def search_by_flows(run: Run) -> None:
    """Offer the incumbent the grid as it stands."""
    problem = run.problem
    if problem.set_points.regulation is None or len(problem.states) > 1 or run.clock.is_over():
        return
    from ropf.local.flows import FlowPoints

    found = FlowPoints(problem).solve(problem.controls.initial, problem.set_points.initial)
    if found and not violations(problem, found.point):
        run.incumbent.offer(cost_of(problem, found.point), found.point)
