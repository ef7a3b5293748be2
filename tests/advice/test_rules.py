"""Each of an operator's rules gives the advice that trying every choice in PYPOWER's power flow gives."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import ropf
from tests.advice import town
from tests.advice.town import POSITIONS, advise, best, choice_of, choices, flow

SHUNTS = {("shunt", 3): 30, ("shunt", 4): 40}
TAPS = [key for key in POSITIONS if key[0] == "tap"]


def agrees(result, expected, load=1.0, price=0.0, **limits):
    """The same actions, with PYPOWER's figures for them, and bounds that are no higher."""
    after = flow(expected, load)
    assert choice_of(result.actions) == expected
    assert result.status == "optimal"
    assert result.buses.column("vm") == pytest.approx(after.vm, abs=1e-6)
    assert (result.losses_mw, result.objective) == pytest.approx((after.losses, after.losses + price), abs=1e-5)
    assert result.violation == pytest.approx(after.violation(**limits), abs=1e-6)
    assert result.lower_bound <= after.losses + price + 1e-6
    assert result.violation_bound <= after.violation(**limits) + 1e-6
    assert result.as_operated_objective == pytest.approx(flow({}, load).losses, abs=1e-7)
    assert result.as_operated_violation == pytest.approx(flow({}, load).violation(**limits), abs=1e-6)
    return True


def test_without_a_rule_the_two_large_banks_go_on():
    assert best(choices(2)) == SHUNTS and agrees(advise(), SHUNTS)


@pytest.mark.parametrize(("area", "shunts"), [(1, [3]), ("area:2", [4, 5])])
def test_only_what_lies_in_the_area_moves_and_a_transformer_lies_in_both(area, shunts):
    expected = best(choices(2, [*TAPS, *(("shunt", bus) for bus in shunts)]))
    assert expected != SHUNTS and agrees(advise(area=[area]), expected)


@pytest.mark.parametrize("lock", [["shunt:4"], ["shunt:3", "shunt:5", "tap:6"]])
def test_what_is_locked_stays(lock):
    expected = best(choices(2, [key for key in POSITIONS if "{}:{}".format(*key) not in lock]))
    assert expected != SHUNTS and agrees(advise(lock=lock), expected)


def test_a_lock_without_its_kind_holds_every_element_of_that_name():
    with pytest.warns(ropf.CaseWarning, match="the lock 4 holds every element of that name: .*shunt:4"):
        assert agrees(advise(lock=[4]), best(choices(2, [key for key in POSITIONS if key[1] != 4])))


@pytest.mark.parametrize("rule", [{"lock": ["gen:1"]}, {"area": [2]}])
def test_the_set_point_of_a_unit_that_is_locked_or_elsewhere_stays(rule):
    options = {"set_points": "counted", "devices": None, "max_moves": 1}
    assert list(choice_of(advise(**options).actions)) == [("set point", 1)]
    assert list(choice_of(advise(**options, **rule).actions)) == [("set point", 6)]


@pytest.mark.parametrize("reach", [0.004, 0.02])
def test_a_set_point_goes_to_the_best_value_in_its_range(reach):
    def least(bus):
        now = town.SET_POINTS[bus]
        found = minimize_scalar(
            lambda v: flow({("set point", bus): v}).losses, bounds=(now - reach, now + reach), options={"xatol": 1e-7}
        )
        return found.fun, bus, found.x

    losses, bus, value = min(map(least, town.SET_POINTS))
    result = advise(set_points="counted", set_point_range=reach, devices=None, max_moves=1)
    assert choice_of(result.actions) == pytest.approx({("set point", bus): value}, abs=1e-4)
    assert result.objective == pytest.approx(losses, abs=1e-5) and result.lower_bound <= losses


def test_free_set_points_within_a_range_are_listed_and_are_no_moves():
    result = advise(set_points="free", set_point_range=0.01, max_moves=1)
    choice = choice_of(result.actions)
    assert sorted(row["is_move"] for row in result.actions) == [False, False, True]
    assert all(0 < abs(choice["set point", bus] - now) <= 0.01 + 1e-9 for bus, now in town.SET_POINTS.items())
    assert result.buses.column("vm") == pytest.approx(flow(choice).vm, abs=1e-6)


def test_a_set_point_stops_at_the_voltage_margin():
    options = {"set_points": "counted", "devices": None, "max_moves": 1}
    for margin in (0.01, 0.02):
        expected = {("set point", 1): 1.05 - margin}
        assert choice_of(advise(**options, voltage_margin=margin).actions) == pytest.approx(expected, abs=1e-6)


def test_no_bus_comes_closer_to_a_limit_than_the_margin_or_than_it_is():
    now = flow({}).vm
    limits = {"vmin": np.minimum(0.995, now - 1e-9), "vmax": np.maximum(1.005, now + 1e-9)}
    expected = best(choices(2), **limits)
    assert expected != SHUNTS and agrees(advise(voltage_margin=0.045), expected, **limits)


