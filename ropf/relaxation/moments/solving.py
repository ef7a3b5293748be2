"""One solve of a node's relaxation with moments. Its stars are chosen for that node alone."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ropf.arrays import Floats
from ropf.conic.native.solver import NativeSolver, TooLargeError
from ropf.problem.lifted import Domain
from ropf.relaxation.cuts.separation import excess_at_ends
from ropf.relaxation.model.cliques import clique_tree
from ropf.relaxation.moments.choice import choose_stars, seconds_of
from ropf.relaxation.moments.program import with_moments
from ropf.relaxation.moments.stars import Surroundings
from ropf.relaxation.sdp import Sdp

# The solve starts where the plain relaxation has this relative error. At its cold start the currents are so large that
# their fourth powers swamp everything, and near its optimum no step is left to take.
_START_ERROR = 0.3


@dataclass(frozen=True, eq=False)
class Strengthened:
    """A certified bound, the `excess` that is left at each end, and the estimated `seconds` of the stars."""

    bound: float
    excess: Floats | None = None
    seconds: float = 0.0


def strengthen(
    sdp: Sdp,
    domain: Domain,
    x: Floats,
    excess: Floats,
    seconds: float,
    *,
    tolerance: float,
    cutoff: float = math.inf,
    time_limit: float = math.inf,
    stop: Callable[[float], bool] | None = None,
) -> Strengthened:
    """With stars worth about these `seconds` where the `excess` is. `x` is the solution of `sdp` over the domain."""
    formulation, settings, deadline = sdp.model.formulation, sdp.settings, time.monotonic() + time_limit
    around = Surroundings(formulation, formulation.box(domain))
    if not (stars := choose_stars(around, sdp.cut_buses, excess, seconds)):
        return Strengthened(-math.inf)
    buses = np.union1d(sdp.cut_buses, [star.centre for star in stars])
    plain = Sdp(formulation, settings, clique_tree(formulation, settings, buses), buses)
    program = plain.program(domain)
    try:
        early = NativeSolver(program, settings.threads).solve(
            tolerance=_START_ERROR, time_limit=deadline - time.monotonic(), stop=stop
        )
        if early.status in ("infeasible", "stopped"):
            return Strengthened(early.bound)
        program = with_moments(plain.model, replace(program, start=early.x), around, stars, x)
        found = NativeSolver(program, settings.threads).solve(
            tolerance=tolerance, cutoff=cutoff, time_limit=deadline - time.monotonic(), stop=stop
        )
    except TooLargeError:
        return Strengthened(-math.inf, None, seconds_of(stars))
    left = excess_at_ends(formulation, plain.model.lifted(found.x[: plain.model.size], domain))
    return Strengthened(found.bound, left, seconds_of(stars))
