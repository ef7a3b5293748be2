"""The states of a problem side by side, as one grid whose parts no branch joins."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from ropf.arrays import Ints, offsets
from ropf.network import Branches, Buses, Network, TapChanger

_Part = TypeVar("_Part")


@dataclass(frozen=True, eq=False)
class Grid:
    """What the lifted rows are made of. Its limits are those that no point may break.

    The shunts' admittances are those at level zero, and `taps` has the tap changers that can move.
    """

    buses: Buses
    branches: Branches
    taps: tuple[TapChanger, ...]
    island: Ints
    references: Ints


@dataclass(frozen=True)
class Place:
    """Where one state's elements lie among those of all states."""

    buses: slice
    branches: slice
    units: slice


def side_by_side(networks: Sequence[Network]) -> Grid:
    if len(networks) == 1:
        (only,) = networks
        return Grid(only.buses, only.branches, only.taps, only.island, only.references)
    bus, branch, island = (
        offsets(np.array([len(getattr(network, part)) for network in networks])).tolist()
        for part in ("buses", "branches", "references")
    )
    moved = [
        replace(network.branches, from_bus=network.branches.from_bus + k, to_bus=network.branches.to_bus + k)
        for network, k in zip(networks, bus, strict=False)
    ]
    return Grid(
        joined([network.buses for network in networks]),
        joined(moved),
        tuple(replace(tap, branch=tap.branch + k) for n, k in zip(networks, branch, strict=False) for tap in n.taps),
        np.concatenate([network.island + k for network, k in zip(networks, island, strict=False)]),
        np.concatenate([network.references + k for network, k in zip(networks, bus, strict=False)]),
    )


def joined(parts: Sequence[_Part]) -> _Part:
    """Dataclasses of arrays and tuples, one after the other. Any other field is that of the first."""
    first: Any = parts[0]
    whole: dict[str, Any] = {}
    for name in (entry.name for entry in fields(first)):
        values = [getattr(part, name) for part in parts]
        if isinstance(values[0], np.ndarray):
            whole[name] = np.concatenate(values)
        elif isinstance(values[0], tuple):
            whole[name] = sum(values, ())
    return replace(first, **whole)


def end_nodes(grid: Grid | Network) -> Ints:
    """The node at each branch's from end, and that at its to end."""
    nodes = np.array([grid.branches.from_bus, grid.branches.to_bus])
    for inner, changer in enumerate(grid.taps, len(grid.buses)):
        nodes[int(changer.side == "to"), changer.branch] = inner
    return nodes
