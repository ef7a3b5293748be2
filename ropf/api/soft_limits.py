"""The first of the two searches under soft limits: for the least violation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ropf.problem.definition import Problem
from ropf.problem.lifted import OperatingPoint
from ropf.problem.verify import violations
from ropf.results.wording import LEAST_VIOLATION
from ropf.search.checkpoint import Checkpoint
from ropf.search.driver import branch_and_bound
from ropf.search.first_points import FIRST_HEURISTICS, Start, await_first_points, take_starts
from ropf.search.progress import Progress
from ropf.search.run import Conclusion, Environment, Run, whole_violation

# The shares of the time that is left which go to the first points, and then to the proof; with no point, to both.
_FIRST_SHARE = 0.5
_PROOF_SHARE = 0.45
_LONE_SHARE = 0.85
# Of the gap, the search for the least violation may leave the first share, and the objective may use the second.
_SEARCH_GAP, _ALLOWANCE = 0.5, 0.25
# The violation that bounds the variables of that search is this much above a known point's, which leaves an interior.
_HEADROOM = 1.05


@dataclass(frozen=True, eq=False)
class LeastViolation:
    """The best `point`, and how the search ended. The objective is then minimised within the `allowed` violation."""

    point: OperatingPoint | None
    allowed: float
    conclusion: Conclusion
    history: Sequence[Progress] = field(default=())


def find_least_violation(
    problem: Problem, environment: Environment, starts: Sequence[Start], checkpoint: Checkpoint | None
) -> LeastViolation:
    settings = replace(environment.settings, gap=_SEARCH_GAP * environment.settings.gap)
    starts, security = [*starts, *_as_operated(problem)], environment.security(problem)
    for point in (start for start in starts if isinstance(start, OperatingPoint)):
        if not violations(problem.within(0.0), point) and not (security and security.violation(point)):
            return LeastViolation(point, 0.0, Conclusion("closed", 0.0, 0))

    run = Run(problem.least_violation(math.inf), environment, settings=settings, share=_FIRST_SHARE)
    hints = take_starts(run, starts)
    if (ceiling := checkpoint.violation_ceiling() if checkpoint else None) is None:
        for heuristic in FIRST_HEURISTICS:
            heuristic(run)
        await_first_points(run)
        run.tick()
        ceiling = _HEADROOM * run.incumbent.objective + _SEARCH_GAP * LEAST_VIOLATION * settings.gap
    conclusion = Conclusion("closed", 0.0, 0)
    if run.incumbent.objective > 0:
        first, share = run, _PROOF_SHARE if math.isfinite(ceiling) else _LONE_SHARE
        run = Run(problem.least_violation(ceiling), environment, settings=settings, share=share)
        run.monitor.resume(first.monitor.history, 0)
        take_starts(run, [first.incumbent.best.value] if first.incumbent.best else [])
        conclusion = branch_and_bound(run, hints, checkpoint)
        await_first_points(run)
    if run.incumbent.best is None:
        return LeastViolation(None, math.inf, conclusion, run.monitor.history)
    least = whole_violation(run, run.incumbent.best.value)
    allowed = least and least + _ALLOWANCE * environment.settings.gap * max(least, LEAST_VIOLATION)
    return LeastViolation(run.incumbent.best.value, allowed, conclusion, run.monitor.history)


def _as_operated(problem: Problem) -> list[OperatingPoint]:
    if problem.set_points.regulation is None or len(problem.states) > 1:
        return []
    from ropf.local.flows import FlowPoints

    found = FlowPoints(problem).solve(problem.controls.initial, problem.set_points.initial)
    return [found.point] if found else []
