"""One state of the grid within a problem: a network, with its units, its limits and what may move in it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.flow import Limits, Regulation, share_out
from ropf.network import Network
from ropf.problem.units import Units

if TYPE_CHECKING:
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
class GridState:
    """`network` has the limits that the operator gave, and `limits` are those in force, with any margins.

    Under a `plan`, each unit leaves its planned output by its island's share of the way to its limit. Without
    `voltage_control`, every reactive output is free within its limits. The objective counts `weight` times.
    """

    name: str
    network: Network
    units: Units
    limits: Limits
    kinds: tuple[Kind, ...]
    plan: Floats | None = None
    voltage_control: VoltageControl | None = None
    weight: float = 1.0
