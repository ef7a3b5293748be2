"""Which branches may be open together, against NetworkX."""

import itertools
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import ropf
from ropf.problem.topology import Topology


def parts(network, closed, outage=()):
    graph, branches = nx.MultiGraph(), network.branches
    graph.add_nodes_from(range(len(network.buses)))
    graph.add_edges_from((branches.from_bus[k], branches.to_bus[k]) for k in np.flatnonzero(closed) if k not in outage)
    return list(nx.connected_components(graph))


def is_allowed(network, closed, outages):
    """No outage separates two buses that it leaves together in the grid as it stands."""
    return all(
        any(before <= now for now in parts(network, closed, outage))
        for outage in [(), *outages]
        for before in parts(network, network.branches.closed, outage)
    )


@pytest.mark.parametrize("seed", range(12))
def test_a_setting_is_allowed_if_it_splits_nothing_and_no_outage_cuts_off_more(seed):
    random, network = np.random.default_rng(seed), ropf.read_case("case14")
    count = len(network.branches)
    if seed % 3 == 0:
        network = replace(network, branches=replace(network.branches, closed=np.arange(count) != 4))
    outages = [tuple(random.choice(count, random.integers(1, 3), replace=False)) for _ in range(seed % 4 * 3)]
    topology, verdicts = Topology(network, outages), set()
    for _ in range(60):
        closed = random.random(count) > random.choice([0.05, 0.2])
        needed = topology.needed(closed)
        verdicts.add(allowed := is_allowed(network, closed, outages))
        assert (needed is not None) == allowed
        for branch in np.flatnonzero(needed) if allowed else ():
            assert not is_allowed(network, closed & (np.arange(count) != branch), outages)
    assert verdicts == {True, False}


def test_branches_in_series_are_those_of_which_any_two_split_the_grid():
    network = ropf.read_case("case14")
    count = len(network.branches)
    among = np.flatnonzero(~Topology(network).needed(network.branches.closed))
    found = {pair for group in Topology(network).series(among) for pair in itertools.combinations(among[group], 2)}
    pairs = itertools.combinations(among, 2)
    assert found == {pair for pair in pairs if len(parts(network, np.ones(count), pair)) > 1} != set()
