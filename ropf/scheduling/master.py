"""The master problem: the timetable that is cheapest by what has been proved of each period.

A period's `LowerModel` is the greatest of its *cuts*, each a constant plus a term for every control's rank. With few
settings the master is solved exactly. Otherwise each period's cuts are mixed with weights that add up to its hours. Any
such mix is below the model, and is a sum over the controls, so `cheapest_paths` bounds the day. A linear program over
the timetables seen so far suggests the weights, and no bound rests on it.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats, Ints
from ropf.problem.day.moves import MoveRules
from ropf.scheduling.joint import cheapest_timetable
from ropf.scheduling.paths import cheapest_paths

# A bound is lowered by this share of its terms, which outweighs the rounding of their sum.
ROUNDING = 1e-11
# One solve tries at most so many sets of weights, each this share of the way from the best so far to the program's.
_MOST_TRIES = 40
_BOLDNESS = 0.5
_KEPT_TIMETABLES = 150


class LowerModel:
    """Certified lower bounds on one period's value, for all its points within the violation that the day allows.

    Attributes:
        cuts: Each a constant, and a table over the controls and their ranks whose least entry in each row is zero.
        at_settings: Bounds for single rows of a timetable.
    """

    def __init__(self, rules: MoveRules, floor: float = -math.inf) -> None:
        self._rules, self.shape, self.floor = rules, rules.has_rank.shape, floor
        self.cuts: list[tuple[float, Floats]] = []
        self.at_settings: dict[tuple[int, ...], float] = {}
        self._table, self._tabled = np.array(-math.inf), 0

    def add_cut(self, constant: float, terms: Floats) -> None:
        if not math.isfinite(constant):
            self.floor = max(self.floor, constant)
            return
        least = np.where(self._rules.has_rank, terms, np.inf).min(axis=1)
        constant += float(least.sum()) - ROUNDING * float(np.abs(least).sum())
        self.floor = max(self.floor, constant)
        self.cuts.append((constant, np.where(self._rules.has_rank, terms - least[:, None], 0.0)))

    def add_bound(self, ranks: Ints, bound: float) -> None:
        self.at_settings[tuple(ranks.tolist())] = max(bound, self.at(ranks))

    def at(self, ranks: Ints) -> float:
        every = np.arange(len(ranks))
        of_cuts = (constant + float(terms[every, ranks].sum()) for constant, terms in self.cuts)
        return max(self.floor, self.at_settings.get(tuple(ranks.tolist()), -math.inf), *of_cuts)

    def table(self) -> Floats:
        """With an axis for each control."""
        count = self._rules.count
        for constant, terms in self.cuts[self._tabled :]:
            rows = (row[:own] for row, own in zip(terms, count, strict=True))
            self._table = np.maximum(self._table, reduce(np.add.outer, rows, np.array(constant)))
        self._tabled, table = len(self.cuts), np.array(np.maximum(self._table, np.full(count, self.floor)))
        for ranks, bound in self.at_settings.items():
            table[ranks] = max(table[ranks], bound)
        return table


def least_jointly(tables: Sequence[Floats], hours: Floats, rules: MoveRules) -> tuple[float, Ints]:
    """A bound on the day, from a table of finite or infinitely high bounds for each period; and its timetable."""
    value, timetable = cheapest_timetable([own * table for own, table in zip(hours, tables, strict=True)], rules)
    size = sum(own * abs(table[tuple(ranks)]) for own, table, ranks in zip(hours, tables, timetable, strict=True))
    return value - ROUNDING * (size + abs(value)) if value < math.inf else value, timetable


class WeightedMaster:
    """For many settings. It keeps the timetables that it has seen. Bounds for single settings play no part."""

    def __init__(self, hours: Floats, rules: MoveRules) -> None:
        self._hours, self._rules, self._seen = hours, rules, [rules.left_alone()]

    def least(self, models: Sequence[LowerModel], tolerance: float, stop: Callable[[], bool]) -> tuple[float, Ints]:
        """A bound on the day, within about `tolerance` of the best that weights give; and a cheapest timetable."""
        none = np.zeros(self._rules.has_rank.shape)
        cuts = [(period, *cut) for period, model in enumerate(models) for cut in ((model.floor, none), *model.cuts)]
        period, constant, terms = (np.array(part) for part in zip(*cuts, strict=True))
        weights = self._scaled(period, (np.diff(period, prepend=-1) > 0).astype(float))
        (bound, best), self._seen = self._bound(period, constant, terms, weights), self._seen[-_KEPT_TIMETABLES:]
        values = [self._values(period, constant, terms, timetable) for timetable in self._seen]
        for attempt in range(_MOST_TRIES):
            if stop() or (suggested := self._suggested(period, np.array(values).T)) is None:
                break
            ceiling, tried = suggested[0], weights + (_BOLDNESS if attempt % 3 else 1.0) * (suggested[1] - weights)
            value, timetable = self._bound(period, constant, terms, tried)
            if value > bound:
                bound, best, weights = value, timetable, tried
            if ceiling - bound <= tolerance:
                break
            self._seen.append(timetable)
            values.append(self._values(period, constant, terms, timetable))
        return bound, best

    def _scaled(self, period: Ints, weights: Floats) -> Floats:
        weights = np.maximum(weights, 0.0) + 1e-300
        return np.asarray(weights * (self._hours / np.bincount(period, weights))[period])

    def _bound(self, period: Ints, constant: Floats, terms: Floats, weights: Floats) -> tuple[float, Ints]:
        mix = sp.csr_array((weights, (period, np.arange(len(period)))))
        costs = (mix @ terms.reshape(len(period), -1)).reshape(len(self._hours), *terms.shape[1:])
        value, timetable = cheapest_paths(costs, self._rules)
        return value + float(weights @ constant) - ROUNDING * (value + float(weights @ np.abs(constant))), timetable

    def _values(self, period: Ints, constant: Floats, terms: Floats, timetable: Ints) -> Floats:
        """Each cut at a timetable."""
        return np.asarray(constant + np.take_along_axis(terms, timetable[period, :, None], axis=2).sum(axis=(1, 2)))

    def _suggested(self, period: Ints, values: Floats) -> tuple[float, Floats] | None:
        """The cheapest mix of the timetables seen: its value, which no weights can exceed, and its multipliers."""
        from scipy.optimize import linprog

        periods, prices = len(self._hours), [self._rules.cost(timetable) for timetable in self._seen]
        own = sp.csr_array((-np.ones(len(period)), (np.arange(len(period)), period)))
        is_mix = np.append(np.ones(len(prices)), np.zeros(periods))
        solved = linprog(
            np.append(prices, self._hours),
            A_ub=sp.hstack((sp.csr_array(values), own)),
            b_ub=np.zeros(len(period)),
            A_eq=is_mix[None],
            b_eq=[1.0],
            bounds=[(0, None)] * len(prices) + [(None, None)] * periods,
        )
        return (float(solved.fun), self._scaled(period, -solved.ineqlin.marginals)) if solved.success else None
