"""The best schedule so far, and what each period's settings are known to lead to."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.local.trials import HARD, IDLE, PENALTY
from ropf.problem.day.definition import Day, Outcome
from ropf.problem.lifted import OperatingPoint
from ropf.problem.verify import TOLERANCE
from ropf.scheduling.crew import Crew
from ropf.scheduling.period import PeriodSolver

# The outcomes that are kept have this many buses in all, but each period keeps a few.
_KEPT_BUSES, _FEWEST_KEPT = 4_000_000, 8
# An objective counts as at least this many per unit of power when a share of it is taken.
_LEAST_POWER = 1e-3


@dataclass(frozen=True, eq=False)
class Candidate:
    """A timetable with each period's outcome, or None where that has no power flow. The sums count the hours."""

    timetable: Ints
    outcomes: Sequence[Outcome | None]
    moves: int
    breach: float
    violation: float
    objective: float

    @property
    def missing(self) -> int:
        return sum(outcome is None for outcome in self.outcomes)


class Incumbent:
    """`best` starts as the day on which nothing moves. It need not be a solution: `solution` is.

    `size` is that of one hour's objective, at least `least_size`, and `idle` what a move must gain to be worth making.
    """

    def __init__(self, day: Day, crew: Crew) -> None:
        self._day, self._crew, network = day, crew, day.periods[0].problem.network
        self._known: list[dict[bytes, Outcome | None]] = [{} for _ in day.periods]
        self._most = max(_KEPT_BUSES // (len(network.buses) * len(day.periods)), _FEWEST_KEPT)
        alone = {k: (period.problem.controls.initial, None) for k, period in enumerate(day.periods)}
        found = crew.each("power flows", PeriodSolver.evaluate, alone, is_needed=True)
        sizes = [abs(outcome.objective) for outcome in found.values() if outcome]
        self.least_size = _LEAST_POWER * network.base_mva
        self.size = max(float(np.mean(sizes or [0.0])), self.least_size)
        self.idle, timetable = IDLE * self.size * float(day.hours.mean()), day.rules.left_alone()
        for period, outcome in found.items():
            self._keep(period, timetable[period], outcome)
        self.best = self._candidate(timetable, [found[k] for k in range(len(found))])

    @property
    def solution(self) -> Candidate | None:
        best = self.best
        return best if not (best.missing or best.breach) and (self._day.is_soft or not best.violation) else None

    def merit(self, outcome: Outcome | None) -> float:
        """One number for an outcome, as a share of `size`."""
        if outcome is None:
            return math.inf
        return outcome.objective / self.size + PENALTY * (outcome.violation + HARD * outcome.breach)

    def outcome(self, period: int, ranks: Ints) -> Outcome | None:
        """None if the setting has no power flow, or none is kept."""
        if np.array_equal(ranks, self.best.timetable[period]):
            return self.best.outcomes[period]
        return self._known[period].get(ranks.tobytes())

    def offer(self, timetable: Ints) -> bool:
        """Run the power flows that this timetable lacks. True if it is now the best, or a part of it is."""
        day, best = self._day, self.best
        near = [outcome.point if outcome else None for outcome in best.outcomes]
        fresh = {
            k: (day.periods[k].setting(ranks), near[k])
            for k, ranks in enumerate(timetable)
            if ranks.tobytes() not in self._known[k] and not np.array_equal(ranks, best.timetable[k])
        }
        found = self._crew.each("power flows", PeriodSolver.evaluate, fresh)
        for period, outcome in found.items():
            self._keep(period, timetable[period], outcome)
        outcomes = [self.outcome(k, ranks) for k, ranks in enumerate(timetable)]
        is_better = self._merits(outcomes) < self._merits(best.outcomes)
        mixed = [new if better else old for new, old, better in zip(outcomes, best.outcomes, is_better, strict=True)]
        for rows, own in ((timetable, outcomes), (np.where(is_better[:, None], timetable, best.timetable), mixed)):
            if not day.rules.faults(rows) and self._beats(candidate := self._candidate(rows, own), self.best):
                self.best = candidate
        return self.best is not best

    def learn(self, outcomes: Mapping[int, Outcome | None]) -> Ints:
        """Keep better points for their settings. Returns the best timetable with those settings in their periods."""
        timetable, own = self.best.timetable.copy(), list(self.best.outcomes)
        for k, outcome in ((k, outcome) for k, outcome in outcomes.items() if outcome):
            period = self._day.periods[k]
            timetable[k] = ranks = period.ranks(outcome.point.setting, timetable[k])
            is_own = np.array_equal(period.setting(ranks), outcome.point.setting)
            if is_own and _is_better(outcome, self.outcome(k, ranks)):
                self._keep(k, ranks, outcome)
                own[k] = outcome if np.array_equal(ranks, self.best.timetable[k]) else own[k]
        self.best = self._candidate(self.best.timetable, own)
        return timetable

    def resume(self, timetable: Ints, points: Sequence[OperatingPoint | None]) -> None:
        """Offer a stored timetable, from the set points and the dispatch that it had."""
        settings = [period.setting(ranks) for period, ranks in zip(self._day.periods, timetable, strict=True)]
        calls = dict(enumerate(zip(settings, points, strict=True)))
        self.learn(self._crew.each("power flows", PeriodSolver.evaluate, calls, is_needed=True))
        self.offer(timetable)

    def _merits(self, outcomes: Sequence[Outcome | None]) -> Floats:
        return np.array([self.merit(outcome) for outcome in outcomes])

    def _keep(self, period: int, ranks: Ints, outcome: Outcome | None) -> None:
        known = self._known[period]
        known[ranks.tobytes()] = outcome
        if len(known) > self._most:
            del known[next(iter(known))]

    def _candidate(self, timetable: Ints, outcomes: Sequence[Outcome | None]) -> Candidate:
        rules, own = self._day.rules, [(o.breach, o.violation, o.objective) if o else (0, 0, 0) for o in outcomes]
        breach, violation, objective = (self._day.hours @ np.array(own, dtype=float)).tolist()
        return Candidate(
            timetable, outcomes, rules.moves(timetable), breach, violation, objective + rules.cost(timetable)
        )

    def _beats(self, one: Candidate, other: Candidate) -> bool:
        """First by the periods without a solution, the hard rules and the violation; then by objective and moves."""
        if one.missing != other.missing:
            return one.missing < other.missing
        for ours, theirs in ((one.breach, other.breach), (one.violation, other.violation)):
            if abs(ours - theirs) > TOLERANCE * self._day.hours.min() or (ours == 0) != (theirs == 0):
                return ours < theirs
        gain = other.objective - one.objective + self.idle * (other.moves - one.moves)
        # Without this, ties could add up to any violation.
        return gain > PENALTY * self.size * max(one.violation - other.violation, 0.0) + 1e-3 * self.idle


def _is_better(one: Outcome, other: Outcome | None) -> bool:
    if other is None or other.breach:
        return True
    if abs(one.violation - other.violation) > TOLERANCE or (one.violation == 0) != (other.violation == 0):
        return one.violation < other.violation
    return one.objective < other.objective
