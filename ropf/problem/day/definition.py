"""A day's periods, and how the controls of each stand to those of the day."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.network import Network
from ropf.problem.day.moves import MoveRules
from ropf.problem.definition import Problem
from ropf.problem.lifted import OperatingPoint


@dataclass(frozen=True, eq=False)
class Period:
    """Its `problem` has every device that may move where the day begins with it, and no prices of moves.

    Attributes:
        filed: The same network with those devices where its own file has them.
        fingerprint: That of the network as it was given.
        control: The day's control behind each of the problem's.
        rank: For each of the problem's controls, its rank at each of the day's.
    """

    label: str
    hours: float
    problem: Problem
    filed: Network
    fingerprint: str
    control: Ints
    rank: Ints

    def setting(self, ranks: Ints) -> Ints:
        """The problem's setting at a row of a timetable."""
        return self.rank[np.arange(len(self.control)), ranks[self.control]]

    def ranks(self, setting: Ints, others: Ints) -> Ints:
        """The nearest row of a timetable. A control that this period lacks is as in `others`."""
        ranks = others.copy()
        ranks[self.control] = np.abs(self.rank - setting[:, None]).argmin(axis=1)
        return ranks

    def table(self, values: Floats, controls: int) -> Floats:
        """Terms over the problem's flat positions, as a table over so many controls of the day and their ranks."""
        table = np.zeros((controls, self.rank.shape[1]))
        np.add.at(table, self.control, values[self.problem.controls.start[:-1, None] + self.rank])
        return table


@dataclass(frozen=True, eq=False)
class Outcome:
    """A period's point. Its `violation` counts its outages. It is verified unless it has a `breach` of a hard rule."""

    point: OperatingPoint
    violation: float
    objective: float
    breach: float = 0.0


@dataclass(frozen=True, eq=False)
class Day:
    """`statement` has all that `restate_day` needs beside the networks, as JSON values."""

    periods: tuple[Period, ...]
    rules: MoveRules
    statement: Mapping[str, Any]
    warnings: tuple[str, ...]

    @cached_property
    def hours(self) -> Floats:
        return np.array([period.hours for period in self.periods])

    @property
    def is_soft(self) -> bool:
        return self.periods[0].problem.is_soft

    def fingerprint(self) -> str:
        """Equal for equal days."""
        content = [self.statement, *(period.problem.fingerprint() for period in self.periods)]
        return hashlib.sha256(json.dumps(content, sort_keys=True, default=int).encode()).hexdigest()
