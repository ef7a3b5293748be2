"""The factored Newton system: owns the factor's memory, and shares the fronts among threads."""

import numpy as np

from ropf.arrays import Floats
from ropf.conic.kkt import multifrontal
from ropf.conic.kkt.multifrontal import Values
from ropf.conic.kkt.symbolic import Analysis
from ropf.conic.team import Team, blas_threads

# Below this many flops in a front, BLAS's threads spend more on waiting for each other than they save.
_THREADED_FRONT = 5e7


class KktSystem:
    """Threads factor whole subtrees; then BLAS, on as many threads, factors the large fronts at the top."""

    def __init__(self, analysis: Analysis, team: Team) -> None:
        self.analysis = analysis
        self._team = team
        self._store = np.zeros(analysis.store_size)
        self._columns = np.zeros((team.size, analysis.largest_front + 16), dtype=np.int64)
        self._work = np.zeros((team.size, analysis.largest_front + 16))
        size, shared = len(analysis.order), len(analysis.shared)
        self._position = np.argsort(analysis.order)
        self._vector = np.zeros(size + team.size * shared)
        self._permuted = self._vector[:size]
        self._copies = self._vector[size:].reshape(team.size, shared)
        self._top = np.zeros(shared)
        top = analysis.schedule[-1]
        self._top_threads = team.size if analysis.work[top].mean() > _THREADED_FRONT else 1

    def factor(self, values: Values) -> int:
        """Factor the matrix, and count the pivots that were replaced."""
        fronts, elements, schedule = self.analysis.fronts, self.analysis.elements, self.analysis.schedule

        def run(part: int) -> int:
            k = part % self._team.size
            return multifrontal.factor(
                schedule[part], fronts, elements, values, self._store, self._columns[k], self._work[k]
            )

        if self._team.size == 1:
            return run(1)
        replaced = sum(self._team.run(run))
        with blas_threads(self._top_threads):
            return replaced + run(self._team.size)

    def solve(self, rhs: Floats, out: Floats) -> None:
        """out = K⁻¹ rhs, variables first and multipliers after them."""
        fronts, schedule, shared = self.analysis.fronts, self.analysis.schedule, self.analysis.shared
        x, store, work = self._vector, self._store, self._work
        np.take(rhs, self.analysis.order, out=self._permuted, mode="clip")
        self._copies[:] = 0.0
        self._team.run(lambda k: multifrontal.forward(schedule[k], fronts, store, x, work[k]))
        np.add.at(x, shared, self._copies.sum(axis=0, out=self._top))
        multifrontal.forward(schedule[-1], fronts, store, x, work[0])
        multifrontal.backward(schedule[-1], fronts, store, x, work[0])
        self._copies[:] = np.take(x, shared, out=self._top, mode="clip")
        self._team.run(lambda k: multifrontal.backward(schedule[k], fronts, store, x, work[k]))
        np.take(x, self._position, out=out, mode="clip")
