"""What advice says beside its optimum: the order, the worths, the prices, the cure; and what is done with a result."""

import itertools
import json
import threading
from dataclasses import replace

import numpy as np
import pytest

import ropf
from tests.advice import town
from tests.advice.town import advise, best, choice_of, choices, flow
from tests.grids import TIME_LIMIT

HEAVY = 1.9


@pytest.fixture(scope="module")
def heavy():
    """Two moves cannot cure this load."""
    return advise(HEAVY, set_points="counted", set_point_range=0.03)


@pytest.fixture(scope="module")
def network():
    return ropf.read_case(town.tables(HEAVY))


def test_the_least_violation_comes_before_the_losses():
    expected, result = best(choices(2), HEAVY), advise(HEAVY)
    least = flow(expected, HEAVY).violation()
    assert expected != min(choices(2), key=lambda choice: flow(choice, HEAVY).losses)
    assert (choice_of(result.actions), result.status) == (expected, "optimal")
    assert least - 1e-5 <= result.violation_bound <= result.violation == pytest.approx(least, abs=1e-6)
    for when, vm in (("before", flow({}, HEAVY).vm), ("after", flow(expected, HEAVY).vm)):
        listed = {row["at"]: row[when] for row in result.violations if row[f"violation_{when}"]}
        assert listed == pytest.approx({k + 1: vm[k] for k in np.flatnonzero(vm < 0.95)}, abs=1e-6)


def test_hard_limits_that_cannot_be_kept_are_proved_so_and_the_broken_ones_listed():
    result = advise(HEAVY, limits="hard")
    assert (result.status, len(result.actions)) == ("infeasible", 0)
    assert {row["at"] for row in result.violations} == set(np.flatnonzero(flow({}, HEAVY).vm < 0.95) + 1)


def test_it_says_how_many_moves_cure_what_is_left_and_least_k_finds_them():
    load = 1.8
    fewest = min(len(choice) for choice in choices(3) if flow(choice, load).violation() == 0)
    result = advise(load, max_moves=1)
    assert result.moves_to_cure == fewest == 3 and "With 3 moves, none would be left" in result.summary()
    assert advise(load, max_moves=3).moves_to_cure is None
    rules = {"devices": town.devices(), "set_points": "held", "limits": "soft", "objective": "losses", "threads": 1}
    found = ropf.solve_least_k(ropf.read_case(town.tables(load)), ropf.MaxMoves(1), ropf.GenMoves("case"), **rules)
    assert (found.problem["max_moves"], found.violation) == (fewest, 0)


def test_no_other_order_breaks_the_limits_less_on_the_way():
    limits = [{"at": 3, "vmax": 0.962}, {"at": "110kV", "vmin": 0.98}]
    bounds = {"vmin": np.repeat([0.95, 0.98], 3), "vmax": np.array([1.05, 1.05, 0.962, 1.05, 1.05, 1.05])}
    result = advise(HEAVY, max_moves=4, voltage_limits=limits, gap=0.05)
    steps = list(choice_of(result.actions).items())

    def on_the_way(order):
        return [flow(dict(order[: k + 1]), HEAVY).violation(**bounds) for k in range(len(order))]

    sums = [sum(on_the_way(order)) for order in itertools.permutations(steps)]
    assert result.actions.column("order").tolist() == [1, 2, 3, 4]
    assert result.actions.column("violation_after") == pytest.approx(on_the_way(steps), abs=1e-6)
    assert sums[0] == pytest.approx(min(sums), abs=1e-6) and max(sums) > 1.2 * min(sums)


@pytest.mark.parametrize("price", [0.0, 0.05])
def test_an_action_is_worth_what_leaving_it_out_costs(price):
    result = advise(HEAVY, move_price=price)
    choice = choice_of(result.actions)
    for row, key in zip(result.actions, choice, strict=True):
        without, after = flow({k: v for k, v in choice.items() if k != key}, HEAVY), flow(choice, HEAVY)
        assert row["worth"] == pytest.approx(without.losses - after.losses, abs=1e-6)
        assert row["relief"] == pytest.approx(without.violation() - after.violation(), abs=1e-6)


def test_the_marginal_prices_are_the_slopes_of_the_losses(heavy):
    def losses(bus, column, more):
        case = town.with_choice(choice_of(heavy.actions), HEAVY)
        case["bus"][bus, column] += more
        return town.flow_of(case).losses

    for name, column in (("price_per_mw", 2), ("price_per_mvar", 3)):
        slopes = [(losses(bus, column, 0.01) - losses(bus, column, -0.01)) / 0.02 for bus in range(6)]
        assert heavy.buses.column(name) == pytest.approx(slopes, abs=1e-6) and max(slopes) > 0.01


def test_with_a_free_dispatch_the_marginal_prices_are_those_of_pypowers_optimal_power_flow():
    from pypower.api import case30, ppoption, runopf

    solved = runopf(case30(), ppoption(VERBOSE=0, OUT_ALL=0, PDIPM_GRADTOL=1e-9, PDIPM_COMPTOL=1e-9))
    result = ropf.solve(ropf.read_case(case30()), ropf.FixedShunts(), threads=1)
    assert result.buses.column("price_per_mw") == pytest.approx(solved["bus"][:, 13], abs=1e-3)
    assert result.buses.column("price_per_mvar") == pytest.approx(solved["bus"][:, 14], abs=1e-3)


