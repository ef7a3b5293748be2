"""Symbolic analysis of the Newton system  [Mᵀ H M, Aᵀ; A, 0]:  its fronts, and where their numbers live.

Each node of the elimination tree has a dense *front*: its own unknowns (variables, then multipliers), and the
unknowns of its ancestors that they touch. An *element* is one term of the matrix: an inequality, a block, or
an entry of A. It is added to the front that eliminates its first unknown.

A front of n rows with p own unknowns keeps its first p columns (the panel, n × p) for the solves. The other
m = n − p columns (the update, m × m) go to the parent by way of a stack. Both are column-major, and only
their lower triangles are used.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats, Ints, offsets, segments
from ropf.conic.kkt.tree import EliminationTree, assign_subtrees, per_row
from ropf.jit import kernel

# Weights of a front's entries and of the front itself against one flop, for balancing threads.
_ENTRY_WORK = 40.0
_FRONT_WORK = 3e4


class Fronts(NamedTuple):
    """The fronts in postorder. Unknowns are numbered in the order of elimination."""

    own_start: Ints
    positive: Ints  # how many own unknowns are variables
    row_start: Ints  # of the update's rows, in `place_in_parent` and `slot`
    place_in_parent: Ints
    slot: Ints  # where a row of the update is in the solve's vector
    panel: Ints  # offsets in the store
    update: Ints
    child_start: Ints
    children: Ints


class Elements(NamedTuple):
    """What is added to each front. `place` is the front's row for each entry of the cone matrix M."""

    row_start: Ints  # of M
    place: Ints
    inequality_start: Ints
    inequalities: Ints
    block_start: Ints
    blocks: Ints  # size, first row in M, offset of V, and whether the block selects contiguous columns
    equality_start: Ints
    equality_entries: Ints  # index in A's data, row and column in the front


@dataclass(frozen=True, eq=False)
class Analysis:
    """All that depends on the pattern alone.

    `schedule[t]` lists the fronts of thread t, and its last entry the top of the tree. While threads solve,
    each has its own copy of the top's unknowns `shared`, behind the others in the solve's vector.
    """

    fronts: Fronts
    elements: Elements
    order: Ints
    schedule: list[Ints]
    shared: Ints
    store_size: int
    largest_front: int
    work: Floats  # flops of each front

    @property
    def flops(self) -> float:
        return float(self.work.sum())


def analyse(
    tree: EliminationTree,
    equalities: sp.csr_array,
    multiplier_stage: Ints,
    cones: sp.csr_array,
    sizes: Ints,
    threads: int,
) -> Analysis:
    """Analyse the system for A = `equalities` and M = `cones`, whose last rows are blocks of these sizes."""
    n, nodes = len(tree.stage), len(tree.parent)
    stage = np.concatenate((tree.stage, multiplier_stage))
    order = np.argsort(stage, kind="stable")
    position = np.argsort(order)
    own_start = offsets(np.bincount(stage, minlength=nodes))

    inequalities = cones.shape[0] - int((sizes**2).sum())
    first_row = np.concatenate((np.arange(inequalities), inequalities + offsets(sizes**2)))
    grouped = sp.csr_array((cones.data, cones.indices, cones.indptr[first_row]), (len(first_row) - 1, n))
    home = per_row(np.minimum, grouped, stage[cones.indices], tree.root)
    multiplier = n + segments(np.diff(equalities.indptr))[0]
    pair = np.sort((position[equalities.indices], position[multiplier]), axis=0)
    pair_home = stage[order[pair[0]]]

    unknown = np.concatenate((position[cones.indices], pair[0], pair[1]))
    front = np.concatenate((np.repeat(home, np.diff(grouped.indptr)), pair_home, pair_home))
    child_start, children = _group(tree.parent[:-1], nodes)
    row_start, rows = _front_rows(own_start, *_group(front, nodes), unknown, child_start, children)

    own, rest = np.diff(own_start), np.diff(row_start)
    row_front = segments(rest)[0]
    keys = row_front * len(order) + rows

    def place_of(fronts: Ints, unknowns: Ints) -> Ints:
        below = np.searchsorted(keys, fronts * len(order) + unknowns) - row_start[fronts] + own[fronts]
        return np.where(unknowns < own_start[fronts + 1], unknowns - own_start[fronts], below)

    place, pair_column, pair_row = np.split(place_of(front, unknown), [cones.nnz, cones.nnz + equalities.nnz])
    block_start, block_order = _group(home[inequalities:], nodes)
    contiguous = _selects_contiguous_columns(cones, place, sizes)
    block_rows = first_row[inequalities:-1]
    equality_start, equality_order = _group(pair_home, nodes)
    elements = Elements(
        cones.indptr.astype(np.int64),
        place,
        *_group(home[:inequalities], nodes),
        block_start,
        np.column_stack((sizes, block_rows, block_rows - inequalities, contiguous))[block_order],
        equality_start,
        np.column_stack((np.arange(equalities.nnz), pair_row, pair_column))[equality_order],
    )

    flops = _front_flops(own, rest)
    owner = assign_subtrees(tree, flops + _ENTRY_WORK * (own + rest) ** 2 / 2 + _FRONT_WORK, threads)
    on_top = np.repeat(owner == threads, own)
    shared = np.flatnonzero(on_top) if threads > 1 else np.zeros(0, dtype=np.int64)
    copy = len(order) + owner[row_front] * len(shared) + np.searchsorted(shared, rows)
    panel = offsets((own + rest) * own)
    update, stack_size = _stack_offsets(tree.parent, owner, rest**2, child_start, children)
    fronts = Fronts(
        own_start,
        np.bincount(tree.stage, minlength=nodes),
        row_start,
        place_of(tree.parent[row_front], rows),
        np.where(on_top[rows] & (owner[row_front] < threads), copy, rows),
        panel,
        panel[-1] + update,
        child_start,
        children,
    )
    schedule = [np.flatnonzero(owner == thread) for thread in range(threads + 1)]
    size = int(panel[-1] + stack_size)
    return Analysis(fronts, elements, order, schedule, shared, size, int((own + rest).max()), flops)


