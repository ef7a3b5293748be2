"""Solves a problem that is posed already: one method, and then the advice.

Several runs can follow one another in one environment, on the same workers and the same clock:

    with Environment(settings) as environment:
        first = Run(problem, environment, share=0.5)
        search(first)
        second = Run(other_problem, environment)
        result = solve_run(second, [first.incumbent.best.value])
"""

from collections.abc import Iterable

from ropf.advice.moves import advise
from ropf.api.writeup import write_up
from ropf.baselines import paper
from ropf.local.solver import LocalSolver
from ropf.problem.domain import root_domains
from ropf.results.result import Result
from ropf.search.checkpoint import Checkpoint
from ropf.search.driver import branch_and_bound
from ropf.search.first_points import Start, solve_as_it_stands, take_starts
from ropf.search.run import Conclusion, Run

_BASELINES = {"paper": paper.paper, "rounding": paper.round_once, "local": paper.local_only}


def solve_run(run: Run, starts: Iterable[Start] = (), checkpoint: Checkpoint | None = None) -> Result:
    conclusion = search(run, starts, checkpoint)
    worth = advise(run, conclusion.bound)
    if conclusion.is_finished and not (run.incumbent.best or run.incumbent.least_lacking):
        _find_shortfall(run)
    return write_up(run, conclusion, worth)


def search(run: Run, starts: Iterable[Start] = (), checkpoint: Checkpoint | None = None) -> Conclusion:
    """Run the settings' method. Its best point is in `run.incumbent`."""
    hints = take_starts(run, starts)
    if run.settings.method == "bnb":
        return branch_and_bound(run, hints, checkpoint)
    conclusion = _BASELINES[run.settings.method](run)
    solve_as_it_stands(run)
    return conclusion


def _find_shortfall(run: Run) -> None:
    for domain in root_domains(run.formulation):
        run.local.wait_for(run.local.call("shortfall", LocalSolver.diagnose, domain))
