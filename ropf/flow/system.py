"""One network's values in the kernels' arrays, intact or after an outage."""

from __future__ import annotations

from copy import copy
from typing import NamedTuple

import numpy as np

from ropf.arrays import Complexes, Floats, Ints, offsets
from ropf.flow.branches import branch_admittances
from ropf.flow.injectors import Injectors
from ropf.flow.newton import newton
from ropf.flow.pattern import Pattern
from ropf.flow.records import Grid, Groups, Iterate, Sources, Units, Work
from ropf.flow.regulation import Regulation
from ropf.flow.supply import Supply, connected_buses, find_supply
from ropf.network import Contingency, Network


class Strategy(NamedTuple):
    """The last three arguments of `newton`."""

    contraction: float
    switch_below: float
    caution: float


# A factorisation costs about three steps, so it pays once a step gains less than a digit.
QUICK = Strategy(contraction=0.1, switch_below=0.05, caution=0.0)
# Newton's method proper, which changes only the most urgent modes, and only near a solution.
CAREFUL = Strategy(contraction=0.0, switch_below=1e-4, caution=0.5)


class System:
    """It is never changed once built, so threads may share it. It takes from `like` what the two networks share."""

    def __init__(
        self, pattern: Pattern, network: Network, regulation: Regulation, limited: bool, like: System | None = None
    ) -> None:
        self.pattern, self.network, self.limited = pattern, network, limited
        self.contingency: Contingency | None = None
        self.intact_regulation = regulation
        if like is not None and like.intact_regulation is regulation and like.limited == limited:
            self.injectors: Injectors = like.injectors
            self.supply: Supply = like.supply
            self.units: Units = like.units
            self.groups: Groups = like.groups
        else:
            self.injectors = Injectors.of(network)
            self.units, self.groups = self._all_units(), self._all_groups()
            self._keep(find_supply(network, regulation))
        if like is not None and like.network.branches is network.branches:
            self.admittances: Complexes = like.admittances
            self._branch_y: Complexes = like._branch_y
        else:
            self.admittances = branch_admittances(network.branches)
            self._branch_y = np.zeros(len(pattern.y_column), complex)
            np.add.at(self._branch_y, pattern.branch_entries.ravel(), self.admittances.ravel())

        buses, y = network.buses, self._branch_y.copy()
        self.shunts = buses.gs + 1j * buses.bs
        y[pattern.bus_entries] += self.shunts
        island = self.on_nodes(network.island)
        island[self.groups.node[self.groups.node >= 0]] = self.groups.island[self.groups.node >= 0]
        live, stiffness = self.on_nodes(self.supply.energised), self.on_nodes(1 + np.abs(y[pattern.bus_entries]))
        load = self.on_nodes(buses.pd + 1j * buses.qd) * live
        structure = (pattern.y_start, pattern.y_column, pattern.y_slot)
        self.grid = Grid(*structure, y, load, live, stiffness, island, self._reference_nodes())

    def after(self, contingency: Contingency) -> tuple[System, Ints]:
        """The system after an outage, and the nodes whose rows of the Jacobian differ from this one's."""
        network, pattern, new = self.network, self.pattern, copy(self)
        new.contingency, y, touched = contingency, self.grid.y.copy(), []
        for branch in set(contingency.branches):
            for entry, value in zip(pattern.branch_entries[:, branch], self.admittances[:, branch], strict=True):
                y[entry] -= value
            touched += [network.branches.from_bus[branch], network.branches.to_bus[branch]]
        if contingency.banks:
            new.shunts = self.shunts.copy()
        for bank in (network.banks[k] for k in set(contingency.banks)):
            y[pattern.bus_entries[bank.bus]] -= bank.admittances[bank.initial]
            new.shunts[bank.bus] -= bank.admittances[bank.initial]
            touched.append(bank.bus)
        new.grid = self.grid._replace(y=y)

        connected = connected_buses(network, contingency.branches)
        if connected is not None or contingency.generators or contingency.links:
            new._keep(find_supply(network, self.intact_regulation, contingency, connected))
            dead, references = np.flatnonzero(new.supply.energised != self.supply.energised), new.supply.references
            live, load = self.grid.live.copy(), self.grid.load.copy()
            live[pattern.node[dead]], load[pattern.node[dead]] = False, 0
            new.grid = new.grid._replace(live=live, load=load, reference=new._reference_nodes())
            stopped = self.injectors.bus[new.supply.running != self.supply.running]
            touched += [*dead, *stopped, *references[(references != self.supply.references) & (references >= 0)]]
        return new, pattern.node[touched]

    def on_nodes(self, per_bus: np.ndarray) -> np.ndarray:
        """The values in the order of the nodes, with zero at the groups' nodes."""
        values = np.zeros(self.pattern.size, per_bus.dtype)
        values[self.pattern.node] = per_bus
        return values

    def iterate(self, vm: Floats, va: Floats, imbalance: Floats, total: Floats, mode: Ints) -> Iterate:
        """An iterate of its own with these voltages at the buses."""
        vm, va = self.on_nodes(np.where(self.supply.energised, vm, 0.0)), self.on_nodes(va)
        return Iterate(vm * np.exp(1j * va), vm, va, imbalance.copy(), total.copy(), mode.copy())

    def _reference_nodes(self) -> Ints:
        return np.where(self.supply.references >= 0, self.pattern.node[self.supply.references], -1)

    def _all_units(self) -> Units:
        """The injectors, before it is known which of them run."""
        injectors, count = self.injectors, len(self.injectors)
        curves = injectors.curves if self.limited else {}
        lengths = np.zeros(count, np.int64)
        lengths[list(curves)] = [len(curve.p) for curve in curves.values()]
        points = [point for curve in curves.values() for point in zip(curve.p, curve.qmin, curve.qmax, strict=True)]
        return Units(
            self.pattern.node[injectors.bus],
            self.network.island[injectors.bus],
            *(np.zeros(count, complex), np.zeros(count), np.zeros(count), np.full(count, -1)),
            injectors.qmin.copy() if self.limited else np.full(count, -np.inf),
            injectors.qmax.copy() if self.limited else np.full(count, np.inf),
            *(offsets(lengths), np.array(points, dtype=float).reshape(-1, 3)),
        )

    def _all_groups(self) -> Groups:
        pattern, rules = self.pattern, self.intact_regulation
        return Groups(
            offsets(np.bincount(rules.source_group, minlength=len(rules.bus))),
            np.argsort(rules.source_group, kind="stable"),
            *(pattern.node[rules.bus], rules.set_point, self.network.island[rules.bus]),
            *(pattern.group_node, pattern.voltage_slot, pattern.node[rules.source_bus]),
            rules.key,
            pattern.total_slot,
        )

    def _keep(self, supply: Supply) -> None:
        """Leave only the injectors that run in this supply."""
        self.supply, rules, room = supply, supply.regulation, supply.participation
        parts = np.zeros((2, len(self.injectors)))
        for part, own in zip(parts, (room.down, room.up), strict=True):
            np.divide(own, np.bincount(room.island, own)[room.island], out=part[: len(own)], where=own > 0)
        output = self.injectors.pg * supply.running + 1j * np.where(rules.source < 0, rules.fixed_q, 0.0)
        self.units = self.units._replace(output=output, down=parts[0], up=parts[1], source=rules.source)
        self.groups = self.groups._replace(key=rules.key)


