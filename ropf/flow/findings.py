"""Compares the state after an outage with its limits, inside the kernels. `limits` has the same in NumPy."""

import math
from typing import NamedTuple

import numpy as np

from ropf.arrays import Bools, Complexes, Floats, Ints
from ropf.flow.limits import TOLERANCE, Limits
from ropf.flow.records import Iterate
from ropf.flow.system import System
from ropf.jit import plain_kernel

# The kinds of element in `Findings`.
BUS, BRANCH = 0, 1


class Watched(NamedTuple):
    """The buses' limits, and the branches that have a rating, with the nodes at their ends."""

    node: Ints
    vmin: Floats
    vmax: Floats
    branch: Ints
    near: Ints
    far: Ints
    y: Complexes  # a row for each branch: its admittances, each divided by the rating of its end
    limits_current: bool


class Findings(NamedTuple):
    """Arrays by outage, and then by kind of element. A value is a bus's voltage or a branch's loading.

    The last four have each outage's whole state: by bus, by watched branch, and by island.
    """

    violation: Floats
    worst: Ints
    worst_value: Floats
    length: Ints
    broken: Ints  # by outage, kind and place in the list of those that break a limit
    value: Floats
    vm: Floats
    va: Floats
    square_loading: Floats
    imbalance: Floats


def watched(system: System, limits: Limits) -> Watched:
    lines, node = system.network.branches, system.pattern.node
    rated = np.flatnonzero(np.isfinite(limits.rates).any(axis=0))
    y = np.ascontiguousarray((system.admittances / np.repeat(limits.rates, 2, axis=0))[:, rated].T)
    near, far = node[lines.from_bus[rated]], node[lines.to_bus[rated]]
    return Watched(node, np.array(limits.vmin), np.array(limits.vmax), rated, near, far, y, limits.limits_current)


def room_for_findings(limits: Watched, outages: int, islands: int) -> Findings:
    pairs, lists = (outages, 2), (outages, 2, max(len(limits.node), len(limits.branch)))
    worst, length = np.empty((2, *pairs), np.int64)
    states = (np.zeros((outages, size)) for size in (len(limits.node), len(limits.node), len(limits.branch), islands))
    broken, value = np.empty(lists, np.int64), np.empty(lists)
    return Findings(np.empty(outages), worst, np.empty(pairs), length, broken, value, *states)


@plain_kernel
def record_findings(limits: Watched, x: Iterate, closed: Bools, found: Findings, k: int) -> None:
    """Fill the row k. A dead bus has a voltage of zero."""
    total, count, worst, furthest = 0.0, 0, -1, -math.inf
    for bus in range(len(limits.node)):
        v, low, high = x.vm[limits.node[bus]], limits.vmin[bus], limits.vmax[bus]
        if v == 0:
            continue
        found.vm[k, bus], found.va[k, bus] = v, x.va[limits.node[bus]]
        beyond = max(low - v, v - high)
        if beyond > furthest or worst < 0:
            worst, furthest = bus, beyond
        if beyond > TOLERANCE:
            limit = low if v < low else high
            total += abs(v * v - limit * limit) / (2 * limit)
            found.broken[k, BUS, count], found.value[k, BUS, count] = bus, v
            count += 1
    for island in range(len(x.imbalance)):
        found.imbalance[k, island] = x.imbalance[island]
    found.worst[k, BUS], found.worst_value[k, BUS], found.length[k, BUS] = worst, x.vm[limits.node[worst]], count

    count, worst, heaviest, y = 0, -1, -1.0, limits.y
    for i in range(len(limits.branch)):
        near, far = limits.near[i], limits.far[i]
        if not closed[limits.branch[i]] or x.vm[near] == 0:
            continue
        sent, received = y[i, 0] * x.v[near] + y[i, 1] * x.v[far], y[i, 2] * x.v[near] + y[i, 3] * x.v[far]
        first, second = sent.real**2 + sent.imag**2, received.real**2 + received.imag**2
        square = max(first, second) if limits.limits_current else max(first * x.vm[near] ** 2, second * x.vm[far] ** 2)
        if square > heaviest:
            worst, heaviest = limits.branch[i], square
        found.square_loading[k, i] = square
        if square > (1 + TOLERANCE) ** 2:
            total += math.sqrt(square) - 1
            found.broken[k, BRANCH, count], found.value[k, BRANCH, count] = limits.branch[i], math.sqrt(square)
            count += 1
    found.worst[k, BRANCH], found.length[k, BRANCH], found.violation[k] = worst, count, total
    found.worst_value[k, BRANCH] = math.sqrt(heaviest) if worst >= 0 else math.nan
