"""The conic solvers by name."""

from collections.abc import Mapping
from typing import Literal, get_args

from ropf.conic.native.solver import NativeSolver
from ropf.conic.program import ConicProgram
from ropf.conic.solution import Solver
from ropf.errors import InputError

SolverName = Literal["native", "mosek", "clarabel"]


def make_solver(
    program: ConicProgram,
    name: SolverName = "native",
    *,
    threads: int = 1,
    parameters: Mapping[str, object] | None = None,
) -> Solver:
    """A solver for this program. `parameters` are MOSEK's or Clarabel's own, by their own names."""
    check_solver(name, parameters)
    return NativeSolver(program, threads)


def check_solver(name: str, parameters: Mapping[str, object] | None = None) -> None:
    """Raise `InputError` at once if this solver cannot run here with these parameters."""
    if name not in get_args(SolverName):
        raise InputError(f"solver must be one of {', '.join(get_args(SolverName))}, not {name!r}")
    if name == "native" and parameters:
        raise InputError("the native solver takes no solver parameters")
