"""The power flows after outages, each from the intact grid's solution and factors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ropf.arrays import Bools, Floats, Ints
from ropf.flow import starts
from ropf.flow.findings import BRANCH, BUS, Findings, record_findings, room_for_findings, watched
from ropf.flow.limits import Limits
from ropf.flow.newton import CONVERGED
from ropf.flow.plain_outages import NOT_PLAIN, SOLVED, arrays_of, batch_of, run_batch, wiring_of
from ropf.flow.records import Iterate
from ropf.flow.solution import FlowSolution
from ropf.flow.solver import LOW_VOLTAGE, solve_system
from ropf.flow.system import QUICK, System, Workspace
from ropf.network import Contingency

# The fields of an outcome from `violation` to `loading`.
_State = tuple[float, int, float, int, float, Ints, Floats, Ints, Floats]

_NONE = np.empty(0, np.int64)
_NO_STATE: _State = (np.inf, -1, np.nan, -1, np.nan, _NONE, np.empty(0), _NONE, np.empty(0))


@dataclass(frozen=True, eq=False)
class Outcome:
    """The state after one outage, in per unit. Without a solution, `reason` says why and `violation` is infinite.

    `worst_bus` is the one furthest beyond a voltage limit, or else nearest to one, and `worst_branch` the one with the
    highest loading, or −1 if none has a rating. `buses` and `branches` are those that break a limit by more than the
    tolerance, with their `vm` and `loading`. `dead_buses`, `lost_load` and `lost_output` are what the outage cuts off.
    `digest` is what the caller of the screening has made of the whole state.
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
    digest: Any = None

    @property
    def converged(self) -> bool:
        return not self.reason

    @property
    def is_secure(self) -> bool:
        return self.converged and not len(self.buses) and not len(self.branches)


class Aftermath(NamedTuple):
    """The whole state after an outage. A dead bus has a voltage of zero.

    `square_loading` is over the `rated` branches, and `imbalance` is what each island's units have made up.
    """

    contingency: Contingency
    vm: Floats
    va: Floats
    rated: Ints
    square_loading: Floats
    imbalance: Floats


# Reduces the state after an outage to what is worth keeping. It must be picklable to run on workers.
Digest = Callable[[Aftermath], Any]


class OutageSolver:
    """It owns its work space, so each thread needs one of its own. `system` is that of the `intact` solution."""

    def __init__(
        self, system: System, intact: FlowSolution, limits: Limits, tolerance: float, digest: Digest | None = None
    ) -> None:
        self._system, self._intact, self._tolerance, self._digest = system, intact, tolerance, digest
        self._factored, self._space = Workspace(system), Workspace(system)
        self._factored.factor(system, starts.from_solution(system, intact))
        self._start = arrays_of(system, starts.from_solution(system, intact), self._factored)
        self._own = arrays_of(system, starts.from_solution(system, intact), self._space)
        self._wiring, self._watched = wiring_of(system), watched(system, limits)
        units = system.network.generators
        self._output = np.bincount(units.bus, units.pg, len(intact.vm))

    def solve(self, contingencies: Sequence[Contingency]) -> list[Outcome]:
        """It sets aside room for each outage to break every limit, so a long list comes in parts."""
        pattern, outcomes = self._system.pattern, []
        batch = batch_of(contingencies, self._wiring.closed, pattern.size)
        found = room_for_findings(self._watched, len(contingencies), len(self._intact.share))
        run_batch(self._start, self._own, self._wiring, self._watched, batch, found, self._tolerance)
        for k, (outage, ending, steps) in enumerate(
            zip(contingencies, batch.ending.tolist(), batch.steps.tolist(), strict=True)
        ):
            if ending == SOLVED:
                reason, energised = "", batch.is_live[k, pattern.node] if batch.splits[k] else None
            else:
                system, touched = self._system.after(outage)
                x, reason, more = self._by_the_whole_rules(system, touched if ending == NOT_PLAIN else None)
                steps, energised = steps + more, system.supply.energised
                if x is not None:
                    closed = self._wiring.closed.copy()
                    closed[list(outage.branches)] = False
                    record_findings(self._watched, x, closed, found, k)
            state, digest = _NO_STATE if reason else _state(found, k), None
            if self._digest and not reason:
                loadings = self._watched.branch, found.square_loading[k]
                digest = self._digest(Aftermath(outage, found.vm[k], found.va[k], *loadings, found.imbalance[k]))
            outcomes.append(Outcome(outage, reason, steps, *state, *self._cut_off(energised), digest))
        return outcomes

    def _by_the_whole_rules(self, system: System, touched: Ints | None) -> tuple[Iterate | None, str, int]:
        """The state or why there is none, and the steps. Without `touched`, the intact factors have been tried."""
        steps = 0
        if touched is not None and not system.supply.fault:
            x, dead = Iterate._make(part.copy() for part in self._start.x), ~system.grid.live
            x.v[dead] = x.vm[dead] = 0
            self._space.take_factors(self._factored, touched)
            ending, steps, _ = self._space.solve(system, x, self._tolerance, QUICK)
            if ending == CONVERGED and x.vm[~dead].min() >= LOW_VOLTAGE:
                return x, "", steps
        whole = solve_system(system, self._intact, self._tolerance)
        return starts.from_solution(system, whole) if whole.converged else None, whole.reason, steps + whole.iterations

    def _cut_off(self, energised: Bools | None) -> tuple[Ints, float, float]:
        if energised is None:
            return _NONE, 0.0, 0.0
        dead = np.flatnonzero(energised != self._intact.energised)
        return dead, float(self._system.network.buses.pd[dead].sum()), float(self._output[dead].sum())


def _state(found: Findings, k: int) -> _State:
    (bus, branch), (vm, loading), (buses, branches) = (
        a[k].tolist() for a in (found.worst, found.worst_value, found.length)
    )
    broken, value = found.broken[k], found.value[k]
    at_buses = (broken[BUS, :buses].copy(), value[BUS, :buses].copy())
    at_branches = (broken[BRANCH, :branches].copy(), value[BRANCH, :branches].copy())
    return float(found.violation[k]), bus, vm, branch, loading, *at_buses, *at_branches
