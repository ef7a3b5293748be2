"""The devices that may move, in the one form that the solvers and the search see.

A *control* multiplies W_ii at its bus by a value that depends on its position: a bank's admittance, or the inverse
square of a tap changer's ratio. That value is

    base + span·(level + j·skew),

with levels that rise from 0 to 1. The skew is zero unless a bank's admittances do not lie on one line. A *rank* counts
a control's positions in the order of their levels, and a *setting* has a rank for each control.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Literal

import numpy as np

from ropf.arrays import Bools, Complexes, Floats, Ints, offsets, segments
from ropf.network import Network
from ropf.problem.shunts import Shunts

# A smaller skew is the rounding of admittances that were meant to lie on a line.
_STRAIGHT = 1e-13
# Levels must differ by this much to be told apart after they are offset by their control's number.
_DISTINCT = 1e-9
# Values closer than this share of their range differ by rounding alone.
_ALIKE = 1e-8


@dataclass(frozen=True, eq=False)
class Controls:
    """The switchable banks, and then the tap changers. Arrays over positions are flat, and begin at `start`.

    `position` is the index in the device's own list of each rank. `twin` is the same for tap changers with equal
    positions on parallel transformers.
    """

    banks: Ints
    bus: Ints
    base: Complexes
    span: Complexes
    initial: Ints
    twin: Ints
    start: Ints
    position: Ints
    level: Floats
    skew: Floats

    @staticmethod
    def of(network: Network, shunts: Shunts) -> Controls:
        banks, ends = np.flatnonzero(shunts.switchable), (network.branches.from_bus, network.branches.to_bus)
        line = cache(_line)
        lines: list[Any] = [line(network.banks[k].admittances, int(shunts.initial[k])) for k in banks]
        lines += [line(tuple(ratio**-2 for ratio in tap.ratios), tap.initial) for tap in network.taps]
        buses = [*shunts.bus[banks], *(ends[tap.side == "to"][tap.branch] for tap in network.taps)]
        base, span, initial, position, level, skew = ([each[k] for each in lines] for k in range(6))
        kinds = [*banks.tolist(), *((ends[0][t.branch], ends[1][t.branch], t.side, t.ratios) for t in network.taps)]
        first: dict[object, int] = {}
        return Controls(
            banks,
            np.array(buses, dtype=np.int64),
            np.array(base, dtype=complex),
            np.array(span, dtype=complex),
            np.array(initial, dtype=np.int64),
            np.array([first.setdefault(kind, k) for k, kind in enumerate(kinds)], dtype=np.int64),
            offsets(np.array([len(each) for each in level], dtype=np.int64)),
            np.array([p for each in position for p in each], dtype=np.int64),
            np.concatenate([[], *level]),
            np.concatenate([[], *skew]),
        )

    def __len__(self) -> int:
        return len(self.bus)

    @cached_property
    def count(self) -> Ints:
        return np.diff(self.start)

    @cached_property
    def is_tap(self) -> Bools:
        return np.arange(len(self)) >= len(self.banks)

    @cached_property
    def owner(self) -> Ints:
        """The control of each flat position."""
        return segments(self.count)[0]

    @cached_property
    def rank(self) -> Ints:
        """The rank of each flat position."""
        return segments(self.count)[1]

    @cached_property
    def skewed(self) -> Ints:
        return np.unique(self.owner[self.skew != 0])

    def flat(self, setting: Ints | Bools) -> Ints:
        return self.start[:-1] + setting

    def levels(self, setting: Ints | Bools) -> Floats:
        return self.level[self.flat(setting)]

    def between(self, levels: Floats) -> Floats:
        """The rank of each level: a fraction for one that lies between two positions."""
        if not len(self):
            return np.zeros(0)
        stretched = 2 * np.arange(len(self)) + np.clip(levels, 0.0, 1.0)
        return np.interp(stretched, 2 * self.owner + self.level, self.rank)

    def nearest(self, levels: Floats) -> Ints:
        return np.floor(self.between(levels) + 0.5).astype(np.int64)

    def extremes(self, values: Floats, chosen: Bools) -> tuple[Floats, Floats]:
        """Each control's least and greatest value over its chosen flat positions."""
        if not len(self):
            return np.zeros(0), np.zeros(0)
        return (
            np.minimum.reduceat(np.where(chosen, values, np.inf), self.start[:-1]),
            np.maximum.reduceat(np.where(chosen, values, -np.inf), self.start[:-1]),
        )


@dataclass(frozen=True, eq=False)
class Budget:
    """At most `k` of the `counted` controls differ from their rank in `reference`. For −1, every rank does."""

    kind: Literal["max_shunts", "max_moves"]
    k: int
    reference: Ints
    counted: Bools

    @staticmethod
    def of_moves(k: int, controls: Controls) -> Budget:
        return Budget("max_moves", k, controls.initial, np.ones(len(controls), dtype=bool))

    @staticmethod
    def of_shunts(k: int, controls: Controls, network: Network) -> Budget:
        reference = np.full(len(controls), -1)
        for flat in np.flatnonzero(~controls.is_tap[controls.owner]).tolist():
            if network.banks[controls.banks[controls.owner[flat]]].admittances[controls.position[flat]] == 0:
                reference[controls.owner[flat]] = controls.rank[flat]
        return Budget("max_shunts", k, reference, ~controls.is_tap)

    def spent(self, setting: Ints | Bools) -> Bools:
        """Which controls count against the budget in this setting."""
        return self.counted & (setting != self.reference)


def _line(values: Sequence[complex], initial: int) -> tuple[complex, complex, int, list[int], Floats, Floats]:
    """Base, span, the initial rank, and each rank's position, level and skew. Values that are alike count once."""
    every, positions = np.array(values, dtype=complex), list[int]()
    apart = _ALIKE * np.abs(every - every[0]).max()
    for position in sorted(range(len(values)), key=lambda k: (k != initial, values[k] != 0)):
        if (np.abs(every[positions] - every[position]) > apart).all():
            positions.append(position)
    positions.sort()
    points = np.array([values[position] for position in positions], dtype=complex)
    if len(points) == 2:
        return points[0], points[1] - points[0], positions.index(initial), positions, np.arange(2.0), np.zeros(2)
    one = np.abs(points - points[0]).argmax()
    low, high = sorted((one, np.abs(points - points[one]).argmax()))
    # Where two values have one level, a slightly turned line tells them apart.
    for turn in np.exp(0.1j * np.arange(8)):
        along = (points - points[low]) / ((points[high] - points[low]) * turn)
        order = np.argsort(along.real, kind="stable")
        if np.diff(along.real[order]).min() > _DISTINCT:
            break
    along, width = along[order] - along[order[0]], np.ptp(along.real)
    ranked = [positions[k] for k in order]
    skew = along.imag / width if np.abs(along.imag).max() > _STRAIGHT else np.zeros(len(along))
    level = np.append(along.real[:-1] / width, 1.0)
    return points[order[0]], (points[high] - points[low]) * turn * width, ranked.index(initial), ranked, level, skew
