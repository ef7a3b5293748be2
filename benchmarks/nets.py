"""pandapower nets with their own devices, each saved and then judged by pandapower's power flow.

python -m benchmarks.nets [NET[:LOAD_SCALE] ...]

A NET is mv_oberrhein or a SimBench code. 1-EHV-mixed comes with every load at its full value, at which no setting
keeps its limits, so by default it is solved at half that load.

SimBench's nets need the package `simbench`. The exit status is 1 if a net has no solution or `runpp` disagrees.
"""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.networks import mv_oberrhein

import ropf
from benchmarks.tables import number, print_table

_NETS = ("mv_oberrhein", "1-EHV-mixed--0-no_sw:0.5")
_AGREEMENT_PU = 1e-5


def load(name: str) -> Any:
    if name == "mv_oberrhein":
        return mv_oberrhein()
    import simbench

    net = simbench.get_simbench_net(name)
    # A year of time series, which no power flow reads.
    del net["profiles"]
    return net


def disagreement(net: Any, result: ropf.Result) -> float:
    """The largest distance, in per unit, between a complex voltage of the result and that of `runpp`."""
    try:
        pp.runpp(net, numba=False, max_iteration=50)
    except pp.LoadflowNotConverged:
        # From its own start, it can miss the angle of a compensator near the end of its range.
        pp.runpp(net, numba=False, max_iteration=50, init="flat")
    pairs = [(index, row) for row in result.buses for table, index in row["elements"] if table == "bus"]
    theirs = net.res_bus.loc[[index for index, _ in pairs]]
    ours = np.array([row["vm"] * np.exp(1j * np.radians(row["va_deg"])) for _, row in pairs])
    return float(np.abs(ours - (theirs.vm_pu * np.exp(1j * np.radians(theirs.va_degree))).to_numpy()).max())


def measure(name: str, **options: Any) -> tuple[list[object], bool]:
    """The table's row, and whether the power flow agrees."""
    code, _, scale = name.partition(":")
    network = ropf.read_case(load(code), voltage_limits=(0.9, 1.1)).with_load_scale(float(scale or 1))
    result = ropf.solve(network, taps=True, flow_limit="current", **options)
    moved = sum(row["position"] != row["initial_position"] for row in result.taps)
    error = None
    if result.objective is not None:
        with tempfile.TemporaryDirectory() as folder:
            ropf.save_case(network, result, path := Path(folder, "solved.json"))
            error = disagreement(pp.from_json(str(path)), result)
    figures = (number(result.objective, ".6g"), number(result.gap, ".1e"), number(result.seconds, ".1f"))
    row = [name, len(network.buses), len(network.taps), moved, result.status, *figures, number(error, ".1e")]
    return row, error is not None and error <= _AGREEMENT_PU


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("nets", nargs="*", default=_NETS)
    parser.add_argument("--objective", choices=("losses", "generation"), default="losses")
    parser.add_argument("--time-limit", type=float, default=120.0)
    parser.add_argument("--threads", type=int)
    options = vars(parser.parse_args())
    with warnings.catch_warnings(action="ignore", category=ropf.CaseWarning):
        measured = [measure(name, **options) for name in options.pop("nets")]
    header = ("net", "buses", "taps", "moved", "status", "MW", "gap", "s", "runpp, p.u.")
    print_table(header, (row for row, _ in measured))
    return 0 if all(agrees for _, agrees in measured) else 1


if __name__ == "__main__":
    sys.exit(main())
