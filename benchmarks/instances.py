"""The paper's instances, made from MATPOWER's cases, and the numbers published for them.

The authors' reader departs from the case files in four ways. With the same edits made to the tables, the
`paper` model gives their numbers:

1. Units at buses of type 1 are dropped.
2. Limits are summed only over adjacent rows of a bus; a later run of rows replaces the earlier ones.
3. A bus takes the cost of its last row even if that unit is off, and pays the constant term even if all are.
4. Six Polish cases have the phase shifts that they had before MATPOWER reversed them in 2018.
"""

import argparse
import csv
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ropf.errors import InputError
from ropf.io.matpower import CaseTables, build_network, read_tables, write_case
from ropf.io.matpower import columns as col
from ropf.network import Network

REFERENCE = Path(__file__).parent / "reference"

_REVERSED_SHIFTS = {"case2383wp", "case2736sp", "case2737sop", "case2746wop", "case2746wp", "case3375wp"}
_OUTPUT_AND_LIMITS = [col.PG, col.QG, col.PMIN, col.PMAX, col.QMIN, col.QMAX]
_COUNTS = {"shunts", "k", "paper_bnb_nodes"}


def paper_instance(name: str) -> Network:
    """A MATPOWER case as the paper's authors read it, to be solved with the `paper` model."""
    return build_network(paper_tables(read_tables(name)))


def paper_tables(tables: CaseTables) -> CaseTables:
    """The tables after the four edits. Units are switched off, not removed, so rows keep their numbers."""
    if tables.gencost is None:
        raise InputError(f"{tables.name} has no costs, so it is not one of the paper's instances")
    gen, gencost, branch = tables.gen.copy(), tables.gencost.copy(), tables.branch.copy()
    load_buses = set(tables.bus[tables.bus[:, col.BUS_TYPE] == col.PQ, col.BUS_I])
    was_on = gen[:, col.GEN_STATUS] > 0
    gen[:, col.GEN_STATUS] = 0
    for rows in _last_runs(gen[:, col.GEN_BUS], load_buses):
        running = [row for row in rows if was_on[row]]
        if running:
            gen[running, col.GEN_STATUS] = 1
            gencost[running[-1]] = gencost[rows[-1]]
        elif _constant_term(gencost[rows[-1]]) != 0:
            gen[rows[-1], col.GEN_STATUS] = 1
            gen[rows[-1], _OUTPUT_AND_LIMITS] = 0
    if tables.name in _REVERSED_SHIFTS:
        branch[:, col.SHIFT] = 0.0 - branch[:, col.SHIFT]
    return replace(tables, gen=gen, gencost=gencost, branch=branch)


def _last_runs(gen_bus: np.ndarray, dropped: set[float]) -> list[list[int]]:
    """For each bus that keeps its units, the last run of adjacent rows of `gen`."""
    runs: dict[float, list[int]] = {}
    previous = None
    for row, bus in enumerate(gen_bus.tolist()):
        if bus not in dropped:
            runs[bus] = [*runs[bus], row] if bus == previous else [row]
        previous = bus
    return list(runs.values())


def _constant_term(cost: np.ndarray) -> float:
    count = int(cost[col.NCOST])
    return cost[col.COST + count - 1] if cost[col.MODEL] == col.POLYNOMIAL and count else 0.0


def paper_rows(variant: Literal["max_shunts", "max_moves", "root_seconds"]) -> list[dict[str, Any]]:
    """The rows of one of the paper's tables. An empty cell is None, and a time of '>3600' is infinite."""
    with (REFERENCE / f"{variant}.csv").open(encoding="utf-8", newline="") as file:
        return [{column: _typed(column, cell) for column, cell in row.items()} for row in csv.DictReader(file)]


def _typed(column: str, cell: str) -> str | float | None:
    if not cell:
        return None
    if column == "case":
        return cell
    if cell.startswith(">"):
        return float("inf")
    return int(cell) if column in _COUNTS else float(cell)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.instances",
        description="Write a MATPOWER case as the paper's authors read it, for `ropf solve --model paper`.",
    )
    parser.add_argument("name", help="a case of the matpower package, such as case1354pegase")
    parser.add_argument("--out", required=True, metavar="FILE", help="the .m or .mat file to write")
    options = parser.parse_args(arguments)
    try:
        write_case(paper_instance(options.name).tables, options.out)
    except InputError as error:
        parser.exit(2, f"error: {error}\n")


if __name__ == "__main__":
    main()
