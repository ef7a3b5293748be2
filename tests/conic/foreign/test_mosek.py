"""The MOSEK path on real tasks, with Clarabel in the optimiser's place unless there is a licence."""

import math
from dataclasses import replace

import mosek
import numpy as np
import pytest
import scipy.sparse as sp

import ropf
from ropf.conic import make_solver
from ropf.conic.foreign.driver import Watch, conclude
from ropf.conic.foreign.mosek_solver import MosekSolver, callback
from ropf.errors import InputError
from tests.conic.foreign import programs
from tests.conic.foreign.programs import AGREEMENT, every_known, every_problem, native_bound
from tests.conic.foreign.stand_in import INTERIOR, has_licence, solve_task

needs_licence = pytest.mark.skipif(not has_licence(), reason="MOSEK's optimize needs a licence, and none is installed")


@pytest.fixture
def stand_in(monkeypatch):
    monkeypatch.setattr(mosek.Task, "optimize", solve_task)


def contents(task):
    """The constraints of a task, in a form that can be compared."""
    count, *barred = task.getbarablocktriplet()
    return (
        sorted(zip(*task.getatrip(), strict=True)),
        sorted(list(zip(*barred, strict=True))[:count]),
        [list(part) for part in task.getconboundslice(0, task.getnumcon())],
        [list(part) for part in task.getvarboundslice(0, task.getnumvar())],
    )


@every_problem
def test_one_task_gives_the_native_bound_at_the_root_at_nodes_and_back(stand_in, model, variant):
    nodes = programs.nodes(model, variant)
    solver = MosekSolver(nodes[0])
    task = solver.task
    for program in nodes:
        solver.update(program)
        solution, expected = solver.solve(), native_bound(program)
        assert solver.task is task
        assert task.getprimalobj(INTERIOR) == pytest.approx(expected, rel=AGREEMENT)
        assert solution.bound == pytest.approx(expected, rel=AGREEMENT)
        assert solution.objective == pytest.approx(task.getprimalobj(INTERIOR), rel=1e-12)
        activity = program.rows @ solution.x
        assert np.maximum(program.row_lower - activity, activity - program.row_upper).max() < 1e-6
        assert np.maximum(program.lower - solution.x, solution.x - program.upper).max() < 1e-6


@every_known
def test_the_task_has_the_known_optimum(stand_in, program, optimum):
    solution = MosekSolver(program).solve()
    assert solution.status == "optimal"
    assert solution.bound <= optimum
    assert solution.bound == pytest.approx(optimum, rel=1e-6)


def test_mosek_itself_finds_the_stand_ins_solution_primal_and_dual_feasible():
    """So the signs, the triangle order and the factors that the decoding is tested with are MOSEK's."""
    program = programs.root("matpower", "max_shunts", "case30")
    task = MosekSolver(program).task
    solve_task(task)
    report = task.getsolutioninfonew(INTERIOR)
    (primal, *primal_violations), (dual, *dual_violations) = report[:8], report[8:]
    assert max(primal_violations) < 1e-6
    assert max(dual_violations) < 1e-6
    assert [primal, dual] == pytest.approx([native_bound(program)] * 2, rel=AGREEMENT)
    # The dual violation covers the equations, and not only the cones.
    task.putbarsj(INTERIOR, 0, 2 * np.array(task.getbarsj(INTERIOR, 0)))
    assert max(task.getsolutioninfonew(INTERIOR)[9:]) > 1.0


def test_cliques_are_real_matrices_linked_only_to_their_parents():
    program, tree = programs.root("paper", "plain"), programs.relaxation("paper", "plain").matrix.tree
    task = MosekSolver(program).task
    assert [task.getdimbarvarj(j) for j in range(task.getnumbarvar())] == (2 * tree.sizes).tolist()
    count, rows, blocks, *_ = task.getbarablocktriplet()
    rows, blocks = np.array(rows[:count]), np.array(blocks[:count])
    first_link = len(program.row_lower) + len(tree.order)
    assert task.getnumcon() - first_link == (tree.separator_sizes**2).sum()
    for row in range(first_link, task.getnumcon()):
        child, parent = np.unique(blocks[rows == row])
        assert tree.parent[child] == parent


def test_changed_rows_limits_and_bounds_leave_the_task_equal_to_a_new_one():
    program = programs.root("matpower", "plain")
    rng, rows, upper = np.random.default_rng(3), program.rows.copy(), program.upper.copy()
    rows.data *= rng.choice([0.0, 1.0, 1.0, 1.0, -2.5], len(rows.data))
    rows.data[: rows.indptr[1]] = 0.0
    upper[np.isfinite(upper)] += 0.25
    changed = replace(program, rows=rows, upper=upper, row_upper=program.row_upper + 1.0)
    shuffled = replace(program, rows=program.rows[rng.permutation(rows.shape[0])])
    solver = MosekSolver(program)
    task = solver.task
    for each in (changed, shuffled, program):
        before = contents(task)
        solver.update(each)
        assert contents(task) == contents(MosekSolver(each).task) != before


