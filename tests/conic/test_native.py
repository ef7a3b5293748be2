"""The native solver, against Clarabel and against known optima."""

import itertools
import math
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import scipy.sparse as sp
from numba.extending import is_jitted

from ropf.chordal import decompose
from ropf.conic import Blocks, ConicProgram, MatrixVariable, make_solver
from ropf.conic.native import progress, rehearsal
from ropf.errors import InputError
from tests.conic.dense_forms import PROGRAMS, general_program, hermitian, matrix_program, worst_violation
from tests.conic.foreign.programs import AGREEMENT, every_known, infeasible

every_kind = pytest.mark.parametrize("make", PROGRAMS.values(), ids=PROGRAMS)


def solved(program, name="native", threads=1, **options):
    return make_solver(program, name, threads=threads).solve(time_limit=30, **options)


@every_known
def test_the_bound_is_just_below_a_known_optimum(program, optimum):
    found = solved(program)
    assert found.status == "optimal"
    assert optimum - AGREEMENT * abs(optimum) <= found.bound <= optimum


@pytest.mark.parametrize("room", [1e-2, 1e-4, 1e-8, 1e-12])
def test_a_guess_at_the_edge_of_a_second_order_cone_costs_no_iterations(room):
    """Minimise x − y over the disc |x + iy| ≤ 1/400, which is how a rating confines W across a short line."""
    disc = Blocks.of([2], [[0, 0], [400, 0], [0, 400], [0, 0]], [1, 0, 0, 1])
    program = ConicProgram.of([400, -400], lower=-1, upper=1, blocks=disc)
    from_centre, from_edge = (solved(replace(program, start=np.array([x, 0]) / 400)) for x in (0, 1 - room))
    assert from_edge.status == "optimal"
    assert from_edge.bound == pytest.approx(-math.sqrt(2), rel=AGREEMENT)
    assert from_edge.iterations <= from_centre.iterations + 1


@every_kind
@pytest.mark.parametrize("seed", range(4))
def test_the_optimum_is_clarabels(make, seed):
    program, _ = make(seed)
    ours, theirs = solved(program), solved(program, "clarabel")
    assert (ours.status, theirs.status) == ("optimal", "optimal")
    assert ours.bound == pytest.approx(theirs.objective, rel=AGREEMENT)
    assert ours.objective == pytest.approx(program.cost @ ours.x + program.offset)
    assert worst_violation(program, ours.x) < 1e-5


@every_kind
@pytest.mark.parametrize("seed", range(2))
def test_a_cost_below_the_optimum_is_proved_infeasible_as_by_clarabel(make, seed):
    program, _ = make(seed)
    least = solved(program, "clarabel").objective - program.offset
    impossible = replace(
        program,
        rows=sp.vstack((program.rows, sp.csr_array(program.cost[None, :])), format="csr"),
        row_lower=np.append(program.row_lower, -np.inf),
        row_upper=np.append(program.row_upper, least - 0.02 * abs(least)),
    )
    for name in ("native", "clarabel"):
        found = solved(impossible, name)
        assert (found.status, found.bound) == ("infeasible", math.inf)


@pytest.mark.parametrize(
    "program",
    [
        infeasible(),
        ConicProgram.of([1.0], lower=2, upper=1),
        ConicProgram.of([1.0, 1.0], lower=0, upper=1, rows=[[1, 1]], row_lower=2.5),
        ConicProgram.of([1.0], lower=0, upper=1, rows=[[1]], row_lower=0.6, row_upper=0.4),
        ConicProgram.of([1.0], lower=1, upper=1, blocks=Blocks.of([1], [[-1.0]])),
    ],
    ids=["block", "box", "row beyond the box", "empty row range", "fixed outside a block"],
)
def test_plain_contradictions_are_proved_infeasible(program):
    assert solved(program).status == "infeasible"


def test_a_row_that_only_a_corner_of_the_box_satisfies_is_not_called_infeasible():
    program = ConicProgram.of([1.0] * 3, lower=0, upper=1, rows=[[0.7, 0.2, 0.1]], row_lower=1 - 2.0**-53)
    assert solved(program).bound <= 3


def test_an_unbounded_program_has_no_bound():
    found = solved(ConicProgram.of([-1.0], lower=0))
    assert found.bound == -math.inf
    assert found.status != "optimal"


@every_kind
def test_the_bound_at_every_iterate_is_below_the_optimum(make):
    program, _ = make(5)
    optimum, solver = solved(program, "clarabel", tolerance=1e-8).objective, make_solver(program)
    for last in range(solver.solve().iterations):
        count = itertools.count()
        found = solver.solve(stop=lambda _, count=count, last=last: next(count) == last)
        assert (found.status, found.iterations) == ("stopped", last)
        assert -math.inf < found.bound <= optimum + 1e-8 * abs(optimum)


