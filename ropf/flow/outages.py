"""The power flows after outages, one at a time, each from the intact grid's solution and factors."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ropf.arrays import Bools, Complexes, Floats, Ints
from ropf.flow import starts
from ropf.flow.limits import TOLERANCE, Limits
from ropf.flow.newton import CONVERGED
from ropf.flow.records import Iterate
from ropf.flow.solution import FlowSolution
from ropf.flow.solver import LOW_VOLTAGE, lost_power, solve_system
from ropf.flow.system import QUICK, System, Workspace
from ropf.jit import plain_kernel
from ropf.network import Contingency

_NONE = np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Outcome:
    """The state after one outage, in per unit. Without a solution, `reason` says why and `violation` is infinite.

    `worst_bus` is the one furthest beyond a voltage limit, or else nearest to one, and `worst_branch` the one with the
    highest loading, or −1 if none has a rating. `buses` and `branches` are those that break a limit by more than the
    tolerance, with their `vm` and `loading`. `dead_buses`, `lost_load` and `lost_output` are what the outage cuts off.
    """

    contingency: Contingency
    reason: str
    iterations: int
    violation: float
    worst_bus: int
    worst_vm: float
    worst_branch: int
    worst_loading: float
    buses: Ints
    vm: Floats
    branches: Ints
    loading: Floats
    dead_buses: Ints
    lost_load: float
    lost_output: float

    @property
    def converged(self) -> bool:
        return not self.reason

    @property
    def is_secure(self) -> bool:
        return self.converged and not len(self.buses) and not len(self.branches)


class _Watched(NamedTuple):
    """The limits in the kernel's arrays. Only the branches with a rating are there."""

    node: Ints
    vmin: Floats
    vmax: Floats
    near: Ints
    far: Ints
    y: Complexes  # a row for each branch: its admittances, each divided by the rating of its end
    limits_current: bool


class OutageSolver:
    """It owns its work space, so each thread needs one of its own. `system` is that of the `intact` solution."""

    def __init__(self, system: System, intact: FlowSolution, limits: Limits, tolerance: float) -> None:
        self._system, self._intact, self._tolerance = system, intact, tolerance
        self._start, self._x = starts.from_solution(system, intact), starts.from_solution(system, intact)
        self._factored, self._space = Workspace(system), Workspace(system)
        self._factored.factor(system, starts.from_solution(system, intact))
        self._lost_before = lost_power(system)

        lines, node = system.network.branches, system.pattern.node
        self._rated = rated = np.flatnonzero(np.isfinite(limits.rates).any(axis=0))
        self._place = {branch: k for k, branch in enumerate(rated.tolist())}
        y = np.ascontiguousarray((system.admittances / np.repeat(limits.rates, 2, axis=0))[:, rated].T)
        ends = (node[lines.from_bus[rated]], node[lines.to_bus[rated]])
        self._watched = _Watched(node, np.array(limits.vmin), np.array(limits.vmax), *ends, y, limits.limits_current)
        self._closed, self._loading = np.ones(len(rated), dtype=bool), np.empty(len(rated))
        self._buses, self._branches = np.empty(len(node), np.int64), np.empty(len(rated), np.int64)

    def solve(self, contingency: Contingency) -> Outcome:
        """Where the quick way fails, every start of a whole power flow has its turn."""
        (system, touched), x, steps = self._system.after(contingency), self._x, 0
        if not system.supply.fault:
            for ours, theirs in zip(x, self._start, strict=True):
                np.copyto(ours, theirs)
            if system.supply is not self._system.supply:
                dead = system.pattern.node[~system.supply.energised]
                x.v[dead] = x.vm[dead] = 0
            self._space.take_factors(self._factored, touched)
            ending, steps, _ = self._space.solve(system, x, self._tolerance, QUICK)
            if ending == CONVERGED and x.vm.min(where=system.grid.live, initial=np.inf) >= LOW_VOLTAGE:
                return self._outcome(system, contingency, x, steps)
        solution = solve_system(system, self._intact, self._tolerance)
        steps += solution.iterations
        if solution.converged:
            return self._outcome(system, contingency, starts.from_solution(system, solution), steps)
        nothing = (np.inf, -1, np.nan, -1, np.nan, _NONE, np.empty(0), _NONE, np.empty(0))
        return Outcome(contingency, solution.reason, steps, *nothing, *self._cut_off(system))

    def _outcome(self, system: System, contingency: Contingency, x: Iterate, steps: int) -> Outcome:
        node, opened = self._watched.node, [self._place[k] for k in contingency.branches if k in self._place]
        self._closed[opened] = False
        at_buses, bus, bus_count = _check_voltages(self._watched, x.vm, self._buses)
        at_branches, line, line_count = _check_flows(self._watched, x, self._closed, self._loading, self._branches)
        self._closed[opened] = True
        buses, lines = self._buses[:bus_count].copy(), self._branches[:line_count]
        heaviest = (int(self._rated[line]), float(self._loading[line])) if line >= 0 else (-1, np.nan)
        worst = (bus, float(x.vm[node[bus]]), *heaviest)
        broken = (buses, x.vm[node[buses]], self._rated[lines], self._loading[lines])
        return Outcome(contingency, "", steps, at_buses + at_branches, *worst, *broken, *self._cut_off(system))

    def _cut_off(self, system: System) -> tuple[Ints, float, float]:
        if system.supply is self._system.supply:
            return _NONE, 0.0, 0.0
        (load, output), (load_before, output_before) = lost_power(system), self._lost_before
        dead = np.flatnonzero(system.supply.energised != self._system.supply.energised)
        return dead, load - load_before, output - output_before


@plain_kernel
def _check_voltages(watched: _Watched, vm: Floats, broken: Ints) -> tuple[float, int, int]:
    """The buses' violation, the worst bus, and how many were put in `broken`."""
    total, worst, furthest, count = 0.0, -1, -math.inf, 0
    for bus in range(len(watched.node)):
        v, low, high = vm[watched.node[bus]], watched.vmin[bus], watched.vmax[bus]
        if v == 0:
            continue
        beyond = max(low - v, v - high)
        if beyond > furthest or worst < 0:
            worst, furthest = bus, beyond
        if beyond > 0:
            limit = low if v < low else high
            part = abs(v * v - limit * limit) / (2 * limit)
            total += part
            if part > TOLERANCE:
                broken[count] = bus
                count += 1
    return total, worst, count


@plain_kernel
def _check_flows(watched: _Watched, x: Iterate, closed: Bools, loading: Floats, broken: Ints) -> tuple[float, int, int]:
    """The same for the branches. Only the worst and the broken ones get their `loading`."""
    total, worst, heaviest, count, y = 0.0, -1, -1.0, 0, watched.y
    for k in range(len(closed)):
        near, far = watched.near[k], watched.far[k]
        if not closed[k] or x.vm[near] == 0:
            continue
        sent, received = y[k, 0] * x.v[near] + y[k, 1] * x.v[far], y[k, 2] * x.v[near] + y[k, 3] * x.v[far]
        first, second = sent.real**2 + sent.imag**2, received.real**2 + received.imag**2
        square = max(first, second) if watched.limits_current else max(first * x.vm[near] ** 2, second * x.vm[far] ** 2)
        if square > heaviest or square > 1:
            loading[k] = math.sqrt(square)
            total += max(loading[k] - 1, 0.0)
            if square > heaviest:
                worst, heaviest = k, square
            if loading[k] > 1 + TOLERANCE:
                broken[count] = k
                count += 1
    return total, worst, count