@pytest.mark.parametrize("row", [0, -1])
def test_a_row_can_lose_all_its_coefficients_and_regain_them(row):
    program = programs.root("paper", "plain")
    kept = np.ones(len(program.row_lower))
    kept[row] = 0.0
    solver = MosekSolver(program)
    for each in (replace(program, rows=sp.csr_array(sp.diags_array(kept) @ program.rows)), program):
        solver.update(each)
        assert contents(solver.task) == contents(MosekSolver(each).task)


def test_other_changes_build_a_new_task(stand_in):
    program, optimum = programs.KNOWN["hermitian"]
    solver = MosekSolver(program)
    solver.update(replace(program, cost=2 * program.cost, offset=6.0))
    assert solver.solve().bound == pytest.approx(2 * optimum, rel=1e-6)
    solver.update(program)
    solver.update(programs.infeasible())
    assert solver.solve().status == "infeasible"
    solver.update(programs.KNOWN["linear"][0])
    assert solver.solve().x == pytest.approx([1.0, 1.5, 0.5], abs=1e-6)


def test_replaced_coefficients_do_not_pile_up():
    program, _ = programs.KNOWN["hermitian"]
    solver = MosekSolver(program)
    first = solver.task.getnumsymmat()
    for k in range(400):
        solver.update(replace(program, rows=sp.csr_array(program.rows * (k + 2.0))))
    assert solver.task.getnumsymmat() < 30 * first


@pytest.mark.parametrize(
    ("solution_status", "termination", "accurate", "expected"),
    [
        ("optimal", "ok", True, "optimal"),
        ("optimal", "ok", False, "stalled"),
        ("unknown", "trm_stall", True, "optimal"),
        ("unknown", "trm_stall", False, "stalled"),
        ("unknown", "trm_numerical_problem", False, "stalled"),
        ("unknown", "trm_max_time", False, "stopped"),
        ("unknown", "trm_max_iterations", False, "stopped"),
        ("unknown", "trm_user_callback", False, "stopped"),
        ("prim_feas", "trm_stall", False, "stalled"),
        ("dual_feas", "trm_stall", False, "stalled"),
        ("prim_and_dual_feas", "trm_max_time", False, "stopped"),
        ("prim_infeas_cer", "ok", True, "stalled"),
        ("prim_illposed_cer", "ok", True, "stalled"),
        ("dual_infeas_cer", "ok", True, "stalled"),
        ("dual_illposed_cer", "ok", True, "stalled"),
    ],
)
def test_a_status_counts_only_as_far_as_the_multipliers_prove_it(
    monkeypatch, solution_status, termination, accurate, expected
):
    program, optimum = programs.KNOWN["hermitian"]
    solver = MosekSolver(program)
    solve_task(solver.task)
    if not accurate:
        solver.task.putyslice(INTERIOR, 0, 1, [solver.task.gety(INTERIOR)[0] + 0.01])
    monkeypatch.setattr(mosek.Task, "getsolsta", lambda *_: getattr(mosek.solsta, solution_status))
    solution = conclude(program, solver.collect(getattr(mosek.rescode, termination)), 1e-6)
    assert solution.status == expected
    assert solution.bound <= optimum


def test_a_run_that_leaves_no_solution_does_not_return_the_last_one(monkeypatch):
    program, optimum = programs.KNOWN["hermitian"]
    solver = MosekSolver(program)
    solve_task(solver.task)
    monkeypatch.setattr(mosek.Task, "optimize", lambda _: mosek.rescode.trm_max_time)
    solution = solver.solve(time_limit=0.0)
    assert solution.status == "stopped"
    assert math.isnan(solution.objective)
    assert -math.inf < solution.bound < optimum


@pytest.mark.parametrize("limit", ["trm_max_iterations", "trm_max_time", "trm_objective_range"])
def test_a_limit_among_the_parameters_is_a_stall(monkeypatch, limit):
    monkeypatch.setattr(mosek.Task, "optimize", lambda _: getattr(mosek.rescode, limit))
    assert MosekSolver(programs.KNOWN["hermitian"][0]).solve(time_limit=600).status == "stalled"


def test_rows_beyond_moseks_range_keep_their_meaning_and_their_multipliers(stand_in):
    program, optimum = programs.KNOWN["hermitian"]
    huge = replace(
        program, rows=program.rows * 1e24, row_lower=program.row_lower * 1e24, row_upper=program.row_upper * 1e24
    )
    solver = MosekSolver(huge)
    for each in (huge, program, huge):
        solver.update(each)
        assert solver.solve().bound == pytest.approx(optimum, rel=1e-6)


