"""Measurements of the native conic solver, each as a table.

python -m benchmarks.solver clarabel|factor|warm|memory|merge
"""

import argparse
import resource
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any
from unittest.mock import patch

import numpy as np

import ropf
from benchmarks.instances import paper_instance, paper_rows
from benchmarks.tables import number, print_table
from ropf.conic.kkt.system import KktSystem
from ropf.conic.team import blas_threads
from ropf.relaxation.sdp import Sdp
from ropf.workers.pool import ProcessPool

Rows = Iterator[list[object]]

_NODES_PER_TREE = 30
_DGEMM_SIZE = 2000


def instance(case: str) -> tuple[ropf.Network, ropf.MaxShunts]:
    """A case with the paper's k; one that the paper does not have keeps half of its shunts."""
    network = paper_instance(case)
    k = {row["case"]: row["k"] for row in paper_rows("max_shunts")}.get(case)
    return network, ropf.MaxShunts(k or int(((network.buses.gs != 0) | (network.buses.bs != 0)).sum()) // 2)


def root(case: str, **options: Any) -> ropf.Bound:
    return ropf.bound(*instance(case), model="paper", cuts="none", **options)


def clarabel(arguments: argparse.Namespace) -> Rows:
    """case | native bound | s | Clarabel's bound | its status | s | ratio"""
    for case in ("case1354pegase", "case1888rte", "case2737sop"):
        ours = root(case, threads=arguments.threads)
        theirs = root(case, solver="clarabel", threads=arguments.threads, time_limit=arguments.time_limit)
        ending = "time limit" if theirs.seconds >= arguments.time_limit else "stalled"
        status = "converged" if theirs.status == "optimal" else ending
        times = number(theirs.seconds, ".1f"), number(theirs.seconds / ours.seconds, ".0f")
        yield [case, number(ours.lower_bound), number(ours.seconds), number(theirs.lower_bound), status, *times]


def factor(arguments: argparse.Namespace) -> Rows:
    """case | threads | GFlop | factorisation, GFlop/s | DGEMM, GFlop/s | share"""
    original, matrix = KktSystem.factor, np.random.default_rng(0).random((_DGEMM_SIZE, _DGEMM_SIZE))
    calls: list[tuple[float, float]] = []

    def timed(system: KktSystem, values: Any) -> int:
        began, replaced = time.perf_counter(), original(system, values)
        calls.append((system.analysis.flops, time.perf_counter() - began))
        return replaced

    for case in ("case_ACTIVSg2000", "case9241pegase"):
        for threads in sorted({1, arguments.threads}):
            calls.clear()
            with patch.object(KktSystem, "factor", timed):
                root(case, threads=threads, time_limit=4)
            with blas_threads(threads):
                dgemm = 2 * _DGEMM_SIZE**3 / float(np.median([_seconds(lambda: matrix @ matrix) for _ in range(3)]))
            flops, seconds = np.median(calls, axis=0)
            figures = (flops / 1e9, flops / seconds / 1e9, dgemm / 1e9, flops / seconds / dgemm)
            yield [case, threads, *(number(figure) for figure in figures)]


def warm(_: argparse.Namespace) -> Rows:
    """case | gap | warm children | their iterations | the same nodes, cold | ratio"""
    original, counts, enough = Sdp.solve, [], threading.Event()

    def twice(sdp: Sdp, domain: Any, **options: Any) -> Any:
        found = original(sdp, domain, **options)
        if options["warm"] is not None and not enough.is_set():
            counts.append((found.iterations, original(sdp, domain, **{**options, "warm": None}).iterations))
            enough.set() if len(counts) == _NODES_PER_TREE else None
        return found

    total = np.zeros(3, dtype=int)
    # The gaps are tight enough to need a tree without cuts.
    for case, gap in (
        ("case118", 1e-6),
        ("case300", 1e-4),
        ("case_ACTIVSg500", 1e-4),
        ("case1354pegase", 1e-6),
        ("case1951rte", 1e-5),
    ):
        counts.clear()
        enough.clear()
        with patch.object(Sdp, "solve", twice):
            ropf.solve(*instance(case), model="paper", cuts="none", gap=gap, threads=1, stop=enough)
        total += (sums := np.array([len(counts), *np.sum(counts, axis=0)]))
        yield [case, gap, *sums, number(sums[1] / sums[2])]
    yield ["all", "", *total, number(total[1] / total[2])]


def _root_with_memory(case: str, threads: int) -> tuple[int, ropf.Bound, float]:
    found = root(case, threads=threads)
    return len(paper_instance(case).buses), found, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def memory(arguments: argparse.Namespace) -> Rows:
    """case | buses | status | iterations | s | peak GB"""
    for case in ("case1354pegase", "case6468rte", "case_ACTIVSg10k", "case13659pegase", "case_ACTIVSg25k"):
        # A fresh process has no earlier peak. It finds the function by its module's real name.
        from benchmarks import solver

        with ProcessPool(1) as pool:
            buses, found, peak = pool.submit(solver._root_with_memory, case, arguments.threads).result()
        yield [case, buses, found.status, found.iterations, number(found.seconds, ".1f"), number(peak)]


def merge(arguments: argparse.Namespace) -> Rows:
    """solver | case | none | auto | molzahn | sliwak"""

    def cell(solver: Any, case: str, rule: Any) -> str:
        tree = ropf.Relaxation(*instance(case), model="paper", solver=solver, merge=rule).clique_tree
        runs = [
            root(case, solver=solver, merge=rule, threads=arguments.threads)
            for _ in range(2 if solver == "native" else 1)
        ]
        return f"{min(run.seconds for run in runs):.2f} s ({len(tree)}, {tree.sizes.max()}, {runs[0].iterations})"

    for solver, case in (
        ("native", "case1354pegase"),
        ("native", "case2737sop"),
        ("native", "case2848rte"),
        ("clarabel", "case118"),
    ):
        yield [solver, case, *(cell(solver, case, rule) for rule in ("none", "auto", "molzahn", "sliwak"))]


def _seconds(call: Callable[[], object]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def main() -> None:
    tables = {table.__name__: table for table in (clarabel, factor, warm, memory, merge)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+", choices=tables)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--time-limit", type=float, default=600.0, help="for each of Clarabel's solves")
    arguments = parser.parse_args()
    # Loading the compiled kernels is not part of a solve.
    root("case1354pegase")
    for name in arguments.tables:
        print_table(str(tables[name].__doc__).split(" | "), tables[name](arguments))
        print()


if __name__ == "__main__":
    main()
