"""The factored Newton system: owns the factor's memory, and shares the fronts among threads."""

from functools import partial

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.conic.kkt.multifrontal import Values, factor
from ropf.conic.kkt.rounds import plan_rounds
from ropf.conic.kkt.storage import TILE
from ropf.conic.kkt.substitution import backward, forward
from ropf.conic.kkt.symbolic import Analysis
from ropf.conic.lanes.arithmetic import WIDTH
from ropf.conic.lanes.memory import aligned_zeros
from ropf.conic.team import Team


class KktSystem:
    """Vectors are in the order of elimination."""

    def __init__(self, analysis: Analysis, team: Team) -> None:
        self.analysis = analysis
        self._team, self._rounds = team, plan_rounds(analysis)
        # Factoring a tile reads a little beyond it.
        self._store = aligned_zeros(analysis.store_size + TILE)
        lanes = max(analysis.largest_front, 4 * int(analysis.elements.slabs["size"].max(initial=0)))
        self._work = [aligned_zeros(WIDTH * lanes) for _ in range(team.size)]
        size, copied = len(analysis.order), len(analysis.shared) + WIDTH
        self._vector = np.zeros(size + team.size * copied)
        self._solution, self._copies = self._vector[:size], self._vector[size:].reshape(team.size, copied)

    def factor(self, values: Values) -> int:
        """Factor the matrix, and count the pivots that were replaced."""

        def run(tasks: list[Ints], k: int) -> int:
            return factor(tasks[k], self.analysis.fronts, self.analysis.elements, values, self._store, self._work[k])

        return sum(
            run(tasks, 0) if len(tasks) == 1 else sum(self._team.run(partial(run, tasks))) for tasks in self._rounds
        )

    def solve(self, rhs: Floats) -> Floats:
        """K⁻¹ rhs, in a vector that the next solve overwrites."""
        schedule, shared, x = self.analysis.solve_schedule, self.analysis.shared, self._solution
        arrays = (self.analysis.fronts, self.analysis.slots, self._store, self._vector)
        x[:], self._copies[:] = rhs, 0.0
        if self._team.size > 1:
            self._team.run(lambda k: forward(schedule[k], *arrays))
            x[shared] += self._copies[:, :-WIDTH].sum(axis=0)
        forward(schedule[-1], *arrays)
        backward(schedule[-1], *arrays, self._work[0])
        if self._team.size > 1:
            self._copies[:, :-WIDTH] = x[shared]
            self._team.run(lambda k: backward(schedule[k], *arrays, self._work[k]))
        return x
