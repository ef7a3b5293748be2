"""Raises the bound on a day: the master proposes a timetable, and the periods prove more where it is too hopeful.

A period answers with a tangent of its relaxation at the proposed setting, which bounds every other setting too. Once
tangents stop paying, each period gets one search over all its settings. If these are few, one that is still too cheap
then gets a search of its own, which closes the gap in the end.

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
from ropf.scheduling.master import ROUNDING, LowerModel, WeightedMaster, least_jointly
from ropf.scheduling.period import Goal, PeriodSolver, Searched

# Of the gap: what the least violation may leave unproved, what the objective may add to it, and a period's share.
_VIOLATION_GAP, _ALLOWANCE, _PERIOD_GAP = 0.5, 0.25, 0.4
# No solver has the digits for a smaller gap.
_LEAST_GAP = 1e-12
# A search for the least violation looks this far above a known point's, which leaves an interior.
_HEADROOM = 1.05
# Tangents go on while their last so many rounds have closed this share of the gap.
_ROUNDS, _GAIN = 3, 0.05
# A tangent pays if it closes this share of its setting's gap. After so many a period that do not, none is tried.
_TANGENT_GAIN, _VAIN = 0.3, 2
# A setting is searched to this share of the gap that the day still has, and ever closer as that narrows.
# While searches take as few nodes as this, they are made once, to the end.
_GAP_SO_FAR, _FEW_NODES = 0.1, 10
# The first searches of single settings get this share of the time that is left, and each repeat so many times more.
_FIRST_EFFORT, _MORE_EFFORT = 1 / 16, 4
# The periods' searches over all settings get this share of the time that is left: with few settings, and with many.
_PERIOD_SHARES = 0.7, 0.9
# The price of a violation rises by tens up to this many objectives.
_MOST_PRICE = 1e4


@dataclass(eq=False)
class Stage:
    """The proof for the violation or for the objective. `bound` holds for the whole day.

    `tangents` and `efforts` are by period and setting: those that have one, and the seconds and the gap of their latest
    search. `vain` counts the tangents in a row that have gained little. So many `searches` have taken so many `nodes`.
    """

    is_violation: bool
    models: list[LowerModel]
    bound: float = -math.inf
    gave_up: str | None = None
    tangents: set[tuple[int, bytes]] = field(default_factory=set)
    efforts: dict[tuple[int, bytes], tuple[float, float]] = field(default_factory=dict)
    vain: int = 0
    has_searched_periods: bool = False
    searches: int = 0
    nodes: int = 0


class DayProver:
    """`on_round` is called whenever a bound may have risen. `nodes` counts the relaxations solved."""

    def __init__(self, day: Day, crew: Crew, incumbent: Incumbent, gap: float, on_round: Callable[[], None]) -> None:
        self._day, self._crew, self._incumbent, self._on_round = day, crew, incumbent, on_round
        self._gap = max(gap, _LEAST_GAP)
        self.violation = Stage(True, [LowerModel(day.rules, 0.0) for _ in day.periods], 0.0)
        self.objective = Stage(False, [LowerModel(day.rules) for _ in day.periods])
        self._is_small, self._unpriced = is_small(day.rules), replace(day.rules, price=0 * day.rules.price)
        self._cut_buses: dict[Stage, Ints] = {}
        self.nodes, self._price, self._hours = 0, 0.0, float(day.hours.sum())
        self._time_left: Callable[[], float] = crew.time_left
        self._improve: Callable[[], None] = lambda: None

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

    def begin(self, stage: Stage, time_left: Callable[[], float]) -> None:
        """Give each period its first bound. Their sum bounds the day."""
        self._time_left = time_left
        if not self.is_closed(stage):
            self._add_tangents(stage, {k: None for k, model in enumerate(stage.models) if not model.cuts})
            floors = np.array([model.floor for model in stage.models])
            if np.isfinite(floors).all():
                stage.bound = max(stage.bound, float(self._day.hours @ (floors - ROUNDING * np.abs(floors))))

    def prove(self, stage: Stage, time_left: Callable[[], float], improve: Callable[[], None]) -> None:
        """Until the gap is closed, the time is up, or the stage says why it gave up. `improve` follows each success."""
        master = WeightedMaster(self._day.hours, self._unpriced if stage.is_violation else self._day.rules)
        self._improve, bounds = improve, []
        self.begin(stage, time_left)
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
            else:
                has_tangents = self._tangents_pay(stage, bounds) and self._add_tangents(stage, self._open(stage, aim))
                is_moving = has_tangents or self._search_periods(stage)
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
            bound -= self._price * self._allowed * (1 + ROUNDING) if self._price else 0.0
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
            return float(np.delete(hours * [model.floor for model in models], period).sum()) * (1 - ROUNDING)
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
        return stage.models[period].at(ranks) + max(lacking, self.tolerance(stage)) / self._day.hours[period]

    def _tangents_pay(self, stage: Stage, bounds: list[float]) -> bool:
        if not (self._day.rules.joins_periods and math.isfinite(stage.bound)):
            return False
        return len(bounds) <= _ROUNDS or bounds[-1] - bounds[-1 - _ROUNDS] > _GAIN * (self.value(stage) - stage.bound)

    def _refine(self, stage: Stage, timetable: Ints) -> bool:
        """False if nothing is left to try at this timetable."""
        wanted = self._open(stage, timetable)
        if stage.vain < _VAIN * len(timetable) and self._add_tangents(stage, wanted):
            return True
        return self._search_periods(stage) or self._search_settings(stage, timetable, list(wanted))

    def _add_tangents(self, stage: Stage, wanted: dict[int, Ints | None]) -> bool:
        """Without ranks, where the period's relaxation is least. False if all were made before.

        The first few find the buses that need cuts, and the others start from those.
        """
        keys = {k: (k, b"" if ranks is None else b"at" + ranks.tobytes()) for k, ranks in wanted.items()}
        fresh = [k for k in wanted if keys[k] not in stage.tangents]
        stage.tangents.update(keys.values())
        first = 0 if stage in self._cut_buses else self._crew.slots
        for some, share in ((fresh[:first], min(2 * first / max(len(fresh), 1), 1.0)), (fresh[first:], 1.0)):
            calls = {k: self._tangent_call(stage, k, wanted[k]) for k in some}
            found = self._crew.each("tangents", PeriodSolver.cut, calls, seconds=share * self._time_left())
            for k, (cut, buses) in sorted(found.items()):
                model, ranks, value = stage.models[k], wanted[k], calls[k][2]
                before = model.floor if ranks is None else model.at(ranks)
                model.add_cut(cut.constant, self._day.periods[k].table(cut.terms, len(self._day.rules.count)))
                pays = ranks is None or model.at(ranks) - before > _TANGENT_GAIN * min(value - before, abs(before))
                self._cut_buses[stage] = max(self._cut_buses.get(stage, buses), buses, key=len)
                self.nodes, stage.vain = self.nodes + 1, 0 if pays else stage.vain + 1
        return bool(fresh)

    def _tangent_call(self, stage: Stage, period: int, ranks: Ints | None) -> tuple[Any, ...]:
        goal, buses = self._goal(stage, period), self._cut_buses.get(stage, NO_BUSES)
        if ranks is None:
            return goal, None, self._known_value(stage, period, self._incumbent.best.timetable[period]), buses
        # A setting without a point should get a steep tangent, and not the proof of that.
        floor, value = stage.models[period].floor, self._known_value(stage, period, ranks)
        enough = floor + abs(floor) + (1.0 if stage.is_violation else self._incumbent.size)
        return replace(goal, enough=enough), self._day.periods[period].setting(ranks), value, buses

    def _search_settings(self, stage: Stage, timetable: Ints, periods: list[int]) -> bool:
        """False if none of these periods' settings can be given more time, or a narrower gap, than before."""
        slots, so_far = self._crew.slots, (self.value(stage) - stage.bound) / self.tolerance(stage) * self._gap
        first = _FIRST_EFFORT * self._time_left() / math.ceil(len(timetable) / slots)
        calls, efforts = dict[int, tuple[Any, ...]](), list[float]()
        for k, ranks in zip(periods, timetable[periods], strict=True):
            known, model = self._incumbent.outcome(k, ranks), stage.models[k]
            goal, (seconds, reached) = (
                self._goal(stage, k, ranks, known),
                stage.efforts.get((k, ranks.tobytes()), (0, 1)),
            )
            own = (
                (self._known_value(stage, k, ranks) - model.at(ranks)) * self._hours / self.tolerance(stage) * self._gap
            )
            gap = max(goal.gap, min(_GAP_SO_FAR * so_far, 0.3 * own, 0.3 * reached, _GAP_SO_FAR))
            gap = goal.gap if stage.nodes <= _FEW_NODES * stage.searches and stage.searches else gap
            if not stage.is_violation and goal.allowed < self.violation.models[k].at(ranks):
                model.add_bound(ranks, math.inf)
                efforts.append(0.0)
            elif gap < reached and seconds < self._time_left():
                goal = replace(goal, gap=gap, enough=self._enough(stage, k, ranks))
                calls[k] = goal, self._day.periods[k].setting(ranks), known and known.point
                efforts.append(max(first, _MORE_EFFORT * seconds))
        effort = max(efforts, default=0.0)
        seconds = effort * math.ceil(len(calls) / slots) if calls else 0.0
        found = self._crew.each("searches of a setting", PeriodSolver.search, calls, seconds=seconds)
        for k, searched in found.items():
            goal, key = calls[k][0], (k, timetable[k].tobytes())
            stage.searches, stage.nodes = stage.searches + 1, stage.nodes + searched.nodes
            stage.models[k].add_bound(timetable[k], min(searched.bound, self._ceiling(goal)))
            if searched.is_finished or searched.bound < goal.enough:
                stage.efforts[key] = (0.0, goal.gap) if searched.is_finished else (effort, 1.0)
        self._take(found)
        return bool(efforts)

    def _search_periods(self, stage: Stage) -> bool:
        """Each period's own search, over all settings that the day's moves can reach. False if made before."""
        if stage.has_searched_periods:
            return False
        best, slack, calls = self._incumbent.best, 0.9 * self.tolerance(stage) / self._hours, {}
        for k, known in enumerate(best.outcomes):
            if stage.models[k].floor < (enough := self._known_value(stage, k, best.timetable[k]) - slack):
                calls[k] = replace(self._goal(stage, k, known=known), enough=enough), None, known and known.point
        stage.has_searched_periods, seconds = True, _PERIOD_SHARES[not self._is_small] * self._time_left()
        found = self._crew.each("searches of a period", PeriodSolver.search, calls, seconds=seconds)
        for k, searched in found.items():
            stage.models[k].floor = max(stage.models[k].floor, min(searched.bound, self._ceiling(calls[k][0])))
        if self._incumbent.offer(self._take(found)):
            self._improve()
        return bool(calls)

    def _take(self, found: dict[int, Searched]) -> Ints:
        self.nodes += sum(searched.nodes for searched in found.values())
        return self._incumbent.learn({k: searched.outcome for k, searched in found.items()})

    @staticmethod
    def _ceiling(goal: Goal) -> float:
        """A search for the least violation says nothing of the points beyond what it allows."""
        return goal.allowed if goal.is_violation else math.inf
