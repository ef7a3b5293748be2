"""The answer against the grid as it stands, and what each of its moves is worth."""

from pathlib import Path

import numpy as np
import pytest

import ropf
from benchmarks.advice import faults
from ropf.local.solver import LocalSolver
from ropf.local.standing import as_it_stands
from ropf.problem.posing import pose
from ropf.search.oracle import Oracle
from tests.grids import grid, pypower_cost, setting_costs, solve, tables

pytestmark = pytest.mark.usefixtures("no_workers")
DATA = Path(__file__).parent / "data"


@pytest.mark.parametrize("method", ["bnb", "paper", "rounding", "local"])
def test_the_grid_as_it_stands_costs_what_pypower_says_even_if_the_variant_forbids_it(method):
    result = solve(grid(0), ropf.MaxShunts(1), method=method)
    assert result.as_is_objective == pytest.approx(pypower_cost(tables(0)), rel=1e-6)
    assert sum(result.shunts.column("on")) <= 1


def test_a_grid_that_cannot_stand_has_no_such_cost_and_needs_its_moves():
    network, variant = grid(0, "weak"), ropf.MaxMoves(4, dict.fromkeys((19, 3, 55, 12), False))
    result, costs = solve(network, variant), setting_costs(network, variant)
    setting = tuple(result.shunts.column("position"))
    assert costs[0, 0, 0, 0] == np.inf
    assert result.as_is_objective is None
    needed = [costs[(*setting[:k], 0, *setting[k + 1 :])] == np.inf if on else None for k, on in enumerate(setting)]
    assert [row["needed"] for row in result.shunts] == needed
    assert "as it stands" in result.summary().splitlines()[1]


@pytest.mark.parametrize(("case", "k", "objective"), [("case30", 1, "cost"), ("case118", 3, "generation")])
def test_no_answer_is_worse_than_doing_nothing_and_no_move_is_idle(case, k, objective):
    network = ropf.read_case(case)
    assert faults(network, solve(network, ropf.MaxMoves(k), objective=objective)) == []


def test_four_moves_on_case300_reach_its_optimum_and_say_what_load_they_shed():
    network = ropf.read_case("case300")
    result = solve(network, ropf.MaxMoves(4))
    assert (result.as_is_objective, result.objective) == pytest.approx((719725.10, 719706.62), abs=0.02)
    vm = {row["bus"]: row["vm"] for row in result.buses}
    shed = sum(row["gs_mw"] * vm[row["bus"]] ** 2 for row in result.shunts if not row["on"] and not row["bs_mvar"])
    assert any(f"sheds {shed:.4g} MW" in warning for warning in result.warnings)
    reactive = solve(network, ropf.MaxMoves(4), switchable="reactive")
    assert all(row["switchable"] == bool(row["bs_mvar"]) for row in reactive.shunts)
    assert not any("sheds" in warning for warning in reactive.warnings)
    assert ropf.check(network, reactive) == []


def test_many_idle_moves_are_undone_too():
    """Twelve shunts are too small to matter, and a known result has them all switched."""
    case = tables(0, "no_shunts")
    spurs = np.arange(100, 112)
    case["bus"] = np.vstack([case["bus"], *([k, 1, 0, 0, 0, -1e-4, 1, 1, 0, 230, 1, 1.1, 0.9] for k in spurs)])
    case["branch"] = np.vstack([case["branch"], *([3, k, 0.01, 0.1, *[0] * 6, 1, -360, 360] for k in spurs)])
    network = ropf.read_case(case)
    all_off = solve(network, ropf.MaxShunts(0))
    assert not all_off.shunts.column("on").any()
    assert solve(network, ropf.MaxMoves(12), known=all_off).shunts.column("on").all()


def test_an_optimum_of_zero_is_proved_by_the_absolute_gap():
    case = tables(0)
    case["gencost"][:, 4:6] = [[0, 0], [20, 0], [30, 0]]
    case["gen"][:, 9], case["gen"][0, 8] = 0, 400
    result = solve(network := ropf.read_case(case))
    assert (result.status, ropf.check(network, result)) == ("optimal", [])
    assert 0 <= result.objective - result.lower_bound <= result.options["absolute_gap"] == pytest.approx(3e-4)
    assert "absolute gap of 0.0003" in result.summary()


def test_a_search_that_gives_up_says_so_and_what_to_try():
    result = solve(grid(0, "burning", "no_shunts"), cuts="none", time_limit=None)
    assert (result.status, result.ending) == ("feasible", "finished")
    assert "allow cuts" in result.gave_up
    assert result.gave_up in result.summary()


def test_costs_that_cannot_be_used_matter_only_if_they_are_minimised():
    for gencost in (np.tile([2, 0, 0, 2, 1, 0], (4, 1)), np.tile([1, 0, 0, 1, 10, 100], (3, 1))):
        network = ropf.read_case(tables(0) | {"gencost": gencost})
        assert solve(network, objective="generation").objective == solve(grid(0), objective="generation").objective
        with pytest.raises(ropf.InputError, match=r"gencost.*use the objective 'generation'"):
            solve(network)


def test_without_a_solution_the_limits_that_the_stored_state_breaks_are_named():
    case = tables(0)
    case["bus"][:, 2] *= 5
    case["bus"][3, 7] = 1.2
    result = solve(ropf.read_case(case))
    assert result.status == "infeasible"
    assert "voltage at bus 3 (by up to 0.15 p.u.)" in result.warnings[-1]


def test_a_bound_that_a_verified_point_contradicts_is_withheld(monkeypatch, no_proof_from_the_point):
    solved = Oracle.__call__
    monkeypatch.setattr(Oracle, "__call__", lambda *call: ropf.bnb.Evaluation(np.inf, solved(*call).info))
    with pytest.warns(RuntimeWarning, match="withheld"):
        result = solve(grid(0))
    assert (result.status, result.lower_bound, result.gap) == ("feasible", None, None)


def test_a_grid_that_barely_stands_has_its_cost():
    """At the slacks' first price, this case buys reactive power in place of keeping its limits."""
    network = ropf.read_case("pglib_opf_case1888_rte")
    solver = LocalSolver(pose(network))
    # PGLib's baseline has 1.4025e6.
    assert as_it_stands(solver).objective == pytest.approx(1.4025e6, rel=5e-5)


def test_the_gain_does_not_rest_on_a_poor_local_optimum_of_the_grid_as_it_stands():
    network, model = ropf.read_case(DATA / "gain.m"), {"devices": DATA / "gain.csv", "flow_limit": "current"}
    result, standing = solve(network, **model), solve(network, ropf.MaxMoves(0), **model)
    assert standing.status == "optimal"
    assert result.as_is_objective == pytest.approx(standing.objective, abs=0.01)
    assert result.as_is_objective - result.objective == pytest.approx(170.6, abs=0.05)


def test_the_worth_of_a_single_move_is_the_gain():
    result = solve(ropf.read_case(DATA / "gain.m"), ropf.MaxMoves(1), devices=DATA / "gain.csv", flow_limit="current")
    assert result.taps[0]["worth"] == pytest.approx(result.as_is_objective - result.objective)
    assert result.as_is_objective == pytest.approx(-3464.384, abs=0.01)
