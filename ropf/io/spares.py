"""Takes branches that are out of service into a network, so that they may close.

The source is read again with them in service, by its format's `with_closed`. So they are modelled as any other is.
"""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ropf.arrays import Ints
from ropf.errors import InputError
from ropf.io.formats import package
from ropf.network import Branches, Network
from ropf.network.names import Key


def with_spare_branches(network: Network, listed: Sequence[Key] | None) -> Network:
    """They follow the others, and are open. Raises `InputError` for an unknown name, or a branch that cannot close."""
    names = network.names("branch")
    missing = [] if listed is None or listed == "all" else [key for key in listed if names.find(key) is None]
    if not missing:
        return network
    if fused := [key for key in missing if str(key) in map(str, network.fused_branches)]:
        raise InputError(f"branch {fused[0]} cannot be switched: it has no impedance, so its two buses are one here")
    names.indices(key for key in missing if not network.source.is_out_of_service("branch", key))
    whole: Network = package(network.source.format).with_closed(network, missing)
    bus, found = _buses_in(network, whole), [whole.names("branch").find(key) for key in missing]
    for key, branch in zip(missing, found, strict=True):
        _check_closing(network, whole, bus, key, branch)
    spare = _taken(whole.branches, np.unique(np.array(found, dtype=np.int64)))
    rows = spare.row
    if np.isin(rows, network.branches.row).any():
        # This format counts only what is in service.
        rows = network.branches.row.max() + 1 + np.arange(len(spare))
    origin = network.origin
    if origin and whole.origin:
        added = {row: whole.origin.branches[own] for row, own in zip(rows.tolist(), spare.row.tolist(), strict=True)}
        origin = replace(origin, branches=origin.branches | added)
    spare = replace(spare, row=rows, from_bus=bus[spare.from_bus], to_bus=bus[spare.to_bus], closed=~spare.closed)
    return replace(network, branches=_joined(network.branches, spare), origin=origin)


def _check_closing(network: Network, whole: Network, bus: Ints, key: Key, branch: int | None) -> None:
    ends = [-1] if branch is None else bus[[whole.branches.from_bus[branch], whole.branches.to_bus[branch]]]
    if min(ends) < 0:
        raise InputError(f"branch {key} cannot close: a bus at its end is out of service too, or it has no impedance")
    if not whole.source.whole_branches(whole)[branch]:
        raise InputError(f"branch {key} cannot close alone: it is a part of a larger element")
    if network.island[ends[0]] != network.island[ends[1]]:
        raise InputError(f"branch {key} cannot close: it would join two islands, which are not in step")


def _buses_in(network: Network, whole: Network) -> Ints:
    """The network's index of each bus of the other, or −1. Closing a branch can rename a bus, but not what it joins."""
    buses, branches = network.names("bus"), network.names("branch")
    index = np.array([-1 if (k := buses.find(key)) is None else k for key in whole.names("bus").keys])
    for theirs, key in enumerate(whole.names("branch").keys):
        if (ours := branches.find(key)) is not None:
            index[whole.branches.from_bus[theirs]] = network.branches.from_bus[ours]
            index[whole.branches.to_bus[theirs]] = network.branches.to_bus[ours]
    return index


def _columns(branches: Branches) -> dict[str, Any]:
    return {entry.name: getattr(branches, entry.name) for entry in fields(branches)}


def _taken(branches: Branches, kept: Ints) -> Branches:
    taken: dict[str, Any] = {
        name: values[kept] if isinstance(values, np.ndarray) else values and tuple(values[k] for k in kept)
        for name, values in _columns(branches).items()
    }
    return Branches(**taken)


def _joined(first: Branches, second: Branches) -> Branches:
    whole: dict[str, Any] = {}
    for (name, one), other in zip(_columns(first).items(), _columns(second).values(), strict=True):
        if isinstance(one, np.ndarray):
            whole[name] = np.concatenate((one, other))
        else:
            whole[name] = (one or other) and (one or ("",) * len(first)) + (other or ("",) * len(second))
    return Branches(**whole)
