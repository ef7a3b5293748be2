"""Points from before the root: those that the caller hands in, and those of the first heuristics."""

from collections.abc import Callable, Iterable

from ropf.arrays import Ints
from ropf.local.standing import as_it_stands, as_it_stands_again
from ropf.problem.lifted import OperatingPoint
from ropf.problem.verify import cost_of, violations
from ropf.search.by_flows import goes_by_flows, search_by_flows
from ropf.search.run import Run

AS_IT_STANDS = "as it stands"

# A point, or only a setting of the controls.
Start = OperatingPoint | Ints


def take_starts(run: Run, starts: Iterable[Start]) -> list[Ints]:
    """Offer the points that are feasible to the incumbent. Returns the settings of all other starts, to be tried."""
    hints = []
    for start in starts:
        if not isinstance(start, OperatingPoint):
            hints.append(start)
        elif violations(run.problem, start):
            hints.append(start.setting)
        elif run.incumbent.offer(cost_of(run.problem, start), start):
            run.statistics.count_point("given start", 0.0)
    return hints


def solve_as_it_stands(run: Run) -> None:
    """Under a plan with the set points held, a power flow has done that."""
    problem, incumbent = run.problem, run.incumbent
    is_held = goes_by_flows(problem) and problem.plan is not None and problem.rules.set_points != "free"
    is_settled = is_held and (incumbent.as_is or incumbent.best)
    if not (is_settled or run.clock.is_over()):
        earlier = run.kept.standing
        again = run.local.call(AS_IT_STANDS, as_it_stands_again, earlier) if earlier else None
        run.local.start_beside(again or run.local.call(AS_IT_STANDS, as_it_stands))


# Each starts calls with `run.local.start_beside`, or waits for them, or offers points to `run.incumbent` itself.
FIRST_HEURISTICS: list[Callable[[Run], None]] = [
    search_by_flows,
    solve_as_it_stands,
]


def await_first_points(run: Run) -> bool:
    """True if there is a point after that. The grid as it stands is not awaited if another solve has found it."""
    if run.incumbent.as_is:
        run.local.cancel_beside(AS_IT_STANDS)
    run.local.wait_for_those_beside()
    return run.incumbent.best is not None
