"""Roots on which the native solver can lose all its digits, and the second start of a solve that stalls."""

import math

import pytest

import ropf
from benchmarks.load_levels import at_level
from ropf.conic import make_solver
from ropf.conic.native import newton, solver, stepper
from tests.conic.dense_forms import matrix_program
from tests.conic.foreign.programs import AGREEMENT

pytestmark = pytest.mark.filterwarnings("ignore::ropf.CaseWarning")


def root(level, **options):
    """Under a plan, a unit's output has no limits of its own and is in two equalities."""
    network, variants = at_level(ropf.read_case("case_ACTIVSg200"), level), (ropf.GenMoves("case"), ropf.MaxMoves(3))
    return ropf.bound(network, *variants, objective="losses", cuts="none", threads=1, **options)


# The bounds on the losses, in MW, that Clarabel reaches. It ends a little short of the optimum.
@pytest.mark.parametrize(("level", "losses"), [(0.8, 94.09799), (1.0, 11.02717)])
def test_a_root_under_a_plan_converges_from_its_first_start(level, losses):
    found = root(level)
    assert found.status == "optimal" and (1 - AGREEMENT) * losses <= found.lower_bound <= 1.001 * losses
    assert found.iterations < 45


def test_a_second_start_saves_a_solve_whose_factor_has_lost_its_digits(monkeypatch):
    sound = root(1.0)
    monkeypatch.setattr(newton, "_UNHELD_REGULARISATION", 1e-15)
    monkeypatch.setattr(newton, "_MOST_VECTORS", 0)
    saved = root(1.0)
    assert saved.status == "optimal" and saved.lower_bound == pytest.approx(sound.lower_bound, rel=1e-5)
    monkeypatch.setattr(solver, "_SECOND_START", solver._FIRST_START)
    assert root(1.0).lower_bound < 0.9 * sound.lower_bound


@pytest.mark.parametrize("steps", [3, 4])
def test_a_second_start_that_does_worse_leaves_the_bound_of_the_first(monkeypatch, steps):
    program, _ = matrix_program(0)
    optimum, step, left = make_solver(program).solve().bound, stepper.Stepper.step, iter(range(steps))
    start = make_solver(program).solve(time_limit=0).bound
    monkeypatch.setattr(stepper.Stepper, "step", lambda *arguments: next(left, None) is not None and step(*arguments))
    found = make_solver(program).solve()
    assert (found.status, found.iterations) == ("stalled", steps)
    assert -math.inf < start < found.bound <= optimum + AGREEMENT * abs(optimum)


def test_a_solve_that_stalls_just_short_takes_its_last_steps_again(monkeypatch):
    """A cushion far too thick stands for a grid whose least curvatures are below the usual one."""
    sound, factor = root(1.0), newton.Newton._factor
    monkeypatch.setattr(newton, "_CUSHION", 1e-10)
    monkeypatch.setattr(newton, "_MOST_VECTORS", 0)
    monkeypatch.setattr(newton.Newton, "_factor", lambda self: factor(self) + 1)
    monkeypatch.setattr(solver, "_JUST_SHORT", 100.0)
    finished = root(1.0)
    assert finished.status == "optimal" and finished.lower_bound == pytest.approx(sound.lower_bound, rel=2e-6)
    monkeypatch.setattr(solver, "_JUST_SHORT", 0.0)
    assert root(1.0).status != "optimal"
