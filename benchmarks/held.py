"""Advice with held set points, four devices and two moves: two tap changers, and banks at the two largest loads.

python -m benchmarks.held [CASE ...]
"""

import sys
import warnings

import numpy as np

import ropf
from benchmarks.tables import number, print_table


def row(case: str) -> list[object]:
    network = ropf.read_case(case)
    branches, loads = network.branches, np.argsort(-network.buses.qd, kind="stable")
    loads = [bus for bus in loads if bus not in network.generators.bus][:2]
    # case30 has transformers only by their lack of resistance.
    rows = branches.row[(branches.tap != 1) | (branches.r == 0)][:2].tolist()
    devices = [{"kind": "tap", "at": at, "low": 0.9, "high": 1.1, "step": 0.025} for at in rows]
    devices += [
        {"kind": "shunt", "at": at, "low": 0, "high": 30, "step": 10, "now": 0}
        for at in network.buses.number[loads].tolist()
    ]
    rules = {"set_points": "held", "taps": False, "switchable": [each["at"] for each in devices[2:]]}
    result = ropf.advise(network, devices=devices, max_moves=2, **rules)
    return [
        *(case, result.status, len(result.actions), f"{result.as_operated_violation:.4f} → {result.violation:.4f}"),
        *(f"{result.as_operated_losses_mw:.4f} → {result.losses_mw:.4f}", number(result.gap, ".1e")),
        *(result.nodes, number(result.seconds, ".1f")),
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", ropf.CaseWarning)
    header = ["case", "status", "actions", "violation", "losses, MW", "gap", "nodes", "s"]
    print_table(header, map(row, sys.argv[1:] or ["case14", "case30", "case39"]))
