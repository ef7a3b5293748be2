import pickle
from dataclasses import replace

import numpy as np
import pytest
from pypower.api import case118, ppoption, runpf
from pytest import approx

import ropf
from ropf.flow.solver import PowerFlow
from ropf.network import Contingency
from tests.flow.contract import assert_follows_the_rules, build, changed, rich_grid

CHAIN = [(0, 1), (1, 2), (2, 3)]


def solved(network, **options):
    return PowerFlow(network).solve(**options)


def test_seeded_grids_follow_the_rules_in_every_mode():
    seen = set()
    for seed in range(40):
        solution = solved(rich_grid(seed))
        assert_follows_the_rules(solution)
        group = solution.regulation.source_group
        seen |= set(zip(solution.mode.tolist(), solution.group_mode[group].tolist(), strict=True))
    assert seen == {(-1, -1), (-1, 0), (0, 0), (1, 0), (1, 1)}


@pytest.mark.parametrize("seed", range(3))
def test_every_outage_follows_the_rules(seed):
    flow = PowerFlow(rich_grid(seed))
    intact = flow.solve()
    for kind, count in {"branches": 16, "generators": 9, "banks": 2, "links": 1}.items():
        for k in range(kind == "generators", count):
            assert_follows_the_rules(flow.solve(start=intact, contingency=Contingency("", **{kind: (k,)})))


def test_with_one_slack_and_no_limits_it_is_the_power_flow_of_pypower():
    theirs, network = runpf(case118(), ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11))[0], ropf.read_case(case118())
    units = network.generators
    reach = np.where(units.bus == network.references[0], np.inf, 0)
    ours = solved(changed(network, "generators", pmin=units.pg - reach, pmax=units.pg + reach), reactive_limits=False)
    assert ours.vm == approx(theirs["bus"][:, 7], abs=1e-10)
    assert np.degrees(ours.va) == approx(theirs["bus"][:, 8], abs=1e-8)
    assert 100 * (ours.pg + 1j * ours.qg) == approx(theirs["gen"][:, 1] + 1j * theirs["gen"][:, 2], abs=1e-6)


def test_other_values_give_what_a_new_analysis_gives():
    flow = PowerFlow(rich_grid(0))
    moved = changed(flow.network, "buses", bs=flow.network.buses.bs + 0.01)
    local = changed(flow.network, "generators", regulated_bus=flow.network.generators.bus)
    for other in (rich_grid(1), moved, local):
        again = pickle.loads(pickle.dumps(flow)).solve(other, start=flow.solve())
        assert_follows_the_rules(again)
        assert again.v == approx(solved(other).v, abs=1e-9)


def test_another_topology_is_refused():
    network = rich_grid(0)
    with pytest.raises(ValueError, match="another topology"):
        PowerFlow(network).solve(changed(network, "branches", to_bus=np.roll(network.branches.to_bus, 1)))


def test_the_reference_unit_stops_at_its_limit_too():
    solution = solved(build(CHAIN, {"bus": [0, 3], "qmax": [0.01, 5]}, [0, 0.5, 0.5, 0]))
    assert_follows_the_rules(solution)
    assert solution.mode.tolist() == [1, 0] and solution.vm[0] < 0.99


def test_of_two_units_that_fight_over_a_short_line_one_comes_back():
    units = {"bus": [0, 1], "set_point": [1.03, 1.0], "qmin": -0.4, "qmax": [0.5, 0.5]}
    solution = solved(build(CHAIN, units, [0, 0, 0.4, 0.4], x=[1e-4, 0.1, 0.1]))
    assert_follows_the_rules(solution)
    assert solution.mode.tolist() == [1, 0]


def test_a_unit_that_cannot_reach_its_remote_bus_runs_to_its_limit():
    units = {"bus": [0, 1], "regulated_bus": [3, 1], "set_point": [1.05, 1], "qmax": [0.3, 5]}
    solution = solved(build(CHAIN, units, [0, 0, 0.2, 0.2]))
    assert_follows_the_rules(solution)
    assert solution.mode.tolist() == [1, 0]


def test_a_large_phase_shift_and_ratio_need_no_stored_state():
    network = build(CHAIN, {"bus": [0]}, [0, 0, 0.2, 0.2], x=[0.1, 1e-3, 0.1])
    solution = solved(changed(network, "branches", shift=np.radians([0, 150, 0]), tap=np.array([1, 0.6, 1])))
    assert_follows_the_rules(solution)
    assert solution.vm[2] / solution.vm[1] == approx(1 / 0.6, rel=1e-3)


def test_a_stored_state_on_the_lower_branch_is_left():
    network = build([(0, 1)], {"bus": [0], "qmax": 50}, [0, 2.8])
    solution = solved(changed(network, "buses", vm=np.array([1, 0.33]), va=np.array([0, -0.9])))
    assert solution.vm[1] > 0.75


def test_the_largest_part_goes_on_even_without_the_reference():
    network = build(CHAIN, {"bus": [0, 2], "pg": [0.3, 0.2]}, [0.1, 0.1, 0.1, 0.2])
    solution = solved(network, contingency=Contingency("", branches=(0,)))
    assert_follows_the_rules(solution)
    assert solution.energised.tolist() == [False, True, True, True]
    assert (solution.lost_load, solution.lost_output) == (0.1, 0.3)


@pytest.mark.parametrize(
    ("units", "reason"),
    [({"bus": [0]}, "no generator"), ({"bus": [0, 4], "regulated_bus": [0, -1]}, "no unit that regulates a voltage")],
)
def test_a_small_island_without_supply_is_dead_and_named(units, reason):
    solution = solved(build([*CHAIN, (4, 5)], units, [0.1] * 6))
    assert_follows_the_rules(solution)
    assert solution.warnings == (f"an island with {reason} is not energised: buses 5, 6",)
    assert solution.lost_load == approx(0.2)


@pytest.mark.parametrize(
    ("units", "load", "reason"),
    [
        ({"bus": []}, 0.1, "the grid has no generator"),
        ({"bus": [0], "regulated_bus": [-1]}, 0.1, "the grid has no unit that regulates a voltage"),
        ({"bus": [0]}, 3.0, "unable to carry this load; the mismatch is largest at bus"),
        ({"bus": [0], "qmax": 0.05}, 0.5, "within the units' reactive limits"),
    ],
)
def test_a_flow_without_a_solution_says_why(units, load, reason):
    solution = solved(build(CHAIN, units, [0, 0, 0, load]))
    assert not solution.converged and reason in solution.reason
    assert np.isnan(solution.vm).all()


def test_a_share_beyond_the_room_is_allowed_with_a_warning():
    solution = solved(build(CHAIN, {"bus": [0, 3], "pmax": [0.1, 0.3]}, [0, 0.4, 0.4, 0]))
    assert_follows_the_rules(solution)
    assert solution.share[0] > 2 and solution.pg[1] == approx(3 * solution.pg[0])
    assert "beyond their active limits" in solution.warnings[0]


def test_one_bus_is_a_grid():
    solution = solved(build([], {"bus": [0], "set_point": 1.02}, [0.5]))
    assert (solution.vm[0], solution.pg[0], solution.qg[0]) == approx((1.02, 0.5, 0.15))


def test_a_link_stops_with_either_of_its_buses():
    network = rich_grid(0)
    solution = solved(network, contingency=Contingency("", generators=(8,)))
    assert not solution.energised[12:].any() and not solution.pg[9:].any()
    assert solution.v[:12] == approx(solved(replace(network, links=())).v[:12], abs=1e-9)
