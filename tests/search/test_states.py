"""Several states that share their devices, and an island's own share of a plan."""

import math
import warnings
from dataclasses import replace

import numpy as np
import pytest

import ropf
from ropf.api.driver import search
from ropf.problem.controls.budgets import Budget
from ropf.problem.posing import pose, with_states
from ropf.problem.settings import Settings
from ropf.problem.verify import violations
from ropf.search.run import Environment, Run
from tests.devices import bank, equipped, least_allowed, position_costs, small_grid
from tests.grids import TIME_LIMIT, grid
from tests.regulated import flows_by_position, regulated_grid

pytestmark = pytest.mark.usefixtures("no_workers")


def searched(problem):
    with Environment(Settings(time_limit=4 * TIME_LIMIT)) as environment:
        run = Run(problem, environment)
        return run, search(run)


def assert_agrees(problem, best):
    run, conclusion = searched(problem)
    assert conclusion.reason == "closed" and violations(problem, run.incumbent.best.value) == []
    assert run.incumbent.objective == pytest.approx(best, rel=1e-4)
    assert conclusion.bound <= best * (1 + 1e-7)


@pytest.mark.parametrize(("seed", "variants"), [(0, []), (1, [ropf.MaxMoves(2)]), (4, [ropf.MaxMoves(1)])])
def test_two_load_levels_that_share_their_devices_agree_with_enumeration(seed, variants):
    day, night = small_grid(seed), small_grid(seed).with_load_scale(0.45)
    first, second = (pose(network, variants, taps=True, objective="losses") for network in (day, night))
    problem = with_states(first, [replace(second.states[0], name="night", weight=2.0)])
    by_day, by_night = (position_costs(network, objective="losses") for network in (day, night))
    both = {positions: cost + 2 * by_night[positions] for positions, cost in by_day.items()}
    best = least_allowed(day, both, *variants)
    # Sharing costs something, or the test would show nothing.
    assert variants or best > (1 + 3e-4) * (min(by_day.values()) + 2 * min(by_night.values()))
    assert_agrees(problem, best)


def test_two_load_levels_with_held_set_points_agree_with_power_flows():
    day = regulated_grid(0, band=0.08)
    night, rules = day.with_load_scale(0.7), {"taps": True, "objective": "losses", "set_points": "held"}
    first, second = (pose(network, [ropf.GenMoves("case"), ropf.MaxMoves(2)], **rules) for network in (day, night))
    by_day, by_night = flows_by_position(day, 2), flows_by_position(night, 2)
    sums = [np.add(outcome, by_night[positions]) for positions, outcome in by_day.items()]
    assert_agrees(with_states(first, second.states), min(losses for violation, losses in sums if violation == 0))


def test_a_point_that_breaks_a_further_state_is_refused_by_that_states_name():
    first, second = (pose(grid(0).with_load_scale(scale), [ropf.FixedShunts()]) for scale in (1, 0.8))
    problem = with_states(first, [replace(second.states[0], name="night")])
    point = searched(problem)[0].incumbent.best.value
    wrong = replace(point, vm=point.vm + 1e-3 * (np.arange(12) == 9))
    assert {fault.where.partition(" in ")[2] for fault in violations(problem, wrong)} == {"the state night"}


def test_every_budget_of_a_list_holds():
    network = small_grid(0)
    problem = pose(network, [ropf.MaxMoves(2)], taps=True, objective="losses")
    of_taps = Budget("max_tap_moves", 0, 1 * ~problem.controls.is_shunt)
    problem = replace(problem, budgets=replace(problem.budgets, each=[*problem.budgets, of_taps]))
    costs, initial = position_costs(network, objective="losses"), tuple(tap.initial for tap in network.taps)
    best = least_allowed(network, {at: cost for at, cost in costs.items() if at[2:] == initial}, ropf.MaxMoves(2))
    assert best > (1 + 3e-4) * least_allowed(network, costs, ropf.MaxMoves(2))
    assert_agrees(problem, best)


@pytest.mark.parametrize("seed", range(6))
def test_a_bank_whose_admittances_are_not_on_one_line_agrees_with_enumeration(seed):
    random = np.random.default_rng(seed)
    steps = np.linspace(0, 0.3, 4) * 1j + random.uniform(0, 0.03, (2, 4))
    network = equipped(grid(seed), [bank(3, steps[0], 0), bank(4, steps[1], 1)])
    assert_agrees(pose(network), min(position_costs(network).values(), default=math.inf))


def test_each_island_follows_the_plan_by_its_own_share():
    network = grid(0, "islands")
    units, island = network.generators, network.island[network.generators.bus]
    # One island's plan is above its load, and the other's below.
    load = np.bincount(network.island, network.buses.pd)
    pg = (load * [1.3, 0.7] / np.bincount(island))[island]
    network = replace(network, generators=replace(units, pg=np.clip(pg, units.pmin, units.pmax)))
    result = ropf.solve(network, ropf.GenMoves("case"), threads=1, time_limit=TIME_LIMIT)
    change = result.generators.column("pg_mw") / 100 - network.generators.pg
    assert result.status == "optimal" and (change[island == 0] <= 0).all() and (change[island == 1] > 0).all()
    earlier = replace(result, problem={k: v for k, v in result.problem.items() if k != "share_by_island"})
    assert ropf.check(network, result) == [] and "own share" in ropf.check(network, earlier)[0]


def test_the_four_substations_have_a_solution_under_their_plan(tmp_path):
    network = pytest.importorskip("pypowsybl.network").create_four_substations_node_breaker_network()
    network.save(str(path := tmp_path / "four.xiidm"))
    with warnings.catch_warnings(action="ignore", category=ropf.CaseWarning):
        result = ropf.solve(ropf.read_case(path), ropf.GenMoves("case"), threads=1, time_limit=TIME_LIMIT)
    assert result.status == "optimal"


def test_an_external_grid_takes_all_the_imbalance_of_a_plan():
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    high, low = pp.create_bus(net, 110), pp.create_bus(net, 20)
    pp.create_ext_grid(net, high)
    pp.create_transformer(net, high, low, "25 MVA 110/20 kV")
    pp.create_load(net, low, 8, 3)
    pp.create_gen(net, low, 2, min_p_mw=0, max_p_mw=20, min_q_mvar=-1, max_q_mvar=1, controllable=True)
    with pytest.warns(ropf.CaseWarning):
        result = ropf.solve(ropf.read_case(net), ropf.GenMoves("case"), taps=True, objective="losses", threads=1)
    assert result.status == "optimal" and result.buses.column("vm").max() <= 1.1 + 1e-6
    assert sorted(result.generators.column("pg_mw")) == pytest.approx([2, 6 + result.losses_mw], abs=1e-5)
