"""The connected parts of a network, and the angle reference of each."""

import numpy as np

from ropf.arrays import Bools, Ints
from ropf.errors import listing
from ropf.network.elements import Branches, Buses, Generators


def find_islands(bus_count: int, branches: Branches) -> Ints:
    """The island of each bus, by union-find. Islands are numbered in the order of their first buses."""
    parent = list(range(bus_count))

    def root(bus: int) -> int:
        while parent[bus] != bus:
            parent[bus] = parent[parent[bus]]
            bus = parent[bus]
        return bus

    for start, end in zip(branches.from_bus.tolist(), branches.to_bus.tolist(), strict=True):
        first, second = sorted((root(start), root(end)))
        parent[second] = first
    return np.unique([root(bus) for bus in range(bus_count)], return_inverse=True)[1].astype(np.int64)


def choose_references(island: Ints, declared: Bools, buses: Buses, generators: Generators) -> tuple[Ints, list[str]]:
    """For each island its first declared reference, or else the bus of its largest unit; and warnings."""
    largest_unit = np.full(len(buses), -np.inf)
    np.maximum.at(largest_unit, generators.bus, generators.pmax)
    ranked = np.lexsort((np.where(declared, 0.0, -largest_unit), ~declared, island))
    references = ranked[np.unique(island[ranked], return_index=True)[1]].astype(np.int64)

    warnings = []
    chosen = references[~declared[references]]
    if len(chosen):
        warnings.append(
            "an island without a reference bus (type 3) is given one: " + listing("bus", buses.number[chosen])
        )
    unused = np.setdiff1d(np.flatnonzero(declared), references)
    if len(unused):
        warnings.append(
            "an island with several reference buses (type 3) uses its first; the angle is free at "
            + listing("bus", buses.number[unused])
        )
    return references, warnings
