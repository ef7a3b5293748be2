"""The ordering "best": the cheaper of AMD and minimum fill, refined for as long as that can pay."""

import math
from collections.abc import Callable
from functools import partial
from numbers import Real

import numpy as np

from ropf.arrays import Floats
from ropf.chordal.amd import approximate_minimum_degree
from ropf.chordal.cost import CostModel, FrontCost, LinkCost
from ropf.chordal.graph import Graph
from ropf.chordal.minfill import minimum_fill
from ropf.chordal.refinement import refine
from ropf.chordal.symbolic import clique_tree
from ropf.chordal.tree import CliqueTree
from ropf.errors import InputError

# Refinement may take as long as this many iterations on the best tree so far: 4% of a solve of twenty.
_ITERATIONS = 0.8
# ... but no longer than this many seconds, whatever the cost model says.
_LONGEST = 30.0
# Time is counted in the kernels' steps and never read from a clock, so that the result is repeatable.
_SECONDS_PER_STEP = 5e-9
# Setting up a round takes a good part of this, so a smaller allowance is not worth starting on.
_SHORTEST = 5e-3
# The search has converged once `_PATIENCE` rounds in a row have each gained less than this share.
_GAIN = 2e-3
_PATIENCE = 3


def best_tree(graph: Graph, cost: CostModel) -> CliqueTree:
    """The clique tree that `cost` prefers among all that were tried."""
    tree = clique_tree(graph, approximate_minimum_degree(graph))
    if 2 * tree.fill == len(graph.neighbours):
        return tree
    tree = min(tree, clique_tree(graph, minimum_fill(graph)), key=partial(_seconds, cost))
    best, least = tree, _seconds(cost, tree)
    random = np.random.default_rng(0)
    spent, idle = 0.0, 0
    while idle < _PATIENCE and (left := min(_ITERATIONS * least, _LONGEST) - spent) >= _SHORTEST:
        order, steps = refine(graph, tree, _tables(cost, tree), int(left / _SECONDS_PER_STEP), random)
        spent += steps * _SECONDS_PER_STEP
        tree = clique_tree(graph, order)
        seconds = _seconds(cost, tree)
        idle = 0 if seconds < (1 - _GAIN) * least else idle + 1
        if seconds < least:
            best, least = tree, seconds
    return best


def _seconds(cost: CostModel, tree: CliqueTree) -> float:
    seconds = cost.seconds(tree)
    if not isinstance(seconds, Real) or math.isnan(seconds):
        raise InputError(f"cost.seconds(tree) must return a number, but gave {seconds!r}")
    return float(seconds)


def _tables(cost: CostModel, tree: CliqueTree) -> Callable[[int], tuple[Floats, Floats]]:
    """The prices that guide trials. A caller's own model has none: it judges whole rounds only."""
    if isinstance(cost, LinkCost):
        return partial(cost.tables, links=tree.links)
    return cost.tables if isinstance(cost, FrontCost) else FrontCost().tables
