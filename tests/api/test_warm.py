"""A solver that stays warm gives the answers of fresh solves, and does less for them."""

import threading
from dataclasses import replace

import numpy as np
import psutil
import pytest
from pypower import idx_brch, idx_bus, idx_gen

import ropf
from ropf.local.newton.ordering import Ordering
from ropf.relaxation import sdp
from ropf.search import tree
from ropf.study.task import solve_run
from ropf.workers.executors import Workers
from tests.grids import grid, polynomial, pypower_cost, solve, tables

pytestmark = pytest.mark.filterwarnings("ignore::ropf.CaseWarning")
OPTIONS = {"threads": 1, "time_limit": 60}


def counted(monkeypatch, owner, name):
    """A list that gets the result of each call."""
    calls, original = [], getattr(owner, name)

    def counting(*arguments, **options):
        calls.append(original(*arguments, **options))
        return calls[-1]

    monkeypatch.setattr(owner, name, counting)
    return calls


def agree(warm, fresh):
    assert warm.status == fresh.status == "optimal"
    assert warm.objective == pytest.approx(fresh.objective, rel=1e-4)
    assert warm.lower_bound <= fresh.objective * (1 + 1e-6)


def test_other_loads_take_fewer_iterations_and_no_new_ordering(monkeypatch):
    network, levels = ropf.read_case("case118"), (1.0, 1.02, 0.99)
    fresh = [solve(network.with_load_scale(level), ropf.FixedShunts()) for level in levels]
    orderings = counted(monkeypatch, Ordering, "__init__")
    ends = counted(monkeypatch, ropf.local.newton.method.Newton, "minimise")
    with ropf.Solver(network, ropf.FixedShunts(), **OPTIONS) as solver:
        for level, expected in zip(levels, fresh, strict=True):
            solver.update(network.with_load_scale(level))
            agree(result := solver.solve(), expected)
            assert ropf.check(solver.network, result) == []
    assert len(orderings) == 1 and len(ends) == 3
    assert max(end.iterations for end in ends[1:]) < ends[0].iterations


@pytest.mark.parametrize(
    ("data", "table", "where", "value"),
    [
        ({"pd_mw": {19: 70}}, "bus", (19, idx_bus.PD), 70),
        ({"qd_mvar": {19: 70}}, "bus", (19, idx_bus.QD), 70),
        ({"vmax": 1.02}, "bus", (None, idx_bus.VMAX), 1.02),
        ({"pmax_mw": {1: 60}}, "gen", (0, idx_gen.PMAX), 60),
        ({"qmin_mvar": {2: 40}}, "gen", (1, idx_gen.QMIN), 40),
        ({"rate_mva": {6: 70}}, "branch", (5, idx_brch.RATE_A), 70),
        ({"cost_per_mwh": {1: 50}}, "gencost", (0, slice(None)), polynomial(50, 0)),
    ],
)
def test_an_update_gives_the_optimum_of_the_edited_case(data, table, where, value):
    case, (row, column) = tables(0), where
    with ropf.Solver(grid(0), ropf.FixedShunts(), **OPTIONS) as solver:
        before = solver.solve()
        solver.update(**data)
        result = solver.solve()
    rows = slice(None) if row is None else case["bus"][:, 0] == row if table == "bus" else row
    case[table][rows, column] = value
    assert result.status == "optimal" and result.objective == pytest.approx(pypower_cost(case), rel=1e-5)
    assert abs(result.objective / before.objective - 1) > 2e-5
    assert ropf.check(solver.network, result) == []


def test_moves_count_from_the_positions_of_a_result():
    taps = {"taps": True, "tap_range": (0.95, 1.05, 0.025), "objective": "losses"}
    with ropf.Solver(ropf.read_case("case14"), ropf.MaxMoves(2), **taps, **OPTIONS) as solver:
        first = solver.solve()
        solver.update(positions=first)
        second = solver.solve()
    assert first.objective < first.as_is_objective * (1 - 1e-4)
    assert second.as_is_objective == pytest.approx(first.objective, rel=1e-6)
    assert second.objective <= second.as_is_objective and ropf.check(solver.network, second) == []


def test_other_plans_variants_and_grids_follow_one_another():
    network = grid(1)
    plans = [ropf.GenMoves({1: pg, 2: 60.0, 3: 40.0}) for pg in (40.0, 190.0, 50.0)]
    problems = [(network, (plan, ropf.MaxMoves(1))) for plan in plans]
    problems += [(network, (ropf.MaxShunts(k),)) for k in (2, 1)] + [(grid(2, "islands"), (ropf.MaxMoves(1),))]
    with ropf.Solver(network, **OPTIONS) as solver:
        for other, variants in problems:
            solver.update(other)
            agree(solver.solve(*variants), solve(other, *variants))


