"""An iterated local search over the abrupt controls, in which the nonconvex solver judges every setting."""

import math
import time
from collections.abc import Iterator

import numpy as np

from ropf.arrays import Ints
from ropf.local.engines import NeedsIpoptError, without_ipopt
from ropf.local.flips import Flips
from ropf.local.solver import LocalSolution, LocalSolver
from ropf.problem.domain import fix_setting
from ropf.problem.lifted import Domain

# One call takes at most so many solves: in all, as make this many buses together, and for each control.
_MOST_SOLVES = 400
_MOST_BUSES = 100_000
_PER_CONTROL = 3
# A descent ends after this many single flips in a row without a gain, and as many exchanges.
_PATIENCE = 14
# A gain below this share of the merit is noise.
_NOISE = 1e-7
# A kick undoes up to this many flips.
_KICK = 4
# The walk goes on from a setting that is worse than the best by up to this share of what the best has gained.
_SLACK = 0.02


def switch(
    solver: LocalSolver, root: Domain, start: LocalSolution, turn: int, *, deadline: float = math.inf
) -> LocalSolution:
    """The best solution that it finds. Each `turn` goes another way."""
    with without_ipopt():
        return _Walk(solver, root, turn, deadline).best_from(start)


class _Walk:
    def __init__(self, solver: LocalSolver, root: Domain, turn: int, deadline: float) -> None:
        self._solver, self._root, self._deadline, self._problem = solver, root, deadline, solver.formulation.problem
        self._flips, self._random, self._turn = Flips(self._problem), np.random.default_rng(turn), turn
        self._solved: set[bytes] = set()
        by_size = min(_MOST_BUSES // solver.formulation.layout.buses, _PER_CONTROL * len(self._flips.control))
        self._most = min(_MOST_SOLVES, 2 * _PATIENCE + by_size)

    def best_from(self, start: LocalSolution) -> LocalSolution:
        self._solved.add(self._setting(start).tobytes())
        best = current = self._descended(start)
        plain = self._solve(self._flips.flipped(self._setting(best), *self._moved(best)), best)
        slack = _SLACK * max(plain.merit - best.merit, 0.0) if plain and plain.point else 0.0
        for _ in range(self._most):
            if self._is_over():
                break
            if (kicked := self._kicked(current)) and (found := self._descended(kicked)).merit < best.merit + slack:
                current = found
                best = found if self._beats(found, best) else best
        return best

    def _descended(self, current: LocalSolution) -> LocalSolution:
        while True:
            tried = (self._solve(setting, current) for setting in self._neighbours(current))
            if (better := next((found for found in tried if found and self._beats(found, current)), None)) is None:
                return current
            current = better

    def _neighbours(self, current: LocalSolution) -> Iterator[Ints]:
        """Single flips by their expected gain, and then exchanges of a flip for one nearby or of much promise."""
        flips, setting, moved = self._flips, self._setting(current), self._moved(current)
        gains = flips.gains(setting, current.slope[flips.control])
        gains *= np.exp(self._random.normal(size=len(gains)) * min(self._turn, 1))
        order = np.argsort(-gains, kind="stable").tolist()
        singles = (flips.flipped(setting, place) for place in order)
        pairs = [(own, other) for own in moved for other in {*flips.beside(own).tolist(), *order[:3]} - {*moved}]
        pairs.sort(key=lambda pair: -gains[pair[1]])
        for settings in (singles, (flips.flipped(setting, *pair) for pair in pairs)):
            fresh = (s for s in settings if s.tobytes() not in self._solved and self._problem.allows(s))
            for _, other in zip(range(_PATIENCE), fresh, strict=False):
                if self._is_over():
                    return
                yield other

    def _kicked(self, current: LocalSolution) -> LocalSolution | None:
        """Make one flip at random, and undo a few."""
        moved = self._moved(current)
        undone = self._random.permutation(moved)[: self._random.integers(_KICK + 1)].tolist()
        places = {*undone, int(self._random.integers(len(self._flips.control)))}
        return self._solve(self._flips.flipped(self._setting(current), *places), current)

    def _solve(self, setting: Ints, near: LocalSolution) -> LocalSolution | None:
        if setting.tobytes() in self._solved or not self._problem.allows(setting):
            return None
        domain = fix_setting(self._solver.formulation, self._root, setting)
        self._solved.add(setting.tobytes())
        try:
            found = self._solver.solve(domain, near, cutoff=near.merit, deadline=self._deadline)
        except NeedsIpoptError:
            return None
        return found if math.isfinite(found.merit) else None

    def _setting(self, solution: LocalSolution) -> Ints:
        return self._problem.controls.nearest(solution.values)

    def _moved(self, solution: LocalSolution) -> list[int]:
        differs = self._setting(solution) != self._problem.controls.initial
        return np.flatnonzero(differs[self._flips.control]).tolist()

    def _beats(self, one: LocalSolution, other: LocalSolution) -> bool:
        return one.merit < other.merit - _NOISE * abs(other.merit) and bool(one.point or not other.point)

    def _is_over(self) -> bool:
        return len(self._solved) > self._most or time.monotonic() > self._deadline
