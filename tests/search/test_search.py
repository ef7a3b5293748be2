"""Every method against the enumeration of all shunt settings."""

import itertools
import math
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import ropf
from tests.grids import RICH, TIME_LIMIT, enumerated_cost, grid, setting_costs, solve

GAP = 1e-5
# A verified point may miss its limits by 1e-6 per unit, and so cost this share less than the exact optimum.
SLACK = 1e-7
VARIANTS = {
    "plain": [],
    "max_shunts": [ropf.MaxShunts(2)],
    "max_moves": [ropf.MaxMoves(2, {19: False, 3: False, 55: False})],
    "gen_moves": [ropf.GenMoves("case"), ropf.MaxShunts(2)],
}


def brackets(network, result, optimum):
    assert ropf.check(network, result) == []
    assert result.lower_bound <= optimum * (1 + SLACK)
    bounds = [bound for bound in result.history.column("lower_bound") if bound is not None]
    assert max(bounds) <= optimum * (1 + SLACK)


@pytest.mark.parametrize(
    ("name", "model", "cuts", "threads"),
    [
        *itertools.product(VARIANTS, ["matpower", "paper"], ["none", "auto"], [1]),
        ("plain", "paper", "none", 2),
        ("max_shunts", "matpower", "auto", 2),
        ("max_moves", "paper", "auto", 2),
        ("gen_moves", "matpower", "none", 2),
    ],
)
def test_the_search_proves_the_optimum_of_enumeration(name, model, cuts, threads):
    seed, variants = 2 if threads > 1 else int(cuts == "auto"), VARIANTS[name]
    network = grid(seed, "quadratic_costs", "weak", "phase_shifters")
    optimum = enumerated_cost(network, *variants, model=model)
    result = solve(network, *variants, model=model, cuts=cuts, threads=threads, gap=GAP)
    brackets(network, result, optimum)
    assert result.objective == pytest.approx(optimum, rel=GAP)
    assert result.status == "optimal"


@pytest.mark.parametrize(
    ("features", "variants", "threads"),
    [
        (("burning",), [ropf.MaxShunts(1)], 1),
        (("burning", "several_units", "infinite_limits"), [ropf.MaxMoves(1)], 2),
        (("negative_impedance",), [ropf.GenMoves("case"), ropf.MaxShunts(2)], 1),
        (("angle_limits", "negative_impedance"), [ropf.MaxMoves(1)], 1),
    ],
)
def test_cuts_and_splits_of_an_inexact_relaxation_keep_the_bound_valid(features, variants, threads):
    """A setting can have several local optima here, so enumeration gives only a feasible cost."""
    network = grid(0, *features)
    optimum, root = (
        enumerated_cost(network, *variants),
        ropf.bound(network, *variants, cuts="none", threads=1),
    )
    assert root.lower_bound < optimum * (1 - 1e-4)
    stop = threading.Event()
    result = solve(network, *variants, threads=threads, stop=stop, progress=lambda p: p.nodes < 40 or stop.set())
    brackets(network, result, optimum)
    assert result.lower_bound > root.lower_bound + 0.1 * (optimum - root.lower_bound)


def test_leaves_that_keep_a_gap_are_not_called_optimal():
    network, variant = grid(0, "burning"), ropf.MaxShunts(1)
    result, optimum = solve(network, variant, cuts="none"), enumerated_cost(network, variant)
    brackets(network, result, optimum)
    assert (result.status, result.ending) == ("feasible", "finished")
    assert result.objective <= optimum * (1 + 1e-6)


@pytest.mark.parametrize("plan", [{1: 190, 2: 80, 3: 60}, {1: 10, 2: 10, 3: 5}], ids=["down", "up"])
def test_units_move_from_the_plan_by_one_share_of_their_room(plan):
    network, choices = grid(0), {"objective": "generation", "switchable": [55]}
    result = solve(network, ropf.GenMoves(plan), **choices)
    brackets(network, result, enumerated_cost(network, ropf.GenMoves(plan), **choices))
    limits = (10, 10, 5) if plan[1] > 10 else (200, 90, 70)
    shares = [
        (row["pg_mw"] - plan[row["gen"]]) / (limit - plan[row["gen"]])
        for row, limit in zip(result.generators, limits, strict=True)
    ]
    assert (result.status, shares) == ("optimal", pytest.approx([shares[0]] * 3, abs=1e-6))


