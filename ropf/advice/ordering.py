"""Puts the actions in the order in which the grid breaks its limits least on the way, and says what each is worth."""

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from ropf.problem.controls.kind import Action
from ropf.problem.definition import Problem
from ropf.problem.lifted import OperatingPoint
from ropf.results.actions import Step, grouped

if TYPE_CHECKING:
    from ropf.local.flows import FlowPoint
    from ropf.problem.security import Security

# Every order of this many steps is tried, by a power flow for each subset of them.
_EVERY_ORDER = 6
# Up to this many, the next step is the best of those that are left. Beyond, each is judged on its own.
_STEP_BY_STEP = 16
# Power flows are run for as many steps as make this many buses in all.
_MOST_WORK = 300_000
# Violations that differ by less are equal, and the step that gains more comes first.
_SAME = 1e-6

Made = frozenset[int]
# The violation and the objective with some of the steps made.
Judge = Callable[[Made], tuple[float, float]]


def ordered_steps(
    problem: Problem, point: OperatingPoint, worth: Mapping[int, float], security: "Security | None" = None
) -> list[Step]:
    """`worth` is by control, from solving again. It serves where set points are free, and power flows say nothing."""
    groups = grouped(problem.actions(point))
    is_by_flows = problem.set_points.regulation and len(groups) * len(problem.network.buses) <= _MOST_WORK
    judge = _judge(problem, point, groups, security) if groups and is_by_flows else None
    every = frozenset(range(len(groups)))
    if judge is None or math.isinf(judge(every)[1]):
        steps = [Step(group, worth.get(group[0].control)) for group in groups]
        return sorted(steps, key=_rule_of_thumb)
    final, made, steps = judge(every), frozenset[int](), []
    for k in _order(judge, len(groups)):
        (violation, objective), made = judge(every - {k}), made | {k}
        price = problem.controls.price[groups[k][0].control] if groups[k][0].control >= 0 else 0.0
        steps.append(Step(groups[k], float(objective - final[1] + price), violation - final[0], judge(made)[0]))
    return steps


def _rule_of_thumb(step: Step) -> tuple[int, float]:
    """What lowers a voltage comes first and what raises one last, with the devices between them by falling worth."""
    action = step.actions[0]
    if action.positions:
        return 1, -(step.worth or 0.0)
    return (0 if action.after < action.before else 2), 0.0


def _judge(problem: Problem, point: OperatingPoint, groups: list[list[Action]], security: "Security | None") -> Judge:
    """Of many outages, the worst and a sample of the others stand for all."""
    from ropf.local.flows import FlowPoints
    from ropf.local.watch import Watch

    watch = Watch.between(security, security.as_operated(), security.at(point)) if security else None
    flows, own = FlowPoints(problem, watch), problem.part(point)
    final: FlowPoint | None = flows.at(point)

    @cache
    def judge(made: Made) -> tuple[float, float]:
        setting, set_points = np.array(problem.controls.initial), np.array(problem.set_points.initial)
        for action in (groups[k][0] for k in made):
            if action.control >= 0:
                setting[action.control] = point.setting[action.control]
            if action.set_point >= 0:
                set_points[action.set_point] = point.set_points[action.set_point]
        found = flows.solve(setting, set_points, dispatch=own, start=final)
        return (found.violation, found.objective) if found and not _fails(found) else (math.inf, math.inf)

    return judge


def _fails(found: "FlowPoint") -> bool:
    return found.screened is not None and bool(found.screened.failed.any())


def _order(judge: Judge, count: int) -> list[int]:
    def badness(made: Made) -> tuple[float, float]:
        violation, objective = judge(made)
        return (round(violation / _SAME), objective) if math.isfinite(violation) else (1e300, 0.0)

    @cache
    def best_way_to(made: Made) -> tuple[float, float, tuple[int, ...]]:
        """The sums of the violations and of the objectives on the way, and the way."""
        if not made:
            return 0.0, 0.0, ()
        violation, objective, way = min((*best_way_to(made - {k})[:2], (*best_way_to(made - {k})[2], k)) for k in made)
        return violation + badness(made)[0], objective + badness(made)[1], way

    if count <= _EVERY_ORDER:
        return list(best_way_to(frozenset(range(count)))[2])
    if count > _STEP_BY_STEP:
        return sorted(range(count), key=lambda k: badness(frozenset([k])))
    order: list[int] = []
    while left := [k for k in range(count) if k not in order]:
        order.append(min(left, key=lambda k: badness(frozenset([*order, k]))))
    return order
