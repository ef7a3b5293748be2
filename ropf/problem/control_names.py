"""How a caller names the controls and their positions: as the tables of a result do."""

from collections import Counter
from typing import Any

from ropf.network import Bank, TapChanger
from ropf.problem.definition import Problem


def control_keys(problem: Problem) -> list[tuple[Any, ...]]:
    """("shunt", bus, n) for the nth of a bus's shunts, counted from 1, and ("tap", branch) with the branch's row."""
    network, seen = problem.network, Counter[int]()
    buses, banks = network.names("bus").keys, []
    for bank in network.banks:
        seen[bank.bus] += 1
        banks.append(("shunt", buses[bank.bus], seen[bank.bus]))
    taps = [("tap", int(network.branches.row[tap.branch])) for tap in network.taps]
    return [*(banks[k] for k in problem.controls.banks), *taps]


def control_devices(problem: Problem) -> list[Bank | TapChanger]:
    return [*(problem.network.banks[k] for k in problem.controls.banks), *problem.network.taps]


def position_names(problem: Problem) -> list[float]:
    """The source's own number for each flat position."""
    devices, controls = control_devices(problem), problem.controls
    steps = (float(devices[k].steps[p]) for k, p in zip(controls.owner, controls.position, strict=True))
    return [int(step) if step.is_integer() else step for step in steps]
