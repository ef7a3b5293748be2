"""Finds the day's controls among those of its periods, by what their actions call the devices."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ropf.arrays import Ints
from ropf.errors import InputError
from ropf.problem.controls.kind import Kind
from ropf.problem.day.moves import MoveRules
from ropf.problem.definition import Problem

# For each device of a control, by its kind and id: 1 if its value rises with the rank, and else −1.
_Members = dict[Hashable, int]


@dataclass(frozen=True, eq=False)
class Matching:
    """`rules` have no limits yet. `control` and `rank` are for each period, as in `Period`."""

    rules: MoveRules
    control: list[Ints]
    rank: list[Ints]


def devices_of(problem: Problem) -> Iterator[tuple[Kind, int, int]]:
    """Each device's kind, its place among that kind's, and its control."""
    for kind, controls in zip(problem.states[0].kinds, problem.control_of[0], strict=True):
        yield from ((kind, device, control) for device, control in enumerate(controls.tolist()))


def match_controls(problems: Sequence[Problem], *, are_alike: bool) -> Matching:
    """Devices that move together in any period do so all day. `are_alike` promises that all have the same controls."""
    members = [_members(problems[0])] * len(problems) if are_alike else list(map(_members, problems))
    number: dict[Hashable, int] = {}
    leaders: list[tuple[Problem, int, _Members]] = []
    every = ((problem, k, own) for problem, each in zip(problems, members, strict=True) for k, own in enumerate(each))
    for leader in sorted(every, key=lambda entry: -len(entry[2])):
        known = {number.get(device) for device in leader[2]}
        if known == {None}:
            number |= dict.fromkeys(leader[2], len(leaders))
            leaders.append(leader)
        elif len(known) > 1:
            raise InputError(
                f"in {leader[0].network.name} other transformers are parallel than in the other files, so they cannot "
                "move together all day; let parallel taps move apart"
            )
    count, initial, weight = (
        np.array([getattr(problem.controls, name)[k] for problem, k, _ in leaders], dtype=np.int64)
        for name in ("count", "initial", "moves")
    )
    price, is_held = np.array([problem.controls.price[k] for problem, k, _ in leaders]), []
    control, rank = list[Ints](), list[Any]()
    for problem, each in zip(problems, members, strict=True):
        firsts = [next(iter(own)) for own in each]
        day = np.array([number[device] for device in firsts], dtype=np.int64)
        turn = np.array([own[d] * leaders[number[d]][2][d] for own, d in zip(each, firsts, strict=True)], np.int64)
        ranks = np.minimum(np.arange(count.max(initial=1)), count[day, None] - 1)
        ranks = problem.controls.initial[:, None] + turn[:, None] * (ranks - initial[day, None])
        if ((ranks < 0) | (ranks >= problem.controls.count[:, None])).any():
            raise InputError(f"parallel transformers have fewer common steps in {problem.network.name} than elsewhere")
        control.append(day)
        rank.append(ranks)
        is_held.append(np.bincount(day, problem.controls.moves, len(leaders)) < weight)
    return Matching(MoveRules(count, initial, weight, price, np.array(is_held)), control, rank)


def _members(problem: Problem) -> list[_Members]:
    members: list[_Members] = [{} for _ in range(len(problem.controls))]
    for kind, device, control in devices_of(problem):
        way = 1 if problem.controls.initial[control] == 0 else -1
        action = kind.describe(problem.network, device, int(problem.controls.initial[control]) + way)
        members[control][action.kind, action.id] = way if action.after > action.before else -way
    return members
