"""The root relaxation at load levels from 0.5 to 1.1, with a plan and without. None may stall.

python -m benchmarks.load_levels case300 case1354pegase go_500.raw go_617.raw

The objective is the losses, with three moves at most. The exit status is 1 if a root stalls.
"""

import argparse
import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import ropf
from benchmarks.tables import print_table
from ropf.network import Network
from ropf.problem.domain import root_domains
from ropf.problem.formulation import Formulation
from ropf.problem.posing import pose
from ropf.problem.settings import Settings
from ropf.relaxation.model.cliques import clique_tree
from ropf.relaxation.sdp import Sdp


def at_level(network: Network, level: float) -> Network:
    """Every load times this factor."""
    buses = network.buses
    return replace(network, buses=replace(buses, pd=level * buses.pd, qd=level * buses.qd))


def roots(network: Network, plan: bool) -> Iterator[tuple[str, int]]:
    """The status and the iterations of each root. A plan has one for each direction."""
    variants = [ropf.MaxMoves(3), *([ropf.GenMoves("case")] if plan else [])]
    formulation = Formulation(pose(network, variants, objective="losses"))
    settings = Settings(threads=1)
    sdp = Sdp(formulation, settings, clique_tree(formulation, settings))
    for domain in root_domains(formulation):
        root = sdp.solve(domain)
        yield root.status, root.iterations


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="+")
    parser.add_argument("--levels", type=int, default=100)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ropf.CaseWarning)
    levels, stalled = np.linspace(0.5, 1.1, arguments.levels), []

    def rows() -> Iterator[list[object]]:
        for case in arguments.cases:
            network = ropf.read_case(case)
            for plan in (True, False):
                ends = [(level, *root) for level in levels for root in roots(at_level(network, level), plan)]
                count, iterations = Counter(end[1] for end in ends), [end[2] for end in ends]
                stalled.extend((case, plan, level) for level, status, _ in ends if status == "stalled")
                tally = [count[status] for status in ("optimal", "infeasible", "stalled")]
                yield [case, "yes" if plan else "no", *tally, f"{np.mean(iterations):.1f}", max(iterations)]

    print_table(["case", "plan", "converged", "infeasible", "stalled", "mean iterations", "most"], rows())
    for case, plan, level in stalled:
        print(f"stalled: {case} at {level:.6f}, {'with' if plan else 'without'} a plan")
    return int(bool(stalled))


if __name__ == "__main__":
    sys.exit(main())
