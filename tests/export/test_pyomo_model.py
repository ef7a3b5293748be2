from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import ropf
from benchmarks.scip import Outcome, run_scip
from ropf.export import load_point, minlp
from ropf.io import read_case
from ropf.problem.lifted import OperatingPoint
from ropf.problem.posing import pose
from ropf.problem.variants import FixedShunts, GenMoves, MaxMoves, MaxShunts
from ropf.problem.verify import TOLERANCE, StateCheck, cost_of, violations
from ropf.results.points import stored_point

COSTS = {
    "quadratic": [[2, 0, 0, 3, 0.02, 10, 70], [2, 0, 0, 3, 0.05, 25, 30], [2, 0, 0, 3, 0, 40, 0]],
    "piecewise": [
        [1, 0, 0, 3, 0, 50, 60, 650, 200, 3450],
        [1, 0, 0, 3, 0, 0, 20, 500, 100, 3000],
        [1, 0, 0, 3, -20, -900, -10, -500, 0, 0],
    ],
}
COSTS["reactive"] = COSTS["quadratic"] + [[2, 0, 0, 3, 0.01, 1, 5]] * 3


def triangle(costs="quadratic", angles=(-360, 360), rate=70):
    """Three buses with two shunts, a phase shifter, a unit out of service and a dispatchable load."""
    bus = [
        [30, 1, 110, 40, 0, 25, 1, 1, 0, 230, 1, 1.06, 0.94],
        [7, 3, 0, 0, 0, 0, 1, 1, 12, 230, 1, 1.06, 0.94],
        [12, 2, 20, 5, 2, -15, 1, 1, 0, 230, 1, 1.06, 0.94],
    ]
    gen = [
        [7, 0, 0, 10, -10, 1, 100, 0, 50, 0],
        [7, 70, 0, 60, -60, 1, 100, 1, 200, 10],
        [12, 50, 0, np.inf, -np.inf, 1, 100, 1, 100, 0],
        [30, -10, -2, 0, -4, 1, 100, 1, 0, -20],
    ]
    branch = [
        [7, 30, 0.02, 0.1, 0.03, rate, 0, 0, 0, 0, 1, *angles],
        [7, 12, 0.01, 0.08, 0.0, 0, 0, 0, 0.98, 2, 1, -360, 360],
        [30, 12, 0.03, 0.12, 0.02, 150, 0, 0, 0, 0, 1, -40, 40],
    ]
    rows = COSTS[costs]
    gencost = [row for k in range(0, len(rows), 3) for row in (rows[k], *rows[k : k + 3])]
    tables = {"bus": bus, "gen": gen, "branch": branch, "gencost": gencost}
    return read_case({"version": "2", "baseMVA": 100.0} | {k: np.array(v, dtype=float) for k, v in tables.items()})


CHOICES = {
    "plain": (triangle(), [], {}),
    "paper": (triangle(), [MaxShunts(0)], {"model": "paper"}),
    "piecewise costs": (triangle("piecewise"), [MaxMoves(1, {30: False})], {}),
    "reactive costs": (triangle("reactive"), [FixedShunts()], {"flow_limit": "current"}),
    "plan up": (triangle(rate=0), [GenMoves("case"), MaxShunts(1)], {}),
    "plan down": (triangle(rate=0), [GenMoves({2: 120, 3: 70, 4: -5})], {"objective": "generation"}),
    "narrow angle": (triangle(angles=(-5, 3.2)), [], {"flow_limit": "none"}),
    "pinned angle": (triangle(angles=(3.2, 3.2)), [], {"flow_limit": "none"}),
    "wide angle": (triangle(angles=(-200, 3.2)), [], {"flow_limit": "none"}),
}
every_choice = pytest.mark.parametrize(("network", "variants", "options"), CHOICES.values(), ids=CHOICES)


def broken(model):
    """The names of the constraints and variables that the model's current values violate."""
    names = {c.name for c in model.component_data_objects(pyo.Constraint) if c.slack() < -TOLERANCE}
    variables = model.component_data_objects(pyo.Var)
    return names | {v.name for v in variables if not v.lb - TOLERANCE <= v.value <= v.ub + TOLERANCE}


