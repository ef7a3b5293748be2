"""Power flows of one grid, for any values of its loads, outputs, set points, shunts and ratios."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ropf.arrays import Floats
from ropf.errors import listing
from ropf.flow import starts
from ropf.flow.newton import CONVERGED, CYCLING, DIVERGED, OUT_OF_RANGE
from ropf.flow.pattern import Pattern
from ropf.flow.records import HOLDING, Iterate
from ropf.flow.regulation import Regulation
from ropf.flow.sensitivities import Sensitivities
from ropf.flow.solution import FlowSolution
from ropf.flow.system import CAREFUL, QUICK, Strategy, System, Workspace
from ropf.network import Contingency, Network

# The largest mismatch of a solution, in per unit: far below the 1e-6 to which points are verified.
TOLERANCE = 1e-10
# A solution with a voltage below this, in per unit, may lie on the lower branch, so other starts get their turn.
LOW_VOLTAGE = 0.5
_WORST_BUSES = 5
_REASONS = {
    DIVERGED: "Newton's method found no solution: the grid may be unable to carry this load",
    OUT_OF_RANGE: "no solution was found within the units' reactive limits",
    CYCLING: "no solution was found within the units' reactive limits, with each voltage on the side that matches",
}


@dataclass(frozen=True, eq=False)
class _Attempt:
    outcome: int
    mismatch: float
    x: Iterate
    space: Workspace


class PowerFlow:
    """The symbolic analysis of a network, done once. Threads may share it, and it can be pickled."""

    def __init__(self, network: Network) -> None:
        self.network, self.regulation = network, Regulation.of(network)
        self._system = System(Pattern(network, self.regulation), network, self.regulation, limited=True)

    def solve(
        self,
        network: Network | None = None,
        *,
        start: FlowSolution | None = None,
        contingency: Contingency | None = None,
        reactive_limits: bool = True,
        tolerance: float = TOLERANCE,
    ) -> FlowSolution:
        """The power flow of the network, or of another with the same buses and branch ends and any other values.

        A bank that the contingency takes out has the admittance of its `initial` position.
        """
        return solve_system(self.system(network, contingency, reactive_limits), start, tolerance)

    def sensitivities(self, solution: FlowSolution) -> Sensitivities:
        """The derivatives of a solution, with each source kept in its mode."""
        if not solution.converged:
            raise ValueError(f"a power flow without a solution has no sensitivities: {solution.reason}")
        system = self.system(solution.network, solution.contingency, solution.reactive_limits)
        return Sensitivities(system, starts.from_solution(system, solution))

    def system(self, network: Network | None, contingency: Contingency | None, reactive_limits: bool) -> System:
        """The kernels' arrays for these values."""
        system, own = self._system, self.network
        network = own if network is None else network
        if network is not own or not reactive_limits:
            ours, theirs = ((n.branches.from_bus, n.branches.to_bus, n.references, n.island) for n in (own, network))
            if not all(a is b or np.array_equal(a, b) for a, b in zip(ours, theirs, strict=True)):
                raise ValueError(f"{network.name} has another topology than the network that was analysed")
            same_units = network.generators is own.generators and network.links is own.links
            rules = self.regulation if same_units else Regulation.of(network)
            if same_units or system.pattern.suits(rules):
                system = System(system.pattern, network, rules, reactive_limits, like=system)
            else:
                system = System(Pattern(network, rules), network, rules, reactive_limits)
        return system if contingency is None else system.after(contingency)[0]


def solve_system(system: System, start: FlowSolution | None, tolerance: float) -> FlowSolution:
    """Try one start after another. Of several failures, the one that came furthest gives the reason."""
    if system.supply.fault:
        return _solution(system, None, 0, system.supply.fault)
    attempts, iterations = [], 0
    for x, strategy in _starts(system, start):
        space = Workspace(system)
        outcome, steps, mismatch = space.solve(system, x, tolerance, strategy)
        attempts.append(_Attempt(outcome, mismatch, x, space))
        iterations += steps
        if outcome == CONVERGED and x.vm[system.grid.live].min() >= LOW_VOLTAGE:
            break
    if solved := [attempt for attempt in attempts if attempt.outcome == CONVERGED]:
        return _solution(system, max(solved, key=lambda attempt: attempt.x.vm[system.grid.live].min()), iterations)
    furthest = max(reversed(attempts), key=lambda attempt: attempt.outcome)
    return _solution(system, furthest, iterations, _REASONS[furthest.outcome])