def test_a_bus_beyond_a_limit_need_only_come_back_to_it():
    result = advise(1.5, voltage_margin=0.02, max_moves=1)
    assert flow({}, 1.5).vm[4] < 0.95 < result.buses[4]["vm"] < 0.97 and result.violation == 0


@pytest.mark.parametrize("margin", [0.2, 0.35])
def test_no_unit_comes_closer_to_a_reactive_limit_than_the_margin_or_than_it_is(margin):
    qmax, qmin = town.tables()["gen"][:, 3:5].T
    least, most = np.minimum(qmin + margin * (qmax - qmin), flow({}).mvar), qmax - margin * (qmax - qmin)
    expected = best(c for c in choices(2) if ((least <= flow(c).mvar) & (flow(c).mvar <= most)).all())
    assert expected not in ({}, SHUNTS) and agrees(advise(reactive_margin=margin), expected)


@pytest.mark.parametrize("moves", [1, 2, 3])
def test_parallel_transformers_take_the_same_steps_and_each_is_a_move(moves):
    together = best((c for c in choices(moves, TAPS) if c.get(("tap", 4)) == c.get(("tap", 5))), 1.5)
    result = advise(1.5, fixed_shunts=True, max_moves=moves, parallel_taps="together")
    assert agrees(result, together, 1.5)
    assert len({row["order"] for row in result.actions if row["id"] in (4, 5)}) == (("tap", 4) in together)


def test_parallel_transformers_may_part_if_they_are_allowed_to():
    expected = best(choices(1, TAPS), 1.5)
    assert ("tap", 6) not in expected and agrees(advise(1.5, fixed_shunts=True, max_moves=1), expected, 1.5)


@pytest.mark.parametrize(("price", "count"), [(0.01, 3), (0.1, 2), (0.2, 1), (0.5, 0)])
def test_a_move_is_made_only_if_it_saves_its_price(price, count):
    expected = best(choices(3), price=lambda choice: price * len(choice))
    result = advise(move_price=price, max_moves=3)
    assert len(expected) == count and agrees(result, expected, price=price * count)
    assert ("Nothing is worth moving" in result.summary()) == (count == 0)


def test_the_price_of_a_device_goes_before_that_of_all_moves():
    prices = {("shunt", 4): 0.4, ("shunt", 5): 0.0}

    def price(choice):
        return sum(prices.get(key, 0.05) for key in choice)

    expected = best(choices(2), price=price)
    result = advise(devices=town.devices(prices), move_price=0.05)
    assert ("shunt", 4) not in expected and agrees(result, expected, price=price(expected))


def test_a_file_of_limits_replaces_those_of_the_case_by_level_and_by_bus(tmp_path):
    (tmp_path / "limits.csv").write_text("at,vmin,vmax\n110kV,0.99,1.04\n4,,0.995\n")
    limits = {"vmin": np.repeat([0.95, 0.99], 3), "vmax": np.array([1.05, 1.05, 1.05, 0.995, 1.04, 1.04])}
    expected, result = best(choices(2), **limits), advise(voltage_limits=tmp_path / "limits.csv")
    assert expected != SHUNTS and agrees(result, expected, **limits)
    assert result.buses.column("vm_max").tolist() == limits["vmax"].tolist()


def test_the_chosen_rating_holds():
    rates = np.where(np.arange(1, 9) == 6, town.RATE_B, town.RATE_A)
    expected, result = best(choices(2), rates=rates), advise(rating="b")
    assert expected != SHUNTS and agrees(result, expected, rates=rates)
    (row,) = result.violations
    assert (row["element"], row["at"]) == ("branch", 6)
    assert row["before"] == pytest.approx(100 * flow({}).mva[5] / town.RATE_B)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"area": [7]}, "has no area, zone or country 7; it has .*area:1"),
        ({"lock": ["T9"]}, "no shunt, branch or unit in service that is called T9"),
        ({"lock": ["gen:3"]}, "called gen:3"),
        ({"voltage_limits": [{"at": "400kV", "vmin": 0.9}]}, "400 ?kV"),
        ({"voltage_limits": [{"at": 9, "vmin": 0.9}]}, "bus 9"),
        ({"voltage_limits": [{"at": 4, "vmin": 105}]}, "per unit"),
        ({"move_price": 1, "max_shunts": 1, "max_moves": None}, "price of moves cannot be combined"),
        ({"voltage_margin": -0.01}, "voltage_margin"),
        ({"reactive_margin": 0.7}, "reactive_margin"),
        ({"rating": "d"}, "rating"),
        ({"method": "paper"}, "knows only the paper's problems"),
    ],
)
def test_a_rule_that_cannot_hold_is_refused_with_its_cause(options, message):
    with pytest.raises(ropf.InputError, match=message):
        advise(**options)
