"""The search with tap changers and banks, against enumeration."""

import json
import math
import threading
from functools import cache

import numpy as np
import pytest

import ropf
from ropf.local.ladder import first_setting
from ropf.local.solver import LocalSolver
from ropf.local.staging import round_in_stages
from ropf.local.standing import as_it_stands
from ropf.network import Link
from ropf.problem.domain import root_domains
from ropf.problem.posing import pose
from tests.devices import bank, changer, equipped, least_allowed, position_costs, small_grid
from tests.grids import grid, solve

pytestmark = pytest.mark.usefixtures("no_workers")
# The local solver ends within 1e-7 per unit, which is this many MW.
LOCAL_PRECISION = 1e-5
PROBLEMS = {
    "cost": ((), (), {}),
    "losses": (("quadratic_costs",), (), {"objective": "losses"}),
    "currents": (("flow_limits",), (), {"flow_limit": "current"}),
    "plan": (("weak",), (ropf.GenMoves("case"),), {}),
}


@cache
def enumerated(kind, seed):
    features, plan, choices = PROBLEMS[kind]
    network = small_grid(seed, *features)
    return network, position_costs(network, *plan, **choices)


@pytest.mark.parametrize("rule", [None, ropf.MaxMoves(1), ropf.MaxMoves(2), ropf.MaxShunts(1)], ids=repr)
@pytest.mark.parametrize(("kind", "seed"), [(kind, seed) for seed, kind in enumerate(PROBLEMS)])
def test_the_search_finds_the_optimum_of_enumeration_and_no_bound_above_it(kind, seed, rule):
    (network, costs), (_, plan, choices) = enumerated(kind, seed), PROBLEMS[kind]
    optimum = least_allowed(network, costs, rule)
    result = solve(network, *filter(None, [rule]), *plan, taps=True, gap=2e-5, **choices)
    assert ropf.check(network, result) == []
    if optimum == math.inf:
        assert result.status == "infeasible"
        return
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=2e-5))
    assert result.lower_bound <= optimum * (1 + 1e-7)
    stands = costs[tuple(device.initial for device in (*network.banks, *network.taps))]
    assert result.as_is_objective == (
        pytest.approx(stands, rel=1e-7, abs=LOCAL_PRECISION) if stands < math.inf else None
    )
    positions = [row["position"] for row in (*result.shunts, *result.taps)]
    for k, row in enumerate((*result.shunts, *result.taps)):
        if row["needed"] is not None:
            undone = costs[(*positions[:k], row["initial_position"], *positions[k + 1 :])]
            assert row["needed"] == (undone == math.inf)
            assert row["needed"] or row["worth"] == pytest.approx(
                undone - result.objective, abs=1e-7 * optimum + LOCAL_PRECISION
            )


def test_a_bank_that_is_never_off_always_counts_as_a_shunt_that_is_on():
    network = equipped(grid(0), [bank(3, [0.1j, 0.2j], 0), bank(4, [0, 0.2j], 0), bank(5, [0.1j, 0.15j, 0.3j], 1)])
    costs = position_costs(network)
    assert solve(network, ropf.MaxShunts(1), time_limit=None).status == "infeasible"
    assert solve(network, ropf.MaxShunts(2), gap=1e-5).objective == pytest.approx(
        least_allowed(network, costs, ropf.MaxShunts(2)), rel=1e-5
    )


def test_without_the_flag_declared_taps_stay_where_they_are():
    network, costs = enumerated("cost", 0)
    fixed = min(cost for positions, cost in costs.items() if list(positions[2:]) == [t.initial for t in network.taps])
    result = solve(network, gap=1e-5)
    assert (len(result.taps), result.objective) == (0, pytest.approx(fixed, rel=1e-5))
    assert solve(network, taps=True, known=result).objective <= result.objective


def test_parallel_transformers_end_on_one_tap():
    network, ratios = grid(0, "parallel_branches"), np.linspace(0.95, 1.05, 9)
    twins = {
        name: np.append(values[:7], [values[0], values[8]])
        for name in "rxb"
        for values in [getattr(network.branches, name)]
    }
    network = equipped(network, [], [changer(0, "from", ratios, 0), changer(7, "from", ratios, 8)], **twins)
    first, second = solve(network, taps=True, objective="generation").taps
    assert first["ratio"] == second["ratio"]


