"""Runs the power flows of many outages, on threads or on an executor's workers."""

import math
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ropf.arrays import Bools, Floats
from ropf.flow.limits import Limits
from ropf.flow.outages import Digest, OutageSolver, Outcome
from ropf.flow.solution import FlowSolution
from ropf.flow.solver import PowerFlow
from ropf.network import Contingency, Source
from ropf.workers.resident import Resident

# The largest mismatch after an outage, in per unit: a hundredth of that to which points are verified.
TOLERANCE = 1e-8
# A batch has this many outages times buses, which takes some hundredths of a second.
_BATCH_WORK = 100_000
# A batch that travels to a worker carries the grid, so it is this many times as large.
_TRAVELLING = 20
# Python's share of an outage on a smaller grid is so large that threads only wait for each other.
_BUSES_FOR_THREADS = 200
_POLL_SECONDS = 0.1


@dataclass(frozen=True, eq=False)
class Screening:
    """The outcomes in the order of the list. Unless it `is_complete`, a stop has left some out."""

    outcomes: tuple[Outcome, ...]
    is_complete: bool

    @property
    def converged(self) -> Bools:
        return np.array([outcome.converged for outcome in self.outcomes], dtype=bool)

    @property
    def violation(self) -> Floats:
        """Each outage's, which is infinite without a solution."""
        return np.array([outcome.violation for outcome in self.outcomes], dtype=float)

    @property
    def total(self) -> float:
        """The violation summed over the outages that have a solution."""
        return float(self.violation[self.converged].sum())

    def insecure(self) -> list[Outcome]:
        """Those without a solution, and then those that break a limit, the worst first."""
        return sorted((o for o in self.outcomes if not o.is_secure), key=lambda outcome: -outcome.violation)


def settled(intact: FlowSolution) -> FlowSolution:
    """The same state, with the solved outputs as the units' schedule. That is where an outage finds them.

    A unit that was scheduled beyond a limit may go back as far.
    """
    network, units, count = intact.network, intact.network.generators, len(intact.network.generators)
    pg, nothing = np.where(intact.running[:count], intact.pg[:count], units.pg), np.zeros(len(intact.share))
    units = replace(units, pg=pg, pmin=np.minimum(units.pmin, units.pg), pmax=np.maximum(units.pmax, units.pg))
    return replace(intact, network=replace(network, generators=units), share=nothing, imbalance=nothing)


def screen(
    flow: PowerFlow,
    intact: FlowSolution,
    contingencies: Sequence[Contingency],
    limits: Limits,
    *,
    threads: int = 1,
    executor: Executor | None = None,
    should_stop: Callable[[], bool] | None = None,
    progress: Callable[[int], None] | None = None,
    tolerance: float = TOLERANCE,
    digest: Digest | None = None,
) -> Screening:
    """Every outage from the `intact` solution, which `flow` has found for any values of its network.

    Reactive limits hold if they did there. The outcomes do not depend on `threads` or on the `executor`, with which
    `threads` is the number of its workers. `should_stop` is asked between batches, and `progress` is told how many
    outages are done; both in the caller's thread.
    """
    if not intact.converged:
        raise ValueError(f"outages cannot be screened from a power flow without a solution: {intact.reason}")
    buses, intact = len(intact.vm), settled(intact)
    size = max(_BATCH_WORK // max(buses, _BUSES_FOR_THREADS), 1)
    fair = max(math.ceil(len(contingencies) / threads), 1)
    batches = _parts(contingencies, min(size * (_TRAVELLING if executor else 1), fair))
    done: dict[int, list[Outcome]] = {}
    count = 0
    with ExitStack() as stack:
        if executor is not None:
            portable = replace(intact, network=replace(intact.network, source=Source(), origin=None))
            run = partial(_run_resident, Resident(_solver, None, portable, limits, tolerance, digest), size)
        else:
            run = partial(_run_local, threading.local(), partial(_solver, flow, intact, limits, tolerance, digest))
            if threads > 1 and len(batches) > 1 and buses >= _BUSES_FOR_THREADS:
                executor = stack.enter_context(ThreadPoolExecutor(threads, "ropf-screening"))
        answers = _in_turn(run, batches) if executor is None else _side_by_side(run, batches, executor, 2 * threads)
        stack.callback(answers.close)
        while len(done) < len(batches) and not (should_stop and should_stop()):
            if answer := next(answers):
                done[answer[0]], count = answer[1], count + len(answer[1])
                if progress:
                    progress(count)
    return Screening(tuple(outcome for k in sorted(done) for outcome in done[k]), len(done) == len(batches))


_Batch = Sequence[Contingency]
_Run = Callable[[_Batch], list[Outcome]]
_Answers = Generator[tuple[int, list[Outcome]] | None, None, None]


def _in_turn(run: _Run, batches: list[_Batch]) -> _Answers:
    yield from enumerate(map(run, batches))


def _side_by_side(run: _Run, batches: list[_Batch], executor: Executor, most: int) -> _Answers:
    """Each batch's number and outcomes as they come, and None every so often."""
    waiting = list(enumerate(batches))[::-1]
    pending: dict[Future[list[Outcome]], int] = {}
    try:
        while waiting or pending:
            while waiting and len(pending) < most:
                number, batch = waiting.pop()
                pending[executor.submit(run, batch)] = number
            finished = wait(pending, _POLL_SECONDS, FIRST_COMPLETED).done
            yield from ((pending.pop(future), future.result()) for future in finished)
            yield None
    finally:
        for future in pending:
            future.cancel()


def _solver(
    flow: PowerFlow | None, intact: FlowSolution, limits: Limits, tolerance: float, digest: Digest | None
) -> OutageSolver:
    system = (flow or PowerFlow(intact.network)).system(intact.network, None, intact.reactive_limits)
    return OutageSolver(system, intact, limits, tolerance, digest)


def _run_local(own: threading.local, build: Callable[[], OutageSolver], batch: _Batch) -> list[Outcome]:
    if not hasattr(own, "solver"):
        own.solver = build()
    return own.solver.solve(batch)


def _run_resident(solver: Resident[OutageSolver], size: int, batch: _Batch) -> list[Outcome]:
    return [outcome for part in _parts(batch, size) for outcome in solver.get().solve(part)]


def _parts(outages: _Batch, size: int) -> list[_Batch]:
    return [outages[k : k + size] for k in range(0, len(outages), size)]
