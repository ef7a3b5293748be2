"""Solving with only the branch limits that are near binding. Few ever bind, and they are most of the constraints."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ropf.arrays import Bools, Floats
from ropf.local.ipopt import Iterate
from ropf.local.nlp import Nlp

# A limit is stated from this loading on.
_WATCHED_LOADING = 0.6

# Takes the problem with some of its rows, which rows those are, and their bounds and start.
Minimise = Callable[[Nlp, Bools, tuple[Floats, ...], Iterate], Iterate]


def near_binding(nlp: Nlp, y: Floats) -> Bools:
    """The rows to state at first, from a start near the solution."""
    return nlp.loading(y) > _WATCHED_LOADING


def solve_watching(minimise: Minimise, nlp: Nlp, watched: Bools, bounds: tuple[Floats, ...], start: Iterate) -> Iterate:
    """Solve with the watched rows, and again whenever another turns out broken. The others have multiplier zero."""
    lower, upper, least, most = bounds
    iterations = 0
    while True:
        given = start.multipliers
        narrow = replace(start, multipliers=given and (given[0][watched], given[1], given[2]))
        end = minimise(nlp.watching(watched), watched, (lower, upper, least[watched], most[watched]), narrow)
        assert end.multipliers is not None
        multipliers, iterations = np.zeros(len(watched)), iterations + end.iterations
        multipliers[watched] = end.multipliers[0]
        start = replace(end, multipliers=(multipliers, *end.multipliers[1:]), iterations=iterations)
        loading = nlp.loading(end.y)
        if not (end.converged and (loading[~watched] > 1).any()):
            return start
        watched = watched | (loading > _WATCHED_LOADING)