def test_a_tap_that_changes_nothing_stays():
    """Nothing lies behind the transformer."""
    case = {
        "baseMVA": 100.0,
        "bus": [
            [k, 3 if k == 1 else 1, 50 * (k == 2), 0, 0, 0, 1, 1, 0, 1, 1, 1.3 if k == 3 else 1.05, 0.7]
            for k in (1, 2, 3)
        ],
        "gen": [[1, 0, 0, 80, -80, 1, 100, 1, 150, 0]],
        "branch": [[1, 2, 0.01, 0.08, 0, 0, 0, 0, 0, 0, 1], [2, 3, 0.01, 0.08, 0, 0, 0, 0, 0.975, 0, 1]],
    }
    (tap,) = solve(ropf.read_case(case), tap_range=(0.9, 1.1, 0.0125), objective="losses").taps
    assert tap["ratio"] == tap["initial_ratio"] == 0.975


@pytest.mark.parametrize("variants", [[], [ropf.GenMoves("case")]], ids=["free", "held by a plan"])
def test_a_link_carries_power_with_its_losses(variants):
    link = Link(1, (0, 4), 0.1, 0.0, 0.3, 0.002, 0.01, (0.0, 0.0), (-0.1, -0.1), (0.1, 0.1))
    network = equipped(grid(0), grid(0).banks, links=[link])
    result = solve(network, *variants)
    (row,) = result.links
    assert (result.status, ropf.check(network, result)) == ("optimal", [])
    assert row["pf_mw"] == pytest.approx(10 if variants else 30, abs=1e-3)
    assert -row["pt_mw"] == pytest.approx(0.99 * row["pf_mw"] - 0.2, abs=1e-4)
    shunts = sum(s["g_mw"] * bus["vm"] ** 2 for s in result.shunts for bus in result.buses if bus["bus"] == s["bus"])
    surplus = result.generators.column("pg_mw").sum() - 100 * network.buses.pd.sum() - shunts
    assert result.losses_mw == pytest.approx(surplus, abs=1e-3)


def test_a_checkpoint_keeps_the_intervals_of_its_nodes(tmp_path):
    (network, costs), path, stop = enumerated("losses", 1), tmp_path / "search.json", threading.Event()
    options = {"taps": True, "objective": "losses", "gap": 1e-5, "checkpoint": path}
    solve(network, ropf.MaxMoves(2), stop=stop, progress=lambda state: state.nodes < 2 or stop.set(), **options)
    assert any(entry.get("intervals") for entry in json.loads(path.read_text())["remaining"])
    result = solve(network, ropf.MaxMoves(2), **options)
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(least_allowed(network, costs, ropf.MaxMoves(2)), rel=1e-5),
    )
    with pytest.raises(ropf.InputError, match="taps differs"):
        solve(network, ropf.MaxMoves(2), **options | {"taps": False})


@pytest.mark.parametrize("method", ["paper", "rounding", "local"])
def test_the_papers_methods_refuse_stepped_devices_by_name(method):
    with pytest.raises(ropf.InputError, match=f"'{method}' knows only shunts that are on or off: for tap changers"):
        solve(small_grid(0), taps=True, method=method)


def test_taps_that_no_rounding_can_follow_are_held():
    """Two stiff transformers in parallel have no ratio in common but 1, and would both like a lower one."""
    network = grid(0, "parallel_branches", "flow_limits")
    stiff = np.isin(np.arange(9), [0, 7])
    data = {
        name: np.where(stiff, value, getattr(network.branches, name))
        for name, value in (("r", 1e-5), ("x", 1e-4), ("rate", 1.5))
    }
    taps = [
        changer(0, "from", [0.96, 0.98, 1, 1.02, 1.04], 2),
        changer(4, "from", [0.98, 1, 1.02], 0),
        changer(7, "from", [0.97, 0.99, 1, 1.01, 1.03], 2),
    ]
    problem = pose(equipped(network, [], taps, **data), taps=True)
    solver = LocalSolver(problem)
    (root,), stands = root_domains(solver.formulation), as_it_stands(solver).objective
    assert round_in_stages(solver, root, None).objective > stands
    found = first_setting(solver, root, None, stands)
    assert found.objective < stands
    assert found.point.setting[[0, 2]].tolist() == [2, 2]


def test_an_unlimited_link_can_feed_an_island_with_all_its_losses():
    case = {
        "baseMVA": 100.0,
        "bus": [[k, 3, 50 * (k == 2), 0, 0, 0, 1, 1, 0, 1, 1, 1.1, 0.9] for k in (1, 2)],
        "gen": [[1, 0, 0, 50, -50, 1, 100, 1, math.inf, 0]],
        "branch": [],
    }
    link = Link(1, (0, 1), 0.0, 0.0, math.inf, 0.01, 0.02, (0.0, 0.0), (-1.0, -1.0), (1.0, 1.0))
    with pytest.warns(ropf.CaseWarning, match="without a limit"):
        result = solve(equipped(ropf.read_case(case), [], links=[link]), objective="generation")
    assert (result.status, result.objective) == ("optimal", pytest.approx(51 / 0.98))