@every_choice
def test_our_solution_satisfies_the_model_and_brackets_scips(network, variants, options):
    problem = pose(network, variants, **options)
    result = ropf.solve(network, *variants, method="rounding", threads=1, **options)
    point, model = stored_point(problem, result), minlp(problem)
    assert not violations(problem, point)
    load_point(model, problem, point)
    assert not broken(model)
    assert pyo.value(model.cost) == pytest.approx(result.objective, rel=1e-9)

    # At its default tolerance SCIP gains 1e-4 of the cost by overstepping a current limit.
    scip = run_scip(problem, time_limit=np.inf, feasibility=1e-8)
    # SCIP stops at a gap of 1e-4, and either solver's points may be infeasible by 1e-6.
    assert result.lower_bound * (1 - 1e-5) <= scip.objective <= result.objective * (1 + 1e-4)
    assert scip.lower_bound <= result.objective * (1 + 1e-5)


@every_choice
def test_every_variable_starts_within_finite_bounds(network, variants, options):
    for variable in minlp(pose(network, variants, **options)).component_data_objects(pyo.Var):
        assert -np.inf < variable.lb <= variable.value <= variable.ub < np.inf


@pytest.mark.parametrize("costs", COSTS)
def test_flows_and_cost_are_the_verifiers_at_any_point(costs):
    problem, rng = pose(triangle(costs)), np.random.default_rng(1)
    point = OperatingPoint(rng.uniform(0.9, 1.1, 3), *rng.uniform(-0.3, 0.3, (3, 3)), np.array([True, False]))
    load_point(model := minlp(problem), problem, point)
    sent, received = StateCheck(problem, point).branch_power
    assert not [name for name in broken(model) if name.startswith("define")]
    assert complex(model.p_flow[3, "from"].value, model.q_flow[3, "from"].value) == pytest.approx(sent[2])
    assert complex(model.p_flow[1, "to"].value, model.q_flow[1, "to"].value) == pytest.approx(received[0])
    assert pyo.value(model.cost) == pytest.approx(cost_of(problem, point))


@pytest.mark.parametrize(
    ("angles", "degrees", "expected"),
    [
        ((-5, 3), 2, set()),
        ((-5, 3), 4, {"angle_max[1]"}),
        ((-5, 3), -6, {"angle_min[1]"}),
        ((3, 3), 183, {"angle_side[1]"}),
        ((-360, 3), -200, set()),
        ((-360, 3), 4, {"angle_max[1]"}),
        ((-120, 120), 110, set()),
        ((-120, 120), -130, {"angle_min[1]"}),
    ],
)
def test_an_angle_limit_is_broken_only_outside_its_range(angles, degrees, expected):
    problem = pose(triangle(angles=angles))
    point = OperatingPoint(np.ones(3), np.radians([0, degrees, 0]), np.zeros(3), np.zeros(3), np.ones(2, bool))
    load_point(model := minlp(problem), problem, point)
    assert {name for name in broken(model) if name.startswith(("angle", "polar"))} == expected


def test_a_plan_moves_one_way_and_a_budget_counts_moves():
    problem = pose(triangle(), [GenMoves("case"), MaxMoves(1, {30: False})])
    point = OperatingPoint(np.ones(3), np.zeros(3), problem.plan, np.zeros(3), np.array([True, True]))
    load_point(model := minlp(problem), problem, point)
    assert "max_moves" not in broken(model)
    load_point(model, problem, replace(point, setting=np.array([True, False])))
    model.move["down"].value = model.move["up"].value = 0.1
    assert {"max_moves", "one_direction[up]"} <= broken(model)


def test_components_are_indexed_by_the_files_bus_numbers_and_generator_rows():
    model = minlp(pose(triangle()))
    assert (list(model.active_balance), list(model.on), list(model.pg)) == ([30, 7, 12], [30, 12], [2, 3, 4])
    assert model.on[30].is_binary()
    assert list(model.power_factor) == [4]


def test_a_table_row_shows_what_is_missing():
    assert Outcome(200.0, 150.0, 1.26).cells() == ["200.00", "150.00", "2.5e-01", "1.3"]
    assert Outcome(None, 150.0, 1.0).cells() == ["none", "150.00", "none", "1.0"]
