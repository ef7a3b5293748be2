"""The limits on a day's moves. A *timetable* has a row for each period, with a rank for each of the day's controls."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ropf.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class MoveRules:
    """Each control has `count` ranks, and starts from its `initial` one. A change of rank is `weight` moves.

    Attributes:
        price: That of one change.
        is_held: For each period, the controls that keep their rank, since a device of theirs is absent.
        total: The most moves of the whole day.
        each: The most changes of one control.
        step: The most ranks of one change.
    """

    count: Ints
    initial: Ints
    weight: Ints
    price: Floats
    is_held: Bools
    total: int | None = None
    each: int | None = None
    step: int | None = None

    @property
    def periods(self) -> int:
        return len(self.is_held)

    @cached_property
    def has_rank(self) -> Bools:
        """Tables over the controls and their ranks are as wide as the longest list. These entries are in use."""
        return np.arange(self.count.max(initial=1)) < self.count[:, None]

    @cached_property
    def binding_each(self) -> int | None:
        """`each`, unless no timetable can break it without breaking `total`."""
        most = self.periods if self.total is None else min(self.periods, self.total)
        return self.each if self.each is not None and self.each < most else None

    @cached_property
    def binding_total(self) -> int | None:
        most = int(self.weight.sum()) * min(self.periods, self.periods if self.each is None else self.each)
        return self.total if self.total is not None and self.total < most else None

    @property
    def joins_periods(self) -> bool:
        """Whether what is best in one period depends on the others."""
        limits_steps = self.step is not None and self.step < self.count.max(initial=0) - 1
        is_counted = self.binding_total is not None or (self.each is not None and self.each < self.periods)
        return bool(is_counted or limits_steps or self.price.any() or self.is_held.any())

    def left_alone(self) -> Ints:
        return np.tile(self.initial, (self.periods, 1))

    def steps(self, timetable: Ints) -> Ints:
        """Each rank less that of the period before."""
        return np.diff(timetable, axis=0, prepend=self.initial[None])

    def changes(self, timetable: Ints) -> Ints:
        """How often each control moves."""
        return np.count_nonzero(self.steps(timetable), axis=0)

    def moves(self, timetable: Ints) -> int:
        return int(self.changes(timetable) @ self.weight)

    def cost(self, timetable: Ints) -> float:
        return float(self.changes(timetable) @ self.price)

    def faults(self, timetable: Ints) -> list[str]:
        """The rules that a timetable breaks."""
        steps, found = self.steps(timetable), []
        for name, limit, value in (
            ("max_moves", self.total, self.moves(timetable)),
            ("max_moves_each", self.each, self.changes(timetable).max(initial=0)),
            ("max_step", self.step, np.abs(steps).max(initial=0)),
        ):
            if limit is not None and value > limit:
                found.append(f"{name} is {limit}, and the schedule has {value}")
        return found + ["a device moves in a period in which it is absent"] * bool(steps[self.is_held].any())
