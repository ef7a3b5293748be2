"""What the foreign solvers share: when to interrupt a run, and what its result proves."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ropf.arrays import Floats
from ropf.conic.certificate import Certificate, certify
from ropf.conic.program import ConicProgram
from ropf.conic.solution import DEFAULT_TOLERANCE, ConicSolution, Status
from ropf.errors import InputError

# "ray": the multipliers claim infeasibility, and there is no point. "failed": none of the others.
Ending = Literal["converged", "ray", "limit", "failed"]

# An objective this small beside the largest cost coefficient counts as zero for the relative gap.
_SMALL_OBJECTIVE = 1e-3
# Certification charges the dual residual over the whole box, so a solver is asked for more than we need.
GAP_SHARE = 0.1
RESIDUAL_SHARE = 0.01
# An interrupted run cannot be resumed. So it is cut off only once its dual objective is above the cutoff by
# this many duality gaps, and its dual residual is this small.
_CUTOFF_GAPS = 3.0
_CUTOFF_RESIDUAL = 1e-5


@dataclass(frozen=True, eq=False)
class Run:
    """What one run left, in the program's terms. `violation` is the solver's measure of x's infeasibility."""

    ending: Ending
    x: Floats
    violation: float
    row_duals: Floats
    block_duals: Floats
    iterations: int

    @staticmethod
    def without_result(program: ConicProgram, ending: Ending) -> "Run":
        duals = np.zeros_like(program.row_lower), np.zeros_like(program.blocks.constant)
        return Run(ending, program.start, math.inf, *duals, 0)


class Watch:
    """Decides, from a solver's callback, whether to interrupt it."""

    def __init__(self, deadline: float, cutoff: float, stop: Callable[[float], bool] | None) -> None:
        self._deadline, self._cutoff, self._stop = deadline, cutoff, stop
        self.reason: Literal["stopped", "cutoff"] | None = None
        self.error: BaseException | None = None

    def seconds_left(self) -> float:
        return max(self._deadline - time.perf_counter(), 0.0)

    def interrupts(self, primal: float, dual: float, dual_residual: float) -> bool:
        """Whether to end at an iterate with these objectives."""
        try:
            if not self.seconds_left() or (self._stop and self._stop(dual)):
                self.reason = "stopped"
            elif dual_residual <= _CUTOFF_RESIDUAL and dual - _CUTOFF_GAPS * abs(primal - dual) >= self._cutoff:
                self.reason = "cutoff"
        except BaseException as error:
            # An exception cannot pass through the solver's own code; it is raised once that has returned.
            self.reason, self.error = "stopped", error
        return self.reason is not None


class ForeignSolver(ABC):
    """A `Solver` around another library. Its methods take no starting point, so `warm` is ignored."""

    def __init__(self, program: ConicProgram, threads: int) -> None:
        if threads < 1:
            raise InputError(f"threads must be at least 1, not {threads}")
        self.program, self._threads = program, threads

    @abstractmethod
    def update(self, program: ConicProgram) -> None:
        """Take another program."""

    @abstractmethod
    def run(self, tolerance: float, watch: Watch) -> Run:
        """Run the library once."""

    def solve(
        self,
        *,
        tolerance: float = DEFAULT_TOLERANCE,
        cutoff: float = math.inf,
        time_limit: float = math.inf,
        warm: object | None = None,
        stop: Callable[[float], bool] | None = None,
    ) -> ConicSolution:
        """See `ropf.conic.Solver`."""
        began, program = time.perf_counter(), self.program
        lower, upper = program.box()
        if (lower > upper).any() or (program.row_lower > program.row_upper).any():
            return conclude(program, Run.without_result(program, "ray"), tolerance, cutoff)
        iterations = 0
        # If the certificate falls short of a cutoff that the estimate had passed, run again to the end.
        for watched_cutoff in (cutoff, math.inf):
            watch = Watch(began + time_limit, watched_cutoff, stop)
            run = self.run(tolerance, watch)
            if watch.error:
                raise watch.error
            iterations += run.iterations
            solution = conclude(program, run, tolerance, cutoff)
            if watch.reason != "cutoff" or solution.status != "stopped":
                break
        if solution.status == "stopped" and not watch.reason and watch.seconds_left():
            # The limit was among the solver's own parameters, so another solve would end in the same place.
            solution = replace(solution, status="stalled")
        return replace(solution, iterations=iterations, seconds=time.perf_counter() - began)


def conclude(program: ConicProgram, run: Run, tolerance: float, cutoff: float = math.inf) -> ConicSolution:
    """The status and the bound that a run's multipliers prove."""
    proof = certify(program, run.row_duals, run.block_duals)
    has_point = run.ending != "ray" and math.isfinite(run.violation) and bool(np.isfinite(run.x).all())
    objective = float(program.cost @ run.x + program.offset) if has_point else math.nan
    size = max(abs(objective), _SMALL_OBJECTIVE * cost_scale(program))
    if math.isfinite(proof.bound):
        feasible = has_point and (run.ending == "converged" or run.violation <= tolerance)
        gap = objective - proof.bound
        optimal = feasible and max(abs(gap), gap + _undercut(program, run.x, proof)) <= tolerance * size
    else:
        optimal = run.ending == "converged"

    status: Status = "stopped" if run.ending == "limit" else "stalled"
    if proof.bound == math.inf:
        status = "infeasible"
    elif optimal:
        status = "optimal"
    elif proof.bound >= cutoff:
        status = "cutoff"
    x = run.x if has_point else program.start
    return ConicSolution(status, proof.bound, objective, x, proof.row_duals, proof.block_duals, run.iterations, 0.0)


def _undercut(program: ConicProgram, x: Floats, proof: Certificate) -> float:
    """What x saves by breaking constraints, at the certificate's prices. It must not hide a gap."""

    def saved(price: Floats, value: Floats, lower: Floats, upper: Floats) -> float:
        return float(np.abs(price) @ np.maximum(np.where(price > 0, lower - value, value - upper), 0.0))

    blocks = program.blocks
    products = blocks.weight * proof.block_duals * (blocks.matrix @ x + blocks.constant)
    return (
        saved(proof.row_duals, program.rows @ x, program.row_lower, program.row_upper)
        + saved(proof.reduced_cost, x, program.lower, program.upper)
        - float(np.minimum(np.bincount(blocks.coordinates[0], products), 0.0).sum())
    )


def cost_scale(program: ConicProgram) -> float:
    """The largest cost coefficient, or 1 if there is none."""
    return float(np.abs(program.cost).max(initial=0.0)) or 1.0
