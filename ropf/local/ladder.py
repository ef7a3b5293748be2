"""Finds a first setting for stepped controls, with fewer taps free each time that rounding fails.

The continuous problem gladly uses ratios that no rounding can follow: on a stiff branch in a loop, part of a step
drives a current that breaks every limit. Holding such taps loses little, and holding them all leaves the grid as it is.
"""

import math
import time
from collections.abc import Iterator

import numpy as np

from ropf.arrays import Bools
from ropf.local.solver import Guess, LocalSolution, LocalSolver
from ropf.local.staging import round_in_stages
from ropf.problem.domain import fix_controls, intervals
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import Domain

# The shares of the tap changers, the stiffest first, that are held on the way down.
_HELD_SHARES = (0.0, 0.25, 0.6, 1.0)


def first_setting(
    solver: LocalSolver,
    domain: Domain,
    start: Guess | LocalSolution | None,
    ceiling: float = math.inf,
    *,
    deadline: float = math.inf,
) -> LocalSolution:
    """The first point that costs less than `ceiling`, or else the best that was found."""
    formulation, tries = solver.formulation, []
    initial, (first, last) = formulation.problem.controls.initial, intervals(formulation, domain)
    for held in _rungs(formulation):
        chosen = np.flatnonzero(held & (first <= initial) & (initial <= last))
        rung = fix_controls(formulation, domain, chosen, initial[chosen])
        # The given start has the held taps elsewhere.
        begin = solver.solve(rung, deadline=deadline) if len(chosen) else start
        tries.append(round_in_stages(solver, rung, begin, ceiling, deadline=deadline))
        if tries[-1].objective < ceiling or time.monotonic() >= deadline:
            break
    return min(tries, key=lambda found: (found.objective, found.merit))


def _rungs(formulation: Formulation) -> Iterator[Bools]:
    stiffness = formulation.problem.controls.stiffness
    stiff = np.flatnonzero((stiffness > 0) & np.isfinite(stiffness))
    ranked = stiff[np.argsort(-stiffness[stiff], kind="stable")]
    for count in sorted({math.ceil(share * len(ranked)) for share in _HELD_SHARES}):
        yield np.isinf(stiffness) | np.isin(np.arange(len(stiffness)), ranked[:count])
