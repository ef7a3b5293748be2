"""Posing a problem: units, variants, plans, and what is refused."""

import json
from dataclasses import replace

import numpy as np
import pytest
from pypower import idx_gen as gn

import ropf
from ropf.api.posing import pose_problem
from ropf.flow import share_out
from ropf.problem.posing import pose, restate
from ropf.problem.settings import Settings
from tests.grids import grid, piecewise, polynomial, tables


def test_the_papers_model_sums_limits_and_takes_the_last_linear_cost():
    units = pose(grid(0, "several_units"), model="paper").units
    assert units.row.tolist() == [5, 2, 4]
    assert 100 * units.pmax == pytest.approx([230, 90, 90])
    assert 100 * units.qmin == pytest.approx([-70, -30, -15])
    assert (units.active_cost[0](0.5), units.active_cost[2](0.5)) == pytest.approx((8 * 50, 9 * 50 + 3))


@pytest.mark.parametrize(
    ("cost", "model", "message"),
    [
        (polynomial(1e-4, 0, 10, 0), "matpower", "generator 2 is a polynomial of degree 3"),
        (polynomial(-0.01, 10, 0), "matpower", "generator 2 is a concave quadratic"),
        (
            piecewise((0, 0), (40, 800), (90, 900)),
            "matpower",
            "generator 2 is piecewise linear but not convex",
        ),
        (piecewise((0, 0), (40, 400), (90, 2000)), "paper", "generator 2 is piecewise linear"),
    ],
)
def test_a_cost_without_a_sound_relaxation_is_refused_unless_it_is_not_used(cost, model, message):
    case = tables(0)
    case["gencost"][1] = cost
    with pytest.raises(ropf.InputError, match=message):
        pose(ropf.read_case(case), model=model)
    assert pose(ropf.read_case(case), model=model, objective="generation").objective == "generation"


def test_a_dispatchable_load_without_a_power_factor_is_named():
    case = tables(0, "dispatchable_loads")
    case["gen"][3, gn.QMAX] = 2
    assert "generator 4" in pose(ropf.read_case(case)).warnings[0]


@pytest.mark.parametrize("model", ["matpower", "paper"])
@pytest.mark.parametrize(
    ("variants", "switchable"),
    [
        ([], None),
        ([ropf.FixedShunts()], None),
        ([ropf.MaxShunts(0)], [3, 12]),
        ([ropf.MaxMoves(1, {19: False, 3: False}), ropf.GenMoves("case")], [3, 55]),
    ],
)
def test_a_statement_restates_its_problem(variants, switchable, model):
    network = grid(0, "several_units")
    problem = pose(network, variants, model=model, switchable=switchable)
    again = restate(network, json.loads(json.dumps(problem.statement())))
    assert again.statement() | {"plan": None} == problem.statement() | {"plan": None}
    assert (again.plan is problem.plan is None) or again.plan == pytest.approx(problem.plan, rel=1e-14)
    assert again.shunts.switchable.tolist() == problem.shunts.switchable.tolist()


def test_plans_and_initial_states_are_read_from_files(tmp_path):
    (tmp_path / "plan.csv").write_text("bus,p_mw\n40,121\n7,50\n19,47.5\n")
    (tmp_path / "state.csv").write_text("bus,on\n55,0\n3,1\n")
    variants = [ropf.GenMoves(tmp_path / "plan.csv"), ropf.MaxMoves(1, tmp_path / "state.csv")]
    problem = pose_problem(grid(0, "several_units"), variants, {})
    # Both buses with two units are planned half way through their ranges.
    assert 100 * problem.plan == pytest.approx([105, 50, 37.5, 10, 16])
    assert problem.budgets.reference.tolist() == [True, True, False, True]


