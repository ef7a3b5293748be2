"""Times this tree against an earlier commit, one process after the other. It resumes where it was interrupted.

    python -m benchmarks.compare COMMIT paper|matpower|roots|first|threads [--initial-states DIR]

`paper` has the paper's rows from 1,354 buses up that the first release closes, and `matpower` the same grids as their
files state them, with at most four moves. Both time whole processes. The others take a solve's own clock.
"""

import argparse
import compileall
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from benchmarks.instances import paper_instance, paper_rows
from benchmarks.tables import RUNS, number, print_table, remembered
from ropf.io.matpower import write_case

HERE = Path(__file__).parents[1]
# The paper's tables begin with this many smaller cases, and the first release leaves these rows open.
_SMALL = 10
_OPEN = {
    "max_shunts": {"case1888rte", "case2869pegase", "case6470rte", "case6495rte", "case6515rte"},
    "max_moves": {"case1888rte", "case6495rte", "case6515rte"},
}


@dataclass(frozen=True)
class Row:
    name: str
    case: str
    command: tuple[str, ...]


def unpacked(commit: str) -> Path:
    """That commit's package."""
    if not (folder := RUNS / "commits" / commit).exists():
        archive = subprocess.run(["git", "archive", commit, "ropf"], cwd=HERE, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def run(tree: Path, *command: str) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        path, began = Path(folder, "result.json"), time.perf_counter()
        environment = {**os.environ, "PYTHONPATH": str(tree)}
        subprocess.run(
            [sys.executable, "-m", "ropf", *command, "--json", path], cwd=folder, env=environment, capture_output=True
        )
        seconds, result = time.perf_counter() - began, json.loads(path.read_text())
    first = next((entry["seconds"] for entry in result.get("history", ()) if entry["objective"] is not None), None)
    kept = ("status", "objective", "lower_bound", "gap", "nodes", "seconds")
    return {"process": seconds, "first": first, **{key: result.get(key) for key in kept}}


def paper_file(case: str) -> str:
    if not (path := RUNS / "instances" / f"{case}.m").exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_case(paper_instance(case).tables, path)
    return str(path)


def closing_rows() -> list[tuple[str, dict[str, Any]]]:
    """The paper's rows from 1,354 buses up that close, each with the name of its table."""
    large = {"max_shunts": paper_rows("max_shunts")[_SMALL:], "max_moves": paper_rows("max_moves")[_SMALL:]}
    return [(table, row) for table, rows in large.items() for row in rows if row["case"] not in _OPEN[table]]


def rows_of(arguments: argparse.Namespace) -> Iterator[Row]:
    limit = ("--time-limit", str(arguments.time_limit))
    closing = closing_rows()
    if arguments.table == "paper":
        for table, row in closing:
            case, flags = row["case"], [f"--{table.replace('_', '-')}", str(row["k"])]
            if table == "max_moves":
                states = arguments.initial_states
                flags += ["--initial", str(states.absolute() / f"{case}.csv") if states else "relaxed"]
            yield Row(f"{case}, {table}", case, ("solve", paper_file(case), "--model", "paper", *flags, *limit))
    elif arguments.table == "matpower":
        for case in (row["case"] for table, row in closing if table == "max_moves"):
            yield Row(case, case, ("solve", case, "--max-moves", "4", *limit))
    elif arguments.table == "roots":
        for row in paper_rows("max_shunts")[_SMALL:]:
            flags = ["--model", "paper", "--max-shunts", str(row["k"]), "--cuts", "none"]
            yield Row(row["case"], row["case"], ("bound", paper_file(row["case"]), *flags))
    elif arguments.table == "first":
        # Any gap this large ends a solve at its first point.
        for case in ("case6468rte", "case_ACTIVSg10k"):
            yield Row(case, case, ("solve", case, "--max-moves", "6", "--gap", "1e12", *limit))
    else:
        for threads in "12":
            command = ("bound", "case_ACTIVSg10k", "--max-moves", "4", "--cuts", "none", "--threads", threads)
            yield Row(f"case_ACTIVSg10k, threads {threads}", "case_ACTIVSg10k", command)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("table", choices=("paper", "matpower", "roots", "first", "threads"))
    parser.add_argument("--cases", nargs="*")
    parser.add_argument("--initial-states", type=Path)
    parser.add_argument("--time-limit", type=float, default=360.0)
    arguments, ratios = parser.parse_args(), []
    trees, clock = (unpacked(arguments.commit), HERE), {"first": "first", "roots": "seconds", "threads": "seconds"}
    # An installer leaves bytecode behind, and a first solve the kernels.
    for tree in trees:
        compileall.compile_dir(tree / "ropf", quiet=1)
        run(tree, "solve", "case1354pegase", "--max-moves", "1")

    def measured() -> Iterator[list[object]]:
        for row in rows_of(arguments):
            if not arguments.cases or row.case in arguments.cases:
                both = partial(lambda row: {"runs": [run(tree, *row.command) for tree in trees]}, row)
                then, now = remembered(RUNS / "compare" / arguments.commit / arguments.table, row.name, both)["runs"]
                times = [each[clock.get(arguments.table, "process")] for each in (then, now)]
                ratio = None if None in times else times[0] / times[1]
                ratios.extend([ratio] * (ratio is not None))
                ends = [number(each["gap"], ".1e") or each["status"] for each in (then, now)]
                yield [row.name, *(number(seconds, ".1f") for seconds in times), number(ratio, ".1f"), *ends]

    print_table(["row", "then, s", "now, s", "ratio", "gap then", "gap now"], measured())
    print(f"\nThe geometric mean of {len(ratios)} ratios is {geometric_mean(ratios):.2f}.")


if __name__ == "__main__":
    main()
