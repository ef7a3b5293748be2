"""The paper's two heuristics, each a few local solves in a row."""

import math

import numpy as np

from ropf.local.solver import Guess, LocalSolution, LocalSolver
from ropf.problem.domain import fix_setting, round_controls
from ropf.problem.lifted import Domain

# Weights of the complementarity penalty, in units of the largest cost coefficient, tried until u is binary.
_PENALTIES = (1e-3, 1e-2, 1e-1, 1.0, 10.0, 100.0)
_BINARY = 1e-3


def round_and_fix(solver: LocalSolver, domain: Domain, start: LocalSolution, deadline: float) -> LocalSolution:
    """Round the controls of a solution within the budget, and solve for that setting."""
    formulation = solver.formulation
    setting = round_controls(formulation, domain, start.values)
    return solver.solve(fix_setting(formulation, domain, setting), start, deadline=deadline)


def rounding(
    solver: LocalSolver, domain: Domain, start: Guess | None = None, *, deadline: float = math.inf
) -> LocalSolution:
    """Solve the continuous problem, round, and solve again."""
    found = solver.solve(domain, start, deadline=deadline)
    return (
        round_and_fix(solver, domain, found, deadline) if domain.is_free(solver.formulation.layout.u).any() else found
    )


def three_steps(
    solver: LocalSolver, domain: Domain, start: Guess | None = None, *, deadline: float = math.inf
) -> LocalSolution:
    """Solve the continuous problem, drive u to 0 or 1 by a growing penalty on u(1 − u), then round and fix."""
    found = solver.solve(domain, start, deadline=deadline)
    if not domain.is_free(solver.formulation.layout.u).any():
        return found
    for penalty in _PENALTIES:
        if np.minimum(found.values, 1 - found.values).max() <= _BINARY or not found.iterate.converged:
            break
        found = solver.solve(domain, found, penalty=penalty, deadline=deadline)
    return round_and_fix(solver, domain, found, deadline)
