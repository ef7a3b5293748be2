"""The paper's gap tables, with our columns beside its own. It resumes where it was interrupted.

python -m benchmarks.gaps --initial-states DIR
"""

import argparse
import itertools
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import ropf
from benchmarks.instances import paper_instance, paper_rows
from benchmarks.tables import RUNS, number, print_table, remembered

CLOSED = 1e-4
_LARGE_BUSES = 6000
_BASELINE_BUSES = 3375
# The cases of the paper's last two tables, with how many of its five plans it closes.
GEN_MOVES = {
    "case1354pegase": 0,
    "case1951rte": 5,
    "case_ACTIVSg2000": 0,
    "case2736sp": 5,
    "case2737sop": 5,
    "case2746wop": 5,
    "case2848rte": 0,
    "case2868rte": 5,
    "case2869pegase": 0,
    "case3012wp": 0,
    "case3120sp": 0,
    "case6468rte": 1,
    "case6470rte": 0,
    "case6495rte": 0,
    "case6515rte": 0,
}


def budget(table: str, row: dict[str, Any], initial_states: Path | None) -> ropf.MaxShunts | ropf.MaxMoves:
    """The variant of one row of the paper's tables. Without its initial states, they are computed as it did."""
    if table == "max_shunts":
        return ropf.MaxShunts(row["k"])
    return ropf.MaxMoves(row["k"], initial_states / f"{row['case']}.csv" if initial_states else "relaxed")


def buses(case: str) -> int:
    return len(paper_instance(case).buses)


def measure(arguments: argparse.Namespace, case: str, variant: Any, method: Any = "bnb") -> dict[str, Any]:
    """Solve one row, and verify its result again."""
    network = paper_instance(case)
    limit = arguments.large_time_limit if len(network.buses) >= _LARGE_BUSES else arguments.time_limit
    limit = limit if method == "bnb" else arguments.baseline_time_limit
    choices: dict[str, Any] = {}
    if isinstance(variant, ropf.GenMoves):
        choices = {"objective": "generation", "flow_limit": arguments.plan_flow_limit}
    result = ropf.solve(
        network, variant, model="paper", method=method, time_limit=limit, threads=arguments.threads, **choices
    )
    if faults := ropf.check(network, result):
        raise AssertionError(f"{case}: {faults}")
    keys = ("status", "objective", "lower_bound", "gap", "nodes", "seconds")
    return {
        "time_limit": limit,
        "threads": result.options["threads"],
        **{key: getattr(result, key) for key in keys},
    }


def cells(row: dict[str, Any]) -> list[object]:
    gap = number(row["gap"], ".1e") or row["status"]
    gap = gap if row["status"] == "optimal" else f"**{gap}**"
    return [
        number(row["objective"]),
        number(row["lower_bound"]),
        gap,
        row["nodes"],
        number(row["seconds"], ".0f"),
    ]


def chosen(arguments: argparse.Namespace, case: str) -> bool:
    return not arguments.cases or case in arguments.cases


def shunt_table(arguments: argparse.Namespace, table: str) -> None:
    closed = []

    def rows() -> Iterator[list[object]]:
        for paper in filter(lambda row: chosen(arguments, row["case"]), paper_rows(table)):
            case, variant = paper["case"], budget(table, paper, arguments.initial_states)
            row = remembered(arguments.runs / table, case, partial(measure, arguments, case, variant))
            closed.append(row["status"] == "optimal")
            best, seconds = paper["paper_best_ub"], paper["paper_bnb_seconds"]
            gap = best and (best - paper["paper_lb"]) / best
            yield [
                case,
                paper["k"],
                *cells(row),
                number(best),
                number(gap, ".1e"),
                ">3600" if seconds == float("inf") else number(seconds, ".0f"),
            ]

    print_table(
        (
            "case",
            "k",
            "objective",
            "bound",
            "gap",
            "nodes",
            "s",
            "paper's best",
            "its root gap",
            "its search, s",
        ),
        rows(),
    )
    print(f"\n{table}: {sum(closed)} of {len(closed)} closed to {CLOSED:g}.\n")


def plan_table(arguments: argparse.Namespace) -> None:
    closed = []

    def rows() -> Iterator[list[object]]:
        for case in filter(partial(chosen, arguments), GEN_MOVES):
            seeds = itertools.count()
            for _ in range(arguments.plans):
                refused: list[str] = []
                for seed in seeds:
                    plan = ropf.random_plan(paper_instance(case), seed, model="paper")
                    row = remembered(
                        arguments.runs / f"gen_moves-{arguments.plan_flow_limit}",
                        f"{case}-{seed}",
                        partial(measure, arguments, case, plan),
                    )
                    if row["status"] != "infeasible" or len(refused) == arguments.replacements:
                        break
                    refused.append(str(seed))
                closed.append(row["status"] == "optimal")
                yield [case, seed, ", ".join(refused), *cells(row), GEN_MOVES[case]]

    header = (
        "case",
        "seed",
        "seeds proved infeasible",
        "objective",
        "bound",
        "gap",
        "nodes",
        "s",
        "paper closes, of 5",
    )
    print_table(header, rows())
    print(f"\ngen_moves: {sum(closed)} of {len(closed)} closed to {CLOSED:g}.\n")


def baseline_table(arguments: argparse.Namespace) -> None:
    def columns(table: str, paper: dict[str, Any]) -> Iterator[str]:
        case, variant = paper["case"], budget(table, paper, arguments.initial_states)
        for method in ("bnb", "paper", "rounding"):
            folder = arguments.runs / (table if method == "bnb" else f"{table}-{method}")
            row = remembered(folder, case, partial(measure, arguments, case, variant, method))
            yield f"{number(row['gap'], '.1e') or 'no point'} ({row['seconds']:.0f})"

    pairs = zip(paper_rows("max_shunts"), paper_rows("max_moves"), strict=True)
    rows = (
        [shunts["case"], *columns("max_shunts", shunts), *columns("max_moves", moves)]
        for shunts, moves in pairs
        if chosen(arguments, shunts["case"]) and buses(shunts["case"]) <= _BASELINE_BUSES
    )
    print_table(("case", "shunts: bnb", "paper", "rounding", "moves: bnb", "paper", "rounding"), rows)


def main() -> None:
    tables = ("max_shunts", "max_moves", "gen_moves", "baselines")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    parser.add_argument("--cases", nargs="+", help="only these cases")
    parser.add_argument("--initial-states", type=Path, help="a folder with CASE.csv for MAXkmoves")
    parser.add_argument("--plans", type=int, default=1, help="random plans for each case of GENmoves")
    parser.add_argument("--plan-flow-limit", choices=("none", "current"), default="none", help="for GENmoves")
    parser.add_argument("--replacements", type=int, default=20, help="infeasible plans to replace at most")
    parser.add_argument("--time-limit", type=float, default=360.0)
    parser.add_argument("--large-time-limit", type=float, default=900.0, help=f"from {_LARGE_BUSES} buses on")
    parser.add_argument("--baseline-time-limit", type=float, default=360.0, help="for 'paper' and 'rounding'")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--runs", type=Path, default=RUNS, help="where finished rows are kept")
    arguments = parser.parse_args()
    for table in arguments.tables:
        if table == "gen_moves":
            plan_table(arguments)
        elif table == "baselines":
            baseline_table(arguments)
        else:
            shunt_table(arguments, table)


if __name__ == "__main__":
    main()
