"""Who takes up an island's imbalance.

Each island has one *share* s, and its generators give pg + s·up if s ≥ 0, and pg + s·down otherwise. DC links stay at
their schedule, and so do dispatchable loads.
"""

from dataclasses import dataclass

import numpy as np

from ropf.arrays import Bools, Floats, Ints
from ropf.network import Network

# Less room than this in a whole island, in per unit, is the rounding of outputs that stand at their limits.
_NO_ROOM = 1e-9


@dataclass(frozen=True, eq=False)
class Participation:
    """`down` and `up` are each generator's room, finite and never negative. `island` is each generator's.

    Where an island has units with unlimited room in a direction, they have equal parts of 1 there and the others none,
    so that the share is the imbalance in per unit. `unlimited_down` and `unlimited_up` mark those islands. Beside a
    slack unit, such as an external grid, all others keep their schedule: the file has none for it but the balance. In
    an island without one, unlimited units at the reference bus have that effect on other unlimited units.
    """

    down: Floats
    up: Floats
    unlimited_down: Bools
    unlimited_up: Bools
    island: Ints

    def change(self, share: Floats) -> Floats:
        """What each generator adds to its schedule at these shares of the islands."""
        own = share[self.island]
        return own * np.where(own >= 0, self.up, self.down)

    def is_exhausted(self, share: Floats) -> Bools:
        """The islands whose units these shares take beyond their limits."""
        return ((share > 1) & ~self.unlimited_up) | ((share < -1) & ~self.unlimited_down)


def participation(network: Network, running: Bools | None = None, references: Ints | None = None) -> Participation:
    """The room of the generators that are `running`, which may be given for all injectors.

    Where an island has no room in a direction, the units at its reference bus count as unlimited, or else its largest.
    `references` replace the network's, where an outage has cut one off.
    """
    units = network.generators
    able = ~units.is_load if running is None else ~units.is_load & running[: len(units)]
    references = network.references if references is None else references
    down, unlimited_down = _room(network, references, able, units.pg - units.pmin)
    up, unlimited_up = _room(network, references, able, units.pmax - units.pg)
    return Participation(down, up, unlimited_down, unlimited_up, network.island[units.bus])


def _room(network: Network, references: Ints, able: Bools, distance: Floats) -> tuple[Floats, Bools]:
    units, count = network.generators, len(network.references)
    island = network.island[units.bus]
    room = np.where(able, np.maximum(distance, 0.0), 0.0)
    unlimited = np.isinf(room)
    slack = able & units.is_slack
    has_slack = np.bincount(island, slack, count)[island] > 0
    leading = np.where(has_slack, slack, unlimited & (units.bus == references[island]))
    passed_over = (unlimited | has_slack) & ~leading & (np.bincount(island, leading, count) > 0)[island]
    unlimited, room = unlimited & ~passed_over, np.where(passed_over, 0.0, room)
    for stuck in np.flatnonzero(np.bincount(island, room, count) < _NO_ROOM):
        own = np.flatnonzero(able & (island == stuck))
        at_reference = own[units.bus[own] == references[stuck]]
        if len(own):
            unlimited[at_reference if len(at_reference) else own[units.pmax[own].argmax()]] = True
    takers = np.bincount(island, unlimited, count)
    return np.where(takers[island] > 0, unlimited / np.maximum(takers[island], 1), room), takers > 0


def spare_output(network: Network) -> Floats:
    """Two rows: how far each generator can go down, and up, within its own limits."""
    units = network.generators
    return np.where(units.is_load, 0.0, np.maximum([units.pg - units.pmin, units.pmax - units.pg], 0.0))
