"""The conic solvers by name, and the cliques that suit each. A solver is imported when it is first asked for."""

from collections.abc import Mapping
from typing import Literal, get_args

from ropf.chordal import FrontCost, LinkCost, MergeRule, Sliwak
from ropf.conic.program import ConicProgram
from ropf.conic.solution import Solver
from ropf.errors import InputError

SolverName = Literal["native", "mosek", "clarabel"]

# Estimates, not a fit: docs/reference/solvers.md says where they come from.
_MOSEK_ALPHA = 5e-8
_MOSEK_BETA = 3e-14
# The shape of the native solver's cost, scaled to Clarabel's time per iteration on case118 and case300.
_CLARABEL_COST = FrontCost(per_flop=9e-10, per_entry=4.5e-8, per_factor_entry=1.8e-7, per_cube=1.5e-6, per_clique=6e-5)


def make_solver(
    program: ConicProgram,
    name: SolverName = "native",
    *,
    threads: int = 1,
    parameters: Mapping[str, object] | None = None,
) -> Solver:
    """A solver for this program. `parameters` are MOSEK's or Clarabel's own, by their own names."""
    check_solver(name, parameters)
    if name == "mosek":
        from ropf.conic.foreign.mosek_solver import MosekSolver

        return MosekSolver(program, threads, parameters)
    if name == "clarabel":
        from ropf.conic.foreign.clarabel_solver import ClarabelSolver

        return ClarabelSolver(program, threads, parameters)
    from ropf.conic.native.rehearsal import rehearse_on_first_run
    from ropf.conic.native.solver import NativeSolver

    rehearse_on_first_run()
    return NativeSolver(program, threads)


def check_solver(name: str, parameters: Mapping[str, object] | None = None) -> None:
    """Raise `InputError` at once if this solver cannot run here with these parameters."""
    _check_name(name)
    given = {} if parameters is None else parameters
    if not (isinstance(given, Mapping) and all(isinstance(key, str) for key in given)):
        raise InputError(f"solver parameters must map names to values, not be {parameters!r}")
    if name == "mosek":
        from ropf.conic.foreign.mosek_solver import check_mosek

        check_mosek(given)
    elif name == "clarabel":
        from ropf.conic.foreign.clarabel_solver import check_clarabel

        check_clarabel(given)
    elif given:
        raise InputError("the native solver takes no solver parameters")


def cost_model(name: str, rows: int) -> FrontCost | LinkCost:
    """This solver's time per iteration on a clique tree, for a program with this many rows."""
    _check_name(name)
    if name == "mosek":
        return LinkCost(_MOSEK_ALPHA, _MOSEK_BETA, rows)
    return _CLARABEL_COST if name == "clarabel" else FrontCost()


def default_merge(name: str, rows: int) -> MergeRule | None:
    """How cliques are merged for this solver unless the caller chooses. None leaves them as they are."""
    cost = cost_model(name, rows)
    if isinstance(cost, LinkCost):
        return Sliwak(k_max=1, cost=cost)
    return None if name == "clarabel" else cost


def _check_name(name: str) -> None:
    if name not in get_args(SolverName):
        raise InputError(f"solver must be one of {', '.join(get_args(SolverName))}, not {name!r}")
