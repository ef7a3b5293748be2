"""Simulated annealing over the abrupt controls, in which the nonconvex solver judges every setting.

A solve is dear, so flips are not drawn blindly. Each is expected to cost what it did when it was last tried, and ever
less as the setting drifts from that one. One that was never tried goes by its slope.
"""

import math
import time

import numpy as np

from ropf.arrays import Ints
from ropf.local.engines import NeedsIpoptError, without_ipopt
from ropf.local.flips import Flips
from ropf.local.solver import LocalSolution, LocalSolver
from ropf.problem.domain import fix_setting
from ropf.problem.lifted import Domain

# The first turn takes so many solves for each control, but no more than make this many buses together.
_PER_CONTROL, _MOST_BUSES, _FEWEST_SOLVES = 2, 100_000, 30
# Without a limit on moves each turn is twice as long as the one before, so many times.
_DOUBLINGS = 4
# The temperature falls to nothing from this share of what the best setting has gained. The first turn is cold.
_HEAT = 0.03
# Expected costs are blurred by so many temperatures, and halve with so many accepted flips.
_BLUR, _HALF_LIFE = 3.0, 20
# This share is left of a flip's cost once a neighbour has flipped.
_BESIDE = 0.1
# A flip that leaves no point counts as this share of the merit, and a gain below the other is noise.
_NO_POINT, _NOISE = 0.01, 1e-7


def switch(
    solver: LocalSolver, root: Domain, start: LocalSolution, turn: int, *, deadline: float = math.inf
) -> LocalSolution:
    """The best solution that it finds. Each `turn` goes another way."""
    with without_ipopt():
        return _Annealing(solver, root, start, turn, deadline).run()


class _Annealing:
    def __init__(self, solver: LocalSolver, root: Domain, start: LocalSolution, turn: int, deadline: float) -> None:
        self._solver, self._root, self._deadline, self._problem = solver, root, deadline, solver.formulation.problem
        self._flips, self._random, self._turn = Flips(self._problem), np.random.default_rng(turn), turn
        self._cost, self._age = np.full(len(self._flips.control), np.nan), np.zeros(len(self._flips.control))
        self._current = self._best = start
        self._tried: set[bytes] = set()

    def run(self) -> LocalSolution:
        plain = self._solve(self._flips.flipped(self._setting(), *self._moved())) if self._turn else None
        began, solves = time.monotonic(), self._length()
        for count in range(solves):
            done = max(count / solves, (time.monotonic() - began) / max(self._deadline - began, 1e-9))
            gained = plain.merit - self._best.merit if plain and plain.point else 0.0
            temperature = _HEAT * max(gained, 0.0) * (1 - done)
            if done >= 1 or (places := self._choose(temperature)) is None:
                break
            self._try(places, temperature)
        return self._best

    def _length(self) -> int:
        count, problem = len(self._cost), self._problem
        first = max(min(_PER_CONTROL * count, _MOST_BUSES // self._solver.formulation.layout.buses), _FEWEST_SOLVES)
        return int(first * 2 ** (min(self._turn, _DOUBLINGS) * (not problem.budgets.can_bind)))

    def _choose(self, temperature: float) -> tuple[int, ...] | None:
        """The most promising flip that is new here. Where it is not allowed alone, an earlier one makes way."""
        flips, setting, moved = self._flips, self._setting(), self._random.permutation(self._moved()).tolist()
        by_slope = np.minimum(-flips.gains(setting, self._current.slope[flips.control]), 0.0)
        expected = np.where(np.isnan(self._cost), by_slope, self._cost * 0.5 ** (self._age / _HALF_LIFE))
        expected -= _BLUR * temperature * self._random.exponential(size=len(expected))
        budgets = self._problem.budgets
        is_spent = min(budgets.left(budgets.spent(setting)), default=1) <= 0
        for place in np.argsort(expected, kind="stable").tolist():
            for places in ((place,), *((place, other) for other in moved * is_spent if other != place)):
                if (key := (other := flips.flipped(setting, *places)).tobytes()) not in self._tried:
                    self._tried.add(key)
                    if self._problem.allows(other):
                        return places
        return None

    def _try(self, places: tuple[int, ...], temperature: float) -> None:
        before, current, place = self._setting(), self._current, places[0]
        found = self._solve(self._flips.flipped(before, *places))
        if not found or (current.point and not found.point):
            self._cost[place], self._age[place] = _NO_POINT * abs(current.merit), 0
            return
        self._cost[place], self._age[place] = (cost := found.merit - current.merit), 0
        if cost < temperature * self._random.exponential() - _NOISE * abs(current.merit):
            self._current, self._age, self._cost[place] = found, self._age + 1, -cost
            self._cost[self._flips.beside(place)] *= _BESIDE
            self._tried = {before.tobytes()}
            self._best = found if found.merit < self._best.merit else self._best

    def _solve(self, setting: Ints) -> LocalSolution | None:
        domain, near = fix_setting(self._solver.formulation, self._root, setting), self._current
        try:
            found = self._solver.solve(domain, near, cutoff=near.merit, deadline=self._deadline)
        except NeedsIpoptError:
            return None
        return found if math.isfinite(found.merit) else None

    def _setting(self) -> Ints:
        return self._problem.controls.nearest(self._current.values)

    def _moved(self) -> list[int]:
        differs = self._setting() != self._problem.controls.initial
        return np.flatnonzero(differs[self._flips.control]).tolist()
