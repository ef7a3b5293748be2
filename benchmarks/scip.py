"""SCIP on the exported nonconvex problem, beside ropf: `python -m benchmarks.scip [--time-limit S]`."""

import argparse
import locale
import math
import tempfile
from dataclasses import dataclass
from pathlib import Path

import ropf
from ropf.errors import require
from ropf.export import write_minlp
from ropf.problem.definition import Problem
from ropf.problem.posing import pose

CASES = ("case14", "case30")
# ropf's default, so that both stop at the same gap.
GAP = 1e-4


@dataclass(frozen=True)
class Outcome:
    """What a solver reached. None stands for no point, or no bound."""

    objective: float | None
    lower_bound: float | None
    seconds: float

    def cells(self) -> list[str]:
        """The objective, the bound, the gap relative to the objective, and the time."""
        values = ["none" if value is None else f"{value:.2f}" for value in (self.objective, self.lower_bound)]
        gap = "none"
        if self.objective and self.lower_bound is not None:
            gap = f"{(self.objective - self.lower_bound) / abs(self.objective):.1e}"
        return [*values, gap, f"{self.seconds:.1f}"]


def run_scip(problem: Problem, time_limit: float, feasibility: float = 1e-6) -> Outcome:
    """Solve the problem's .nl file with SCIP, on one thread. The default `feasibility` is its own."""
    model = require("pyscipopt", "bench", "the comparison with SCIP").Model()
    model.hideOutput()
    # PySCIPOpt restores this locale by Python's alias, which for C.UTF-8 is one that need not be installed.
    locale.setlocale(locale.LC_NUMERIC, "C")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem.nl")
        write_minlp(problem, path)
        model.readProblem(str(path))
    model.setParams(
        {"limits/time": min(time_limit, model.infinity()), "limits/gap": GAP, "numerics/feastol": feasibility}
    )
    model.optimize()
    objective, bound = model.getObjVal() if model.getNSols() else None, model.getDualbound()
    if model.isInfinity(abs(bound)):
        bound = math.inf if bound > 0 else None
    return Outcome(objective, bound, model.getSolvingTime())


def main(arguments: list[str] | None = None) -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scip", description=__doc__)
    parser.add_argument("--time-limit", type=float, default=600.0, metavar="S", help="for each solve (600)")
    time_limit = parser.parse_args(arguments).time_limit
    if not time_limit > 0:
        parser.error("the time limit must be positive")
    # Loading the compiled kernels is not part of a solve.
    ropf.solve(ropf.read_case(CASES[0]))
    print("| case | solver | objective | lower bound | gap | seconds |")
    print("| --- | --- | ---: | ---: | ---: | ---: |")
    for case in CASES:
        network = ropf.read_case(case)
        result = ropf.solve(network, time_limit=time_limit)
        ours = Outcome(result.objective, result.lower_bound, result.seconds)
        for solver, outcome in (("ropf", ours), ("SCIP", run_scip(pose(network), time_limit))):
            print("| " + " | ".join([case, solver, *outcome.cells()]) + " |", flush=True)


if __name__ == "__main__":
    main()
