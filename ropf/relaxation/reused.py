"""A conic solver that serves one program after another."""

import time
from collections.abc import Callable
from typing import Any

from ropf.conic import ConicProgram, ConicSolution, Solver, make_solver
from ropf.conic.native.solver import NativeSolver
from ropf.problem.settings import Settings


class ReusedSolver:
    """Keeps the solver's analysis between programs."""

    def __init__(self, settings: Settings, threads: int) -> None:
        self._settings, self._threads = settings, threads
        self._solver: Solver | None = None

    def solve(
        self, program: ConicProgram, deadline: float, report: Callable[[float], object] | None = None, **options: Any
    ) -> ConicSolution:
        """`report` gets certified bounds on the way, if the solver has any. The options are those of `Solver.solve`."""
        settings = self._settings
        if self._solver is None:
            self._solver = make_solver(
                program, settings.solver, threads=self._threads, parameters=settings.solver_parameters
            )
        else:
            self._solver.update(program)
        reporting: dict[str, Any] = {"report": report} if isinstance(self._solver, NativeSolver) else {}
        return self._solver.solve(time_limit=deadline - time.monotonic(), **options, **reporting)
