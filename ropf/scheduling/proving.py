"""Raises the bound on a day: the master proposes a timetable, and the periods prove more where it is too hopeful.

A period answers with a tangent of its relaxation at the proposed setting, which bounds every other setting too. With
few settings, one that is still too cheap then gets a search of its own, which closes the gap in the end. With many,
each period gets one search over all of them, once tangents stop paying.

Under soft limits there are two `Stage`s. The second bounds the objective of the timetables with the least violation.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.problem.day.definition import Day, Outcome
from ropf.relaxation.model.cliques import NO_BUSES
from ropf.results.wording import LEAST_VIOLATION
from ropf.scheduling.crew import Crew
from ropf.scheduling.incumbent import Incumbent
from ropf.scheduling.joint import is_small
from ropf.scheduling.master import LowerModel, WeightedMaster, least_jointly
from ropf.scheduling.period import Goal, PeriodSolver, Searched

# Of the gap: what the least violation may leave unproved, what the objective may add to it, and a period's share.
_VIOLATION_GAP, _ALLOWANCE, _PERIOD_GAP = 0.5, 0.25, 0.4
# A search for the least violation looks this far above a known point's, which leaves an interior.
_HEADROOM = 1.05
# Tangents go on while their last so many rounds have closed this share of the gap.
_ROUNDS, _GAIN = 3, 0.05
# The first searches of single settings get this share of the time that is left, and each repeat so many times more.
_FIRST_EFFORT, _MORE_EFFORT = 1 / 16, 4
# The price of a violation rises by tens up to this many objectives.
_MOST_PRICE = 1e4


@dataclass(eq=False)
class Stage:
    """The proof for the violation or for the objective. `bound` holds for the whole day.

    `tangents` and `efforts` are by period and setting: those that have one, and the seconds of their latest search.
    """

    is_violation: bool
    models: list[LowerModel]
    bound: float = -math.inf
    gave_up: str | None = None
    tangents: set[tuple[int, bytes]] = field(default_factory=set)
    efforts: dict[tuple[int, bytes], float] = field(default_factory=dict)


class DayProver:
    """`on_round` is called whenever a bound may have risen. `nodes` counts the relaxations solved."""

    def __init__(self, day: Day, crew: Crew, incumbent: Incumbent, gap: float, on_round: Callable[[], None]) -> None:
        self._day, self._crew, self._incumbent, self._gap, self._on_round = day, crew, incumbent, gap, on_round
        self.violation = Stage(True, [LowerModel(day.rules, 0.0) for _ in day.periods], 0.0)
        self.objective = Stage(False, [LowerModel(day.rules) for _ in day.periods])
        self._is_small, self._unpriced = is_small(day.rules), replace(day.rules, price=0 * day.rules.price)
        self._cut_buses = {self.violation: NO_BUSES, self.objective: NO_BUSES}
        self.nodes, self._price, self._hours = 0, 0.0, float(day.hours.sum())
        self._time_left: Callable[[], float] = crew.time_left

    def value(self, stage: Stage) -> float:
        """The best solution's."""
        if (best := self._incumbent.solution) is None:
            return math.inf
        return best.violation if stage.is_violation else best.objective

    def tolerance(self, stage: Stage) -> float:
        """How far below that a bound may lie, and still prove it least."""
        value = abs(self.value(stage)) if self._incumbent.solution else 0.0
        if stage.is_violation:
            return _VIOLATION_GAP * self._gap * max(value, LEAST_VIOLATION * self._hours)
        return self._gap * max(value, self._incumbent.least_size * self._hours)

    def is_closed(self, stage: Stage) -> bool:
        return stage.bound == math.inf or self.value(stage) - stage.bound <= self.tolerance(stage)

    def prove(self, stage: Stage, time_left: Callable[[], float], improve: Callable[[], None]) -> None:
        """Until the gap is closed, the time is up, or the stage says why it gave up. `improve` follows each success."""
        master = WeightedMaster(self._day.hours, self._unpriced if stage.is_violation else self._day.rules)
        self._time_left, bounds, has_searched = time_left, [], False
        if not self.is_closed(stage):
            self._add_tangents(stage, {k: None for k, model in enumerate(stage.models) if not model.cuts})
        while not self.is_closed(stage):
            proposal = self._solve_master(stage, master)
            bounds.append(stage.bound)
            self._on_round()
            if self.is_closed(stage) or self._is_over():
                return
            if proposal is not None and self._incumbent.offer(proposal):
                improve()
            aim = self._incumbent.best.timetable if proposal is None or len(bounds) == 1 else proposal
            if self._is_small and proposal is not None:
                is_moving = (
                    self._refine(stage, aim) or self._refine(stage, proposal) or self._raise_price(stage, proposal)
                )
            elif not (
                is_moving := self._tangents_pay(stage, bounds) and self._add_tangents(stage, self._open(stage, aim))
            ):
                is_moving, has_searched = not has_searched and self._search_periods(stage, improve), True
            if not (is_moving or self._is_over() or self.is_closed(stage)):
                stage.gave_up = self._why_open()
                return

    def _is_over(self) -> bool:
        return self._crew.is_over() or self._time_left() <= 0

    def _why_open(self) -> str:
        if self._is_small:
            return "the periods' own searches leave this gap; accept a wider one, or give a longer time limit"
        return "with so many settings the proof sees the limits on moves only on average, and has stopped rising"

    # The master.

    def _solve_master(self, stage: Stage, master: WeightedMaster) -> Ints | None:
        """Raise the stage's bound. No timetable while some period has no bound at all."""
        day, floors = self._day, np.array([model.floor for model in stage.models])
        if not np.isfinite(floors).all():
            stage.bound = max(stage.bound, floors.max() if floors.max() == math.inf else -math.inf)
            return None
        if not self._is_small:
            bound, proposal = master.least(stage.models, 0.1 * self.tolerance(stage), self._crew.is_over)
        elif stage.is_violation:
            bound, proposal = least_jointly([model.table() for model in stage.models], day.hours, self._unpriced)
        else:
            # A timetable within the allowed violation pays nothing for it.
            pairs = zip(stage.models, self.violation.models, strict=True)
            tables = [own.table() + (self._price * other.table() if self._price else 0.0) for own, other in pairs]
            bound, proposal = least_jointly(tables, day.hours, day.rules)
            bound -= self._price * self._allowed * (1 + 1e-11) if self._price else 0.0
        # The cuts say nothing of timetables with more violation than the best.
        stage.bound = max(stage.bound, min(bound, self.value(stage)) if stage.is_violation else bound)
        return proposal

    def _raise_price(self, stage: Stage, proposal: Ints) -> bool:
        """The objective's master may propose a timetable with too much violation. It must then pay for that."""
        if stage.is_violation or not 0 < self._allowed < math.inf:
            return False
        if self._refine(self.violation, proposal):
            return True
        self._price = 10 * self._price or self._incumbent.size
        return self._price <= _MOST_PRICE * self._incumbent.size

    # The violation that a period may have.

    @property
    def _allowed(self) -> float:
        """That of the whole day, for the second stage."""
        least = self.value(self.violation) if self._day.is_soft else 0.0
        return least and least + _ALLOWANCE / _VIOLATION_GAP * self.tolerance(self.violation)

    def _goal(self, stage: Stage, period: int, ranks: Ints | None = None, known: Outcome | None = None) -> Goal:
        """For all of a period's settings, or for one. A search for the least violation can use a `known` point."""
        hours, margin = self._day.hours[period], self.tolerance(self.violation) / self._hours
        if stage.is_violation:
            most = _HEADROOM * min(self._allowed / hours, known.violation if known and not known.breach else math.inf)
            return Goal(True, most + margin, _PERIOD_GAP * _VIOLATION_GAP * self._gap)
        left = self._allowed and (self._allowed - self._violation_elsewhere(period, ranks)) / hours
        return Goal(False, left, _PERIOD_GAP * self._gap)

    def _violation_elsewhere(self, period: int, ranks: Ints | None) -> float:
        """A bound on that of all other periods, if this one has these ranks."""
        models, hours = self.violation.models, self._day.hours
        if ranks is None or not self._is_small:
            return float(np.delete(hours * [model.floor for model in models], period).sum()) * (1 - 1e-11)
        tables: list[Floats] = [model.table() for model in models]
        tables[period] = np.full(tables[period].shape, np.inf)
        tables[period][tuple(ranks)] = 0.0
        return least_jointly(tables, hours, self._unpriced)[0]

    # The periods' answers.

    def _open(self, stage: Stage, timetable: Ints) -> dict[int, Ints | None]:
        """The periods whose model lies below their outcome at this timetable, with their ranks."""
        slack = 0.5 * self.tolerance(stage) / self._hours
        return {
            k: ranks
            for k, (model, ranks) in enumerate(zip(stage.models, timetable, strict=True))
            if model.at(ranks) < self._known_value(stage, k, ranks) - slack
        }

    def _known_value(self, stage: Stage, period: int, ranks: Ints) -> float:
        """Infinite without a point that the stage can use."""
        if (known := self._incumbent.outcome(period, ranks)) is None or known.breach:
            return math.inf
        if stage.is_violation:
            return known.violation
        is_within = not known.violation or known.violation <= self._goal(stage, period, ranks).allowed
        return known.objective if is_within else math.inf

    def _enough(self, stage: Stage, period: int, ranks: Ints) -> float:
        """A bound for this setting that rules out every timetable with it."""
        lacking = self.value(stage) - stage.bound if self._is_small and not self._price else math.inf
        return stage.models[period].at(ranks) + max(lacking, 0.0) / self._day.hours[period]

    def _tangents_pay(self, stage: Stage, bounds: list[float]) -> bool:
        if not (self._day.rules.joins_periods and math.isfinite(stage.bound)):
            return False
        return len(bounds) <= _ROUNDS or bounds[-1] - bounds[-1 - _ROUNDS] > _GAIN * (self.value(stage) - stage.bound)

    def _refine(self, stage: Stage, timetable: Ints) -> bool:
        """False if nothing is left to try at this timetable."""
        wanted = self._open(stage, timetable)
        return self._add_tangents(stage, wanted) or self._search_settings(stage, timetable, list(wanted))

    def _add_tangents(self, stage: Stage, wanted: dict[int, Ints | None]) -> bool:
        """Without ranks, where the period's relaxation is least. False if all were made before."""
        day, calls, best = self._day, dict[int, tuple[Any, ...]](), self._incumbent.best.timetable
        for k, ranks in wanted.items():
            if (key := (k, b"" if ranks is None else b"at" + ranks.tobytes())) not in stage.tangents:
                stage.tangents.add(key)
                value = self._known_value(stage, k, best[k] if ranks is None else ranks)
                setting = None if ranks is None else day.periods[k].setting(ranks)
                # An infeasible setting should get a steep tangent, not the proof that it is infeasible.
                steep = max(self._incumbent.size, 1.0 * stage.is_violation) + abs(stage.models[k].floor)
                goal = replace(
                    self._goal(stage, k), enough=math.inf if ranks is None else stage.models[k].floor + steep
                )
                calls[k] = goal, setting, value, self._cut_buses[stage]
        first = dict(list(calls.items())[: self._crew.slots * (not len(self._cut_buses[stage]))])
        for some in (first, {k: call for k, call in calls.items() if k not in first}):
            shared = {k: (*call[:3], self._cut_buses[stage]) for k, call in some.items()}
            seconds = self._time_left() * (min(2 * len(first) / max(len(calls), 1), 1.0) if some is first else 1.0)
            for k, (cut, buses) in sorted(
                self._crew.each("tangents", PeriodSolver.cut, shared, seconds=seconds).items()
            ):
                stage.models[k].add_cut(cut.constant, day.periods[k].table(cut.terms, len(day.rules.count)))
                self._cut_buses[stage], self.nodes = max(self._cut_buses[stage], buses, key=len), self.nodes + 1
        return bool(calls)

    def _search_settings(self, stage: Stage, timetable: Ints, periods: list[int]) -> bool:
        """False if none of these periods' settings can be given more time than before."""
        calls, efforts = dict[int, tuple[Any, ...]](), []
        for k in periods:
            ranks, known = timetable[k], self._incumbent.outcome(k, timetable[k])
            goal = replace(self._goal(stage, k, ranks, known), enough=self._enough(stage, k, ranks))
            if not stage.is_violation and goal.allowed < self.violation.models[k].at(ranks):
                stage.models[k].add_bound(ranks, math.inf)
                efforts.append(0.0)
            elif (effort := stage.efforts.get((k, ranks.tobytes()), 0.0)) < self._time_left():
                calls[k] = goal, self._day.periods[k].setting(ranks), known and known.point
                efforts.append(_MORE_EFFORT * effort)
        turns = math.ceil(len(calls) / self._crew.slots)
        first = _FIRST_EFFORT * self._time_left() / math.ceil(len(timetable) / self._crew.slots)
        effort = max([first, *efforts])
        found = self._crew.each("searches of a setting", PeriodSolver.search, calls, seconds=effort * max(turns, 1))
        for k, searched in found.items():
            stage.models[k].add_bound(timetable[k], min(searched.bound, self._ceiling(calls[k][0])))
            is_cut_short = not searched.is_finished and searched.bound < calls[k][0].enough
            stage.efforts[k, timetable[k].tobytes()] = (
                effort if is_cut_short else math.inf if searched.is_finished else 0
            )
        self._take(found)
        return bool(efforts)

    def _search_periods(self, stage: Stage, improve: Callable[[], None]) -> bool:
        """Each period's own search, over all settings that the day's moves can reach."""
        best = self._incumbent.best
        slack = 0.5 * self.tolerance(stage) / self._hours
        calls = {
            k: (self._goal(stage, k, known=known), None, known and known.point)
            for k, known in enumerate(best.outcomes)
            if stage.models[k].floor < self._known_value(stage, k, best.timetable[k]) - slack
        }
        found = self._crew.each("searches of a period", PeriodSolver.search, calls, seconds=0.9 * self._time_left())
        for k, searched in found.items():
            stage.models[k].floor = max(stage.models[k].floor, min(searched.bound, self._ceiling(calls[k][0])))
        if self._incumbent.offer(self._take(found)):
            improve()
        return bool(calls)

    def _take(self, found: dict[int, Searched]) -> Ints:
        self.nodes += sum(searched.nodes for searched in found.values())
        return self._incumbent.learn({k: searched.outcome for k, searched in found.items()})

    @staticmethod
    def _ceiling(goal: Goal) -> float:
        """A search for the least violation says nothing of the points beyond what it allows."""
        return goal.allowed if goal.is_violation else math.inf
