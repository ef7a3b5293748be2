"""What is left of a network after an outage, as a network of its own."""

from dataclasses import dataclass, replace

import numpy as np

from ropf.arrays import Bools, Ints
from ropf.flow.regulation import Regulation
from ropf.flow.supply import connected_buses, find_supply
from ropf.network import Contingency, Network, Source
from ropf.network.fusing import select
from ropf.network.model import initial_admittance


@dataclass(frozen=True, eq=False)
class Remnant:
    """The power flow of `network` is that of the intact network under the contingency.

    Each array has, for the elements of its kind in `network`, their indices in the intact network, ascending.
    `islands` has the intact island of each one that goes on. Elements keep their numbers, rows and ids.
    """

    network: Network
    contingency: Contingency
    buses: Ints
    generators: Ints
    branches: Ints
    banks: Ints
    taps: Ints
    links: Ints
    injectors: Ints
    islands: Ints


def remnant(network: Network, contingency: Contingency, regulation: Regulation | None = None) -> Remnant:
    """The largest part of each island, if it can go on. `regulation` is the intact network's.

    Every unit that still regulates has its group's bus and set point, which an outage does not change. Raises
    `ValueError` if the largest island cannot go on.
    """
    connected = connected_buses(network, contingency.branches)
    supply = find_supply(network, regulation or Regulation.of(network), contingency, connected)
    if supply.fault:
        raise ValueError(f"after the outage {contingency.name}, {supply.fault}")
    live, rules, count, lines = supply.energised, supply.regulation, len(network.generators), network.branches
    closed = _without(live[lines.from_bus] & live[lines.to_bus], contingency.branches)
    banks = _without(live[[bank.bus for bank in network.banks]], contingency.banks)
    taps = closed[[tap.branch for tap in network.taps]]
    kept = (live, supply.running[:count], closed, banks, taps, supply.running[count::2], supply.running)
    found = Remnant(network, contingency, *map(np.flatnonzero, (*kept, supply.references >= 0)))

    # The last entries serve the −1 of a unit that regulates nothing.
    bus, branch = np.append(np.cumsum(live) - 1, -1), np.cumsum(closed) - 1
    regulated, set_point = bus[np.append(rules.bus, -1)[rules.group]], np.append(rules.set_point, np.nan)[rules.group]
    qg = np.where(rules.group < 0, rules.fixed_q, np.append(network.generators.qg, [k.q for k in network.links]))
    own, pairs = found.generators, [values[count:].reshape(-1, 2).tolist() for values in (regulated, set_point, qg)]
    units = {"regulated_bus": regulated[own], "set_point": set_point[own], "qg": qg[own]}
    links = [
        replace(link, buses=tuple(bus[list(link.buses)].tolist()), regulated_bus=(*at,), set_point=(*to,), q=(*q,))
        for link, at, to, q in zip(network.links, *pairs, strict=True)
    ]
    lost = initial_admittance(len(live), (network.banks[k] for k in set(contingency.banks)))
    shunts = {"gs": (network.buses.gs - lost.real)[live], "bs": (network.buses.bs - lost.imag)[live]}
    ends = {"from_bus": bus[lines.from_bus[closed]], "to_bus": bus[lines.to_bus[closed]]}
    left = replace(
        network,
        buses=select(network.buses, found.buses, **shunts),
        generators=select(network.generators, own, bus=bus[network.generators.bus[own]], **units),
        branches=select(lines, found.branches, **ends),
        island=np.searchsorted(found.islands, network.island[live]),
        references=bus[supply.references[found.islands]],
        banks=tuple(replace(b, bus=int(bus[b.bus])) for b in (network.banks[k] for k in found.banks)),
        taps=tuple(replace(t, branch=int(branch[t.branch])) for t in (network.taps[k] for k in found.taps)),
        links=tuple(links[k] for k in found.links),
        aliases={key: int(bus[k]) for key, k in network.aliases.items() if live[k]},
        source=Source(),
        warnings=(),
    )
    return replace(found, network=left)


def _without(kept: Bools, lost: tuple[int, ...]) -> Bools:
    kept[list(lost)] = False
    return kept
