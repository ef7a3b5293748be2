"""Whether the moves that ropf advises are worth making, judged by separate solves.

python -m benchmarks.advice
"""

import argparse
import warnings
from collections.abc import Iterator

import ropf
from benchmarks.tables import number, print_table
from ropf.local.solver import LocalSolver
from ropf.problem.domain import directions, fix_setting
from ropf.results.audit import stated_problem
from ropf.results.points import stored_point
from ropf.search.reserve import IDLE

CASES = ("case30", "case118", "case300", "case_ACTIVSg200", "case1354pegase")
# Two local solves of one setting agree within this share of the objective.
_NOISE = 1e-7


def faults(network: ropf.Network, result: ropf.Result) -> list[str]:
    """Each setting is solved afresh, from the state in the case."""
    problem = stated_problem(network, result)
    solver, setting, initial = LocalSolver(problem), stored_point(problem, result).setting, problem.controls.initial
    (whole,), found = directions(solver.formulation), ropf.check(network, result)
    if result.objective > solver.solve(fix_setting(solver.formulation, whole, initial)).objective * (1 + _NOISE):
        found.append("worse than as it stands")
    for move in (setting != initial).nonzero()[0]:
        undone = setting.copy()
        undone[move] = initial[move]
        cost = solver.solve(fix_setting(solver.formulation, whole, undone)).objective
        if cost < result.objective * (1 + IDLE - _NOISE):
            found.append(f"the move at bus {network.buses.number[problem.controls.bus[move]]} is idle")
    return found


def rows(cases: list[str]) -> Iterator[list[object]]:
    for case in cases:
        network = ropf.read_case(case)
        for objective in ("cost", "generation"):
            results = [ropf.solve(network, ropf.MaxMoves(k), objective=objective, time_limit=60) for k in range(1, 5)]
            cells = [
                f"{r.as_is_objective - r.objective:.3g} ({sum(s['on'] != s['initially_on'] for s in r.shunts)})"
                for r in results
            ]
            wrong = [f"K = {k}: {fault}" for k, result in enumerate(results, 1) for fault in faults(network, result)]
            yield [case, objective, number(results[0].as_is_objective), *cells, "; ".join(wrong) or "none"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    warnings.simplefilter("ignore", ropf.CaseWarning)
    print_table(
        ["case", "objective", "as it stands", *(f"K = {k}" for k in range(1, 5)), "faults"],
        rows(parser.parse_args().cases),
    )
