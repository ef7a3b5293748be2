"""Tap changers with ratios from 0.9 to 1.1 in steps of 0.0125.

    python -m benchmarks.devices closing|gains

`closing` has fixed shunts and no flow limits. `gains` has the files' own limits and free shunts, and sets each row
against the same problem with fixed taps.
"""

import argparse
import itertools
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import ropf
from benchmarks.tables import RUNS, number, print_table, remembered
from ropf.results.summary import moved

TAP_RANGE = (0.9, 1.1, 0.0125)
CLOSING = ("case14", "case57", "case118", "case300", "case_ACTIVSg200", "case_ACTIVSg500", "case1354pegase")
# The solve with fixed taps has its point early, and would spend the rest of its time on the bound.
_FIXED_SHARE = 0.3
GAINS = ("case2869pegase", "case3120sp", "case6468rte")


def solve(case: str, *variants: Any, **options: Any) -> dict[str, Any]:
    network = ropf.read_case(case)
    result = ropf.solve(network, *variants, **options)
    assert ropf.check(network, result) == []
    row = {
        key: getattr(result, key) for key in ("objective", "as_is_objective", "lower_bound", "gap", "nodes", "seconds")
    }
    return row | {"taps": len(result.taps), "moved": len(moved(result.taps))}


def closing(cases: list[str], seconds: float) -> Iterator[list[object]]:
    options = {"tap_range": TAP_RANGE, "objective": "generation", "flow_limit": "none", "time_limit": seconds}
    for case in cases or CLOSING:
        row = remembered(RUNS / "taps", case, partial(solve, case, ropf.FixedShunts(), **options))
        values = (number(row[key]) for key in ("as_is_objective", "objective", "lower_bound"))
        yield [
            case,
            row["taps"],
            row["moved"],
            *values,
            number(row["gap"], ".1e"),
            row["nodes"],
            number(row["seconds"], ".1f"),
        ]


def gains(cases: list[str], seconds: float, threads: int | None) -> Iterator[list[object]]:
    for case, objective, k in itertools.product(cases or GAINS, ("generation", "losses"), (None, 10)):
        run = partial(solve, case, *[ropf.MaxMoves(k or 0)] * bool(k), objective=objective, threads=threads)
        name = f"{case}-{objective}-{k}"
        fixed = remembered(RUNS / "taps", f"{name}-fixed", partial(run, time_limit=_FIXED_SHARE * seconds))
        row = remembered(RUNS / "taps", name, partial(run, time_limit=seconds, tap_range=TAP_RANGE))
        gain = None if None in (fixed["objective"], row["objective"]) else fixed["objective"] - row["objective"]
        values = (number(value) for value in (row["as_is_objective"], fixed["objective"], row["objective"], gain))
        yield [
            case,
            objective,
            k or "",
            f"{row['moved']} of {row['taps']}",
            *values,
            number(row["gap"], ".1e"),
            number(row["seconds"], ".0f"),
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=("closing", "gains"))
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--time-limit", type=float, default=60.0)
    parser.add_argument("--threads", type=int, help="for `gains`")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ropf.CaseWarning)
    if arguments.table == "closing":
        header = ["case", "taps", "moved", "as it stands", "objective", "bound", "gap", "nodes", "s"]
        print_table(header, closing(arguments.cases, arguments.time_limit))
    else:
        header = [
            "case",
            "objective",
            "moves",
            "taps moved",
            "as it stands",
            "fixed taps",
            "with taps",
            "gain",
            "gap",
            "s",
        ]
        print_table(header, gains(arguments.cases, arguments.time_limit, arguments.threads))


if __name__ == "__main__":
    main()
