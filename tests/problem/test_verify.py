"""The verifier accepts points that PYPOWER's matrices make feasible, and names each limit that is broken."""

from dataclasses import replace

import numpy as np
import pytest
from pypower import idx_brch as br
from pypower import idx_bus as bs
from pypower import idx_gen as gn
from pypower.totcost import totcost

import ropf
from ropf.problem.posing import pose
from ropf.problem.verify import cost_of, violations
from tests.problem.points import fitted_case, fitted_network


def broken(case, point, *variants, **choices):
    problem = pose(ropf.read_case(case), variants, **choices)
    return [violation.constraint for violation in violations(problem, point)]


@pytest.mark.parametrize("flow_limit", ["mva", "current"])
@pytest.mark.parametrize("seed", range(5))
def test_a_true_point_passes_and_fails_once_the_flow_limits_shrink(seed, flow_limit):
    case, point = fitted_case(seed, flow_limit)
    assert broken(case, point, flow_limit=flow_limit) == []
    case["branch"][:, br.RATE_A] -= 2e-4
    assert broken(case, point, flow_limit=flow_limit) == ["a flow limit"]
    assert broken(case, point, flow_limit="none") == []


def test_the_cost_is_pypowers():
    case, point = fitted_case(0)
    point = replace(point, pg=np.linspace(0.15, 0.85, len(point.pg)))
    expected = totcost(case["gencost"], 100 * np.concatenate((point.pg, point.qg))).sum()
    assert cost_of(pose(ropf.read_case(case)), point) == pytest.approx(expected, rel=1e-12)
    generation = pose(ropf.read_case(case), objective="generation")
    assert cost_of(generation, point) == pytest.approx(100 * point.pg.sum())


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(
    ("table", "columns", "value", "unit", "name"),
    [
        ("bus", [bs.PD], lambda case, _: case["bus"][0, bs.PD], 100, "the active balance"),
        ("bus", [bs.QD], lambda case, _: case["bus"][0, bs.QD], 100, "the reactive balance"),
        ("bus", [bs.VMIN, bs.VMAX], lambda _, point: point.vm[0], 1, "a voltage limit"),
        ("gen", [gn.PMIN, gn.PMAX], lambda _, point: 100 * point.pg[0], 100, "an active limit"),
        ("gen", [gn.QMIN, gn.QMAX], lambda _, point: 100 * point.qg[0], 100, "a reactive limit"),
        (
            "branch",
            [br.ANGMIN, br.ANGMAX],
            lambda _, point: np.degrees(point.va[0] - point.va[1]),
            180 / np.pi,
            "an angle limit",
        ),
    ],
)
def test_the_tolerance_is_one_millionth_per_unit(table, columns, value, unit, name, side):
    for error, expected in ((0.9e-6, []), (1.1e-6, [name])):
        case, point = fitted_case(1)
        case[table][0, columns] = value(case, point) + side * error * unit
        assert broken(case, point) == expected


def test_a_dispatchable_load_must_keep_its_power_factor():
    case, point = fitted_case(2)
    change = 100 * (np.array([-0.1, -0.04]) - [point.pg[1], point.qg[1]])
    case["bus"][1, [bs.PD, bs.QD]] += change
    point.pg[1], point.qg[1] = -0.1, -0.04
    for qmin, expected in ((-8, []), (-9, ["a power factor"])):
        case["gen"][1, [gn.PMIN, gn.PMAX, gn.QMIN, gn.QMAX]] = -20, 0, qmin, 0
        assert broken(case, point) == expected


def test_budgets_count_shunts_and_moves():
    case, point = fitted_case(3)
    on, off = int(point.setting.sum()), int((1 - point.setting).sum())
    assert broken(case, point, ropf.MaxShunts(on)) == broken(case, point, ropf.MaxMoves(off)) == []
    assert broken(case, point, ropf.MaxShunts(on - 1)) == [f"max_shunts = {on - 1}"]
    assert broken(case, point, ropf.MaxMoves(off - 1)) == [f"max_moves = {off - 1}"]


@pytest.mark.parametrize(("limit", "sign"), [(gn.PMAX, 1), (gn.PMIN, -1)])
def test_units_must_move_from_the_plan_together(limit, sign):
    case, point = fitted_case(4)
    case["gen"][:, gn.PMIN] -= 200
    case["gen"][:, gn.PMAX] += 200
    plan = (100 * point.pg - 0.2 * case["gen"][:, limit]) / 0.8
    assert broken(case, point, ropf.GenMoves(dict(enumerate(plan, 1)))) == []
    plan[0] += 0.01 * sign
    assert broken(case, point, ropf.GenMoves(dict(enumerate(plan, 1)))) == ["the plan"]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("name", ["vm", "va", "pg", "qg"])
def test_a_point_that_is_not_finite_fails(name, value):
    network, point = fitted_network(0)
    getattr(point, name)[0] = value
    assert violations(pose(network), point)
