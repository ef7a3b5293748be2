"""Fuses the buses that branches of zero impedance join."""

from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from ropf.arrays import Bools, Complexes, Ints
from ropf.errors import InputError, listing
from ropf.network.elements import Branches, Buses, Generators
from ropf.network.islands import find_islands
from ropf.network.model import Network

_Part = TypeVar("_Part", Buses, Branches, Generators)


@dataclass(frozen=True, eq=False)
class Fusion:
    """`bus[i]` is the index that bus i has now, and `branch[k]` the index that branch k had before."""

    bus: Ints
    branch: Ints


def fuse(network: Network) -> tuple[Network, Fusion]:
    """The network without its branches of zero impedance, and the way back.

    A group of buses goes by the name of its first, has the tightest of their voltage limits, and keeps the other
    names as aliases. What a branch within a group draws, such as its charging, becomes a fixed shunt. Generators and
    links keep their order. Banks are sorted anew, so a writer finds them, like tap changers, by their `element`.
    """
    branches = network.branches
    shorted = (branches.r == 0) & (branches.x == 0)
    if not shorted.any():
        return network, Fusion(np.arange(len(network.buses)), np.arange(len(branches)))
    group = find_islands(len(network.buses), select(branches, np.flatnonzero(shorted)))
    inner = group[branches.from_bus] == group[branches.to_bus]
    _check_branches(network, shorted, inner)

    first, kept = np.unique(group, return_index=True)[1], np.flatnonzero(~inner)
    place, to = (np.cumsum(~inner) - 1).tolist(), group.tolist()
    gone = np.setdiff1d(np.arange(len(group)), first)
    aliases = {**network.aliases, **dict(zip(network.names("bus").of(gone), gone.tolist(), strict=True))}
    ends = {"from_bus": group[branches.from_bus[kept]], "to_bus": group[branches.to_bus[kept]]}
    # The last entry serves the −1 of a unit that regulates no bus.
    units, host = network.generators, np.append(group, -1)
    links = [
        replace(link, buses=_hosts(host, link.buses), regulated_bus=_hosts(host, link.regulated_bus))
        for link in network.links
    ]
    fused = replace(
        network,
        buses=_buses(network, group, first, inner),
        generators=replace(units, bus=host[units.bus], regulated_bus=host[units.regulated_bus]),
        branches=select(branches, kept, **ends),
        island=network.island[first],
        references=group[network.references],
        banks=tuple(sorted((replace(bank, bus=to[bank.bus]) for bank in network.banks), key=lambda bank: bank.bus)),
        taps=tuple(replace(tap, branch=place[tap.branch]) for tap in network.taps if not inner[tap.branch]),
        links=tuple(links),
        aliases={key: to[bus] for key, bus in aliases.items()},
        fused_branches=(*network.fused_branches, *network.names("branch").of(np.flatnonzero(inner))),
        warnings=(*network.warnings, *_warnings(network, gone, first[group[gone]], inner)),
    )
    return fused, Fusion(group, kept)


def _hosts(host: Ints, buses: tuple[int, int]) -> tuple[int, int]:
    return int(host[buses[0]]), int(host[buses[1]])


def select(part: _Part, indices: Ints, **changes: Any) -> _Part:
    """Only these elements. `changes` are new fields for them."""

    def chosen(values: Any) -> Any:
        if isinstance(values, np.ndarray):
            return values[indices]
        return tuple(values[k] for k in indices.tolist()) if values and isinstance(values, tuple) else values

    return replace(part, **{field.name: chosen(getattr(part, field.name)) for field in fields(part)} | changes)


def _check_branches(network: Network, shorted: Bools, inner: Bools) -> None:
    branches = network.branches
    for bad, cause in (
        (
            shorted & ((branches.tap != branches.to_tap) | (branches.shift != 0)),
            "zero impedance and a ratio or a phase shift, so its buses cannot be fused; give it a small reactance",
        ),
        (
            inner & ((branches.angle_min > 0) | (branches.angle_max < 0)),
            "angle limits that exclude zero, but zero impedance joins its buses",
        ),
    ):
        if bad.any():
            raise InputError(f"branch {network.names('branch').keys[int(bad.argmax())]} has {cause}")


def _buses(network: Network, group: Ints, first: Ints, inner: Bools) -> Buses:
    buses = network.buses
    vmin, vmax = buses.vmin[first], buses.vmax[first]
    np.maximum.at(vmin, group, buses.vmin)
    np.minimum.at(vmax, group, buses.vmax)
    lowest, highest = buses.emergency_vmin[first], buses.emergency_vmax[first]
    np.fmax.at(lowest, group, buses.emergency_vmin)
    np.fmin.at(highest, group, buses.emergency_vmax)
    if (vmin > vmax).any():
        members = network.names("bus").of(np.flatnonzero(group == (vmin > vmax).argmax()))
        raise InputError(f"zero impedance joins {listing('bus', members)}, whose voltage limits do not overlap")
    shunt = buses.gs + 1j * buses.bs
    np.add.at(shunt, network.branches.from_bus[inner], _drawn(select(network.branches, np.flatnonzero(inner))))
    totals = {"pd": buses.pd, "qd": buses.qd, "gs": shunt.real, "bs": shunt.imag}
    limits = {"vmin": vmin, "vmax": vmax, "emergency_vmin": lowest, "emergency_vmax": highest}
    return select(buses, first, **limits, **{name: np.bincount(group, x) for name, x in totals.items()})


def _drawn(branches: Branches) -> Complexes:
    """The admittance to ground of each branch, when both of its ends are at one bus."""
    impedance = branches.r + 1j * branches.x
    series = np.divide(1, impedance, out=np.zeros_like(impedance), where=impedance != 0)
    near, far, half = 1 / (branches.tap * np.exp(1j * branches.shift)), 1 / branches.to_tap, 0.5j * branches.b
    ends = (half + branches.y_from) * abs(near) ** 2 + (half + branches.y_to) * far**2
    return np.asarray(series * abs(near - far) ** 2 + ends + branches.y_terminal)


def _warnings(network: Network, gone: Ints, hosts: Ints, inner: Bools) -> list[str]:
    buses, branches = network.names("bus"), network.names("branch")
    pairs = [f"{bus} into {host}" for bus, host in zip(buses.of(gone), buses.of(hosts), strict=True)]
    warnings = [f"buses joined by zero impedance are fused: {listing('bus', pairs)}"]
    if rated := branches.of(np.flatnonzero(inner & np.isfinite(network.branches.rates).any(axis=0))):
        warnings.append(f"the rating of a branch between fused buses is not enforced: {listing('branch', rated)}")
    if held := branches.of(tap.branch for tap in network.taps if inner[tap.branch]):
        warnings.append(f"a tap changer between fused buses stays where it is: {listing('branch', held)}")
    return warnings
