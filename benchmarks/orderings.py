"""Compare the orderings on the graphs of real grids: `python -m benchmarks.orderings [CASE ...]`."""

import argparse
import time
import warnings

import numpy as np
import scipy.sparse as sp

from ropf.chordal import CliqueTree, FrontCost, decompose, merge
from ropf.errors import CaseWarning, InputError
from ropf.io import read_case

CASES = (
    "case1354pegase",
    "case_ACTIVSg2000",
    "case2737sop",
    "case3120sp",
    "case6468rte",
    "case9241pegase",
    "case_ACTIVSg10k",
    "case13659pegase",
    "case_ACTIVSg25k",
)
ORDERINGS = ("amd", "minfill", "best")
REPEATS = 3


def bus_graph(case: str) -> sp.coo_array:
    """One entry for each branch."""
    with warnings.catch_warnings(action="ignore", category=CaseWarning):
        network = read_case(case)
    ends = (network.branches.from_bus, network.branches.to_bus)
    return sp.coo_array((np.ones(len(ends[0])), ends), shape=(len(network.buses),) * 2)


def timed_tree(graph: sp.coo_array, ordering: str) -> tuple[CliqueTree, float]:
    """The tree before merging, and the least time for ordering, cliques and merging."""
    times = []
    for _ in range(REPEATS):
        began = time.perf_counter()
        tree = decompose(graph, ordering)
        merge(tree, FrontCost())
        times.append(time.perf_counter() - began)
    return tree, min(times)


def fill_ratio(graph: sp.coo_array) -> str:
    """The edges of our AMD extension over those of SuiteSparse's, if that is installed."""
    try:
        return f"{decompose(graph).fill / decompose(graph, 'cholmod-amd').fill:.3f}"
    except InputError:
        return "n/a"


def row(case: str) -> list[str]:
    """The cells of one case."""
    graph = bus_graph(case)
    trees, seconds = zip(*(timed_tree(graph, ordering) for ordering in ORDERINGS), strict=True)
    return [
        case,
        fill_ratio(graph),
        " / ".join(str(tree.sizes.max()) for tree in trees),
        " / ".join(f"{FrontCost().flops(tree) / 1e9:.3g}" for tree in trees),
        " / ".join(f"{value:.3f}" for value in seconds),
    ]


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, metavar="CASE")
    cases = parser.parse_args().cases
    print(f"Triples are {' / '.join(ORDERINGS)}. Seconds cover ordering, cliques and merging.\n")
    print("| case | AMD fill / SuiteSparse's | largest clique | GFlop | seconds |")
    print("| --- | ---: | ---: | ---: | ---: |")
    for case in cases:
        try:
            print(f"| {' | '.join(row(case))} |", flush=True)
        except InputError as error:
            parser.error(str(error))


if __name__ == "__main__":
    main()
