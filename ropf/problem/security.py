"""Screens a problem's outages at its points, and says what counts against a point. This loads compiled code.

An outage *fails* if its power flow has no solution, or none within the units' active limits. Two kinds are set apart,
because no advice could be given otherwise:

- An *exempt* outage counts for nothing: it leaves no unit to go on with; or, under soft limits, it has no solution
  as operated.
- One that takes the units *beyond their limits* as operated may do so afterwards too.
"""

import time
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ropf.arrays import Bools, Floats, Ints
from ropf.flow import FlowSolution, Limits
from ropf.flow.outages import Aftermath, Digest, Outcome
from ropf.flow.participation import spare_output
from ropf.flow.screening import screen, settled
from ropf.flow.solver import PowerFlow
from ropf.flow.supply import connected_buses, find_supply
from ropf.problem.as_flow import flow_network, network_of
from ropf.problem.definition import Problem
from ropf.problem.lifted import OperatingPoint
from ropf.problem.verify import TOLERANCE, StateCheck

# A voltage is near its limit within this many per unit, and a branch within this share of its rating.
_NEAR_VOLTAGE, _NEAR_LOADING = 0.02, 0.1
# The screenings of this many points are kept.
_KEPT = 4


@dataclass(frozen=True, eq=False)
class Nearness:
    """The limits that one outage comes near or breaks, with the `room` that each has left.

    A `limit` is numbered among the buses' lower limits, their upper ones, and the branches' ratings.
    """

    limit: Ints
    room: Floats
    lacks_output: bool


class NearLimits:
    """The digest of an outage that follows this settled state."""

    def __init__(self, intact: FlowSolution, limits: Limits) -> None:
        network = intact.network
        self._limits, self._bus, self._spare = limits, network.generators.bus, spare_output(network)
        self._island, self._islands = network.island[self._bus], len(network.references)

    def __call__(self, state: Aftermath) -> Nearness:
        vm, limits = state.vm, self._limits
        room = np.where(vm > 0, (vm - limits.vmin, limits.vmax - vm), np.inf).ravel()
        buses = np.flatnonzero(room < _NEAR_VOLTAGE)
        lines = np.flatnonzero(state.square_loading > (1 - _NEAR_LOADING) ** 2)
        limit = np.concatenate((buses, len(room) + state.rated[lines]))
        rooms = np.concatenate((room[buses], 1 - np.sqrt(state.square_loading[lines])))
        return Nearness(limit, rooms, self._lacks_output(state))

    def _lacks_output(self, state: Aftermath) -> bool:
        running = state.vm[self._bus] > 0
        running[list(state.contingency.generators)] = False
        down, up = (np.bincount(self._island[running], own[running], self._islands) for own in self._spare)
        return bool(((state.imbalance > up + TOLERANCE) | (state.imbalance < -down - TOLERANCE)).any())


@dataclass(frozen=True, eq=False)
class Screened:
    """Some outages at one point. `outages` has their places in the problem's list, and the arrays are over them."""

    security: "Security"
    intact: FlowSolution
    outages: Ints
    outcomes: Sequence[Outcome]
    violation: Floats
    failed: Bools

    @cached_property
    def least_room(self) -> Floats:
        """Infinite for an outage that comes near no limit, or has no solution."""
        return np.array([o.digest.room.min(initial=np.inf) if o.digest else np.inf for o in self.outcomes])

    def worst_first(self) -> Ints:
        """Places in the arrays: the failures, then by falling violation, and then by nearness to a limit."""
        return np.lexsort((self.least_room, -self.violation, ~self.failed))


