"""Whole solves inside a warm process. Run it on a quiet machine.

python -m benchmarks.speed [small] [large] [paper] [warm] [peers] [--against COMMIT|FOLDER] [--rows N]

small   MATPOWER's cases of up to 300 buses, with fixed shunts
large   MATPOWER's and PGLib's cases from 1,354 to 13,659 buses that ropf 0.1.0 closes in 30 s, with fixed shunts
paper   the paper's rows from 1,354 buses up that close
warm    24 load levels through one `ropf.Solver`, against 24 fresh solves
peers   our solve with its proof, against the local solves of PYPOWER, pandapower and Ipopt

With `--against`, each row of the first three is also solved by that code, just before, in a process of its own.
"""

import argparse
import copy
import json
import logging
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any, TypeVar

import numpy as np

import ropf
from benchmarks.compare import HERE, closing_rows, paper_file, unpacked
from benchmarks.tables import number, print_table
from ropf.local.ipopt import default_engine
from ropf.local.solver import LocalSolver
from ropf.local.standing import as_it_stands
from ropf.problem.posing import pose

_Item = TypeVar("_Item")

_SMALL = "5 6ww 9 14 24_ieee_rts 30 _ieee30 39 57 60nordic 89pegase 118 145 _ACTIVSg200 300"
_LARGE = (
    "1354pegase 1951rte _ACTIVSg2000 2736sp 2737sop 2746wop 2746wp 2848rte 2868rte 2869pegase 3012wp 3120sp 3375wp "
    "6468rte 6470rte 9241pegase _ACTIVSg10k 13659pegase"
)
_LARGE_PGLIB = (
    "1354_pegase 1951_rte 2000_goc 2736sp_k 2737sop_k 2742_goc 2746wop_k 2746wp_k 2848_rte 2853_sdet 2868_rte "
    "2869_pegase 3012wp_k 3120sp_k 3375wp_k 3970_goc 4020_goc 4601_goc 4619_goc 4837_goc 5658_epigrids 6468_rte "
    "7336_epigrids 9241_pegase"
)
_WARM = ("case1354pegase", "case_ACTIVSg2000")
_PEERS = ("case30", "case118", "case300", "case1354pegase", "case2869pegase")
# A day's loads, from 0.84 at four in the morning to 1 in the afternoon.
_LEVELS = 0.92 - 0.08 * np.cos(2 * np.pi * (np.arange(24) - 4) / 24)
# A solve is repeated this often, and the quickest counts, but not once it has taken so many seconds.
_REPEATS, _REPEAT_WITHIN = 3, 1.0
_TABLES = ("small", "large", "paper", "warm", "peers")


class Process:
    """A warm process with one tree's code."""

    def __init__(self, tree: Path, options: dict[str, Any]) -> None:
        command = [sys.executable, "-P", str(Path(__file__).with_name("timed_solves.py"))]
        environment, pipe = os.environ | {"PYTHONPATH": str(tree)}, subprocess.PIPE
        self._process = subprocess.Popen(command, env=environment, stdin=pipe, stdout=pipe, text=True)
        self._options = options
        # This one needs every kernel.
        self.solve("case_ACTIVSg500", ["MaxMoves", 1], gap=1e-3)

    def solve(self, case: str, variant: list[Any], **options: Any) -> dict[str, Any]:
        assert self._process.stdin and self._process.stdout
        request = {"case": case, "variant": variant, "options": self._options | options}
        print(json.dumps(request | {"repeats": _REPEATS, "repeat_within": _REPEAT_WITHIN}), file=self._process.stdin)
        self._process.stdin.flush()
        return dict(json.loads(self._process.stdout.readline()))

    def close(self) -> None:
        self._process.communicate()


def quickest(call: Callable[[], _Item]) -> tuple[float, _Item]:
    seconds: list[float] = []
    while len(seconds) < _REPEATS and sum(seconds) < _REPEAT_WITHIN:
        began, value = time.perf_counter(), call()
        seconds.append(time.perf_counter() - began)
    return min(seconds), value