def _front_flops(own: Ints, rest: Ints) -> Floats:
    return ((own + rest).astype(float) ** 3 - rest.astype(float) ** 3) / 3


def _group(keys: Ints, count: int) -> tuple[Ints, Ints]:
    """The indices of the keys, grouped by key, and where each group starts."""
    return offsets(np.bincount(keys, minlength=count)), np.argsort(keys, kind="stable")


def _selects_contiguous_columns(cones: sp.csr_array, place: Ints, sizes: Ints) -> Ints:
    """Whether a block's entries are plain variables, in order, each column a run of rows in its front."""
    packed = int((sizes**2).sum())
    if cones.nnz == 0 or packed == 0:
        return np.zeros(len(sizes), dtype=np.int64)
    starts = cones.indptr[-packed - 1 :]
    entry = np.minimum(starts[:-1], cones.nnz - 1)
    block, column = segments(sizes)
    owner, within = segments(2 * (sizes[block] - column) - 1)
    jump = np.diff(place[entry], prepend=0)
    ordered = np.where(within > 0, jump == 1, (jump > 0) | (column[owner] == 0))
    plain = (np.diff(starts) == 1) & (cones.data[entry] == 1.0) & ordered
    return (np.bincount(block[owner], ~plain, len(sizes)) == 0).astype(np.int64)


def _front_rows(
    own_start: Ints, start: Ints, members: Ints, unknown: Ints, child_start: Ints, children: Ints
) -> tuple[Ints, Ints]:
    """The sorted rows of each front's update: its elements' and its children's unknowns, less its own."""
    row_start = np.zeros(len(own_start), dtype=np.int64)
    capacity = 4 * len(unknown) + 16
    while True:
        rows = np.empty(capacity, dtype=np.int64)
        seen = np.full(own_start[-1], -1)
        if _collect_rows(own_start, start, unknown[members], child_start, children, seen, row_start, rows):
            break
        capacity *= 4
    front = segments(np.diff(row_start))[0] * own_start[-1]
    return row_start, np.sort(front + rows[: row_start[-1]]) - front


@kernel
def _collect_rows(
    own_start: Ints,
    start: Ints,
    unknown: Ints,
    child_start: Ints,
    children: Ints,
    seen: Ints,
    row_start: Ints,
    rows: Ints,
) -> bool:
    count = 0
    for front in range(len(own_start) - 1):
        for k in range(child_start[front] - 1, child_start[front + 1]):
            if k < child_start[front]:
                source = unknown[start[front] : start[front + 1]]
            else:
                source = rows[row_start[children[k]] : row_start[children[k] + 1]]
            for row in source:
                if row >= own_start[front + 1] and seen[row] != front:
                    if count == len(rows):
                        return False
                    seen[row] = front
                    rows[count] = row
                    count += 1
        row_start[front + 1] = count
    return True


def _stack_offsets(parent: Ints, owner: Ints, size: Ints, child_start: Ints, children: Ints) -> tuple[Ints, int]:
    """Where each update lives. Each thread has two stacks, for even and odd depths, so nothing is ever moved."""
    stack = 2 * owner
    offset = np.zeros(len(parent), dtype=np.int64)
    height = np.zeros(stack.max() + 2, dtype=np.int64)
    peak = np.zeros_like(height)
    _simulate_stacks(parent, stack, size, child_start, children, offset, height, peak)
    base = offsets(peak)
    return offset + base[stack], int(base[-1])


@kernel
def _simulate_stacks(
    parent: Ints,
    stack: Ints,
    size: Ints,
    child_start: Ints,
    children: Ints,
    offset: Ints,
    height: Ints,
    peak: Ints,
) -> None:
    for front in range(len(parent) - 2, -1, -1):
        stack[front] += 1 - stack[parent[front]] % 2
    for front in range(len(parent)):
        offset[front] = height[stack[front]]
        height[stack[front]] += size[front]
        peak[stack[front]] = max(peak[stack[front]], height[stack[front]])
        for child in children[child_start[front] : child_start[front + 1]]:
            if stack[child] // 2 == stack[front] // 2:
                height[stack[child]] -= size[child]