def test_cuts_at_units_with_limits_of_1e12_mvar_give_the_native_bound(stand_in):
    network = ropf.read_case("case9")
    limit = np.full_like(network.generators.qmax, 1e12 / network.base_mva)
    network = replace(network, generators=replace(network.generators, qmin=-limit, qmax=limit))
    relaxation = ropf.Relaxation(network, threads=1)
    root = relaxation.solve()
    assert relaxation.add_cuts(root)
    solver = MosekSolver(relaxation.program())
    solver.solve()
    assert solver.task.getprimalobj(INTERIOR) == pytest.approx(root.bound, rel=1e-5)


def test_data_that_mosek_refuses_is_bad_input():
    program, _ = programs.KNOWN["linear"]
    with pytest.raises(InputError, match="MOSEK refuses the problem's data"):
        MosekSolver(replace(program, cost=program.cost * 1e30))


def test_all_tasks_of_a_process_use_the_environment_that_holds_the_tokens(monkeypatch):
    holders, users, make_task = [], [], mosek.Task.__init__
    monkeypatch.setattr(mosek.Env, "checkoutlicense", lambda environment, _: holders.append(environment))
    monkeypatch.setattr(mosek.Task, "__init__", lambda task, env=None: users.append(env) or make_task(task, env))
    for program, _ in programs.KNOWN.values():
        make_solver(program, "mosek")
    assert holders and users and len({*holders, *users}) == 1


def test_a_lack_of_tokens_says_what_to_do(monkeypatch):
    def refuse(*_):
        raise mosek.Error(mosek.rescode.err_license_max, "")

    monkeypatch.setattr(mosek.Env, "checkoutlicense", refuse)
    with pytest.raises(InputError, match=r"tokens are in use.*fewer threads"):
        make_solver(programs.KNOWN["linear"][0], "mosek")


def test_threads_time_limit_and_the_users_parameters_reach_the_task():
    parameters = {"MSK_DPAR_INTPNT_CO_TOL_REL_GAP": 1e-3, "MSK_IPAR_PRESOLVE_USE": "MSK_PRESOLVE_MODE_OFF"}
    solver = MosekSolver(programs.KNOWN["linear"][0], 3, parameters)
    watch, task = Watch(math.inf, math.inf, None), solver.task
    solver.prepare(1e-6, watch)
    assert task.getintparam(mosek.iparam.num_threads) == 3
    assert task.getdouparam(mosek.dparam.intpnt_co_tol_rel_gap) == 1e-3
    assert task.getintparam(mosek.iparam.presolve_use) == mosek.presolvemode.off
    assert task.getdouparam(mosek.dparam.optimizer_max_time) < 0
    watch.seconds_left = lambda: 12.5
    solver.prepare(1e-6, watch)
    assert task.getdouparam(mosek.dparam.optimizer_max_time) == 12.5


def test_the_callback_reports_the_dual_objective_and_ends_the_run_beyond_the_cutoff():
    def call(primal, dual, residual, code=mosek.callbackcode.conic):
        item, reals = mosek.dinfitem, [0.0] * len(mosek.dinfitem.values)
        reals[item.intpnt_primal_obj], reals[item.intpnt_dual_obj] = primal, dual
        reals[item.intpnt_dual_feas] = residual
        return interrupts(code, reals, [], [])

    seen = []
    interrupts = callback(Watch(math.inf, 100.0, seen.append))
    assert not call(0.0, 0.0, 0.0, mosek.callbackcode.begin_presolve)
    assert not call(99.0, 98.0, 0.0)
    assert not call(121.0, 120.0, 1.0)
    assert call(111.0, 110.0, 0.0)
    assert seen == [98.0, 120.0, 110.0]


@pytest.mark.skipif(has_licence(), reason="a MOSEK licence is installed")
def test_without_a_licence_there_is_one_clear_error():
    with pytest.raises(InputError, match=r"^the solver 'mosek' needs a licence \(.+\): install one"):
        make_solver(programs.KNOWN["linear"][0], "mosek")


@needs_licence
@every_problem
def test_mosek_reaches_the_native_bound(model, variant):
    nodes = programs.nodes(model, variant)
    solver = make_solver(nodes[0], "mosek")
    for program in nodes:
        solver.update(program)
        assert solver.solve().bound == pytest.approx(native_bound(program), rel=AGREEMENT)


@needs_licence
def test_mosek_proves_infeasibility():
    assert make_solver(programs.infeasible(), "mosek").solve().status == "infeasible"


@needs_licence
def test_mosek_stops_when_asked_and_at_a_cutoff():
    program = programs.root("matpower", "plain")
    solver, cutoff = make_solver(program, "mosek"), 0.9 * native_bound(program)
    assert solver.solve(stop=lambda _: True).status == "stopped"
    assert solver.solve(cutoff=cutoff).bound >= cutoff
