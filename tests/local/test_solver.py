"""The local solver and its heuristics, on our own method and on both builds of Ipopt."""

import math

import numpy as np
import pytest

import ropf
from ropf.local.heuristics import rounding, three_steps
from ropf.local.solver import Guess, LocalSolver
from ropf.problem.domain import root_domains
from ropf.problem.posing import pose
from tests.grids import RICH, grid, pypower_cost, setting_costs, tables


@pytest.fixture(params=["newton", "ipyopt", "pounce"])
def prepare(request):
    if request.param != "newton":
        pytest.importorskip(request.param)
    solvers = []

    def solver_and_root(network, *variants):
        solvers.append(solver := LocalSolver(pose(network, variants), request.param))
        return solver, root_domains(solver.formulation)[0]

    yield solver_and_root
    assert not any(solver.engines.fallbacks for solver in solvers)


def test_cold_and_warm_solves_reach_pypowers_optimum(prepare):
    solver, root = prepare(grid(0, *RICH))
    all_on, expected = root.narrowed(solver.formulation.layout.u, 1, 1), pypower_cost(tables(0, *RICH))
    assert solver.solve(all_on).objective == pytest.approx(expected, rel=1e-6)
    assert solver.solve(all_on, solver.solve(root)).objective == pytest.approx(expected, rel=1e-6)


def test_a_solve_from_a_guess_reaches_pypowers_optimum(prepare):
    solver, root = prepare(grid(0, *RICH))
    all_on = root.narrowed(solver.formulation.layout.u, 1, 1)
    near = solver.solve(all_on).point
    found = solver.solve(all_on, Guess(near.vm, near.va, solver.formulation.lift(near)))
    assert found.objective == pytest.approx(pypower_cost(tables(0, *RICH)), rel=1e-6)


def test_an_infeasible_setting_gives_no_point_and_shows_reactive_power_lacking(prepare):
    found = LocalSolver.solve(*prepare(grid(0, "weak"), ropf.MaxShunts(0)))
    active, reactive = np.split(found.lacking, 2)
    assert (found.point, found.objective) == (None, math.inf)
    assert not active.any()
    assert reactive.sum() > 0.1
    assert (found.slope < 0).all()


def test_a_diagnosis_finds_the_active_power_that_is_lacking(prepare):
    network = grid(0).with_load_scale(2.5)
    found = LocalSolver.diagnose(*prepare(network, ropf.FixedShunts()))
    assert found.point is None
    assert found.lacking[:6].sum() >= network.buses.pd.sum() - network.generators.pmax.sum() > 0


def test_shunts_that_are_partly_on_give_no_point(prepare):
    found = LocalSolver.solve(*prepare(grid(0, "weak"), ropf.MaxShunts(2)))
    assert np.minimum(found.values, 1 - found.values).max() > 0.01
    assert found.point is None


def test_a_passed_deadline_gives_no_point(prepare):
    found = LocalSolver.solve(*prepare(grid(0), ropf.FixedShunts()), deadline=0.0)
    assert (found.point, found.merit) == (None, math.inf)


def test_the_slope_is_the_derivative_of_the_cost_by_a_shunt(prepare):
    solver, root = prepare(grid(0))
    u, half = solver.formulation.layout.u, np.full(4, 0.5)
    here = solver.solve(root.narrowed(u, half, half))
    for k, step in enumerate(0.02 * np.eye(4)):
        more, less = (solver.solve(root.narrowed(u, v, v)).merit for v in (half + step, half - step))
        assert here.slope[k] == pytest.approx((more - less) / 0.04, abs=5e-3)


@pytest.mark.parametrize("heuristic", [rounding, three_steps])
@pytest.mark.parametrize("variant", [ropf.MaxShunts(2), ropf.MaxMoves(1)])
def test_a_heuristic_ends_at_the_optimum_of_an_allowed_setting(prepare, heuristic, variant):
    found = heuristic(*prepare(grid(0), variant))
    assert found.objective == pytest.approx(setting_costs(grid(0), variant)[tuple(found.point.setting)], rel=1e-6)