def test_a_running_solve_reports_rising_certified_bounds_and_ends_as_without_them(monkeypatch):
    program, _ = matrix_program(0)
    silent, bounds = solved(program), []
    monkeypatch.setattr(progress, "REPORT_INTERVAL", 0.0)
    assert solved(program, report=bounds.append).bound == silent.bound
    assert len(bounds) > 3
    assert bounds == sorted(set(bounds))
    assert bounds[-1] <= solved(program, "clarabel", tolerance=1e-8).objective


@every_kind
def test_other_coefficients_and_stored_zeros_need_no_new_analysis(make):
    program, _ = make(3)
    rows, blocks = program.rows.copy(), replace(program.blocks, matrix=program.blocks.matrix * 1.01)
    rows.data[rows.indptr[2] : rows.indptr[3]] = 0.0
    limit = np.where(np.arange(rows.shape[0]) == 2, 1.0, program.row_upper)
    other = replace(program, cost=program.cost[::-1].copy(), rows=rows, row_upper=limit, blocks=blocks)
    solver = make_solver(program)
    system = solver.kkt
    solver.update(other)
    assert solver.kkt is system
    assert solver.solve().bound == pytest.approx(solved(other, "clarabel").objective, rel=AGREEMENT)


def test_a_cutoff_ends_the_solve_only_once_the_bound_has_passed_it():
    program, _ = matrix_program(0)
    full = solved(program)
    early = solved(program, cutoff=full.bound - 1)
    assert early.status == "cutoff"
    assert full.bound - 1 <= early.bound <= full.objective
    assert solved(program, cutoff=full.bound + 1).status == "optimal"


def test_no_time_gives_the_bound_of_the_start():
    program, point = matrix_program(0)
    found = make_solver(program).solve(time_limit=0)
    assert (found.status, found.iterations) == ("stopped", 0)
    assert found.bound <= program.cost @ point + program.offset


@every_kind
def test_one_thread_repeats_bit_for_bit_after_other_bounds_were_solved(make):
    program, point = make(1)
    first, solver = solved(program), make_solver(program)
    narrower = np.where(np.isfinite(program.upper), np.minimum(program.upper, point + 0.1), np.inf)
    solver.update(program.with_bounds(program.lower, narrower))
    solver.solve()
    solver.update(program)
    again = solver.solve()
    assert (again.bound, again.x.tobytes()) == (first.bound, first.x.tobytes())


@every_kind
@pytest.mark.parametrize("width", [0.0, 0.1])
def test_a_warm_solve_gives_the_cold_answer(make, width):
    program, point = make(2)
    solver = make_solver(program)
    parent, lower, upper = solver.solve(), program.lower.copy(), program.upper.copy()
    assert parent.warm is not None
    lower[3], upper[3] = point[3] - width, point[3] + width
    solver.update(child := program.with_bounds(lower, upper))
    warm = solver.solve(warm=parent.warm)
    assert warm.status == "optimal"
    assert warm.bound == pytest.approx(solved(child).bound, rel=AGREEMENT)


def test_a_solver_takes_another_pattern_and_ignores_a_start_that_does_not_fit():
    solver, (other, _) = make_solver(matrix_program(0)[0]), general_program(0)
    stale = solver.solve().warm
    solver.update(other)
    assert solver.solve(warm=stale).bound == solved(other).bound


def test_two_threads_find_the_least_eigenvalue_of_a_long_band():
    size, width = 700, 8
    band = np.abs(np.subtract.outer(np.arange(size), np.arange(size))) <= width
    cost, x = hermitian(np.random.default_rng(0), size) * band, MatrixVariable(decompose(band))
    lower, upper = x.box(1.0)
    program = ConicProgram.of(
        x.inner(cost),
        rows=x.inner(np.eye(size))[None, :],
        row_lower=1,
        row_upper=1,
        blocks=x.blocks(),
        implied_lower=lower,
        implied_upper=upper,
        stages=x.stages(),
    )
    solver = make_solver(program, threads=2)
    assert len(solver.kkt.analysis.schedule) == 3
    assert solver.solve(time_limit=60).bound == pytest.approx(np.linalg.eigvalsh(cost)[0], rel=AGREEMENT)


def test_the_rehearsal_uses_the_kernels_just_as_a_solve_does():
    rehearsal.rehearse()
    solved(matrix_program(1)[0])
    kernels = [
        kernel
        for name, module in list(sys.modules.items())
        if name.startswith("ropf.conic.")
        for kernel in vars(module).values()
        if is_jitted(kernel) and not kernel.targetoptions.get("no_cpython_wrapper")
    ]
    assert kernels
    assert [kernel for kernel in kernels if len(kernel.signatures) != 1] == []


def test_a_program_too_large_for_memory_is_refused_with_the_estimate(monkeypatch):
    program, _ = matrix_program(1, size=70, density=1.0)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=1e8))
    # One dense front of 70² rows holds 70⁴ numbers of 8 bytes.
    with pytest.raises(InputError, match=r"needs about 0\.2 GB of memory, and 0\.1 GB are free"):
        make_solver(program)
