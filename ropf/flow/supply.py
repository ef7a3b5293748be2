"""What goes on after an outage: the largest part of each island, if it can balance itself and hold a voltage."""

from dataclasses import dataclass

import numpy as np

from ropf.arrays import Bools, Ints
from ropf.errors import listing
from ropf.flow.injectors import in_service
from ropf.flow.participation import Participation, participation
from ropf.flow.regulation import Regulation
from ropf.jit import plain_kernel
from ropf.network import Contingency, Network


@dataclass(frozen=True, eq=False)
class Supply:
    """The buses that are `energised`, the injectors that are `running`, and the rules among those.

    `references` has −1 for a dead island. `fault` says why the largest island is dead, and `warnings` why others are.
    """

    energised: Bools
    running: Bools
    references: Ints
    regulation: Regulation
    participation: Participation
    fault: str = ""
    warnings: tuple[str, ...] = ()


def connected_buses(network: Network, lost_branches: tuple[int, ...]) -> Bools | None:
    """The buses in the part of each island that has the most, or None if no island splits.

    Of equal parts, the one with the reference goes on, or else the one with the first bus.
    """
    if not lost_branches:
        return None
    branches, count = network.branches, len(network.buses)
    closed, part, size = branches.closed.copy(), np.arange(count), np.ones(count, np.int64)
    closed[list(lost_branches)] = False
    if join_parts(branches.from_bus, branches.to_bus, closed, part, size) == len(network.references):
        return None
    roots = np.flatnonzero(size)
    island = network.island[roots]
    ranked = np.lexsort((part[network.references[island]] != roots, -size[roots], island))
    goes_on = np.zeros(count, dtype=bool)
    goes_on[roots[ranked[np.searchsorted(island[ranked], np.arange(len(network.references)))]]] = True
    return goes_on[part]


def find_supply(
    network: Network, regulation: Regulation, contingency: Contingency | None = None, connected: Bools | None = None
) -> Supply:
    """The supply of the `connected` buses. An island that dies stops its links, which may take another with it."""
    units, island, count = network.generators, network.island, len(network.references)
    energised = np.ones(len(island), dtype=bool) if connected is None else connected
    alive, fault, warnings = np.ones(count, dtype=bool), "", []
    while True:
        running = in_service(network, contingency, energised)
        rules = regulation if running.all() and energised.all() else regulation.after_outage(running, energised)
        able = running[: len(units)] & ~units.is_load
        fed = np.bincount(island[units.bus[able]], minlength=count) > 0
        held = np.bincount(island[rules.source_bus[rules.key > 0]], minlength=count) > 0
        if (fed & held)[alive].all():
            break
        largest = np.bincount(island).argmax()
        for lacking, what in ((~fed, "no generator"), (fed & ~held, "no unit that regulates a voltage")):
            dying = alive & lacking
            if dying[largest]:
                fault, dying[largest] = f"the {'grid' if count == 1 else 'largest island'} has {what}", False
            if dying.any():
                names = network.names("bus").of(np.flatnonzero(dying[island]))
                warnings.append(f"an island with {what} is not energised: {listing('bus', names)}")
        alive &= fed & held
        energised = energised & alive[island]

    references = np.where(alive, network.references, -1)
    for lost in np.flatnonzero(alive & ~energised[network.references]):
        own = np.flatnonzero(able & (island[units.bus] == lost))
        references[lost] = units.bus[own[units.pmax[own].argmax()]]
    room = participation(network, running, references)
    return Supply(energised, running, references, rules, room, fault, tuple(warnings))


@plain_kernel
def join_parts(tails: Ints, heads: Ints, closed: Bools, part: Ints, size: Ints) -> int:
    """Union-find. Each bus gets the first bus of its part, and only that keeps a size. Returns the number of parts."""
    parts = len(part)
    for branch in range(len(closed)):
        if closed[branch]:
            a, b = tails[branch], heads[branch]
            while part[a] != a:
                part[a] = a = part[part[a]]
            while part[b] != b:
                part[b] = b = part[part[b]]
            if a != b:
                a, b = min(a, b), max(a, b)
                part[b], size[a], size[b], parts = a, size[a] + size[b], 0, parts - 1
    for bus in range(len(part)):
        part[bus] = part[part[bus]]
    return parts
