"""The root relaxation without cuts on every row of the paper's tables: its bound, and its time against MOSEK's.

python -m benchmarks.roots --initial-states DIR
"""

import argparse
import statistics
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import ropf
from benchmarks.gaps import budget
from benchmarks.instances import paper_instance, paper_rows
from benchmarks.tables import RUNS, number, print_table, remembered

# The reference bounds are within 1e-6 of the optimum, as ours are, and are printed to two decimals.
_AGREEMENT = 2e-6
_ROUNDING = 0.01


def measure(case: str, variant: Any, threads: int | None) -> dict[str, Any]:
    """`seconds` runs from the parsed case to the certified bound."""
    return vars(ropf.bound(paper_instance(case), variant, model="paper", cuts="none", threads=threads))


def cells(row: dict[str, Any], reference: float | None) -> list[object]:
    agrees = reference is None or abs(row["lower_bound"] - reference) <= _AGREEMENT * reference + _ROUNDING
    remark = "" if row["status"] == "optimal" else " **not converged**"
    remark += "" if agrees else f" **not {reference}**"
    return [number(row["lower_bound"]) + remark, row["iterations"], number(row["seconds"])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--initial-states", type=Path, help="a folder with CASE.csv for MAXkmoves")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--runs", type=Path, default=RUNS, help="where finished rows are kept")
    arguments = parser.parse_args()
    shunts, moves, timed = (
        {row["case"]: row for row in paper_rows(t)} for t in ("max_shunts", "max_moves", "root_seconds")
    )
    # Loading the compiled kernels is not part of a solve.
    measure("case1354pegase", ropf.MaxShunts(4), arguments.threads)
    speedups = []

    def solved(table: str, paper: dict[str, Any]) -> dict[str, Any]:
        variant = budget(table, paper, arguments.initial_states)
        return remembered(
            arguments.runs / f"root-{table}", paper["case"], partial(measure, paper["case"], variant, arguments.threads)
        )

    def rows() -> Iterator[list[object]]:
        for case, paper in sorted((timed | shunts).items(), key=lambda item: len(paper_instance(item[0]).buses)):
            first, mosek = solved("max_shunts", paper), timed.get(case, {}).get("mosek_seconds_merged")
            speedups.extend([mosek / first["seconds"]] if mosek else [])
            against_mosek = [number(mosek), number(mosek and speedups[-1], ".1f")]
            # The reference bounds belong to the paper's own initial states.
            reference = moves[case]["sdp_bound"] if case in moves and arguments.initial_states else None
            second = cells(solved("max_moves", moves[case]), reference) if case in moves else [""] * 3
            yield [case, *cells(first, paper.get("sdp_bound")), *against_mosek, *second]

    header = (
        "case",
        "MAXkshunts bound",
        "iterations",
        "s",
        "paper's MOSEK, s",
        "ratio",
        "MAXkmoves bound",
        "iterations",
        "s",
    )
    print_table(header, rows())
    mean = statistics.geometric_mean(speedups)
    print(f"\n{len(speedups)} ratios: geometric mean {mean:.1f}, least {min(speedups):.1f}.")


if __name__ == "__main__":
    main()
