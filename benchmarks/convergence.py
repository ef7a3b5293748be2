"""How far the search closes the gap, with fixed shunts. A command that is stopped goes on where it was.

python -m benchmarks.convergence small    tiny grids, each against many local solves, 30 s each
python -m benchmarks.convergence pglib    PGLib under 1,000 buses, 120 s each
python -m benchmarks.convergence large    PGLib's typical cases from 1,000 to 10,000 buses, 300 s each
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import ropf
from benchmarks.small_grids import multi_start, small_grid
from benchmarks.tables import RUNS, number, print_table, remembered
from ropf.io import locate_case
from ropf.network import Network

_SECONDS = {"small": 30.0, "pglib": 120.0, "large": 300.0}
_SEEDS = 200
_LOCAL_OPTIMUM = Path(__file__).parents[1] / "tests" / "search" / "data" / "local_optimum.m"
# A verified point may miss its limits by 1e-6 per unit, and so cost about this share less than the exact optimum.
_SLACK = 1e-6
# PGLib prints five digits of an objective.
_PRINTED = 5e-5


@dataclass(frozen=True)
class Baseline:
    """A row of PGLib's BASELINE.md, with gaps as shares."""

    buses: int
    objective: float
    qc_gap: float | None
    soc_gap: float | None


def baselines() -> dict[str, Baseline]:
    found = {}
    for line in (locate_case("pglib_opf_case3_lmbd").parent / "BASELINE.md").read_text().splitlines():
        cells = [cell.strip() for cell in line.strip("| ").split("|")]
        if cells[0].startswith("pglib_opf"):
            qc_gap, soc_gap = (float(cell) / 100 if cell[-1].isdigit() else None for cell in cells[5:7])
            found[cells[0]] = Baseline(int(cells[1]), float(cells[4]), qc_gap, soc_gap)
    return found


def cases(suite: str, library: dict[str, Baseline]) -> dict[str, Callable[[], Network]]:
    wanted = {
        "small": lambda name, buses: buses <= 5,
        "pglib": lambda name, buses: buses < 1000,
        "large": lambda name, buses: 1000 <= buses <= 10_000 and "__" not in name,
    }[suite]
    found: dict[str, Callable[[], Network]] = {
        name: partial(ropf.read_case, name) for name, row in library.items() if wanted(name, row.buses)
    }
    if suite == "small":
        found["local_optimum"] = partial(ropf.read_case, _LOCAL_OPTIMUM)
        found |= {f"seed_{seed}": partial(small_grid, seed) for seed in range(_SEEDS)}
    return found


def measure(read: Callable[[], Network], suite: str, seconds: float, threads: int) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore", category=ropf.CaseWarning):
        network = read()
    result = ropf.solve(network, ropf.FixedShunts(), time_limit=seconds, threads=threads)
    row = {key: getattr(result, key) for key in ("status", "objective", "lower_bound", "gap", "nodes", "seconds")}
    return row | {"gave_up": result.gave_up, "multi_start": multi_start(network) if suite == "small" else None}


def is_bound_above(row: dict[str, Any], reference: float, accuracy: float) -> bool:
    """Whether the row claims more than a known point allows."""
    if row["status"] == "infeasible":
        return reference < float("inf")
    return row["lower_bound"] is not None and row["lower_bound"] > reference + accuracy * abs(reference)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("suite", choices=_SECONDS)
    parser.add_argument("--cases", nargs="+", help="only these, as the table names them")
    parser.add_argument("--time-limit", type=float)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--runs", type=Path, default=RUNS, help="where finished rows are kept")
    arguments, library, done = parser.parse_args(), baselines(), []
    suite, seconds = arguments.suite, arguments.time_limit or _SECONDS[arguments.suite]
    folder = arguments.runs / "convergence" / f"{suite}_{seconds:g}s_{arguments.threads}"
    known = cases(suite, library)
    names = {name.removeprefix("pglib_opf_"): name for name in known}
    if unknown := [case for case in arguments.cases or () if case not in names]:
        parser.error(f"{suite} has no case {', '.join(unknown)}")
    chosen = {names[case]: known[names[case]] for case in arguments.cases or names}

    def rows() -> Iterator[list[object]]:
        for name, read in chosen.items():
            row, base = (
                remembered(folder, name, partial(measure, read, suite, seconds, arguments.threads)),
                library.get(name),
            )
            reference, accuracy = (
                (row["multi_start"], _SLACK) if suite == "small" else (library[name].objective, _PRINTED)
            )
            done.append(row | {"is_above": is_bound_above(row, reference, accuracy)})
            gaps = (row["gap"], base and base.soc_gap, base and base.qc_gap)
            yield [
                name.removeprefix("pglib_opf_"),
                row["status"],
                *(number(cost, ".8g") for cost in (row["objective"], reference)),
                *(number(gap, ".1e") for gap in gaps),
                row["nodes"],
                number(row["seconds"], ".1f"),
                "BOUND ABOVE THE OTHER POINT" if done[-1]["is_above"] else row["gave_up"] or "",
            ]

    other = "multi-start" if suite == "small" else "PGLib's point"
    print_table(("case", "status", "objective", other, "gap", "SOC gap", "QC gap", "nodes", "s", "remark"), rows())
    statuses = [row["status"] for row in done]
    print(
        f"\n{statuses.count('optimal')} of {len(done)} closed, {statuses.count('infeasible')} proved infeasible, "
        f"{statuses.count('unknown')} without a point; widest gap {max(row['gap'] or 0.0 for row in done):.1e}; "
        f"longest {max(row['seconds'] for row in done):.1f} s; "
        f"{sum(row['is_above'] for row in done)} bounds above the other point"
    )


if __name__ == "__main__":
    main()