def overloaded(load, choice=()):
    """The reference unit has all that it needs, and the other gives no reactive power."""
    case = town.with_choice(dict(choice), load)
    case["gen"][0, [3, 8]], case["branch"][:, 5], case["bus"][5, 1] = 3000, 0, 1
    return case


def test_a_grid_without_a_power_flow_gets_advice_if_a_setting_has_one():
    banks = [{"kind": "shunt", "at": bus, "low": 0, "high": 200, "step": 100, "now": 0} for bus in (3, 4)]
    network = ropf.read_case(overloaded(3))
    assert not ropf.power_flow(network).converged
    result = ropf.advise(network, devices=banks, taps=False, set_points="held", threads=1, gap=0.01)
    assert result.as_operated_objective is None and ropf.check(network, result) == []
    assert "As operated, the power flow has no solution" in result.summary()
    assert any("power flow" in warning for warning in result.warnings)
    case = overloaded(3, choice_of(result.actions))
    assert result.buses.column("vm") == pytest.approx(town.flow_of(case).vm, abs=1e-6)


def test_a_grid_that_no_setting_saves_gets_no_advice_and_the_cause():
    result = ropf.advise(ropf.read_case(overloaded(9)), devices=town.devices(), taps=False, threads=1)
    assert (result.status, result.objective, len(result.actions)) == ("infeasible", None, 0)
    assert any("power flow" in warning for warning in result.warnings)


def edited(result, table, kind, **changes):
    rows = getattr(result, table)
    first = next(row for row in rows if kind in (row.get("kind"), None))
    return replace(result, **{table: ropf.Table(row | changes if row == first else row for row in rows)})


TAMPERINGS = {
    "a set point's value": lambda r: edited(r, "actions", "set point", to=228.0),
    "a set point's start": lambda r: edited(r, "actions", "set point", **{"from": 225.0}),
    "a set point's bus": lambda r: edited(r, "actions", "set point", bus=3),
    "a shunt's value": lambda r: edited(r, "actions", "shunt", to=20.0),
    "a shunt's position": lambda r: edited(r, "actions", "shunt", to_position=1),
    "a shunt's id": lambda r: edited(r, "actions", "shunt", id=5),
    "a verb": lambda r: edited(r, "actions", "set point", action="lower"),
    "no first action": lambda r: replace(r, actions=ropf.Table(r.actions[1:])),
    "no last action": lambda r: replace(r, actions=ropf.Table(r.actions[:-1])),
    "another action": lambda r: replace(r, actions=ropf.Table([*r.actions, r.actions[0] | {"kind": "tap", "id": 6}])),
    "the violation": lambda r: replace(r, violation=r.violation + 0.01),
    "its bound": lambda r: replace(r, violation_bound=r.violation + 0.01),
    "the losses before": lambda r: replace(r, as_operated_objective=r.as_operated_objective + 1),
    "a voltage before": lambda r: edited(r, "violations", None, before=0.949),
    "no broken limits": lambda r: replace(r, violations=ropf.Table()),
    "a narrower range": lambda r: replace(r, problem=r.problem | {"set_point_range": 0.001}),
    "a lock": lambda r: replace(r, problem=r.problem | {"lock": ["gen:1"]}),
    "fewer moves": lambda r: replace(r, problem=r.problem | {"max_moves": 1}),
}


@pytest.mark.parametrize("what", TAMPERINGS)
def test_check_catches_tampering(network, heavy, what):
    assert ropf.check(network, TAMPERINGS[what](heavy)) != []


def test_advice_survives_its_file(network, heavy, tmp_path):
    heavy.save(tmp_path / "result.json")
    loaded = ropf.Result.load(tmp_path / "result.json")
    assert loaded.to_dict() == heavy.to_dict() and ropf.check(network, loaded) == []


@pytest.mark.parametrize("phase", ["violation", "objective"])
def test_a_search_that_was_stopped_resumes_from_its_checkpoint(tmp_path, phase):
    stop, path = threading.Event(), tmp_path / "search.json"

    def watch(progress):
        if progress.nodes >= 2 and (progress.minimising == "violation") == (phase == "violation"):
            stop.set()

    first = advise(HEAVY, checkpoint=path, progress=watch, stop=stop)
    assert (first.status, first.ending) == ("feasible", "stopped") and json.loads(path.read_text())
    resumed = advise(HEAVY, checkpoint=path)
    assert (resumed.status, choice_of(resumed.actions)) == ("optimal", best(choices(2), HEAVY))
    again = advise(HEAVY, checkpoint=path)
    assert (again.status, again.nodes, again.actions) == ("optimal", resumed.nodes, resumed.actions)


@pytest.mark.parametrize("other", [{"limits": "hard"}, {"voltage_margin": 0.01}, {"lock": ["tap:6"]}, {"rating": "b"}])
def test_a_checkpoint_of_other_rules_is_refused(tmp_path, other):
    advise(HEAVY, max_moves=1, checkpoint=tmp_path / "search.json")
    with pytest.raises(ropf.InputError, match=f"a different problem .*{next(iter(other))} differs"):
        advise(HEAVY, max_moves=1, checkpoint=tmp_path / "search.json", **other)


def test_a_dead_island_is_named_as_the_cause_that_there_is_no_advice():
    case = town.tables()
    case["branch"][[5, 6], 10], case["gen"][1, 7] = 0, 0
    with pytest.warns(ropf.CaseWarning):
        result = ropf.advise(ropf.read_case(case), threads=1, time_limit=TIME_LIMIT)
    assert result.objective is None and "in the island of buses 5, 6, which is dead" in " ".join(result.warnings)
