"""How a caller names shunts and tap changers and their positions: as the tables of a result do.

They are the first controls, in this order, in a problem that has a control for each device and no other.
"""

from typing import Any

from ropf.errors import InputError
from ropf.network import Bank, TapChanger
from ropf.problem.controls.kind import position_name
from ropf.problem.controls.taps import TapChangers
from ropf.problem.definition import Problem


class NamedDevices:
    """`keys` has ("shunt", bus, n) for the nth of a bus's shunts, from 1, and ("tap", branch) with the branch's row.

    `records` are the devices, of which the first `banks` are shunts. For each flat position, `position` is its place in
    its record's lists, and `position_names` has the source's own number.
    """

    def __init__(self, problem: Problem, user: str) -> None:
        """`user` is named if the problem has other controls."""
        network, shunts, (taps, _) = problem.network, problem.shunts, problem.kind(TapChangers)
        if problem.set_points.devices:
            raise InputError(f"{user} does not take set_points 'counted': hold the set points, or leave them free")
        if problem.rules.switch_branches:
            raise InputError(f"{user} does not take switch_branches: it knows only shunts and taps as devices")
        if len(problem.controls) != len(shunts.devices) + len(taps.devices) or (problem.controls.moves > 1).any():
            raise InputError(f"{user} takes single shunts and taps only, so not parallel_taps 'together'")
        changers = [network.taps[k] for k in taps.movable]
        self.banks, self.lines = len(shunts.devices), [*shunts.lines, *taps.lines]
        self.records: list[Bank | TapChanger] = [*(network.banks[k] for k in shunts.movable), *changers]
        self.keys: list[tuple[Any, ...]] = [shunts.keys[k] for k in shunts.movable]
        self.keys += [("tap", int(network.branches.row[changer.branch])) for changer in changers]
        self.position = [position for line in self.lines for position in line.positions]
        owners = zip(problem.controls.owner.tolist(), self.position, strict=True)
        self.position_names = [position_name(self.records[k].steps[position]) for k, position in owners]