class Security:
    """One for a whole solve. `seconds` is what the latest screening of all outages took.

    `surprises` are the outages that were worst at points which a search had taken for better than they were.
    A search leaves the outages that it has `stated` in its proof, and the best `intact_objective`, without outages.
    """

    def __init__(self, problem: Problem, threads: int = 1, executor: Executor | None = None) -> None:
        assert problem.outages is not None
        self.problem, self.outages, self.flow = problem, problem.outages, PowerFlow(problem.network)
        self.seconds, self._threads, self._executor = 0.0, threads, executor
        self._kept: dict[bytes, Screened | None] = {}
        self.surprises: list[int] = []
        self.stated: list[int] = []
        self.intact_objective: float | None = None

    @cached_property
    def operated(self) -> FlowSolution:
        problem = self.problem
        return self.flow.solve(flow_network(problem, problem.controls.initial, problem.set_points.initial, None))

    @cached_property
    def before(self) -> Sequence[Outcome] | None:
        """The outcomes as operated, or None if the intact grid has no solution then."""
        return self.outcomes(self.operated) if self.operated.converged else None

    @cached_property
    def exempt(self) -> Bools:
        network, before = self.problem.network, self.before
        is_unsolved = np.ones(len(self.outages), bool) if before is None else np.array([bool(o.reason) for o in before])
        if self.problem.is_soft:
            return is_unsolved.astype(bool)
        exempt = np.zeros(len(self.outages), dtype=bool)
        for k in np.flatnonzero(is_unsolved).tolist():
            outage = self.outages.listed[k]
            connected = connected_buses(network, outage.branches)
            exempt[k] = bool(find_supply(network, self.flow.regulation, outage, connected).fault)
        return exempt

    @cached_property
    def goes_beyond(self) -> Bools:
        """The outages that may take the units beyond their active limits. All may if the intact grid does."""
        if self.before is None:
            return np.zeros(len(self.outages), dtype=bool)
        units = settled(self.operated).network.generators
        excess = np.maximum(units.pmin - units.pg, units.pg - units.pmax).max()
        is_beyond = self.problem.plan is not None and excess > TOLERANCE
        return np.array([is_beyond or bool(o.digest and o.digest.lacks_output) for o in self.before], dtype=bool)

    def outcomes(self, intact: FlowSolution, chosen: Ints | None = None, digest: Digest | None = None) -> list[Outcome]:
        """Of the chosen outages, which are run here; or of all, which run on every thread or worker."""
        listed, limits, began = self.outages.listed, self.outages.limits, time.monotonic()
        digest = digest or NearLimits(settled(intact), limits)
        if chosen is not None and len(chosen) < len(listed):
            return list(screen(self.flow, intact, [listed[k] for k in chosen], limits, digest=digest).outcomes)
        found = screen(self.flow, intact, listed, limits, threads=self._threads, executor=self._executor, digest=digest)
        self.seconds = time.monotonic() - began
        return list(found.outcomes)

    def screen(self, intact: FlowSolution, chosen: Ints | None = None) -> Screened:
        """`chosen` outages are in the order of the list."""
        return self.judged(intact, self.outcomes(intact, chosen), chosen)

    def judged(self, intact: FlowSolution, outcomes: Sequence[Outcome], chosen: Ints | None = None) -> Screened:
        chosen = np.arange(len(self.outages)) if chosen is None else chosen
        is_solved = np.array([o.converged for o in outcomes], dtype=bool)
        lacks = np.array([o.converged and o.digest.lacks_output for o in outcomes], dtype=bool)
        is_ignored = self.exempt[chosen] & (~is_solved | (self.before is not None))
        violation = np.where(is_solved & ~is_ignored, [o.violation for o in outcomes], 0.0)
        failed = (~is_solved | (lacks & ~self.goes_beyond[chosen])) & ~self.exempt[chosen]
        return Screened(self, intact, chosen, outcomes, violation, failed)

    def at(self, point: OperatingPoint) -> Screened | None:
        """All outages after this point's first state. None if the power flow does not find that state again."""
        own = self.problem.part(point)
        key = b"".join(part.tobytes() for part in (own.setting, own.set_points, own.pg.round(10), own.vm.round(10)))
        if key not in self._kept:
            self._kept[key] = self._screened(self.flow.solve(network_of(self.problem, point)), own)
            if len(self._kept) > _KEPT:
                del self._kept[next(iter(self._kept))]
        return self._kept[key]

    def as_operated(self) -> Screened | None:
        return None if self.before is None else self.judged(self.operated, self.before)

    def violation(self, point: OperatingPoint) -> float:
        """That of the intact grid and all outages together. Infinite if one fails."""
        if (screened := self.at(point)) is None or screened.failed.any():
            return np.inf
        return float(sum(map(np.sum, StateCheck(self.problem, point).violations())) + screened.violation.sum())

    def _screened(self, intact: FlowSolution, own: OperatingPoint) -> Screened | None:
        if not intact.converged or np.abs(intact.vm - own.vm).max() > 100 * TOLERANCE:
            return None
        problem = self.problem
        stands = (own.setting == problem.controls.initial).all() and (
            own.set_points == problem.set_points.initial
        ).all()
        if stands and self.before is not None and np.abs(intact.v - self.operated.v).max() < 1e-9:
            return self.judged(intact, self.before)
        return self.screen(intact)
