"""One state of the grid within a problem: a network, with its units, its limits and what may move in it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ropf.arrays import Bools, Floats, Ints
from ropf.flow import Limits, Regulation, share_out
from ropf.network import Network
from ropf.problem.units import Units

if TYPE_CHECKING:
    from ropf.flow.remnant import Remnant
    from ropf.problem.controls.kind import Kind


@dataclass(frozen=True, eq=False)
class VoltageControl:
    """Who regulates in one state. `slot` is the place of each group's set point among those of the problem.

    `reserve` has for each source the reactive range that it must keep above its lower limit, and below its upper one.
    """

    regulation: Regulation
    slot: Ints
    reserve: Floats

    @cached_property
    def carriers(self) -> Ints:
        """The first unit of each source. In the lifted vector it has the reactive output of them all."""
        sources, first = np.unique(self.regulation.source, return_index=True)
        return first[sources >= 0]

    def shared_out(self, units: Units, pg: Floats, carried: Floats) -> Floats:
        """Each unit's own reactive output, from those in the lifted vector."""
        qg, source = carried.copy(), self.regulation.source
        lower, upper = (limit[source >= 0] for limit in units.reactive_limits(pg))
        qg[source >= 0] = share_out(carried[self.carriers], source[source >= 0], lower, upper)
        return qg


@dataclass(frozen=True, eq=False)
class Pickup:
    """How the generators that are `left` after an outage make up its imbalance, from their outputs in the first state.

    The arrays have a row for the way down and one for the way up. At a whole share, a generator that `is_limited` that
    way stands at its `aim`, and any other has moved by it.
    """

    left: Remnant
    aim: Floats
    is_limited: Bools

    def room(self, before: Floats) -> Floats:
        """What a whole share adds to these outputs of the first state's units."""
        return np.asarray(self.aim - self.is_limited * before[self.left.generators])


@dataclass(frozen=True, eq=False)
class GridState:
    """`network` has the limits that the operator gave, and `limits` are those in force, with any margins.

    Under a `plan`, each unit leaves its planned output by its island's share of the way to its limit. Without
    `voltage_control`, every reactive output is free within its limits. The objective counts `weight` times.
    A state with a `pickup` follows from the first by an outage.
    """

    name: str
    network: Network
    units: Units
    limits: Limits
    kinds: tuple[Kind, ...]
    plan: Floats | None = None
    voltage_control: VoltageControl | None = None
    weight: float = 1.0
    pickup: Pickup | None = None
