"""Seeded grids in which switching pays, and every combination of their branches' statuses."""

import itertools
from dataclasses import fields, replace

import networkx as nx
import numpy as np

from ropf.network import Branches
from tests.devices import small_grid
from tests.regulated import regulated_grid


def meshed(network, seed):
    """With two more chords, one of them lossy and with much charging. It keeps one bank and one tap changer."""
    random, old = np.random.default_rng(seed), network.branches
    twice = np.append(np.arange(len(old)), [0, 1])
    columns = {f.name: value[twice] for f in fields(old) if isinstance(value := getattr(old, f.name), np.ndarray)}
    columns["row"] = np.arange(1, len(twice) + 1)
    columns["from_bus"][-2:], columns["to_bus"][-2:] = (1, 3), (4, 5)
    columns["r"][-2:], columns["x"][-2:] = random.uniform(0.05, 0.12, 2), random.uniform(0.02, 0.1, 2)
    columns["b"][-1] = random.uniform(0.1, 0.5)
    return replace(network, branches=Branches(**columns), banks=network.banks[:1], taps=network.taps[:1])


def dispatched_grid(seed):
    """A chord from the cheapest unit has a low rating, which holds that unit back while the chord is closed."""
    network = meshed(small_grid(seed), seed)
    rate = np.where(network.branches.row == 7, 0.25, 2.0)
    limit = np.full(len(rate), np.radians(25.0 if seed % 2 else np.inf))
    return replace(network, branches=replace(network.branches, rate=rate, angle_min=-limit, angle_max=limit))


def held_grid(seed, band=0.05):
    return meshed(regulated_grid(seed, band=band), seed)


def without(network, rows):
    """The network that lacks these branches altogether, or None if that is split."""
    old, kept = network.branches, np.flatnonzero(~np.isin(network.branches.row, rows))
    graph = nx.Graph(zip(old.from_bus[kept], old.to_bus[kept], strict=True))
    if len(graph) < len(network.buses) or not nx.is_connected(graph):
        return None
    columns = {f.name: value[kept] for f in fields(old) if isinstance(value := getattr(old, f.name), np.ndarray)}
    taps = tuple(replace(t, branch=int(np.searchsorted(kept, t.branch))) for t in network.taps if t.branch in kept)
    return replace(network, branches=Branches(**columns), taps=taps)


def topologies(network, rows):
    """Each set of these rows that can be open, with the network that is left."""
    for opened in (some for count in range(len(rows) + 1) for some in itertools.combinations(rows, count)):
        if left := without(network, opened):
            yield opened, left


def moves_of(network, positions):
    return sum(p != device.initial for p, device in zip(positions, (*network.banks, *network.taps), strict=True))
