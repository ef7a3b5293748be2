"""Symbolic analysis of the Newton system  [Mᵀ H M, Aᵀ; A, 0]:  its fronts, and where their numbers live.

Each node of the elimination tree has a dense *front*: its own unknowns (variables, then multipliers), and the
unknowns of its ancestors that they touch. An *element* is one term of the matrix: an inequality, a block, or
an entry of A. It is added to the front that eliminates its first unknown.

`ropf.conic.kkt.storage` says how a front is stored. It waits on a stack until its parent has added its update, which
is the part beyond its own unknowns. Its own columns are factored into a *panel*, which is kept for the solves.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats, Ints, offsets, segments
from ropf.chordal.symbolic import inverse
from ropf.conic.cones.batches import Batches
from ropf.conic.kkt.elements import Elements, grouped, list_pieces, list_slabs, records
from ropf.conic.kkt.front_rows import FrontRows
from ropf.conic.kkt.storage import entry_offset, panel_offset, tile_offset
from ropf.conic.kkt.tree import EliminationTree, assign_subtrees, per_row
from ropf.conic.lanes.arithmetic import WIDTH
from ropf.conic.lanes.memory import whole_lanes

# What an entry of a front and the front itself cost in a factorisation, in flops, for balancing threads.
_ENTRY_WORK = 60.0
_FRONT_WORK = 5e4
# What a row of tiles costs in a solve, in entries of a panel.
_ROW_WORK = 60.0
# Below this many flops in a front, threads that share it spend more on waiting for each other than they save.
SHARED_FRONT = 1e7


@dataclass(frozen=True, eq=False)
class Analysis:
    """All that depends on the pattern alone. Unknowns are numbered in the order of elimination.

    Attributes:
        fronts: Records in postorder, and one more that ends the last one's ranges. `first` is the first of `own`
            unknowns, of which `positive` are variables. There are `tiles` rows of tiles. `matrix` and `panel` are
            offsets in the store. The other fields say where the front's `slots` and `elements` begin.
        slots: For each row of each front, its place in the solve's vector.
        schedule: The fronts that each thread factors, and then those of the top of the tree.
        solve_schedule: The same for the solves, which leave the top to one thread, and so keep it smaller.
        shared: That top's unknowns. While threads solve, each has its own copy of them behind the others, and then
            eight places for the rows that pad its fronts.
        work: The flops of each front.
    """

    fronts: Any
    slots: Any
    elements: Elements
    order: Ints
    schedule: list[Ints]
    solve_schedule: list[Ints]
    shared: Ints
    store_size: int
    largest_front: int
    work: Floats

    @property
    def flops(self) -> float:
        return float(self.work.sum())


def analyse(
    tree: EliminationTree,
    equalities: sp.csr_array,
    multiplier_stage: Ints,
    cones: sp.csr_array,
    batches: Batches,
    threads: int,
) -> Analysis:
    """Analyse the system for A = `equalities` and M = `cones`, whose last rows are these blocks."""
    n, nodes = len(tree.stage), len(tree.parent)
    stage = np.concatenate((tree.stage, multiplier_stage))
    own_start, order = grouped(stage, nodes)
    position = inverse(order)

    inequalities = cones.shape[0] - len(batches.position)
    first_row = np.concatenate((np.arange(inequalities), inequalities + offsets(batches.sizes**2)))
    terms = sp.csr_array((cones.data, cones.indices, cones.indptr[first_row]), (len(first_row) - 1, n))
    home = per_row(np.minimum, terms, stage[cones.indices], tree.root)
    ends = position[equalities.indices], np.repeat(position[n:], np.diff(equalities.indptr))
    column, row = np.minimum(*ends), np.maximum(*ends)
    entry_start, entry_order = grouped(stage[order][column], nodes)
    entry_home = segments(np.diff(entry_start))[0]

    front = np.concatenate((np.repeat(home, np.diff(terms.indptr)), entry_home))
    unknown = np.concatenate((position[cones.indices], row[entry_order]))
    rows = FrontRows(tree, own_start, front, unknown)
    own, rest = np.diff(own_start), np.diff(rows.start)
    tiles, flops = whole_lanes(own + rest) // WIDTH, _front_flops(own, rest)
    panels, sizes = panel_offset(tiles, own), tile_offset(tiles)
    factoring, solving = flops + _ENTRY_WORK * sizes + _FRONT_WORK, panels + _ROW_WORK * tiles
    owner = assign_subtrees(tree, factoring, np.minimum(factoring, factoring / threads + SHARED_FRONT), threads)
    solver = assign_subtrees(tree, solving, solving, threads)
    panel = offsets(panels)
    matrix, stack_size = _stack_offsets(tree.parent, owner, sizes)
    matrix += panel[-1]

    place, entry_row = np.split(rows.place, [cones.nnz])
    targets = matrix[entry_home] + entry_offset(entry_row, column[entry_order] - own_start[entry_home])
    inequality_start, inequality_order = grouped(home[:inequalities], nodes)
    slab_start, slabs = list_slabs(cones, place, batches, home[inequalities:], nodes)
    piece_start, pieces = list_pieces(tree.parent, own, matrix, rows.start, rows.place_in_parent, cones.nnz)
    elements = Elements(
        cones.indptr.astype(np.int64),
        np.concatenate((place, rows.place_in_parent)),
        inequality_order,
        np.column_stack((targets, entry_order)),
        *slabs,
        *pieces,
    )
    shared, slots = _slots(own_start, rows, tiles, solver, threads)
    fronts = records(
        first=own_start,
        own=np.append(own, 0),
        positive=np.bincount(tree.stage, minlength=nodes + 1),
        tiles=np.append(tiles, 0),
        matrix=np.append(matrix, 0),
        panel=panel,
        slots=WIDTH * offsets(tiles),
        inequalities=inequality_start,
        entries=entry_start,
        slabs=slab_start,
        pieces=piece_start,
    )
    first, second = ([np.flatnonzero(by == thread) for thread in range(threads + 1)] for by in (owner, solver))
    size = int(panel[-1] + stack_size)
    return Analysis(fronts, slots, elements, order, first, second, shared, size, int((own + rest).max()), flops)


def _slots(own_start: Ints, rows: FrontRows, tiles: Ints, owner: Ints, threads: int) -> tuple[Ints, Any]:
    own, start = np.diff(own_start), WIDTH * offsets(tiles)
    on_top = np.repeat(owner == threads, own) & (threads > 1)
    shared = np.flatnonzero(on_top)
    copies = own_start[-1] + owner % threads * (len(shared) + WIDTH)
    slots = np.repeat((copies + len(shared)).astype(np.int32), WIDTH * tiles)
    front, k = segments(own)
    slots[start[front] + k] = np.arange(own_start[-1])
    front, k = segments(np.diff(rows.start))
    copied = on_top[rows.unknown] & (owner[front] < threads)
    slots[(start[:-1] + own)[front] + k] = np.where(
        copied, copies[front] + np.cumsum(on_top)[rows.unknown] - 1, rows.unknown
    )
    return shared, slots


def _front_flops(own: Ints, rest: Ints) -> Floats:
    return ((own + rest).astype(float) ** 3 - rest.astype(float) ** 3) / 3


def _stack_offsets(parent: Ints, owner: Ints, size: Ints) -> tuple[Ints, int]:
    """Where each front lives. Each thread has two stacks, for even and odd depths, so nothing is ever moved."""
    above, stack, sizes = parent.tolist(), (2 * owner).tolist(), size.tolist()
    for front in range(len(above) - 2, -1, -1):
        stack[front] += 1 - stack[above[front]] % 2
    height, freed, offset = [0] * (max(stack) // 2 * 2 + 2), [0] * len(above), []
    for front, own in enumerate(stack):
        offset.append(height[own])
        height[own] += sizes[front]
        height[own ^ 1] -= freed[front]
        if stack[above[front]] == own ^ 1:
            freed[above[front]] += sizes[front]
    peak = np.zeros(len(height), dtype=np.int64)
    np.maximum.at(peak, stack, offset + size)
    base = offsets(peak)
    return offset + base[stack], int(base[-1])
