"""The native solver: an infeasible primal-dual interior-point method with a certified bound at every iterate."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import psutil

from ropf.conic.certificate import certify
from ropf.conic.cones.product import ProductCone
from ropf.conic.kkt.symbolic import analyse
from ropf.conic.kkt.system import KktSystem
from ropf.conic.native.equations import Equations
from ropf.conic.native.iterate import Iterate
from ropf.conic.native.newton import KRYLOV_VECTORS, Newton
from ropf.conic.native.progress import Convergence, Reporter
from ropf.conic.native.standard_form import StandardForm
from ropf.conic.native.stepper import Stepper
from ropf.conic.native.warm import Climber
from ropf.conic.program import ConicProgram
from ropf.conic.solution import DEFAULT_TOLERANCE, ConicSolution
from ropf.conic.team import Team, blas_threads
from ropf.errors import InputError

# Below this many packed block entries, handing work to another thread costs more than it saves.
_ENTRIES_PER_THREAD = 25_000
# Vectors as long as the cone that a solve holds at once, beside the factor.
_CONE_VECTORS = 40 + 3 * KRYLOV_VECTORS
# The μ of a cold start, and the damping of the factor. A solve that stalls far out has either started too near the
# boundary or lost its digits in the factor, so the second start guards against both.
_FIRST_START = (1.0, 0.0)
_SECOND_START = (100.0, 1e-6)
# A solve that stalls within this multiple of its tolerance may have been held back by the cushion of its factor, which
# hides the least curvatures. Its last steps are taken again without it, and with more correctors. A solve
# with a cutoff has no use for those digits.
_JUST_SHORT = 10.0


@dataclass(frozen=True)
class _Goal:
    """When a solve is over, and who hears of it on the way."""

    tolerance: float
    cutoff: float
    deadline: float
    stop: Callable[[float], bool] | None
    reporter: Reporter


class NativeSolver:
    """Keeps its symbolic analysis and buffers for all programs with one pattern.

    With one thread, results repeat bit for bit.
    """

    def __init__(self, program: ConicProgram, threads: int = 1) -> None:
        if threads < 1:
            raise InputError(f"threads must be at least 1, not {threads}")
        self._threads = threads
        self._form: StandardForm
        self._point: Iterate
        self._stepper: Stepper
        self._is_used: bool
        self._analyse(program, None)

    def update(self, program: ConicProgram) -> None:
        """Take another program. This is cheap if only numbers changed, and not the pattern."""
        if self._form.fits(program):
            self._form.load(program)
            self._point.equations.load()
            self.program = program
        else:
            self._analyse(program, self._form)

    def solve(
        self,
        *,
        tolerance: float = DEFAULT_TOLERANCE,
        cutoff: float = math.inf,
        time_limit: float = math.inf,
        warm: object | None = None,
        stop: Callable[[float], bool] | None = None,
        report: Callable[[float], object] | None = None,
    ) -> ConicSolution:
        """See `ropf.conic.Solver`. `report` gets a certified bound about once a second, if that has risen."""
        began = time.perf_counter()
        goal = _Goal(tolerance, cutoff, began + time_limit, stop, Reporter(report))
        with blas_threads(1), np.errstate(over="ignore", invalid="ignore"):
            if refuted := self._refute():
                return refuted
            found, ending = self._follow_path(goal, warm, *_FIRST_START)
            is_just_short = ending.least_error < _JUST_SHORT * tolerance and self._stepper.is_cushioned
            if found.status == "stalled" and ending.is_far:
                found = _better(found, self._follow_path(goal, None, *_SECOND_START)[0])
            elif found.status == "stalled" and is_just_short and cutoff == math.inf:
                found = _better(found, self._follow_path(goal, found.warm, *_FIRST_START, is_finishing=True)[0])
        return replace(found, seconds=time.perf_counter() - began)

    def _follow_path(
        self, goal: _Goal, warm: object | None, mu: float, damping: float, is_finishing: bool = False
    ) -> tuple[ConicSolution, Convergence]:
        """Iterate from one start. Gives the end, and how near it came."""
        point = self._point
        self._stepper.reset(damping, is_finishing)
        climber, progress = Climber(point, warm, mu), Convergence(self.program, point, goal.tolerance, goal.cutoff)
        while not (status := progress.record()):
            if time.perf_counter() >= goal.deadline or (goal.stop and goal.stop(progress.estimate)):
                status = "stopped"
                break
            goal.reporter.follow(progress)
            before = point.mu
            if not self._stepper.step(before if climber.absorbing else progress.least_mu):
                status = "stalled"
                break
            if climber.follow(progress.error * point.mu / before if before else 0.0):
                progress.restart()
        was_used, self._is_used = self._is_used, True
        if was_used and status == "stalled" and progress.iterations == 0:
            # An overflow in an earlier solve stays in the lanes that pad the buffers, and would end every later one.
            self._analyse(self.program, self._form)
            return self._follow_path(goal, warm, mu, damping, is_finishing)
        proof, x = progress.certificate(), progress.x[: len(self.program.cost)]
        duals = proof.row_duals, proof.block_duals
        end = ConicSolution(
            status, proof.bound, progress.objective, x, *duals, progress.iterations, 0.0, climber.ladder()
        )
        return end, progress

    def _refute(self) -> ConicSolution | None:
        """Prove infeasibility without iterating, if the box is empty or a single row cannot hold in it."""
        program = self.program
        lower, upper = program.box()
        least, most = self._form.row_range
        duals = (most < program.row_lower).astype(float) - (least > program.row_upper)
        if not (duals.any() or (lower > upper).any() or (program.row_lower > program.row_upper).any()):
            return None
        proof = certify(program, duals, np.zeros_like(program.blocks.constant))
        if proof.bound < math.inf:
            return None
        return ConicSolution("infeasible", math.inf, math.nan, program.start, duals, proof.block_duals, 0, 0.0)

    def _analyse(self, program: ConicProgram, earlier: StandardForm | None) -> None:
        form = StandardForm(program, earlier)
        team = Team(max(1, min(self._threads, len(program.blocks.constant) // _ENTRIES_PER_THREAD)))
        analysis = analyse(form.tree, form.equalities, form.multiplier_stage, form.cones, form.batches, team.size)
        require_memory(8 * (analysis.store_size + _CONE_VECTORS * len(form.weight)))
        self.program, self._form, self._is_used = program, form, False
        cone = ProductCone(form.inequalities, form.batches, team)
        self._point = Iterate(form, cone, Equations(form, analysis.order, team))
        self.kkt = KktSystem(analysis, team)
        self._stepper = Stepper(self._point, Newton(self._point, self.kkt))


def _better(first: ConicSolution, second: ConicSolution) -> ConicSolution:
    found = first if second.status != "optimal" and first.bound > second.bound else second
    return replace(found, status=second.status, iterations=first.iterations + second.iterations)


class TooLargeError(InputError):
    """The factorisation would not fit in memory."""


def require_memory(needed: float) -> None:
    """Refuse a problem that needs more bytes than the machine has free."""
    available = psutil.virtual_memory().available
    if needed > available:
        raise TooLargeError(
            f"the relaxation needs about {needed / 1e9:.1f} GB of memory, and {available / 1e9:.1f} GB are free"
        )
