"""Solves the grid as it stands: every control in its initial position."""

import math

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
    if problem.plan is not None and problem.plan.sum() < problem.network.buses.pd.sum():
        domains.reverse()
    solutions = []
    for domain in domains:
        solutions.append(found := solver.insist(domain, start, deadline=deadline))
        if found.point and formulation.lift(found.point)[formulation.layout.move].sum() > _NO_MOVE:
            break
    return min(solutions, key=lambda found: (found.objective, found.merit))
