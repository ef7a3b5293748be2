"""The elimination tree of the Newton system: which rows are local to it, and who factors which part."""

import heapq
import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Bools, Floats, Ints
from ropf.chordal.amd import approximate_minimum_degree
from ropf.chordal.graph import Graph
from ropf.chordal.symbolic import clique_tree
from ropf.conic.program import ConicProgram, Stages
from ropf.errors import InputError

# Without given stages, a longer row is kept out of the graph, where it would be one large clique.
_LONG_ROW = 100
# Subtrees are split until the busiest thread has at most this share more than the mean, or this often for each thread.
_IMBALANCE = 0.01
_SPLITS = 20


@dataclass(frozen=True, eq=False)
class EliminationTree:
    """A postordered tree with one root, the last node, and the node that eliminates each variable.

    The subtree of node k is the range from `first[k]` to k.
    """

    stage: Ints
    parent: Ints
    first: Ints

    @staticmethod
    def of(program: ConicProgram) -> "EliminationTree":
        stages = program.stages or _minimum_degree_stages(program)
        root = len(stages.parent)
        parent = np.append(np.where(stages.parent < 0, root, stages.parent), -1)
        stage = np.where(stages.of_variable < 0, root, stages.of_variable)
        if len(stage) != len(program.cost) or stage.max(initial=0) > root:
            raise InputError("stages must give one node of their forest for each variable")
        if (parent[:-1] <= np.arange(root)).any() or parent.max() > root:
            raise InputError("the forest of stages is not in postorder")
        first = np.arange(root + 1) + 1 - subtree_totals(parent, np.ones(root + 1)).astype(np.int64)
        tree = EliminationTree(stage, parent, first)
        if (first[:-1] < first[parent[:-1]]).any():
            raise InputError("the forest of stages is not in postorder")
        if not tree.on_one_path(block_pattern(program)).all():
            raise InputError("the variables of a block do not lie on one path of the stages")
        return tree

    @property
    def root(self) -> int:
        return len(self.parent) - 1

    def on_one_path(self, rows: sp.csr_array) -> Bools:
        """Whether all variables of a row are eliminated on the way from one node to the root."""
        stage = self.stage[rows.indices]
        lowest = per_row(np.minimum, rows, stage, self.root)
        return per_row(np.maximum, rows, self.first[stage], 0) <= lowest

    def multiplier_stage(self, rows: sp.csr_array) -> Ints:
        """Where to eliminate the multipliers of equality rows, so that their pivots are negative.

        That is right after a row's last variable, not counting shared ones, if all others lie below it.
        """
        stage = self.stage[rows.indices]
        last = per_row(np.maximum, rows, np.where(stage == self.root, -1, stage), -1)
        lowest = per_row(np.minimum, rows, stage, self.root)
        return np.where((last >= 0) & (self.first[last] <= lowest), last, self.root)


def per_row(reduction: np.ufunc, rows: sp.csr_array, values: np.ndarray, initial: float) -> np.ndarray:
    """Reduce `initial` and the values that stand for each row's entries."""
    result = np.full(rows.shape[0], initial, dtype=values.dtype)
    reduction.at(result, np.repeat(np.arange(len(result)), np.diff(rows.indptr)), values)
    return result


def block_pattern(program: ConicProgram) -> sp.csr_array:
    """One row for each block, with an entry for each of its coefficients."""
    matrix = program.blocks.matrix
    shape = (len(program.blocks.sizes), matrix.shape[1])
    return sp.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr[program.blocks.start]), shape=shape)


def subtree_totals(parent: Ints, values: Floats) -> Floats:
    """The sum of the values in each node's subtree."""
    totals = values.tolist()
    for node, above in enumerate(parent[:-1].tolist()):
        totals[above] += totals[node]
    return np.array(totals)


def assign_subtrees(tree: EliminationTree, work: Floats, work_on_top: Floats, threads: int) -> Ints:
    """The thread for each node, after Geist and Ng. The top of the tree gets the number `threads`.

    The heaviest subtree is split again and again, and the stage that takes the least time in all is chosen.
    """
    owner = np.full(len(work), threads)
    if threads == 1:
        return owner
    below = subtree_totals(tree.parent, work).tolist()
    layer, on_top, least, best = [(-below[tree.root], tree.root)], 0.0, math.inf, []
    for _ in range(_SPLITS * threads):
        loads, chosen = [0.0] * threads, []
        for _, node in sorted(layer):
            chosen.append((node, loads.index(min(loads))))
            loads[chosen[-1][1]] += below[node]
        if on_top + max(loads) < least:
            least, best = on_top + max(loads), chosen
        if threads * max(loads) <= (1 + _IMBALANCE) * sum(loads):
            break
        _, heaviest = heapq.heappop(layer)
        on_top += work_on_top[heaviest]
        child = heaviest - 1
        while child >= tree.first[heaviest]:
            heapq.heappush(layer, (-below[child], child))
            child = tree.first[child] - 1
    for node, thread in best:
        owner[tree.first[node] : node + 1] = thread
    return owner


def _minimum_degree_stages(program: ConicProgram) -> Stages:
    rows = program.rows[np.diff(program.rows.indptr) <= _LONG_ROW]
    cliques = sp.vstack((rows, block_pattern(program)), format="csr")
    cliques.data[:] = 1.0
    graph = Graph.from_symmetric(cliques.T @ cliques)
    tree = clique_tree(graph, approximate_minimum_degree(graph))
    return Stages(np.repeat(np.arange(len(tree.own)), tree.own)[tree.position], tree.parent)