@pytest.mark.parametrize(
    ("variants", "choices", "message"),
    [
        ([ropf.MaxShunts(1), ropf.MaxMoves(1)], {}, "cannot be combined"),
        ([ropf.FixedShunts()], {"switchable": [3]}, "cannot be combined"),
        ([4], {}, "not a variant"),
        ([], {"model": "dc"}, "model must be one of"),
        ([], {"switchable": [40]}, "bus 40 has no shunt"),
        ([ropf.MaxMoves(1, {8: True})], {}, "has no bus 8"),
        ([ropf.MaxMoves(1, {3: 0.5})], {}, "true or false"),
        ([ropf.GenMoves({1: 201, 2: 50, 3: 30})], {}, "generator 1 at bus 40 201 MW, outside"),
        ([ropf.GenMoves({1: np.nan, 2: 50, 3: 30})], {}, "outside its limits"),
        ([ropf.GenMoves({1: 100, 2: 50})], {}, "no output for generator 3"),
        ([ropf.GenMoves({1: 100, 2: 50, 3: 30, 9: 0})], {}, "has no generator 9"),
        ([ropf.GenMoves({40: 100, 7: 50, 19: 30, 3: 1}, "bus")], {}, "bus 3, which has no unit"),
    ],
)
def test_a_bad_problem_is_refused_by_name(variants, choices, message):
    with pytest.raises(ropf.InputError, match=message):
        pose(grid(0), variants, **choices)


def test_a_plan_in_the_papers_model_needs_finite_limits():
    with pytest.raises(ropf.InputError, match="generator 1 has an infinite"):
        pose(grid(0, "infinite_limits"), [ropf.GenMoves("case")], model="paper")


@pytest.mark.parametrize("k", [-1, 1.5, True, "2"])
def test_k_is_a_whole_number(k):
    with pytest.raises(ropf.InputError, match="whole number"):
        ropf.MaxShunts(k)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("gap", -1),
        ("gap", np.nan),
        ("time_limit", 0),
        ("time_limit", np.nan),
        ("threads", 0),
        ("cuts", "all"),
    ],
)
def test_a_bad_setting_is_refused_by_name(name, value):
    with pytest.raises(ropf.InputError, match=name):
        Settings(**{name: value})


@pytest.mark.parametrize("model", ["matpower", "paper"])
def test_a_random_plan_is_seeded_within_limits_and_covers_the_load(model):
    network = grid(0, "several_units").with_load_scale(1.8)
    plans = [ropf.random_plan(network, seed, model=model) for seed in (0, 1, 2, 3, 0)]
    assert plans[0] == plans[4] != plans[1]
    for plan in plans:
        assert pose(network, [plan], model=model).plan.sum() >= 1.02 * network.buses.pd.sum() - 1e-12


def test_shares_add_up_and_stay_within_limits_of_every_kind():
    random, group = np.random.default_rng(0), np.repeat(np.arange(200), 3)
    inside = random.normal(size=600)
    lower, upper = (inside + sign * random.choice([0, 0.3, 2, np.inf], 600) for sign in (-1, 1))
    shares = share_out(np.bincount(group, inside), group, lower, upper)
    assert np.bincount(group, shares) == pytest.approx(np.bincount(group, inside))
    assert ((lower - 1e-12 <= shares) & (shares <= upper + 1e-12)).all()


def test_the_cases_own_plan_is_moved_inside_its_limits_with_a_warning():
    case = tables(0)
    case["gen"][1, 1] = 95
    problem = pose(ropf.read_case(case), [ropf.GenMoves("case")])
    assert problem.plan.tolist() == [0.8, 0.9, 0.2]
    assert "at generator 2, so the plan starts from the nearest limit there, 5 MW away" in problem.warnings[0]


def test_an_id_is_found_however_its_accents_and_spaces_are_written():
    network = replace(grid(0), buses=replace(grid(0).buses, id=("Gen\u00e8ve 1", *"bcdef")))
    assert network.bus_index(["Gene\u0300ve\u00a01", "c"]).tolist() == [0, 2]
