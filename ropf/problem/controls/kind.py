"""The interface of a kind of control. A new kind is a subclass, and an entry in `posing.KINDS`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ropf.arrays import Ints
from ropf.errors import InputError
from ropf.flow.branches import element_admittances
from ropf.network import Network
from ropf.network.names import Key
from ropf.problem.controls.controls import Device
from ropf.problem.grid import Place
from ropf.problem.lifted import OperatingPoint

if TYPE_CHECKING:
    from ropf.flow.remnant import Remnant
    from ropf.problem.model import LiftedModel
    from ropf.problem.scope import Scope


@dataclass(frozen=True)
class Action:
    """One thing to do, as an operator reads it: "`verb` the `kind` `name`, from `before` to `after` `unit`".

    `id` is what the source calls the element, and `bus` the index of a bus at which it stands. `positions` are the
    source's own numbers, before and after. The action sets the rank of a `control`, or one of a point's `set_point`s,
    or both; each is −1 if it does not.
    """

    kind: str
    verb: str
    id: Key
    name: str
    bus: int
    before: float
    after: float
    unit: str
    positions: tuple[float, float] | None = None
    control: int = -1
    set_point: int = -1


@dataclass(frozen=True, eq=False)
class Placement:
    """Where a kind's devices are in the whole problem: the `control` of each, and the `place` of their state."""

    control: Ints
    place: Place


class Kind(ABC):
    """The devices of one kind that can move in one state. `ranks` have one entry for each of the `devices`."""

    devices: Sequence[Device] = ()

    @classmethod
    @abstractmethod
    def of(cls, network: Network, scope: Scope) -> Self:
        """Those of this network that the scope lets move."""

    @property
    def restricts(self) -> bool:
        """Whether some ranks of its devices exclude each other, as `narrowed` says."""
        return False

    def narrowed(self, first: Ints, last: Ints) -> tuple[Ints, Ints]:
        """Intervals that hold every allowed choice of ranks within these. For single ranks, empty unless allowed."""
        return first, last

    def base(self, network: Network) -> Network:
        """The network to which `state` adds: as it is with every device at level zero."""
        return network

    @abstractmethod
    def state(self, model: LiftedModel, placement: Placement) -> None:
        """Add what the devices do to the lifted model, with their hull over an interval of positions."""

    @abstractmethod
    def apply(self, network: Network, ranks: Ints) -> Network:
        """The network with the devices at these ranks, from their own records. The verifier and power flows use it."""

    @abstractmethod
    def describe(self, network: Network, device: int, rank: int) -> Action:
        """The move of one device to this rank."""

    def after(self, left: Remnant, network: Network) -> Self | None:
        """The devices that an outage leaves of those in `network`, with their keys.

        With None, the outage is still screened, but it never enters the relaxation.
        """
        return None if self.devices else self

    def elements(self, network: Network) -> list[Ints]:
        """The buses and branches whose admittances each device changes. Branches are numbered after the buses.

        This applies one device after the other, so a kind with many devices should know better.
        """
        initial = np.array([device.initial for device in self.devices], dtype=np.int64)
        standing, found = self.apply(network, initial), []
        for k, device in enumerate(self.devices):
            ranks = initial.copy()
            ranks[k] = 0 if device.initial else len(device.levels) - 1
            moved = self.apply(network, ranks)
            differs = moved is not standing and (element_admittances(moved) != element_admittances(standing)).any(
                axis=0
            )
            found.append(np.flatnonzero(differs))
        return found

    def actions(self, network: Network, control: Ints, point: OperatingPoint) -> list[Action]:
        """All that must be done to reach this point. `control` has that of each device."""
        return [
            replace(self.describe(network, k, int(point.setting[control[k]])), control=int(control[k]))
            for k, device in enumerate(self.devices)
            if point.setting[control[k]] != device.initial
        ]

    def stored_ranks(self, network: Network, actions: Sequence[Mapping[str, Any]]) -> Ints:
        """The ranks after the rows of a result's table of actions."""
        listed = {(row.get("kind"), row.get("id")): row.get("to_position") for row in actions}
        ranks = np.array([device.initial for device in self.devices], dtype=np.int64)
        for k, device in enumerate(self.devices if listed else ()):
            own = self.describe(network, k, device.initial)
            if (own.kind, own.id) in listed:
                moves = (self.describe(network, k, rank).positions for rank in range(len(device.levels)))
                positions = [move and move[1] for move in moves]
                if listed[own.kind, own.id] not in positions:
                    raise InputError(f"the result moves the {own.kind} {own.id} to a position that it does not have")
                ranks[k] = positions.index(listed[own.kind, own.id])
        return ranks


def position_name(step: float) -> float:
    """A source's number for a position, as a whole number if it is one."""
    return int(step) if float(step).is_integer() else float(step)


def tidy(name: str) -> str:
    """A name without the padding of a fixed-width file."""
    return " ".join(name.split())


def bus_label(network: Network, bus: int) -> str:
    """What people call a bus: its name, or else its id or number."""
    buses = network.buses
    name = tidy(buses.name[bus]) if buses.name else ""
    return name if name and not name.isdecimal() else f"bus {name or (buses.id and buses.id[bus]) or buses.number[bus]}"
