"""Whole schedules against dynamic programming over enumerated periods."""

import numpy as np
import pytest

import ropf
from ropf.local.flows import FlowPoints
from ropf.problem.posing import pose
from ropf.problem.settings import Settings
from ropf.relaxation.model.cliques import NO_BUSES
from ropf.scheduling import proving
from ropf.scheduling.period import Goal, PeriodSolver
from tests.regulated import WAYS, regulated_grid
from tests.scheduling.days import best_day, grid, schedule
from tests.switching import held_grid

pytestmark = pytest.mark.filterwarnings("ignore:periods differ in length")
LIMITS = [
    {},
    {"max_moves": 2},
    {"max_moves_each": 1},
    {"max_step": 1},
    {"move_price": 0.03},
    {"max_moves": 3, "max_moves_each": 2, "max_step": 1},
]


@pytest.mark.parametrize(("seed", "limits"), list(zip((0, 1, 2, 7, 4, 3), LIMITS, strict=True)), ids=str)
def test_it_finds_and_proves_the_best_day_under_each_kind_of_limit(seed, limits):
    (violation, objective), result = best_day(seed, 0.1, **limits), schedule(grid(seed, 0.1), **limits)
    assert (result.status, result.violation, violation) == ("optimal", 0, 0) and result.moves
    assert not limits or objective > best_day(seed, 0.1)[1] * (1 + 1e-6)
    assert result.lower_bound <= objective * (1 + 1e-8) and result.objective == pytest.approx(objective, rel=1e-4)


@pytest.mark.parametrize(("seed", "limits"), [(0, {"max_moves": 2}), (3, {"max_moves_each": 1})], ids=str)
def test_the_least_violation_of_the_day_comes_before_its_losses(seed, limits):
    (violation, objective), result = best_day(seed, 0.015, **limits), schedule(grid(seed, 0.015), **limits)
    assert 0 < violation < result.as_operated_violation and result.status == "optimal"
    assert result.violation_bound <= violation + 1e-8 and result.violation == pytest.approx(violation, abs=1e-5)
    assert result.lower_bound <= objective * (1 + 1e-8) and result.objective == pytest.approx(objective, rel=1e-4)


def test_hard_limits_that_no_timetable_keeps_are_proved_so():
    result = schedule(grid(0, 0.015), max_moves=2, limits="hard")
    assert best_day(0, 0.015, max_moves=2)[0] > 0 and (result.status, len(result.actions)) == ("infeasible", 0)
    assert "as operated" in result.summary() and "no solution exists with at most 2 moves" in result.summary()


@pytest.mark.parametrize(("seed", "limits"), [(0, {}), (1, {"max_moves": 2}), (2, {"max_moves_each": 1})], ids=str)
def test_the_proof_for_many_settings_is_never_above_the_best_day(monkeypatch, seed, limits):
    monkeypatch.setattr(proving, "is_small", lambda _: False)
    objective, result = best_day(seed, 0.1, **limits)[1], schedule(grid(seed, 0.1), **limits)
    assert best_day(seed, 0.1)[1] * (1 - 1e-4) <= result.lower_bound <= objective * (1 + 1e-8)
    assert objective * (1 - 1e-8) <= result.objective < result.as_operated_objective
    assert result.status == "optimal" or (limits and result.gave_up)


@pytest.mark.parametrize("seed", range(10))
def test_a_tangent_lies_below_the_power_flow_of_every_setting(seed):
    random, is_violation = np.random.default_rng(seed), seed % 3 == 2
    network = regulated_grid(seed, WAYS[seed % 5], 0.03) if seed < 7 else held_grid(seed, 0.03)
    options = {"taps": True, "set_points": "held", "limits": "soft", "switch_branches": [8, 9] if seed >= 7 else None}
    problem = pose(network, [ropf.GenMoves("case"), ropf.MaxMoves(2 + seed % 3)], objective="losses", **options)
    settings = [np.array(own) for own in np.ndindex(*problem.controls.count) if problem.allows(np.array(own))]
    flows = [FlowPoints(problem).solve(setting, problem.set_points.initial) for setting in settings]
    flows = [found for found in flows if found and not found.breach]
    goal, at = Goal(is_violation, max(found.violation for found in flows) + 1e-3, 1e-4), random.choice(flows)
    for setting in (None, at.point.setting):
        cut = PeriodSolver(problem, Settings()).cut(goal, setting, np.inf, NO_BUSES)[0]
        slack = [
            (f.violation if is_violation else f.objective) - cut.at(problem.controls, f.point.setting) for f in flows
        ]
        assert -1e-7 <= min(slack) < 0.2 * at.objective
