import itertools
import math
import threading
from dataclasses import replace

import pytest

import ropf
from ropf.conic import ConicProgram, make_solver
from ropf.conic.foreign import driver
from tests.conic.foreign import programs
from tests.conic.foreign.programs import AGREEMENT, every_known, every_problem, native_bound


@every_known
def test_clarabel_reaches_a_known_optimum_from_below(program, optimum):
    solution = make_solver(program, "clarabel").solve()
    assert solution.status == "optimal"
    assert solution.bound <= optimum
    assert [solution.bound, solution.objective] == pytest.approx([optimum] * 2, rel=1e-6)


@every_problem
def test_clarabel_reaches_the_native_bound_at_the_root_and_at_nodes(model, variant):
    nodes = programs.nodes(model, variant)[:-1]
    solver = make_solver(nodes[0], "clarabel")
    for program in nodes:
        solver.update(program)
        assert solver.solve().bound == pytest.approx(native_bound(program), rel=AGREEMENT)


def test_fixed_variables_and_row_duals_come_back_in_their_places():
    solution = make_solver(programs.KNOWN["linear"][0], "clarabel").solve()
    assert solution.x == pytest.approx([1.0, 1.5, 0.5], abs=1e-6)
    assert solution.row_duals == pytest.approx([2.0], abs=1e-6)


def test_a_program_with_every_variable_fixed_is_evaluated():
    program, _ = programs.KNOWN["linear"]
    assert make_solver(program.with_bounds(1.0, 1.0), "clarabel").solve().bound == pytest.approx(7.0)
    assert make_solver(program.with_bounds(0.5, 0.5), "clarabel").solve().status == "infeasible"


@pytest.mark.parametrize("program", [programs.infeasible(), programs.KNOWN["linear"][0].with_bounds(1.0, 0.0)])
def test_infeasibility_is_proved(program):
    solution = make_solver(program, "clarabel").solve()
    assert (solution.status, solution.bound) == ("infeasible", math.inf)


def test_an_unbounded_program_stalls_without_a_bound():
    solution = make_solver(ConicProgram.of([1.0], upper=0.0), "clarabel").solve()
    assert (solution.status, solution.bound) == ("stalled", -math.inf)


def test_without_a_finite_box_convergence_decides():
    program, optimum = programs.largest_eigenvalue(3, reach=math.inf)
    solution = make_solver(program, "clarabel").solve()
    assert (solution.status, solution.bound) == ("optimal", -math.inf)
    assert solution.objective == pytest.approx(optimum, rel=1e-6)


def test_convergence_by_loose_settings_is_not_called_optimal():
    program, optimum = programs.KNOWN["hermitian"]
    loose = {"tol_gap_rel": "1e-2", "tol_gap_abs": 1e-2, "tol_feas": 1e-2, "presolve_enable": "false"}
    solution = make_solver(program, "clarabel", parameters=loose).solve()
    assert solution.status == "stalled"
    assert solution.bound < optimum - 1e-6


@pytest.mark.parametrize("iterations", range(5))
def test_the_bound_holds_when_the_caller_stops_early(iterations):
    (program, optimum), seen = programs.KNOWN["hermitian"], []
    solution = make_solver(program, "clarabel").solve(stop=lambda e: seen.append(e) or len(seen) > iterations)
    assert (solution.status, solution.iterations) == ("stopped", iterations)
    assert -math.inf < solution.bound <= optimum


def test_no_time_means_no_iteration():
    solution = make_solver(programs.KNOWN["hermitian"][0], "clarabel").solve(time_limit=0.0)
    assert (solution.status, solution.iterations) == ("stopped", 0)


def test_an_interrupt_in_the_callback_reaches_the_caller():
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        make_solver(programs.KNOWN["hermitian"][0], "clarabel").solve(stop=interrupt)


def test_a_cutoff_saves_iterations():
    program = replace(programs.root("matpower", "plain"), offset=1e4)
    solver, cutoff = make_solver(program, "clarabel"), 0.99 * native_bound(program)
    solution = solver.solve(cutoff=cutoff)
    assert solution.status == "cutoff"
    assert solution.bound >= cutoff
    assert solution.iterations < solver.solve().iterations


def test_a_cutoff_that_the_certificate_does_not_bear_out_is_followed_by_a_full_run(monkeypatch):
    interrupts, calls = driver.Watch.interrupts, itertools.count()

    def overestimate_once(watch, *estimates):
        return interrupts(watch, *((1e9, 1e9, 0.0) if next(calls) == 2 else estimates))

    monkeypatch.setattr(driver.Watch, "interrupts", overestimate_once)
    program, optimum = programs.KNOWN["hermitian"]
    solver = make_solver(program, "clarabel")
    solution = solver.solve(cutoff=optimum + 1.0)
    assert solution.status == "optimal"
    assert solution.iterations == 2 + solver.solve().iterations


@pytest.mark.parametrize("parameters", [{"max_iter": 2}, {"time_limit": 1e-9}])
def test_a_limit_among_the_parameters_is_a_stall_because_solving_again_would_not_help(parameters):
    program, optimum = programs.KNOWN["hermitian"]
    solution = make_solver(program, "clarabel", parameters=parameters).solve(time_limit=600)
    assert solution.status == "stalled" and solution.bound <= optimum


def test_a_search_under_an_iteration_limit_comes_to_an_end():
    stop = threading.Event()
    result = ropf.solve(
        ropf.read_case("case30"),
        solver="clarabel",
        solver_parameters={"max_iter": 4},
        cuts="none",
        threads=1,
        progress=lambda state: state.nodes > 20 and stop.set(),
        stop=stop,
    )
    assert not stop.is_set()
    # MATPOWER's runopf, with both shunts on.
    assert result.lower_bound <= result.objective <= 576.8924


@pytest.mark.parametrize("time_limit", [None, 3600])
def test_a_search_in_which_no_node_can_converge_gives_up_soon_and_says_why(time_limit):
    stop = threading.Event()
    result = ropf.solve(
        ropf.read_case("case57"),
        solver="clarabel",
        solver_parameters={"max_iter": 9},
        threads=1,
        time_limit=time_limit,
        progress=lambda state: state.nodes > 15 and stop.set(),
        stop=stop,
    )
    assert (result.status, result.ending) == ("feasible", "finished")
    assert "nodes in a row" in result.gave_up and "max_iter=9" in result.gave_up
    # MATPOWER's runopf.
    assert result.lower_bound <= result.objective == pytest.approx(41737.79, abs=0.01)