def local_solve(network: ropf.Network, engine: Any = "newton") -> float:
    """The objective of one local solve from the case's own state, with its analysis."""
    return as_it_stands(LocalSolver(pose(network, [ropf.FixedShunts()]), engine)).objective


def some(items: Sequence[_Item], arguments: argparse.Namespace, case: Callable[[_Item], str] = str) -> list[_Item]:
    """`--rows` of them, evenly spread from the first on."""
    chosen = [item for item in items if not arguments.cases or case(item) in arguments.cases]
    count = min(arguments.rows or len(chosen), len(chosen))
    return [chosen[k * len(chosen) // count] for k in range(count)]


def problems(table: str, arguments: argparse.Namespace) -> Iterator[tuple[str, str, list[Any], dict[str, Any]]]:
    """The name, the case, the variant and the options of each row."""
    if table != "paper":
        cases = [f"case{name}" for name in (_SMALL if table == "small" else _LARGE).split()]
        cases += [f"pglib_opf_case{name}" for name in _LARGE_PGLIB.split() if table == "large"]
        yield from ((case, case, ["FixedShunts"], {}) for case in some(cases, arguments))
        return
    for kind, row in some(closing_rows(), arguments, lambda each: each[1]["case"]):
        case, states = row["case"], arguments.initial_states
        initial = str(states.absolute() / f"{case}.csv") if states else "relaxed"
        variant = ["MaxShunts", row["k"]] if kind == "max_shunts" else ["MaxMoves", row["k"], initial]
        yield f"{case}, {kind}", paper_file(case), variant, {"model": "paper"}


def whole_solves(table: str, arguments: argparse.Namespace, ours: Process, theirs: Process | None) -> None:
    ratios, units, lost = {}, [], []

    def rows() -> Iterator[list[object]]:
        for name, case, variant, options in problems(table, arguments):
            then, now = (process and process.solve(case, variant, **options) for process in (theirs, ours))
            assert now
            cells = [name, number(now["seconds"], ".3f"), number(now["gap"], ".1e") or now["status"]]
            if table != "paper":
                units.append(now["seconds"] / quickest(partial(local_solve, ropf.read_case(case)))[0])
                cells.append(number(units[-1], ".1f"))
            if then:
                ratio = then["seconds"] / now["seconds"]
                ratios.update({name: ratio} if then["status"] == "optimal" else {})
                lost.extend([name] * (then["status"] == "optimal" != now["status"]))
                cells += [number(then["seconds"], ".3f"), number(then["gap"], ".1e"), number(ratio, ".1f")]
            yield cells

    header = ["case", "s", "gap", *["in local solves"] * (table != "paper")]
    print_table(header + ["then, s", "gap then", "ratio"] * bool(theirs), rows())
    if units:
        print(f"\n{table}: {geometric_mean(units):.2f} local solves, in the geometric mean.")
    if ratios:
        least = min(ratios, key=ratios.__getitem__)
        print(
            f"\n{table}: the geometric mean of {len(ratios)} ratios is {geometric_mean(ratios.values()):.2f}. "
            f"The least is {ratios[least]:.2f}, on {least}. No longer closed: {', '.join(lost) or 'none'}."
        )


def warm_row(case: str, options: dict[str, Any]) -> list[object]:
    """The two take turns, so that both meet the same machine. The warm solver's first solve counts."""
    network, seconds, results = ropf.read_case(case), np.zeros(2), []
    with ropf.Solver(network, ropf.FixedShunts(), **options) as solver:
        for level in _LEVELS:
            scaled, began = network.with_load_scale(level), time.perf_counter()
            fresh, between = ropf.solve(scaled, ropf.FixedShunts(), **options), time.perf_counter()
            solver.update(scaled)
            results.append((fresh, solver.solve()))
            seconds += between - began, time.perf_counter() - between
    closed = [sum(result.status == "optimal" for result in side) for side in zip(*results, strict=True)]
    gaps = [number(max(result.gap or 0.0 for result in side), ".1e") for side in zip(*results, strict=True)]
    return [case, *map(number, seconds), number(seconds[1] / seconds[0]), *closed, *gaps]


def peer_row(case: str, options: dict[str, Any]) -> list[object]:
    """A peer's cell says if it failed, or ended more than the gap away. pandapower solves its own copy of the case."""
    import pandapower
    import pandapower.networks
    from pypower.api import ppoption, runopf

    network, net = ropf.read_case(case), getattr(pandapower.networks, case)()
    tables = {name: getattr(network.tables, name).copy() for name in ("bus", "gen", "branch", "gencost")}
    # PYPOWER fails on a grid without any rating.
    tables["branch"][:, 5] += 1e5 * (tables["branch"][:, 5] == 0)
    seconds, ours = quickest(partial(ropf.solve, network, ropf.FixedShunts(), **options))

    def by_pypower() -> float:
        given = copy.deepcopy(tables) | {"baseMVA": network.base_mva, "version": "2"}
        solved = runopf(given, ppoption(VERBOSE=0, OUT_ALL=0))
        return float(solved["f"]) if solved["success"] else np.inf

    def by_pandapower() -> float:
        for init in ("flat", "pf"):
            try:
                pandapower.runopp(net, init=init)
            except pandapower.OPFNotConverged:
                continue
            return float(net.res_cost)
        return np.inf

    def cell(call: Callable[[], float]) -> str:
        theirs, objective = quickest(call)
        off = objective / (ours.objective or np.nan) - 1
        return f"{theirs:.3f}" + (", failed" if np.isinf(off) else f", off by {off:.0e}" * bool(abs(off) > 1e-4))

    peers = by_pypower, by_pandapower, partial(local_solve, network, default_engine())
    return [case, f"{seconds:.3f}", number(ours.gap, ".1e"), *map(cell, peers)]


def main(given: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="*", help=f"some of {', '.join(_TABLES)}; by default all")
    parser.add_argument("--against", help="a commit, or a folder with another ropf in it")
    parser.add_argument("--rows", type=int, help="only so many rows of each table")
    parser.add_argument("--cases", nargs="+", help="only the rows of these")
    parser.add_argument("--initial-states", type=Path, help="the paper's, as CASE.csv; else they are computed")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--time-limit", type=float, default=60.0)
    arguments = parser.parse_args(given)
    if unknown := set(arguments.tables) - set(_TABLES):
        parser.error(f"there is no table {unknown.pop()}")
    options, against = {"threads": arguments.threads, "time_limit": arguments.time_limit}, arguments.against
    logging.getLogger("pandapower").setLevel(logging.CRITICAL)
    with ExitStack() as stack, warnings.catch_warnings(action="ignore"):
        ropf.solve(ropf.read_case("case118"), **options)
        processes: list[Process] = []
        for table in arguments.tables or _TABLES:
            if table == "warm":
                header = ["case", "fresh, s", "warm, s", "share", "closed fresh", "warm", "widest gap fresh", "warm"]
                print_table(header, (warm_row(case, options) for case in some(_WARM, arguments)))
            elif table == "peers":
                header = ["case", "ropf, s", "gap", "PYPOWER, s", "pandapower, s", "Ipopt, s"]
                print_table(header, (peer_row(case, options) for case in some(_PEERS, arguments)))
            else:
                trees = [HERE, *([Path(against) if Path(against).is_dir() else unpacked(against)] if against else [])]
                processes = processes or [stack.enter_context(closing(Process(tree, options))) for tree in trees]
                whole_solves(table, arguments, processes[0], processes[1] if against else None)
            print()


if __name__ == "__main__":
    main()