def test_a_load_without_a_solution_spoils_no_later_solve():
    with ropf.Solver(grid(0), ropf.FixedShunts(), **OPTIONS) as solver:
        first = solver.solve()
        solver.update(grid(0).with_load_scale(9))
        assert solver.solve().status == "infeasible"
        solver.update(grid(0))
        stop = threading.Event()
        stop.set()
        assert solver.solve(stop=stop).ending == "stopped"
        agree(solver.solve(), first)


@pytest.mark.parametrize("name", ["native", "clarabel"])
def test_the_conic_solver_is_updated_and_not_made_again(monkeypatch, name):
    made, network = counted(monkeypatch, sdp, "make_solver"), ropf.read_case("case30")
    with ropf.Solver(network, ropf.FixedShunts(), solver=name, cuts="none", **OPTIONS) as solver:
        solver.solve()
        solver.update(network.with_load_scale(0.9))
        result = solver.solve()
    assert len(made) == 1
    agree(result, solve(solver.network, ropf.FixedShunts()))


def test_the_cuts_stay_where_they_were(monkeypatch):
    monkeypatch.setattr("ropf.search.from_point.PointBounds.solve", lambda self: None)
    monkeypatch.setattr("ropf.search.from_point.PointBounds.at_leaf", lambda self, visit: None)
    pools = counted(monkeypatch, tree, "CutPool")
    with ropf.Solver(ropf.read_case("case118"), ropf.FixedShunts(), gap=2e-5, **OPTIONS) as solver:
        first = solver.solve()
        second = solver.solve()
    agree(second, first)
    assert first.nodes > second.nodes == 1 and np.array_equal(pools[0].buses, pools[1].buses)


def test_the_workers_last_until_the_solver_is_closed(monkeypatch):
    monkeypatch.setattr(Workers, "are_engaged", True)
    others = set(psutil.Process().children())
    with ropf.Solver(grid(0), ropf.FixedShunts(), **OPTIONS) as solver:
        solver.solve()
        workers = set(psutil.Process().children()) - others
        solver.solve()
        assert workers and set(psutil.Process().children()) - others == workers
    assert not any(worker.is_running() and worker.status() != psutil.STATUS_ZOMBIE for worker in workers)


def test_a_sequence_on_one_thread_repeats_bit_for_bit():
    def sequence():
        with ropf.Solver(ropf.read_case("case118"), ropf.MaxMoves(2), **OPTIONS) as solver:
            for load in (60, 90):
                solver.update(pd_mw={44: load})
                yield replace(solver.solve(), seconds=0.0, history=(), rules=())

    assert [vars(result) for result in sequence()] == [vars(result) for result in sequence()]


def test_a_solver_refuses_a_second_solve_while_one_runs():
    with ropf.Solver(grid(0), ropf.FixedShunts(), **OPTIONS) as solver:
        with pytest.raises(ropf.InputError, match="middle of a solve"):
            solver.solve(progress=lambda _: solver.solve())
        assert solver.solve().status == "optimal"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"pd_mw": {999: 1}}, "has no bus 999"),
        ({"pd_mw": [1, 2]}, "one for each bus, not 2"),
        ({"pd_mw": {19: np.nan}}, "cannot be nan, as it is at bus 19"),
        ({"pd_mw": {19: 1, "19": 2}}, "names one bus twice"),
        ({"pd_mw": "much"}, "must be a number"),
        ({"rate_mva": 0}, "cannot be 0"),
        ({"pd_mw": 1, "vmin": {19: 1.2}}, "vmin would be above vmax at bus 19"),
        ({"positions": {19: True}}, "must be a result"),
    ],
)
def test_a_faulty_update_names_its_cause_and_changes_nothing(data, message):
    solver = ropf.Solver(network := grid(0))
    with pytest.raises(ropf.InputError, match=message):
        solver.update(**data)
    assert solver.network is network


def test_an_updated_grid_is_saved_with_its_new_data(tmp_path):
    with ropf.Solver(grid(0), ropf.FixedShunts(), **OPTIONS) as solver:
        solver.update(pd_mw={19: 70})
        result = solver.solve()
    ropf.save_case(solver.network, result, tmp_path / "case.m")
    assert ropf.read_case(tmp_path / "case.m").buses.pd == pytest.approx(solver.network.buses.pd)


def test_the_runs_of_a_study_on_one_worker_share_an_ordering(monkeypatch):
    orderings, network = counted(monkeypatch, Ordering, "__init__"), ropf.read_case("case57")
    results = [solve_run(network, {"fixed_shunts": True, "load_scale": scale}) for scale in (0.9, 1.0)]
    assert len(orderings) == 1
    agree(results[1], solve(network, ropf.FixedShunts()))
