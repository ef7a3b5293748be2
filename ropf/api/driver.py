"""Solves a problem that is posed already: one method, and then the advice. Soft limits take a search before that."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from ropf.advice.by_flows import moves_to_cure
from ropf.advice.moves import advise
from ropf.api.soft_limits import find_least_violation
from ropf.api.writeup import write_up
from ropf.local.solver import LocalSolver
from ropf.problem.definition import Problem
from ropf.problem.domain import root_domains
from ropf.results.result import Result
from ropf.search.checkpoint import Checkpoint
from ropf.search.driver import branch_and_bound
from ropf.search.first_points import Start, solve_as_it_stands, take_starts
from ropf.search.run import Conclusion, Environment, Run


def solve_problem(
    problem: Problem, environment: Environment, starts: Sequence[Start] = (), checkpoint: Checkpoint | None = None
) -> Result:
    if checkpoint:
        checkpoint.check(problem)
    if not problem.is_soft:
        return solve_run(Run(problem, environment), starts, checkpoint)
    least = find_least_violation(problem, environment, starts, checkpoint)
    run = Run(problem.within(least.allowed), environment)
    run.monitor.resume(least.history, 0)
    if least.point is not None:
        return solve_run(run, [least.point, *starts], checkpoint, least.conclusion)
    if least.conclusion.is_finished:
        _find_shortfall(run)
    is_infeasible = least.conclusion.bound == math.inf
    return write_up(run, replace(least.conclusion, bound=math.inf if is_infeasible else -math.inf), {})


def solve_run(
    run: Run, starts: Iterable[Start] = (), checkpoint: Checkpoint | None = None, of_violation: Conclusion | None = None
) -> Result:
    conclusion = search(run, starts, checkpoint)
    worth = advise(run, conclusion.bound)
    if conclusion.is_finished and not (run.incumbent.best or run.incumbent.least_lacking or run.security):
        _find_shortfall(run)
    cure = moves_to_cure(run)
    return replace(write_up(run, conclusion, worth, of_violation), moves_to_cure=cure)


def search(run: Run, starts: Iterable[Start] = (), checkpoint: Checkpoint | None = None) -> Conclusion:
    """Run the settings' method. Its best point is in `run.incumbent`."""
    hints = take_starts(run, starts)
    if run.settings.method == "bnb":
        return branch_and_bound(run, hints, checkpoint)
    from ropf.baselines import paper

    baselines = {"paper": paper.paper, "rounding": paper.round_once, "local": paper.local_only}
    conclusion = baselines[run.settings.method](run)
    solve_as_it_stands(run)
    return conclusion


def _find_shortfall(run: Run) -> None:
    for domain in root_domains(run.formulation):
        run.local.wait_for(run.local.call("shortfall", LocalSolver.diagnose, domain))
