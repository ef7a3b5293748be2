"""ropf's Newton method against Ipopt, on the same solves in one process.

python -m benchmarks.local_solver [CASE ...] [--taps]
"""

import argparse
import time
from collections.abc import Iterator

import numpy as np

import ropf
from benchmarks.tables import number, print_table
from ropf.conic.team import blas_threads
from ropf.local.ipopt import default_engine
from ropf.local.solver import LocalSolution, LocalSolver
from ropf.problem.definition import Problem
from ropf.problem.domain import fix_setting, root_domains, round_controls
from ropf.problem.lifted import Domain
from ropf.problem.posing import pose

_CASES = ("case300", "case1354pegase", "case1888rte", "case2869pegase", "case3120sp", "case6468rte", "case_ACTIVSg10k")
_HEADER = (
    "case",
    "solve",
    "iterations",
    "Ipopt's",
    "Ipopt's time over ours",
    "objective over Ipopt's − 1",
    "fallbacks",
)


def compare(case: str, problem: Problem) -> Iterator[list[object]]:
    """Both methods get the same domains and the same starts. Our time includes the analysis, in the first solve."""
    ours, theirs = LocalSolver(problem, "newton"), LocalSolver(problem, default_engine())
    formulation, root, rows = ours.formulation, root_domains(ours.formulation)[0], []

    def both(name: str, domain: Domain, start: LocalSolution | None) -> LocalSolution:
        fallbacks, began = ours.engines.fallbacks, time.process_time()
        found, between = ours.solve(domain, start), time.process_time()
        other = theirs.solve(domain, start)
        ratio = (time.process_time() - between) / (between - began)
        cells = number(ratio, ".1f"), number(found.merit / other.merit - 1, ".0e"), ours.engines.fallbacks - fallbacks
        rows.append([case, name, found.iterate.iterations, other.iterate.iterations, *cells])
        return found

    both("cold, as it stands", fix_setting(formulation, root, problem.controls.initial), None)
    free = both("cold, controls free", root, None)
    setting = round_controls(formulation, root, free.values)
    rounded = both("warm, rounded", fix_setting(formulation, root, setting), free)
    if len(setting):
        changed = np.argsort(np.abs(rounded.slope))[len(setting) // 2]
        setting[changed] = abs(setting[changed] - 1)
        both("warm, one device moved", fix_setting(formulation, root, setting), rounded)
    yield from rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=_CASES)
    parser.add_argument("--taps", action="store_true", help="let transformers move from 0.9 to 1.1")
    arguments = parser.parse_args()
    taps = (0.9, 1.1, 0.0125) if arguments.taps else None
    with blas_threads(1):
        # Loading the compiled kernels is not part of a solve.
        list(compare("", pose(ropf.read_case("case14"))))
        problems = ((case, pose(ropf.read_case(case), tap_range=taps)) for case in arguments.cases)
        print_table(_HEADER, (row for case, problem in problems for row in compare(case, problem)))


if __name__ == "__main__":
    main()
