"""Which stars a solve can afford. Work is estimated in seconds and never timed, so that a run repeats."""

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.relaxation.model.cliques import neighbourhoods
from ropf.relaxation.moments.stars import Star, Surroundings

# What a star of each size adds to a whole solve, in seconds.
_SECONDS = {2: 0.006, 3: 0.015, 4: 0.04, 5: 0.1, 6: 0.3}
# Stars are made as large as leaves room for this many of them, or for all that are wanted.
_ENOUGH = {6: 150, 5: 50, 4: 0}
# What a bus inherits of its neighbours' excess, and the share of the best score below which it gets no star.
_NEIGHBOUR_SHARE = 0.3
_SMALL_SHARE = 2e-3
# A bus without cuts gets them with its star, unless it has more neighbours than this: the cliques would grow too much.
_MOST_NEIGHBOURS = 4


def choose_stars(around: Surroundings, cut_buses: Ints, excess: Floats, seconds: float) -> list[Star]:
    """At the buses whose ends have the most `excess`, and next to them."""
    formulation = around.formulation
    graph, at_bus = neighbourhoods(formulation), np.bincount(formulation.ends.bus, excess, formulation.layout.buses)
    score = at_bus + _NEIGHBOUR_SHARE * (graph @ at_bus)
    is_wanted = np.diff(graph.indptr) <= _MOST_NEIGHBOURS + 1
    is_wanted[cut_buses] = True
    wanted = np.flatnonzero(is_wanted & (score > _SMALL_SHARE * score.max()))
    centres = wanted[np.argsort(-score[wanted], kind="stable")].tolist()
    for size, enough in _ENOUGH.items():
        stars, is_all = _affordable(around, centres, size, excess, seconds)
        if is_all or len(stars) >= enough:
            break
    return stars


def seconds_of(stars: list[Star]) -> float:
    return sum(_SECONDS[star.size] for star in stars)


def _affordable(
    around: Surroundings, centres: list[int], size: int, excess: Floats, seconds: float
) -> tuple[list[Star], bool]:
    """Also whether those are all. A bus at the end of a line needs no star if its neighbour's has its voltage."""
    stars: list[Star] = []
    held: set[int] = set()
    for centre in centres:
        star = around.star(centre, size, excess)
        if star is None or (len(star.nodes) == 2 and centre in held):
            continue
        if (seconds := seconds - _SECONDS[star.size]) < 0:
            return stars, False
        stars.append(star)
        held.update(star.voltages)
    return stars, True
