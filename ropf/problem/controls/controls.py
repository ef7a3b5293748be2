"""The devices that may move, in the one form that the solvers and the search see.

A *control* is one choice among positions. It drives one device, or several that move together: the same device in
several states, or parallel transformers. Its positions have *levels* that rise from 0 to 1. A *rank* counts them in
that order, and a *setting* has a rank for each control.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ropf.arrays import Bools, Floats, Ints, offsets, segments


@dataclass(frozen=True, eq=False)
class Device:
    """What a kind says of one device that can move.

    Attributes:
        key: Devices with one key are driven by one control, so they need as many levels and the same `initial` rank.
        reach: The reactive power, in per unit, that its whole range shifts. It guides the heuristics.
        is_switch: It has two positions, and the relaxation may mix them by the level.
        stiffness: Above zero if part of a step can drive a current that breaks limits; infinite to leave it alone at
            first.
        twin: Devices with the same twin are tried on the same positions.
        off: For a shunt, the rank at which it injects nothing, or −1 for none. None for any other device.
        price: That of a move, if it differs from the problem's.
        is_abrupt: A part of its step says little of the whole, so the heuristics try it and do not trust its slope.
    """

    key: Hashable
    bus: int
    levels: Floats
    initial: int
    reach: float
    is_switch: bool = False
    stiffness: float = 0.0
    twin: Hashable = None
    off: int | None = None
    price: float | None = None
    is_abrupt: bool = False


@dataclass(frozen=True, eq=False)
class Controls:
    """Arrays over the controls, as `Device` has them. `level` is over the *flat* positions, which begin at `start`.

    `moves` counts the devices that a control drives within one state, and `price` is that of moving them all. `bus` is
    −1 for a control whose devices are at several buses. `is_shunt` marks those that have an `off`.
    """

    bus: Ints
    initial: Ints
    reach: Floats
    is_switch: Bools
    stiffness: Floats
    twin: Ints
    is_shunt: Bools
    off: Ints
    moves: Ints
    price: Floats
    start: Ints
    level: Floats
    is_abrupt: Bools

    @staticmethod
    def of(states: Sequence[Sequence[Device]], first_bus: Sequence[int], price: float) -> tuple[Controls, list[Ints]]:
        """The controls for the devices of these states, and for each state the control of each device."""
        number: dict[Hashable, int] = {}
        leaders: list[Device] = []
        bus: list[int] = []
        moves: list[int] = []
        prices: list[float] = []
        for devices, offset in zip(states, first_bus, strict=True):
            known = len(leaders)
            for device in devices:
                if (k := number.setdefault(device.key, len(leaders))) == len(leaders):
                    for values, value in ((leaders, device), (bus, device.bus + offset), (moves, 0), (prices, 0.0)):
                        values.append(value)  # type: ignore[arg-type]
                if (len(device.levels), device.initial) != (len(leaders[k].levels), leaders[k].initial):
                    raise ValueError(f"the devices {device.key} differ in their positions")
                bus[k] = bus[k] if bus[k] == device.bus + offset else -1
                if k >= known:
                    moves[k], prices[k] = moves[k] + 1, prices[k] + (price if device.price is None else device.price)
        first: dict[Hashable, int] = {}
        controls = Controls(
            np.array(bus, dtype=np.int64),
            np.array([device.initial for device in leaders], dtype=np.int64),
            np.array([device.reach for device in leaders], dtype=float),
            np.array([device.is_switch for device in leaders], dtype=bool),
            np.array([device.stiffness for device in leaders], dtype=float),
            np.array([k if d.twin is None else first.setdefault(d.twin, k) for k, d in enumerate(leaders)], np.int64),
            np.array([device.off is not None for device in leaders], dtype=bool),
            np.array([-1 if device.off is None else device.off for device in leaders], dtype=np.int64),
            np.array(moves, dtype=np.int64),
            np.array(prices, dtype=float),
            offsets(np.array([len(device.levels) for device in leaders], dtype=np.int64)),
            np.concatenate([[], *(device.levels for device in leaders)]),
            np.array([device.is_abrupt for device in leaders], dtype=bool),
        )
        return controls, [np.array([number[device.key] for device in each], dtype=np.int64) for each in states]

    def __len__(self) -> int:
        return len(self.bus)

    @cached_property
    def count(self) -> Ints:
        return np.diff(self.start)

    @cached_property
    def owner(self) -> Ints:
        """The control of each flat position."""
        return segments(self.count)[0]

    @cached_property
    def rank(self) -> Ints:
        """The rank of each flat position."""
        return segments(self.count)[1]

    @cached_property
    def step_reach(self) -> Floats:
        return self.reach / np.maximum(self.count - 1, 1)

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
        return _extremes(values, chosen, self.start)

    def by_position(self, control: Ints, values: Floats) -> ByPosition:
        """`values` has, for one of these controls after the other, a number for each of its ranks."""
        item, rank = segments(self.count[control])
        return ByPosition(control, self.count[control], self.start[control[item]] + rank, np.asarray(values, float))


@dataclass(frozen=True, eq=False)
class ByPosition:
    """For each of some items, a value at each of the `count` ranks of its `control`. `flat` has their positions."""

    control: Ints
    count: Ints
    flat: Ints
    values: Floats

    @staticmethod
    def none() -> ByPosition:
        return ByPosition(*np.zeros((3, 0), dtype=np.int64), values=np.zeros(0))  # type: ignore[misc]

    @cached_property
    def start(self) -> Ints:
        return offsets(self.count)

    @cached_property
    def item(self) -> Ints:
        """The item of each value."""
        return segments(self.count)[0]

    def at(self, setting: Ints) -> Floats:
        return self.values[self.start[:-1] + setting[self.control]]

    def extremes(self, is_open: Bools | None = None) -> tuple[Floats, Floats]:
        """Each item's least and greatest value, over all flat positions or over those that are open."""
        return _extremes(self.values, True if is_open is None else is_open[self.flat], self.start)

    def with_values(self, values: Floats) -> ByPosition:
        return replace(self, values=values)

    def of_items(self, items: Ints) -> ByPosition:
        owner, rank = segments(self.count[items])
        kept = self.start[items[owner]] + rank
        return ByPosition(self.control[items], self.count[items], self.flat[kept], self.values[kept])


def _extremes(values: Floats, chosen: Bools | bool, start: Ints) -> tuple[Floats, Floats]:
    if not len(values):
        return np.zeros(0), np.zeros(0)
    return (
        np.minimum.reduceat(np.where(chosen, values, np.inf), start[:-1]),
        np.maximum.reduceat(np.where(chosen, values, -np.inf), start[:-1]),
    )
