"""Our Newton method against Ipopt on grids, and when each of them is used."""

import subprocess
import sys

import numpy as np
import pytest

import ropf
from ropf.local.ipopt import default_engine
from ropf.local.solver import LocalSolver
from ropf.problem.domain import fix_setting, root_domains, round_controls
from ropf.problem.posing import pose
from tests.grids import SINGLE_FEATURES, grid, pypower_cost, tables

TAPS = {"tap_range": (0.9, 1.1, 0.0125)}


def as_it_stands(problem, engine):
    solver = LocalSolver(problem, engine)
    return solver, fix_setting(solver.formulation, root_domains(solver.formulation)[-1], problem.controls.initial)


def merits(problem, engine):
    """Cold, then warm with the controls free, then warm with them rounded."""
    solver, standing = as_it_stands(problem, engine)
    formulation, root = solver.formulation, root_domains(solver.formulation)[-1]
    cold = solver.solve(standing)
    free = solver.solve(root, cold)
    rounded = solver.solve(fix_setting(formulation, root, round_controls(formulation, root, free.values)), free)
    assert cold.point and not solver.engines.fallbacks
    return [cold.merit, free.merit, rounded.merit]


@pytest.mark.filterwarnings("ignore:load at isolated buses")
@pytest.mark.parametrize("feature", SINGLE_FEATURES)
def test_both_methods_agree_on_each_feature_of_a_grid(feature):
    problem = pose(grid(0, feature), [ropf.MaxMoves(2)])
    assert merits(problem, "newton") == pytest.approx(merits(problem, default_engine()), rel=1e-6)


@pytest.mark.parametrize(
    ("case", "variants", "choices"),
    [
        ("case57", [ropf.MaxMoves(3)], TAPS),
        ("case118", [], {**TAPS, "objective": "losses"}),
        ("case118", [ropf.GenMoves("case")], {"model": "paper"}),
        ("case69", [], {}),
        ("pglib_opf_case118_ieee__api", [], {}),
    ],
)
def test_both_methods_agree_on_library_cases(case, variants, choices):
    problem = pose(ropf.read_case(case), variants, **choices)
    assert merits(problem, "newton") == pytest.approx(merits(problem, default_engine()), rel=2e-6)


def test_rounding_in_the_current_limits_of_strong_branches_does_not_hold_it_up():
    solver, standing = as_it_stands(pose(ropf.read_case("case_ACTIVSg500"), model="paper", **TAPS), "newton")
    assert solver.solve(standing).point and not solver.engines.fallbacks


def test_a_large_case_with_surplus_reactive_power_takes_few_iterations_and_repeats_exactly():
    solver, standing = as_it_stands(pose(ropf.read_case("case1888rte")), None)
    first, second = solver.solve(standing), solver.solve(standing)
    # The cost is that of Ipopt, which takes over 50 iterations.
    assert first.objective == pytest.approx(59804.93, rel=1e-5)
    assert first.iterate.iterations < 40
    assert np.array_equal(first.iterate.y, second.iterate.y)


def test_a_barely_feasible_grid_returns_to_its_optimum_when_a_move_is_undone():
    """With losses as the objective, reactive power costs more at some buses than the slacks do at first."""
    problem = pose(ropf.read_case("case1888rte"), objective="losses")
    solver, standing = as_it_stands(problem, "newton")
    first, setting = solver.solve(standing), problem.controls.initial.copy()
    setting[np.argmin(np.abs(first.slope))] ^= 1
    moved = solver.solve(fix_setting(solver.formulation, root_domains(solver.formulation)[0], setting), first)
    back = solver.solve(standing, moved)
    assert first.point and back.objective == pytest.approx(first.objective, rel=1e-8)
    assert back.iterate.iterations < 15


def test_ipopt_takes_over_when_our_method_gives_up(monkeypatch):
    monkeypatch.setattr("ropf.local.newton.termination._MOST_ITERATIONS", 2)
    solver, standing = as_it_stands(pose(grid(0)), "newton")
    assert solver.solve(standing).objective == pytest.approx(pypower_cost(tables(0)), rel=1e-6)
    assert solver.engines.fallbacks == 1


def test_a_small_case_loads_numba_only_after_many_solves():
    code = """
import sys, ropf
from ropf.local.solver import LocalSolver
from ropf.problem.posing import pose
from ropf.problem.domain import root_domains
solver = LocalSolver(pose(ropf.read_case("case118")))
for solves in range(100):
    solver.solve(root_domains(solver.formulation)[0])
    if "numba" in sys.modules:
        break
print(solves)
"""
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True, timeout=300)
    assert 3 < int(output.stdout) < 30
