"""`ropf.advise` with its defaults, against a greedy choice of as many actions by power flows.

python -m benchmarks.greedy [--loads] [CASE ...]

The greedy choice tries every position of every device, and seven values of every set point, and makes the action that
leaves the least violation and then the least losses. It may change an earlier action again, which is free. Only on a
grid of more than 5,000 buses does it keep to the controls with the steepest sensitivities. With --loads, loads and
outputs are scaled to a night's and to a heavy day's, and there are three moves and 20 s.
"""

import argparse
import math
import os
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import ropf
from benchmarks.tables import RUNS, number, print_table, remembered
from ropf.flow import FlowSolution
from ropf.flow.solver import PowerFlow
from ropf.local.flow_search import FlowSearch
from ropf.local.trials import Trials
from ropf.problem.controls.set_points import SetPoints
from ropf.problem.definition import Problem
from ropf.results.audit import stated_problem

# The two RAW files are those of PowerModelsSecurityConstrained.jl.
CASES = ("go_500.raw", "go_617.raw", "case1354pegase", "case6468rte")
TAP_RANGE = (0.9, 1.1, 0.0125)
LOADS = {"night": 0.5, "heavy": 1.15}
_SET_POINT_VALUES = 7
_PRUNED_ABOVE, _KEPT = 5000, 120
# Violations that differ by less are equal.
_SAME = 1e-6


class Greedy:
    """It takes the positions, the ranges and the limits from the problem, and nothing from the search but to prune."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.flow, self.flows = problem, PowerFlow(problem.network), 0
        self.ranges, permits = problem.kind(SetPoints)
        self.group_of = dict(zip(permits.tolist(), self.ranges.counted.tolist(), strict=True))

    def judged(self, setting, set_points, start: FlowSolution | None) -> tuple[tuple[float, float], FlowSolution]:
        network, self.flows = self.ranges.written(self.problem.network_at(setting), set_points), self.flows + 1
        solution = self.flow.solve(network, start=start)
        violation = self.problem.states[0].limits.violation(solution)
        if not solution.converged:
            return (math.inf, math.inf), solution
        return (round(violation / _SAME) * _SAME, solution.losses * network.base_mva), solution

    def actions(self, setting, set_points) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for control in self.candidates(setting, set_points):
            group = self.group_of.get(control)
            if group is None:
                values = [rank for rank in range(self.problem.controls.count[control]) if rank != setting[control]]
            else:
                values = np.linspace(self.ranges.lower[group], self.ranges.upper[group], _SET_POINT_VALUES)
            for value in values:
                ranks, targets = setting.copy(), set_points.copy()
                ranks[control] = value if group is None else 1
                if group is not None:
                    targets[group] = value
                if self.problem.allows(ranks):
                    yield ranks, targets

    def candidates(self, setting, set_points) -> list[int]:
        if len(self.problem.network.buses) <= _PRUNED_ABOVE:
            return list(range(len(setting)))
        search = FlowSearch(Trials(self.problem.within(0.0), 1.0))
        model = search.model(search.trials.of((setting, set_points)))
        slopes, (lower, upper) = model.slopes(1.0 * (model.room < 0)), model.box
        promise = np.nan_to_num(np.maximum(-slopes * lower, -slopes * upper))
        promise *= search.levers.affordable(model.trial.point)
        return search.levers.control[np.argsort(-promise)[:_KEPT]].tolist()

    def choose(self, actions: int) -> dict[str, float]:
        began, choice = time.process_time(), (np.array(self.problem.controls.initial), self.ranges.initial.copy())
        best, solution = self.judged(*choice, None)
        for _ in range(actions):
            start = solution
            for other in self.actions(*choice):
                merit, found = self.judged(*other, start)
                if merit < best:
                    best, solution, choice = merit, found, other
        return {"violation": best[0], "losses": best[1], "flows": self.flows, "seconds": time.process_time() - began}


def scaled(network: ropf.Network, factor: float) -> ropf.Network:
    """With every load and every unit's output times this."""
    buses, units = network.buses, network.generators
    buses = replace(buses, pd=factor * buses.pd, qd=factor * buses.qd)
    return replace(network, buses=buses, generators=replace(units, pg=factor * units.pg))


def row(name: str, network: ropf.Network, **options) -> list[object]:
    options |= {} if network.taps else {"tap_range": TAP_RANGE}
    result = ropf.advise(network, **options)
    problem = stated_problem(network, result)
    greedy = remembered(RUNS / "greedy", problem.fingerprint()[:16], lambda: Greedy(problem).choose(problem.budgets.k))
    before = (result.as_operated_violation, result.as_operated_objective)
    better = (
        step["seconds"]
        for step in result.history
        if step["objective"] is not None and step["objective"] < before[step["minimising"] != "violation"] - _SAME
    )
    margin = greedy["violation"] - result.violation
    is_as_good = margin > _SAME or (margin >= -_SAME and result.objective <= greedy["losses"] * (1 + _SAME))
    return [
        name,
        *(number(violation, ".4f") for violation in (before[0], greedy["violation"], result.violation)),
        *(number(before[1] - losses, ".3f") for losses in (greedy["losses"], result.objective)),
        "yes" if is_as_good else "NO",
        number(result.gap, ".1e"),
        number(next(better, None), ".1f"),
        result.moves_to_cure or "",
        "; ".join(ropf.check(network, result)) or "none",
    ]


def rows(cases: list[str], folder: Path, with_loads: bool, threads: int | None) -> Iterator[list[object]]:
    for case in cases:
        network = ropf.read_case(folder / case if (folder / case).is_file() else case)
        if not with_loads:
            yield row(Path(case).stem, network, threads=threads)
        for load, factor in LOADS.items() if with_loads else ():
            name = f"{Path(case).stem}, {load} ({factor:g})"
            yield row(name, scaled(network, factor), max_moves=3, time_limit=20, threads=threads)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--loads", action="store_true")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--folder", type=Path, default=os.environ.get("ROPF_RAW_FILES", "."), help="of the RAW files")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    violations, gains = ("violation as operated", "greedy", "advise"), ("MW saved, greedy", "advise")
    print_table(
        ["case", *violations, *gains, "as good", "gap", "first advice, s", "moves to cure", "faults"],
        rows(
            arguments.cases or list(CASES[1:2] if arguments.loads else CASES),
            *(arguments.folder, arguments.loads, arguments.threads),
        ),
    )