def _starts(system: System, start: FlowSolution | None) -> Iterator[tuple[Iterate, Strategy]]:
    if start is not None and start.converged:
        yield starts.from_solution(system, start), QUICK
        released = starts.from_solution(system, start)
        released.mode[:] = HOLDING
        yield released, CAREFUL
    elif (stored := starts.stored(system)) is not None:
        again = Iterate._make(part.copy() for part in stored)
        yield stored, QUICK
        yield again, CAREFUL
    else:
        yield starts.estimated(system), QUICK
    yield starts.estimated(system), CAREFUL


def lost_power(system: System) -> tuple[float, float]:
    """The active load at dead buses, and the output that their generators were to give."""
    network, dead = system.network, ~system.supply.energised
    return float(network.buses.pd[dead].sum()), float(network.generators.pg[dead[network.generators.bus]].sum())


def _solution(system: System, attempt: _Attempt | None, iterations: int, reason: str = "") -> FlowSolution:
    network, supply, units, node = system.network, system.supply, system.units, system.pattern.node
    rules, room, count = supply.regulation, supply.participation, len(network.references)
    warnings, worst = [*rules.warnings, *supply.warnings], _worst_buses(system, attempt) if reason else ()
    if attempt is None or reason:
        sizes = (len(node), len(node), len(units.node), len(units.node), len(rules.key), count, count)
        vm, va, pg, qg, source_q, share, imbalance = (np.full(size, np.nan) for size in sizes)
        mode, group_mode, losses = np.zeros(len(rules.key), np.int64), np.zeros(len(rules.bus), np.int64), np.nan
        if worst:
            reason += f"; the mismatch is largest at {listing('bus', network.names('bus').of(np.array(worst)))}"
    else:
        x, sources = attempt.x, attempt.space.sources
        vm, va, imbalance, group_mode = x.vm[node], np.where(supply.energised, x.va[node], 0.0), x.imbalance, x.mode
        extra, source_q = imbalance[units.island], sources.q.copy()
        pg = units.output.real + extra * np.where(extra >= 0, units.up, units.down)
        qg = rules.outputs(source_q, *system.injectors.limits_at(pg))
        of_group = group_mode[rules.source_group]
        mode = np.where(of_group == HOLDING, sources.mode, of_group)
        whole: Floats = np.where(imbalance >= 0, *(np.bincount(room.island, r, count) for r in (room.up, room.down)))
        share = np.divide(imbalance, whole, out=np.zeros(count), where=whole > 0)
        in_branches = attempt.space.work.power.real.sum() - system.shunts.real @ vm**2
        losses = float(in_branches - pg[len(network.generators) :].sum())
        for island in np.flatnonzero(room.is_exhausted(share)):
            warnings.append(
                f"the imbalance of {imbalance[island] * network.base_mva:.6g} MW is {abs(share[island]):.3g} times the "
                "units' room, so they go beyond their active limits"
            )
    lost_load, lost_output = lost_power(system)
    return FlowSolution(
        converged=not reason,
        reason=reason,
        iterations=iterations,
        mismatch=np.nan if attempt is None else attempt.mismatch,
        losses=losses,
        lost_load=lost_load,
        lost_output=lost_output,
        vm=vm,
        va=va,
        pg=pg,
        qg=qg,
        source_q=source_q,
        mode=mode,
        group_mode=group_mode,
        share=share,
        imbalance=imbalance,
        energised=supply.energised,
        running=supply.running,
        regulation=rules,
        participation=room,
        network=network,
        contingency=system.contingency,
        reactive_limits=system.limited,
        worst_buses=worst,
        warnings=tuple(warnings),
    )


def _worst_buses(system: System, attempt: _Attempt | None) -> tuple[int, ...]:
    if attempt is None or attempt.outcome == CYCLING:
        return ()
    size = np.nan_to_num(np.abs(attempt.space.work.closest[system.pattern.node]))
    return tuple(bus for bus in np.argsort(-size, kind="stable")[:_WORST_BUSES].tolist() if size[bus] > TOLERANCE)
