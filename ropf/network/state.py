"""A solved state, as the writers of files take it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ropf.arrays import Bools, Complexes, Floats, Ints
from ropf.network.model import Network


@dataclass(frozen=True, eq=False)
class State:
    """Per unit and radians, over the buses, generators, banks, tap changers and links of `network`.

    That network has the devices of the problem that was solved, which need not be those that its source declares.
    `link_power` has a row for each link: the complex power that it injects at its from bus and at its to bus.

    Without `new_set_points`, the solved voltages become the set points. With them, only those of these regulated buses
    change, each to the value given; every other unit keeps its set point, and every unit its mode of regulation.

    `closed` is each branch's status. Without it, each branch keeps the one that it has in `network`.
    """

    network: Network
    vm: Floats
    va: Floats
    pg: Floats
    qg: Floats
    bank_position: Ints
    tap_position: Ints
    link_power: Complexes
    new_set_points: Mapping[int, float] | None = None
    closed: Bools | None = None

    def statuses(self) -> Bools:
        """Whether each branch is closed."""
        return self.network.branches.closed if self.closed is None else self.closed

    def switched(self) -> dict[int, bool]:
        """The new status of each branch that has another in the source, by its index."""
        closed = self.statuses()
        return {k: bool(closed[k]) for k in np.flatnonzero(closed != self.network.branches.closed).tolist()}

    def ratios(self) -> Floats:
        """Each branch's `tap`, and each branch's `to_tap`."""
        return self.network.ratios_at(self.tap_position)

    def admittance(self) -> Complexes:
        """Each bus's whole admittance to ground."""
        return self.network.admittance_at(self.bank_position)
