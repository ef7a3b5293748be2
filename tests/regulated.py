"""Seeded grids whose units regulate, and the best advice for them by a power flow for every setting."""

import itertools
import math
from dataclasses import replace

import numpy as np

from ropf.flow import Limits
from ropf.flow.solver import PowerFlow
from ropf.network import CapabilityCurve
from tests.devices import frozen, small_grid

WAYS = ("local", "remote", "joint", "several_units", "curves")


def regulated_grid(seed, way="local", band=0.05, rating=None):
    """Four devices, and units with so little reactive range that their modes change with the setting.

    Voltages may be `band` from 1. With a `rating`, each branch may carry that multiple of its flow as operated.
    """
    random = np.random.default_rng(seed)
    network = small_grid(seed, *["several_units"] * (way == "several_units"))
    units, buses = network.generators, network.buses
    target = np.array(units.bus)
    if way in ("remote", "joint"):
        target[1] = 3
    if way == "joint":
        target[2] = 3
    set_point = random.uniform(0.99, 1.04, len(buses))[target]
    qmin, qmax = (limit * np.append(1.5, random.uniform(0.3, 1, len(units) - 1)) for limit in (units.qmin, units.qmax))
    curves = [None] * len(units)
    for k in range(1, len(units)) if way == "curves" else ():
        p = units.pg[k] + np.array([-0.2, 0.02, 0.06, 0.4])
        curves[k] = CapabilityCurve(tuple(p), *(tuple(q[k] * random.uniform(0.3, 1, 4)) for q in (qmin, qmax)))
    network = replace(
        network,
        generators=replace(units, regulated_bus=target, set_point=set_point, qmin=qmin, qmax=qmax, curve=tuple(curves)),
        buses=replace(buses, vmin=np.full(len(buses), 1 - band), vmax=np.full(len(buses), 1 + band)),
    )
    if rating is None:
        return network
    flows = np.abs(PowerFlow(network).solve().branch_power()).max(axis=0)
    return replace(network, branches=replace(network.branches, rate=rating * flows))


def flows_by_position(network, moves=math.inf, flow_limit=None):
    """The violation, and the losses in MW, for each combination of positions whose power flow has a solution."""
    devices, limits, found = (*network.banks, *network.taps), Limits.normal(network, flow_limit), {}
    for positions in itertools.product(*(range(len(device.steps)) for device in devices)):
        if sum(position != device.initial for position, device in zip(positions, devices, strict=True)) <= moves:
            plain = frozen(network, positions[: len(network.banks)], positions[len(network.banks) :])
            if (solution := PowerFlow(plain).solve()).converged:
                found[positions] = limits.violation(solution), solution.losses * network.base_mva
    return found


def best_of(outcomes):
    """The least violation, and the least losses with no more than that."""
    least = min(violation for violation, _ in outcomes)
    return least, min(losses for violation, losses in outcomes if violation <= least + 1e-6)
