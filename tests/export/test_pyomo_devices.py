import itertools
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import ropf
from benchmarks.scip import run_scip
from ropf.export import load_point, minlp
from ropf.network import Link
from ropf.problem.posing import pose
from ropf.problem.verify import cost_of, violations
from tests.devices import bank, changer, equipped, fitted_problem, least_allowed, position_costs
from tests.export.test_pyomo_model import broken, triangle

KINDS = ["mva", "current", "moves", "shunts", "plan"]


def tiny(ids=()):
    """A bank of three steps and a switch at one bus, a tap at the to end of a rated line, and a lossy link."""
    link = Link(4, (1, 0), 0.1, 0.0, 0.2, 0.002, 0.01, (0, 0), (-0.02, -0.02), (0.02, 0.02))
    banks = [bank(0, [-0.1j, 0, 0.003 + 0.25j], 0), bank(0, [0, 0.15j], 0)]
    network = equipped(triangle(), banks, [changer(0, "to", [0.97, 1, 1.03], 2)], [link])
    return replace(network, buses=replace(network.buses, id=ids))


@pytest.mark.parametrize(("kind", "seed"), list(itertools.product(KINDS, range(3))))
def test_a_true_point_satisfies_the_model_and_has_the_verifiers_cost(kind, seed):
    problem, point = fitted_problem(seed, kind, "losses" if seed % 2 else "cost")
    assert not violations(problem, point)
    model = minlp(problem)
    assert all(-np.inf < v.lb <= v.value <= v.ub < np.inf for v in model.component_data_objects(pyo.Var))
    load_point(model, problem, point)
    assert not broken(model)
    assert pyo.value(model.cost) == pytest.approx(cost_of(problem, point), rel=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_moving_any_one_device_breaks_what_the_verifier_says_and_no_definition(kind):
    families = {
        "the active balance": "active_balance",
        "the reactive balance": "reactive_balance",
        "a flow limit": "current_limit" if kind == "current" else "mva_limit",
    }
    problem, point = fitted_problem(7, kind)
    model = minlp(problem)
    for k, count in enumerate(problem.controls.count):
        moved = replace(point, setting=np.where(np.arange(len(point.setting)) == k, point.setting + 1, point.setting))
        moved.setting[k] %= count
        load_point(model, problem, moved)
        expected = {families.get(v.constraint, v.constraint.split()[0]) for v in violations(problem, moved)}
        # A flow that is far beyond its limit is beyond its variable's bounds too.
        assert {name.partition("[")[0] for name in broken(model)} - {"p_flow", "q_flow"} == expected != set()


def test_a_link_must_lose_what_its_data_says():
    problem, point = fitted_problem(0)
    load_point(model := minlp(problem), problem, point)
    model.p_link[1, "to"].value += 1e-3
    assert "link_balance[1]" in broken(model)


@pytest.mark.parametrize(
    ("rule", "choices"),
    [
        (ropf.MaxMoves(1), {"flow_limit": "current", "objective": "generation"}),
        (ropf.MaxShunts(1), {"objective": "losses"}),
    ],
)
def test_scip_finds_the_optimum_of_enumeration_in_the_nl_file(rule, choices):
    costs = position_costs(tiny(), **choices)
    optimum = least_allowed(tiny(), costs, rule)
    assert optimum > min(costs.values()) * (1 + 2e-4)
    scip = run_scip(pose(tiny(), [rule], taps=True, **choices), time_limit=np.inf, feasibility=1e-8)
    assert scip.objective == pytest.approx(optimum, rel=1e-4)
    assert scip.lower_bound <= optimum * (1 + 1e-5)


def test_devices_are_indexed_as_a_result_names_them(tmp_path):
    network = tiny(ids=("north 1", "=B", "7"))
    model = ropf.to_pyomo(network, taps=True)
    assert list(model.w) == ["north 1", "=B", "7"] and not len(model.on)
    assert list(model.bank) == [("north 1", *key) for key in [(1, 0), (1, 1), (1, 2), (2, 0), (2, 1)]]
    assert {key: z.value for key, z in model.tap.items()} == {(1, 0): 0, (1, 1): 0, (1, 2): 1}
    assert model.inverse_ratio[1].value == pytest.approx(1 / 1.03) and model.tap[1, 0].is_binary()
    assert list(model.p_link) == [(4, "from"), (4, "to")] and list(model.pg) == [2, 3, 4]
    ropf.write_problem(network, taps=True, path=tmp_path / "grid.nl")
    assert "#tap[1,2]" in (tmp_path / "grid.nl").read_text()


def test_a_wide_angle_limit_across_a_tap_is_stated_on_its_buses():
    network = equipped(triangle(angles=(-200, 3)), [], [changer(0, "from", [0.97, 1], 0)])
    assert str(ropf.to_pyomo(network, taps=True).angle_max[1].body) == "va[7] - va[30]"


def test_a_problem_without_such_devices_has_only_the_released_components():
    model = ropf.to_pyomo(triangle(), ropf.MaxShunts(1))
    assert {part.name for part in model.component_objects((pyo.Var, pyo.Constraint, pyo.Objective))} == {
        *("vr", "vi", "w", "wr", "wi", "pg", "qg", "on", "w_on", "p_flow", "q_flow", "move", "piecewise_cost"),
        *("define_w", "define_wr", "define_wi", "define_w_on", "define_p_flow", "define_q_flow", "mva_limit"),
        *("active_balance", "reactive_balance", "angle_min", "angle_max", "max_shunts", "power_factor", "cost"),
    }
