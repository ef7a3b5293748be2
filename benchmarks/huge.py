"""Grids that are huge or have huge cliques, with at most four moves. It resumes where it was interrupted.

python -m benchmarks.huge [CASE ...]
"""

import argparse
import contextlib
import warnings
from functools import partial
from typing import Any

import psutil

import ropf
from benchmarks.tables import RUNS, number, print_table, remembered

# Each case with its time limit and the gap that is asked for.
CASES = {
    "pglib_opf_case4661_sdet": (60.0, 1e-4),
    "case_ACTIVSg25k": (400.0, 1e-4),
    "case_ACTIVSg70k": (1800.0, 5e-3),
}


def measure(case: str) -> dict[str, Any]:
    """The memory is the most that this process and its workers held together at a report of progress."""
    network, (seconds, gap), peak, process = ropf.read_case(case), CASES[case], 0, psutil.Process()

    def sample(_: ropf.Progress) -> None:
        nonlocal peak
        with contextlib.suppress(psutil.NoSuchProcess):
            peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children())))

    result = ropf.solve(network, ropf.MaxMoves(4), time_limit=seconds, gap=gap, progress=sample)
    assert ropf.check(network, result) == []
    first = next((row["seconds"] for row in result.history if row["objective"] is not None), None)
    return {"first": first, "peak": peak, **{key: getattr(result, key) for key in ("objective", "gap", "seconds")}}


def cells(case: str) -> list[object]:
    row, (seconds, gap) = remembered(RUNS / "huge", case, partial(measure, case)), CASES[case]
    found = (number(row["first"], ".0f"), number(row["objective"]), number(row["gap"], ".1e"))
    return [case, f"{seconds:g}", f"{gap:g}", *found, number(row["seconds"], ".0f"), number(row["peak"] / 1e9, ".1f")]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    warnings.simplefilter("ignore", ropf.CaseWarning)
    header = ["case", "limit, s", "gap asked", "first point, s", "objective", "gap", "s", "GB"]
    print_table(header, map(cells, parser.parse_args().cases))