@pytest.mark.parametrize("method", ["paper", "rounding"])
@pytest.mark.parametrize("name", ["max_shunts", "max_moves", "gen_moves"])
def test_the_papers_methods_report_the_roots_bound(method, name):
    network, variants = grid(0, "weak"), VARIANTS[name]
    result = solve(network, *variants, method=method, gap=GAP)
    brackets(network, result, enumerated_cost(network, *variants))
    root = ropf.bound(network, *variants, cuts="none", threads=1)
    assert result.lower_bound == pytest.approx(root.lower_bound, rel=2e-6)


def test_the_local_method_proves_nothing():
    found, failed = (solve(grid(0, "weak"), ropf.MaxShunts(k), method="local") for k in (3, 0))
    assert (found.status, found.lower_bound, found.gap) == ("feasible", None, None)
    assert (failed.status, failed.objective, failed.lower_bound) == ("unknown", None, None)


@pytest.mark.parametrize("method", ["bnb", "paper"])
def test_too_few_shunts_are_proved_infeasible(method):
    result = solve(grid(0, "weak"), ropf.MaxShunts(0), method=method)
    assert (result.status, result.objective, result.lower_bound) == ("infeasible", None, None)
    assert "at most 0 shunts on" in result.summary()
    assert result.shortfall.column("q_mvar").sum() > 0


def test_the_least_k_is_the_first_that_enumeration_finds_feasible():
    network = grid(0, "weak").with_load_scale(1.15)
    costs = {setting: cost for setting, cost in setting_costs(network).items() if cost < math.inf}
    least = min(map(sum, costs))
    result = ropf.solve_least_k(network, ropf.MaxShunts(0), threads=1, time_limit=4 * TIME_LIMIT)
    assert result.problem["max_shunts"] == least >= 2
    brackets(network, result, min(cost for setting, cost in costs.items() if sum(setting) == least))
    assert result.status == "optimal"
    assert f"no solution exists for k ≤ {least - 1}" in result.warnings[-1]


def test_the_least_k_of_an_overloaded_grid_does_not_exist():
    network = grid(0).with_load_scale(3)
    result = ropf.solve_least_k(network, ropf.MaxShunts(3), threads=1, time_limit=4 * TIME_LIMIT)
    assert (result.status, result.problem["max_shunts"]) == ("infeasible", 4)
    with pytest.raises(ropf.InputError, match="needs a limit"):
        ropf.solve_least_k(network)


def test_the_relaxed_initial_state_is_stored_so_that_the_result_can_be_checked():
    result = solve(grid(0), ropf.MaxMoves(0, "relaxed"))
    assert ropf.check(grid(0), result) == []
    off = [row["bus"] for row in result.shunts if not row["on"]]
    assert off == result.problem["initially_off"] != []


def test_a_known_result_is_verified_before_it_is_used():
    network = grid(0, *RICH)
    known = solve(network, ropf.FixedShunts())
    assert solve(network, known=known, time_limit=1e-3).objective == pytest.approx(known.objective)
    for arguments in ((network, ropf.MaxShunts(3)), (network.with_load_scale(1.01),)):
        with pytest.raises(ropf.InputError, match="not feasible"):
            solve(*arguments, known=known)


def test_known_states_are_tried_first():
    states = {19: True, 3: False, 55: False, 12: False}
    result = solve(grid(0), ropf.MaxShunts(1), known=states, gap=0.1)
    assert {row["bus"]: row["on"] for row in result.shunts} == states
    with pytest.raises(ropf.InputError, match="break max_shunts"):
        solve(grid(0), ropf.MaxShunts(0), known=states)


def test_nodes_can_run_on_the_callers_executor():
    network, variant = grid(0, "weak"), ropf.MaxShunts(2)
    with ThreadPoolExecutor(2) as executor:
        result = solve(network, variant, executor=executor, threads=2, gap=GAP)
    brackets(network, result, enumerated_cost(network, variant))
    assert result.status == "optimal"
    assert result.nodes > 1


def test_one_thread_repeats_bit_for_bit_and_prints_nothing(capfd):
    first, second = (solve(grid(0, "weak"), ropf.MaxShunts(2), gap=GAP) for _ in range(2))
    assert (first.lower_bound, first.nodes, first.buses) == (second.lower_bound, second.nodes, second.buses)
    assert capfd.readouterr() == ("", "")
