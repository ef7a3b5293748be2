"""With tap changers, the blocks and the equality rows change from node to node."""

from functools import cache

import mosek
import pytest

import ropf
from ropf.conic import make_solver
from ropf.conic.foreign.mosek_solver import MosekSolver
from tests.conic.foreign.programs import AGREEMENT, native_bound
from tests.conic.foreign.stand_in import solve_task
from tests.conic.foreign.test_mosek import contents
from tests.devices import small_grid
from tests.export.test_files import every_format, optimum_of
from tests.grids import solve

VARIANT = ropf.MaxMoves(2)
PROBLEMS = {
    "power limits": (small_grid(1, "flow_limits"), {}),
    "current limits": (small_grid(2, "flow_limits"), {"flow_limit": "current", "objective": "generation"}),
}
every_problem = pytest.mark.parametrize("name", PROBLEMS)


@cache
def nodes(name):
    """The root, a tap in half of its range, that tap fixed with a bank confined, and the root again."""
    network, choices = PROBLEMS[name]
    relaxation = ropf.Relaxation(network, VARIANT, taps=True, threads=1, **choices)
    tap, shunt = ("tap", network.taps[0].branch + 1), ("shunt", 3, 1)
    programs = [relaxation.program(fixed) for fixed in ({}, {tap: (1, 2)}, {tap: 1, shunt: (1, 2)}, {})]
    return [(program, native_bound(program)) for program in programs]


@every_problem
def test_clarabel_gives_the_native_bound_from_node_to_node(name):
    solver = make_solver(nodes(name)[0][0], "clarabel")
    for program, expected in nodes(name):
        solver.update(program)
        assert solver.solve().bound == pytest.approx(expected, rel=AGREEMENT)


@every_problem
def test_an_updated_mosek_task_equals_a_new_one_and_holds_the_native_bound(name, monkeypatch):
    monkeypatch.setattr(mosek.Task, "optimize", solve_task)
    solver, before = MosekSolver(nodes(name)[1][0]), None
    for program, expected in nodes(name):
        solver.update(program)
        assert before != contents(solver.task) == contents(MosekSolver(program).task)
        assert solver.solve().bound == pytest.approx(expected, rel=AGREEMENT)
        before = contents(solver.task)


def test_a_search_with_clarabel_ends_where_the_native_one_does():
    network, choices = PROBLEMS["power limits"]
    ours, theirs = (solve(network, VARIANT, taps=True, gap=2e-5, solver=s, **choices) for s in ("native", "clarabel"))
    assert (theirs.status, theirs.objective) == ("optimal", pytest.approx(ours.objective, rel=2e-5))
    assert theirs.lower_bound <= ours.objective * (1 + 1e-7) and theirs.nodes > 1


@every_format
@every_problem
def test_a_foreign_reader_finds_the_root_bound_in_the_exported_file(tmp_path, name, suffix):
    network, choices = PROBLEMS[name]
    ropf.write_problem(network, VARIANT, path=tmp_path / f"root{suffix}", taps=True, **choices)
    expected = ropf.bound(network, VARIANT, cuts="none", threads=1, taps=True, **choices).lower_bound
    assert optimum_of(tmp_path / f"root{suffix}") == pytest.approx(expected, rel=AGREEMENT)
