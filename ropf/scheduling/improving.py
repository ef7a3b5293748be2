"""A local search over timetables, in which the linearised flows propose and the power flows decide.

Each period estimates what every control would gain alone at each rank. The cheapest paths through those estimates show
which controls should move, and when. The estimates know nothing of each other, so only some controls take their new
paths at once: more after a success, and fewer after a failure. One that fails alone corrects its own estimates.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.problem.day.definition import Day
from ropf.scheduling.crew import Crew
from ropf.scheduling.incumbent import Incumbent
from ropf.scheduling.paths import cheapest_paths, with_cheapest
from ropf.scheduling.period import PeriodSolver

# So many controls are modelled, beside those that move.
_MODELLED = 160
# The search ends after so many failures of single controls at one schedule.
_FAILURES = 8
# A setting without a power flow counts as this many objectives.
_UNSOLVED = 1e6
# A period without one counts its neighbour's estimates so many times.
_BORROWED = 10.0


class Improver:
    def __init__(self, day: Day, crew: Crew, incumbent: Incumbent) -> None:
        self._day, self._crew, self._incumbent, self._at_once = day, crew, incumbent, 2
        self._rules = replace(day.rules, price=day.rules.price + incumbent.idle * day.rules.weight)

    def improve(self, must_stop: Callable[[], bool]) -> None:
        while len(self._rules.count) and not must_stop():
            if (costs := self._costs()) is None or not self._step(costs, must_stop):
                return

    def follow(self, timetable: Ints, periods: Ints) -> bool:
        """Offer the timetable within the rules that keeps nearest to this one in these periods."""
        ranks = np.arange(self._rules.has_rank.shape[1])
        weight = np.where(np.isin(np.arange(len(timetable)), periods), 1.0, 1e-3) * _UNSOLVED * self._incumbent.size
        costs = weight[:, None, None] * np.abs(ranks - timetable[:, :, None])
        return self._incumbent.offer(cheapest_paths(costs, self._rules)[1])

    def _step(self, costs: Floats, must_stop: Callable[[], bool]) -> bool:
        """True if a better schedule was found."""
        rules, incumbent, failures, tried = self._rules, self._incumbent, 0, set()
        now = incumbent.best.timetable
        while failures < _FAILURES and not must_stop():
            target = cheapest_paths(costs, rules)[1]
            gains = self._path_costs(costs, now) - self._path_costs(costs, target)
            if gains.sum() <= 0.5 * incumbent.idle:
                return False
            gainers = np.argsort(-gains, kind="stable")[: min(self._at_once, int((gains > 0).sum()))]
            donors = np.flatnonzero(rules.changes(target) < rules.changes(now)) if rules.total is not None else gainers
            proposal = with_cheapest(costs, rules, now, np.union1d(gainers, donors))
            if proposal.tobytes() not in tried and incumbent.offer(proposal):
                self._at_once = 2 * len(gainers)
                return True
            if len(gainers) == 1:
                failures += 1
                if proposal.tobytes() in tried or not self._correct(costs, now, proposal):
                    is_elsewhere = np.arange(costs.shape[2]) != now[:, gainers]
                    costs[:, gainers[0]] += np.where(is_elsewhere, np.inf, 0.0)
            self._at_once = max(len(gainers) // 2, 1)
            tried.add(proposal.tobytes())
        return False

    def _correct(self, costs: Floats, now: Ints, proposal: Ints) -> bool:
        """Put in the true changes of the periods in which a single control differs. False if there are none."""
        incumbent, differs = self._incumbent, proposal != now
        for period in (periods := np.flatnonzero(differs.sum(axis=1) == 1).tolist()):
            before, after = (incumbent.merit(incumbent.outcome(period, rows[period])) for rows in (now, proposal))
            change = min(after - before, _UNSOLVED) if np.isfinite(before) else 0.0
            costs[period, differs[period], proposal[period, differs[period]]] = self._scale[period] * change
        return bool(periods)

    def _path_costs(self, costs: Floats, timetable: Ints) -> Floats:
        along = np.take_along_axis(costs, timetable[:, :, None], axis=2).sum(axis=(0, 2))
        return np.asarray(along + self._rules.price * self._rules.changes(timetable))

    @property
    def _scale(self) -> Floats:
        """From a period's merit to the day's objective."""
        return self._day.hours * self._incumbent.size

    def _costs(self) -> Floats | None:
        """Over the periods, the controls and their ranks. None if the time ran out."""
        day, best, size, controls = self._day, self._incumbent.best, self._incumbent.size, len(self._rules.count)
        points, is_chosen = {k: o.point for k, o in enumerate(best.outcomes) if o}, np.ones(controls, dtype=bool)
        if controls > _MODELLED:
            promise = np.zeros(controls)
            for k, own in self._crew.each(
                "slopes", PeriodSolver.promises, {k: (points[k], size) for k in points}
            ).items():
                np.add.at(promise, day.periods[k].control, day.hours[k] * own)
            is_chosen = (self._rules.changes(best.timetable) > 0) & (self._rules.total is not None)
            is_chosen[np.argsort(-promise, kind="stable")[:_MODELLED]] = True
        calls = {k: (points[k], size, np.flatnonzero(is_chosen[day.periods[k].control])) for k in points}
        tables = self._crew.each("estimates", PeriodSolver.estimates, calls)
        costs = np.zeros((len(day.periods), *self._rules.has_rank.shape))
        for k, table in tables.items():
            costs[k] = 0.0 if table is None else self._scale[k] * day.periods[k].table(table, controls)
        # What relieves the nearest period that has a power flow may well give one to a period that has none.
        for k in sorted(set(range(len(costs))) - points.keys()) if points else ():
            costs[k] = _BORROWED * costs[min(points, key=lambda other: abs(other - k))]
        return costs if len(tables) == len(calls) else None
