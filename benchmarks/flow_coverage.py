"""Whether our power flow converges wherever Open Load Flow's or pandapower's does.

    python -m benchmarks.flow_coverage [FILE ...]

Without files it runs MATPOWER's cases of up to 13,659 buses. The other tools run only where ours finds no solution.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import ropf
from benchmarks import flow_peers as peers
from benchmarks.tables import print_table
from ropf.io import locate_case

_MOST_BYTES = 4_000_000
_MOST_BUSES = 13_659


def verdicts(case: str | Path, network: ropf.Network) -> Iterator[str]:
    for formats, run in (
        (("matpower", "psse", "powsybl"), lambda: peers.powsybl_voltages(peers.powsybl_grid(case), network)),
        (("matpower", "pandapower"), lambda: peers.pandapower_voltages(peers.pandapower_net(case), network)),
    ):
        try:
            yield "" if network.source.format not in formats else "converges" if run() else "fails"
        except Exception as error:  # Each tool has its own for a file that it cannot take.
            yield f"refuses it ({type(error).__name__})"


def rows(cases: list[Path]) -> Iterator[list[object]]:
    solved = 0
    for case in cases:
        try:
            network = peers.read(case)
        except ropf.InputError as error:
            yield [case.name, f"not read: {str(error).removeprefix(f'{case}: ')}", "", ""]
            continue
        if len(network.buses) <= _MOST_BUSES:
            result = ropf.power_flow(network)
            solved += result.converged
            if not result.converged:
                yield [case.name, result.reason, *verdicts(case, network)]
    yield [f"the other {solved}", "converges", "", ""]


def main() -> None:
    warnings.simplefilter("ignore")
    packaged = [
        path for path in sorted(locate_case("case9").parent.glob("case*.m")) if path.stat().st_size < _MOST_BYTES
    ]
    print_table(("case", "ropf", "Open Load Flow", "pandapower"), rows(list(map(Path, sys.argv[1:])) or packaged))


if __name__ == "__main__":
    main()
