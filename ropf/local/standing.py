"""Solves the grid as it stands: every control in its initial position."""

import math
from contextlib import suppress

import numpy as np

from ropf.local.engines import NeedsIpoptError
from ropf.local.solver import Guess, LocalSolution, LocalSolver
from ropf.problem.domain import directions, fix_setting

# A plan's move below this is at the end of its direction, so the other direction may do better.
_NO_MOVE = 1e-6


def as_it_stands(
    solver: LocalSolver, start: Guess | LocalSolution | None = None, *, deadline: float = math.inf
) -> LocalSolution:
    """Under a plan, the likelier direction is solved first, and the other only if that settles nothing."""
    formulation, problem = solver.formulation, solver.formulation.problem
    domains = [fix_setting(formulation, domain, problem.controls.initial) for domain in directions(formulation)]
    if problem.plan is not None and _is_short(solver):
        domains.reverse()
    solutions = []
    for domain in domains:
        solutions.append(found := solver.insist(domain, start, deadline=deadline))
        if found.point and formulation.lift(found.point)[formulation.layout.share].sum() > _NO_MOVE:
            break
    return min(solutions, key=lambda found: (found.objective, found.merit))


def as_it_stands_again(solver: LocalSolver, earlier: LocalSolution, *, deadline: float = math.inf) -> LocalSolution:
    """From the solution of a similar problem, and from the case's own state if that finds no point."""
    with suppress(NeedsIpoptError):
        if (found := as_it_stands(solver, earlier, deadline=deadline)).point:
            return found
    return as_it_stands(solver, deadline=deadline)


def _is_short(solver: LocalSolver) -> bool:
    """Whether the plan of the main island leaves some of its load uncovered."""
    formulation, shares, problem = solver.formulation, solver.formulation.shares, solver.formulation.problem
    assert problem.plan is not None
    moving = shares.units[shares.variables[0] == formulation.layout.share[0]]
    is_main = np.isin(problem.network.island, problem.network.island[problem.units.bus[moving]])
    return bool(problem.plan[is_main[problem.units.bus]].sum() < problem.network.buses.pd[is_main].sum())
