import math
from functools import cache

import pytest

import ropf
from tests.devices import least_allowed, position_costs, small_grid

NETWORK = small_grid(1)
TAPS = [("tap", tap.branch + 1) for tap in NETWORK.taps]
SHUNTS = [("shunt", 3, 1), ("shunt", 3, 2) if NETWORK.banks[1].bus == 3 else ("shunt", 55, 1)]
DEVICES = SHUNTS + TAPS


@cache
def costs():
    return position_costs(NETWORK)


def relaxation(*variants):
    return ropf.Relaxation(NETWORK, *variants, taps=True, threads=1)


@pytest.mark.parametrize("variants", [[], [ropf.MaxMoves(1)], [ropf.MaxShunts(1)]], ids=str)
def test_no_bound_of_a_position_is_above_its_best_point(variants):
    root = relaxation(*variants).solve()
    assert [row["device"] for row in (*root.shunts, *root.taps)] == DEVICES and len(root.positions) == 11
    for row in root.positions:
        there = {key: cost for key, cost in costs().items() if key[DEVICES.index(row["device"])] == row["position"]}
        assert root.bound <= row["bound"] <= least_allowed(NETWORK, there, *variants) * (1 + 1e-7)
    assert root.positions.column("bound").max() > root.bound * (1 + 1e-5)
    whole = ropf.bound(NETWORK, *variants, taps=True, threads=1).lower_bound
    assert root.bound * (1 - 1e-6) <= whole <= least_allowed(NETWORK, costs(), *variants) * (1 + 1e-7)


@pytest.mark.parametrize("positions", [(0, 1, 2, 0), (2, 0, 1, 1)])
def test_with_every_device_fixed_the_bound_is_that_settings_cost(positions):
    leaf = relaxation().solve(dict(zip(DEVICES, positions, strict=True)))
    assert leaf.bound == pytest.approx(costs()[positions], rel=5e-6)
    assert tuple(row["position"] for row in (*leaf.shunts, *leaf.taps)) == positions
    assert leaf.taps[0]["ratio"] == pytest.approx(NETWORK.taps[0].ratios[positions[2]])


@pytest.mark.parametrize("ends", [(1, 2), [2, 1]])
def test_a_pair_of_positions_rules_out_the_others(ends):
    rows = [row for row in relaxation().solve({TAPS[0]: ends}).positions if row["device"] == TAPS[0]]
    assert {row["position"]: row["bound"] == math.inf for row in rows} == {0: True, 1: False, 2: False}
    assert {row["setting"] for row in rows} == set(NETWORK.taps[0].ratios)


def test_more_moves_than_the_budget_are_proved_infeasible():
    moved = {key: (tap.initial + 1) % 3 for key, tap in zip(TAPS, NETWORK.taps, strict=True)}
    assert relaxation(ropf.MaxMoves(1)).solve(moved).bound == math.inf


@pytest.mark.parametrize(
    ("fixed", "cause"),
    [
        ({3: True}, r"bus 3 can be on in several ways.*\('shunt', 3, 1\)"),
        ({("tap", 99): 0}, "not one of the devices that can move"),
        ({TAPS[0]: 3}, "one of its positions"),
        ({TAPS[0]: True}, "one of its positions"),
        ({TAPS[0]: (0, 1, 2)}, "one of its positions"),
        ({3: False, SHUNTS[0]: 1}, "fixed twice"),
        ({3: 2}, "only to true or false"),
    ],
)
def test_a_fixing_that_is_not_clear_is_refused(fixed, cause):
    with pytest.raises(ropf.InputError, match=cause):
        relaxation().program(fixed)
