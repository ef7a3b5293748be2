"""Who factors what, and when: the tasks of `ropf.conic.kkt.multifrontal.factor`, in rounds.

Threads wait for each other between rounds. In the first they factor whole subtrees. Then they share the rows of each
large front at the top of the tree. Every tile sees the same operations, whoever does them.
"""

from itertools import pairwise

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.conic.kkt.symbolic import SHARED_FRONT, Analysis
from ropf.conic.lanes.arithmetic import WIDTH
from ropf.conic.team import even_shares

# The tiles of a row that one round factors. One thread does their diagonal part.
STRIDE = 20

_Task = tuple[int, int, int, bool, int, int]


def plan_rounds(analysis: Analysis) -> list[list[Ints]]:
    """For each round, the tasks of each thread, or only those of the first."""
    *subtrees, top = analysis.schedule
    if len(subtrees) == 1:
        return [[_whole(analysis, top)]]
    rounds = [[_whole(analysis, fronts) for fronts in subtrees]]
    large = np.flatnonzero(analysis.work[top] >= SHARED_FRONT)
    for begin, end in pairwise([-1, *large, len(top)]):
        if begin + 1 < end:
            rounds.append([_whole(analysis, top[begin + 1 : end])])
        if end < len(top):
            shared = _shared(analysis, int(top[end]), len(subtrees))
            rounds += [[np.array(tasks, dtype=np.int64) for tasks in shares] for shares in shared]
    return rounds


def _whole(analysis: Analysis, fronts: Ints) -> Ints:
    tiles, zeros = analysis.fronts["tiles"][fronts], np.zeros_like(fronts)
    return np.column_stack((fronts, zeros, tiles, zeros + 1, zeros, tiles))


def _shared(analysis: Analysis, f: int, threads: int) -> list[list[list[_Task]]]:
    """Assembly, the panel stride by stride, and the update. The first thread prepares each next diagonal part."""
    tiles, own = int(analysis.fronts["tiles"][f]), -(-int(analysis.fronts["own"][f]) // WIDTH)
    ends = [0, *range(STRIDE, own, STRIDE), own, own]

    def split(first: int, work: Floats, following: int, assemble: bool, left: int, right: int) -> list[list[_Task]]:
        """Share the rows from `first` on. The first thread has those up to `following`, and factors them further."""
        rows = np.arange(following - first)
        work[rows] += (rows + 1) * (first + rows / 2) / (STRIDE if assemble else 1)
        cuts = first + even_shares(work, threads)
        cuts[1:] = np.maximum(cuts[1:], following)
        shares: list[list[_Task]] = [[(f, low, high, assemble, left, right)] for low, high in pairwise(cuts.tolist())]
        shares[0].append((f, first, following, False, first, following))
        return shares

    rounds = [split(0, np.arange(1.0, tiles + 1), ends[1], True, 0, 0)]
    for left, right, following in zip(ends, ends[1:], ends[2:], strict=False):
        if right < tiles:
            rounds.append(split(right, np.full(tiles - right, (right**2 - left**2) / 2), following, False, left, right))
    if own < tiles:
        rounds.append(split(own, np.arange(1.0, tiles - own + 1), own, False, own, tiles))
    return rounds
