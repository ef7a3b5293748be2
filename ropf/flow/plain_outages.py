"""Runs a batch of plain outages in one kernel, so that threads do not wait for Python.

An outage of branches and generators is *plain* if all that it does to the rules is to strike out what it cuts off: each
island keeps its reference, its slack units, its DC links, its remote regulation and a unit that holds a voltage. That
is nearly every outage. `System.after` states the whole rules, and takes the others.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ropf.arrays import Bools, Complexes, Floats, Ints, offsets
from ropf.flow.findings import Findings, Watched, record_findings
from ropf.flow.lu import Factors
from ropf.flow.newton import CONVERGED, newton
from ropf.flow.records import Grid, Groups, Iterate, Sources, Units, Work
from ropf.flow.solver import LOW_VOLTAGE
from ropf.flow.supply import join_parts
from ropf.flow.system import QUICK, System, Workspace
from ropf.jit import inner_kernel, plain_kernel
from ropf.network import Contingency

# How an outage ends here.
SOLVED, NOT_PLAIN, UNSOLVED = range(3)

# An island that keeps less than this share of its room may have none left, for which there is a rule of its own.
_LITTLE_ROOM = 1e-3
_CONTRACTION, _SWITCH_BELOW, _CAUTION = QUICK


class Arrays(NamedTuple):
    """All that `newton` takes."""

    grid: Grid
    units: Units
    groups: Groups
    x: Iterate
    sources: Sources
    work: Work
    lu: Factors


class Wiring(NamedTuple):
    """What the kernel needs to take elements out. The last four are its work space."""

    near: Ints
    far: Ints
    entries: Ints  # each branch's four, in the admittance matrix
    admittances: Complexes
    is_vital_unit: Bools  # its loss is not plain
    is_vital_node: Bools
    closed: Bools
    part: Ints
    size: Ints
    room: Floats  # down and up, for each island


class Batch(NamedTuple):
    """Each outage's branches and generators, and what becomes of it."""

    branch_start: Ints
    branches: Ints
    unit_start: Ints
    units: Ints
    ending: Ints
    steps: Ints
    splits: Bools
    is_live: Bools  # by outage and node, if it splits the grid


def arrays_of(system: System, x: Iterate, space: Workspace) -> Arrays:
    """With copies of all that an outage changes."""
    grid, units = system.grid, system.units
    grid = grid._replace(y=grid.y.copy(), load=grid.load.copy(), live=grid.live.copy())
    units = units._replace(output=units.output.copy(), down=units.down.copy(), up=units.up.copy())
    groups = system.groups._replace(key=system.groups.key.copy())
    return Arrays(grid, units._replace(source=units.source.copy()), groups, x, space.sources, space.work, space.lu)


def wiring_of(system: System) -> Wiring:
    network, pattern, groups = system.network, system.pattern, system.groups
    room, rules, generators = system.supply.participation, system.supply.regulation, network.generators
    is_remote, is_vital_node = groups.node >= 0, np.zeros(pattern.size, dtype=bool)
    is_vital_node[groups.regulated[is_remote]] = True
    is_vital = np.isin(rules.group, np.flatnonzero(is_remote))
    is_vital[len(generators) :] = True
    is_vital[: len(generators)] |= generators.is_slack
    for unlimited, own in ((room.unlimited_down, room.down), (room.unlimited_up, room.up)):
        is_vital[: len(generators)] |= unlimited[room.island] & (own > 0)
    near, far = pattern.node[network.branches.from_bus], pattern.node[network.branches.to_bus]
    entries, admittances = pattern.branch_entries.T.copy(), system.admittances.T.copy()
    closed, (part, size) = network.branches.closed.copy(), np.empty((2, pattern.size), np.int64)
    totals = np.empty((2, len(network.references)))
    return Wiring(near, far, entries, admittances, is_vital, is_vital_node, closed, part, size, totals)


def batch_of(contingencies: Sequence[Contingency], closed: Bools, nodes: int) -> Batch:
    def flat(lists: list[set[int]]) -> tuple[Ints, Ints]:
        return offsets(np.array(list(map(len, lists)))), np.array([k for own in lists for k in own], np.int64)

    branch_start, branches = flat([{k for k in outage.branches if closed[k]} for outage in contingencies])
    unit_start, units = flat([set(outage.generators) for outage in contingencies])
    ending = np.array([NOT_PLAIN if outage.banks or outage.links else SOLVED for outage in contingencies], np.int64)
    steps, splits, is_live = np.zeros_like(ending), np.zeros(len(ending), bool), np.empty((len(ending), nodes), bool)
    return Batch(branch_start, branches, unit_start, units, ending, steps, splits, is_live)