class Workspace:
    """What one solve at a time writes to: the sources' state, Newton's vectors and the factors."""

    def __init__(self, system: System) -> None:
        nodes, islands = system.pattern.size, len(system.network.references)
        groups, sources = len(system.groups.node), len(system.groups.key)
        self.lu = system.pattern.factors()
        lower, upper, lower_slope, upper_slope, q, slope, weight, factored = np.zeros((8, sources))
        low, high, urge = np.zeros((3, groups))
        power, residual, step, closest, response = np.zeros((5, nodes), complex)
        mode, switches, holders = (np.zeros(count, np.int64) for count in (sources, groups, islands))
        self.sources = Sources(lower, upper, lower_slope, upper_slope, q, mode, slope, weight, low, high)
        self.work = Work(
            *(power, residual, step, np.zeros(islands), closest, urge, switches, holders),
            *(response, np.zeros(islands, dtype=bool), factored),
        )

    def solve(self, system: System, x: Iterate, tolerance: float, strategy: Strategy) -> tuple[int, int, float]:
        """Run `newton` on x, from the factors as they are."""
        arrays = (system.grid, system.units, system.groups, x, self.sources, self.work, self.lu)
        return newton(*arrays, tolerance, *strategy)

    def factor(self, system: System, x: Iterate) -> None:
        """Factor the whole Jacobian at x."""
        self.lu.stale[:] = True
        self.solve(system, x, np.inf, QUICK)

    def take_factors(self, other: Workspace, stale: Ints) -> None:
        """Start from another's factors, with these rows to be computed again."""
        for ours, theirs in zip(self._factored(), other._factored(), strict=True):
            np.copyto(ours, theirs)
        self.lu.stale[stale] = True

    def _factored(self) -> tuple[np.ndarray, ...]:
        return self.lu.first, self.lu.second, self.lu.stale, self.work.response, self.work.rising, self.work.weight
