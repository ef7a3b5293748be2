"""Ordinary optimal power flow on cases as their files state them, against MATPOWER's and PGLib's own figures.

python -m benchmarks.own_cases matpower|pglib
"""

import argparse
import csv
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import ropf
from benchmarks.convergence import baselines
from benchmarks.tables import RUNS, number, print_table, remembered

_MATPOWER_BUSES = 3400
_PGLIB_BUSES = 1000


def solve(name: str, seconds: float, threads: int | None) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore", category=ropf.CaseWarning):
        result = ropf.solve(ropf.read_case(name), ropf.FixedShunts(), time_limit=seconds, threads=threads)
    return {key: getattr(result, key) for key in ("status", "objective", "lower_bound", "gap", "nodes", "seconds")}


def matpower_references() -> Iterator[tuple[str, float | None, None]]:
    """Each case with the objective of MATPOWER's `runopf`, where that converged."""
    with (Path(__file__).parent / "reference" / "matpower_cases.csv").open() as file:
        for row in csv.DictReader(file):
            if int(row["buses"]) < _MATPOWER_BUSES:
                yield row["case"], float(row["runopf_objective"]) if row["runopf_objective"] else None, None


def pglib_references() -> Iterator[tuple[str, float, float | None]]:
    """Each case with its AC objective and its SOC gap, from the package's BASELINE.md."""
    for name, row in baselines().items():
        if row.buses < _PGLIB_BUSES:
            yield name, row.objective, row.soc_gap


def faults(row: dict[str, Any], reference: float | None, soc_gap: float | None) -> list[str]:
    """How a row misses its reference. PGLib prints five digits of an objective and rounds its gaps up."""
    if reference is None:
        return []
    if row["objective"] is None:
        return ["no point"]
    excess = (row["objective"] - reference) / abs(reference)
    if soc_gap is None:
        checks = {
            "above": excess > 1e-4,
            "below": excess < -1e-5,
            "bound above": row["lower_bound"] > reference * (1 + 1e-5),
        }
    else:
        checks = {"above": excess > 2e-4, "below": excess < -2e-4, "wider than SOC": row["gap"] > soc_gap}
    return [name for name, failed in checks.items() if failed]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("library", choices=("matpower", "pglib"))
    parser.add_argument("--time-limit", type=float, default=60.0)
    parser.add_argument("--threads", type=int)
    parser.add_argument("--runs", type=Path, default=RUNS, help="where finished rows are kept")
    arguments = parser.parse_args()

    def rows() -> Iterator[list[object]]:
        for name, reference, soc_gap in (
            matpower_references() if arguments.library == "matpower" else pglib_references()
        ):
            row = remembered(
                arguments.runs / "own_cases",
                name,
                partial(solve, name, arguments.time_limit, arguments.threads),
            )
            figures = (
                number(row["objective"], ".8g"),
                number(reference, ".8g"),
                number(row["gap"], ".1e"),
                number(soc_gap, ".1e"),
            )
            yield [
                name,
                row["status"],
                *figures,
                row["nodes"],
                number(row["seconds"], ".1f"),
                ", ".join(faults(row, reference, soc_gap)),
            ]

    print_table(("case", "status", "objective", "reference", "gap", "SOC gap", "nodes", "s", "remark"), rows())


if __name__ == "__main__":
    main()