@plain_kernel
def run_batch(
    intact: Arrays, own: Arrays, wiring: Wiring, limits: Watched, batch: Batch, found: Findings, tolerance: float
) -> None:
    """`intact` has the intact grid's solution and its factors. Each outage starts from a copy of that in `own`."""
    grid, units, groups, x, sources, work, lu = own
    for k in range(len(batch.ending)):
        if batch.ending[k] == NOT_PLAIN:
            continue
        _restore(intact, own)
        lost = batch.branches[batch.branch_start[k] : batch.branch_start[k + 1]]
        _open(lost, wiring, grid, lu)
        dead = _cut_off(wiring, grid, x, lu) if len(lost) else 0
        stopped = batch.units[batch.unit_start[k] : batch.unit_start[k + 1]]
        if dead < 0 or (dead + len(stopped) and not _stop_units(stopped, intact.grid.live, wiring, own)):
            batch.ending[k] = NOT_PLAIN
        else:
            ending, batch.steps[k], _ = newton(
                grid, units, groups, x, sources, work, lu, tolerance, _CONTRACTION, _SWITCH_BELOW, _CAUTION
            )
            lowest = math.inf
            for i in range(len(x.vm)):
                batch.is_live[k, i] = grid.live[i]
                lowest = min(lowest, x.vm[i]) if grid.live[i] else lowest
            batch.splits[k] = dead > 0
            if ending == CONVERGED and lowest >= LOW_VOLTAGE:
                record_findings(limits, x, wiring.closed, found, k)
            else:
                batch.ending[k] = UNSOLVED
        for branch in lost:
            wiring.closed[branch] = True


@inner_kernel
def _restore(intact: Arrays, own: Arrays) -> None:
    old, new = intact, own
    for slot in range(len(old.lu.first)):
        new.lu.first[slot], new.lu.second[slot] = old.lu.first[slot], old.lu.second[slot]
    for entry in range(len(old.grid.y)):
        new.grid.y[entry] = old.grid.y[entry]
    for i in range(len(old.x.v)):
        new.x.v[i], new.x.vm[i], new.x.va[i] = old.x.v[i], old.x.vm[i], old.x.va[i]
        new.grid.load[i], new.grid.live[i] = old.grid.load[i], old.grid.live[i]
        new.lu.stale[i], new.work.response[i] = False, old.work.response[i]
    for k in range(len(old.units.node)):
        new.units.output[k], new.units.source[k] = old.units.output[k], old.units.source[k]
        new.units.down[k], new.units.up[k] = old.units.down[k], old.units.up[k]
    for s in range(len(old.groups.key)):
        new.groups.key[s], new.work.weight[s] = old.groups.key[s], old.work.weight[s]
    for g in range(len(old.x.mode)):
        new.x.total[g], new.x.mode[g] = old.x.total[g], old.x.mode[g]
    for island in range(len(old.x.imbalance)):
        new.x.imbalance[island], new.work.rising[island] = old.x.imbalance[island], old.work.rising[island]


@inner_kernel
def _open(branches: Ints, wiring: Wiring, grid: Grid, lu: Factors) -> None:
    for branch in branches:
        wiring.closed[branch] = False
        lu.stale[wiring.near[branch]] = lu.stale[wiring.far[branch]] = True
        for corner in range(4):
            grid.y[wiring.entries[branch, corner]] -= wiring.admittances[branch, corner]


@inner_kernel
def _cut_off(wiring: Wiring, grid: Grid, x: Iterate, lu: Factors) -> int:
    """Let the buses die that are parted from their reference. Returns how many, or −1 if that is not plain."""
    part, size, dead = wiring.part, wiring.size, 0
    for i in range(len(part)):
        part[i], size[i] = i, 1
    join_parts(wiring.near, wiring.far, wiring.closed, part, size)
    for i in range(len(part)):
        if grid.live[i] and part[i] != part[grid.reference[grid.island[i]]]:
            if wiring.is_vital_node[i] or size[part[i]] > size[part[grid.reference[grid.island[i]]]]:
                return -1
            grid.live[i], grid.load[i], x.v[i], x.vm[i], lu.stale[i] = False, 0j, 0j, 0.0, True
            dead += 1
    return dead


@inner_kernel
def _stop_units(listed: Ints, was_live: Bools, wiring: Wiring, own: Arrays) -> bool:
    """Stop these units and those at dead buses, and leave their parts to the others. False if that is not plain."""
    grid, units, groups, room = own.grid, own.units, own.groups, wiring.room
    for island in range(len(grid.reference)):
        room[0, island] = room[1, island] = own.work.holders[island] = 0
    for k in range(len(units.node)):
        stops = was_live[units.node[k]] and not grid.live[units.node[k]]
        for other in listed:
            stops |= other == k
        if stops and wiring.is_vital_unit[k]:
            return False
        if stops:
            if units.source[k] >= 0:
                groups.key[units.source[k]] = 0.0
            units.output[k], units.source[k], units.down[k], units.up[k] = 0j, -1, 0.0, 0.0
            own.lu.stale[units.node[k]] = True
        room[0, units.island[k]] += units.down[k]
        room[1, units.island[k]] += units.up[k]
    for k in range(len(units.node)):
        island, source = units.island[k], units.source[k]
        if grid.reference[island] >= 0:
            units.down[k] /= room[0, island]
            units.up[k] /= room[1, island]
        if source >= 0:
            own.work.holders[island] += 1
            # A source that is not remote is its group's only one, as long as any of its units runs.
            groups.key[source] = groups.key[source] or 1.0
    for island in range(len(grid.reference)):
        can_go_on = own.work.holders[island] > 0 and min(room[0, island], room[1, island]) > _LITTLE_ROOM
        if grid.reference[island] >= 0 and not can_go_on:
            return False
    return True
