"""Days from files and profiles, with the rest of the rules, and what is stored of them."""

import threading
from dataclasses import replace

import pandapower as pp
import pytest
from pytest import approx

import ropf
from tests.advice import town
from tests.advice.test_actions import overloaded
from tests.scheduling.days import PROFILE, best_day, grid, schedule
from tests.search.test_secure import LISTED
from tests.switching import held_grid

pytestmark = pytest.mark.filterwarnings("ignore::ropf.CaseWarning")
LEVELS = (0.4, 1.0, 0.5)
LOOSE = {"gap": 0.5}


def town_day(networks=None, **options):
    networks = networks or [ropf.read_case(town.tables(level)) for level in LEVELS]
    return networks, schedule(networks, None, devices=town.devices(), taps=False, **LOOSE | options)


@pytest.fixture(scope="module")
def day():
    return town_day(max_moves=4)


def test_the_timetable_alone_gives_each_periods_losses_in_pypower(day):
    result, choice = day[1], {}
    for row, level in zip(result.periods, LEVELS, strict=True):
        choice |= town.choice_of(action for action in result.actions if action["period"] == row["period"])
        assert row["losses_mw"] == approx(town.flow(choice, level).losses, abs=1e-6)
        assert row["as_operated_losses_mw"] == approx(town.flow({}, level).losses, abs=1e-6)
    assert 0 < result.moves == len(result.actions) <= 4 and result.objective < result.as_operated_objective


def test_saved_cases_sort_by_time_and_hold_their_periods(day, tmp_path):
    paths = ropf.save_cases(*day, tmp_path / "day", ".m")
    assert paths == sorted(paths)
    assert [ropf.power_flow(ropf.read_case(path)).losses_mw for path in paths] == approx(
        day[1].periods.column("losses_mw")
    )


@pytest.mark.parametrize(
    "change",
    [
        lambda day: {"objective": day.objective - 0.01},
        lambda day: {"moves": day.moves - 1},
        lambda day: {"lower_bound": day.objective + 1},
        lambda day: {"actions": ropf.Table(list(day.actions)[1:])},
        lambda day: {"positions": ropf.Table(list(day.positions)[1:])},
        lambda day: {"states": ropf.Table([day.states[1], *list(day.states)[1:]])},
    ],
)
def test_check_catches_tampering(day, tmp_path, change):
    day[1].save(tmp_path / "day.json")
    stored = ropf.Schedule.load(tmp_path / "day.json")
    assert ropf.check(day[0], stored) == [] and ropf.check(day[0], replace(stored, **change(stored)))


def test_check_knows_the_order_of_the_cases(day):
    assert "other data in the period" in ropf.check(day[0][::-1], day[1])[0]


def test_a_device_that_is_absent_keeps_its_position():
    cases = [town.tables(1.0) for _ in range(3)]
    cases[1]["branch"][4, 10] = 0
    networks, options = [ropf.read_case(case) for case in cases], {"tap_range": (0.96, 1.04, 0.02), "max_moves": 2}
    result = schedule(networks, None, **LOOSE | options)
    paths = {row["id"]: row["positions"] for row in result.positions}
    assert paths[5][0] == paths[5][1] and result.violation < result.as_operated_violation


def test_networks_of_other_grids_and_too_many_periods_are_refused():
    with pytest.raises(ropf.InputError, match="case118 is not the grid of case9"):
        ropf.schedule([ropf.read_case("case9"), ropf.read_case("case118")])
    with pytest.raises(ropf.InputError, match=r"1,?000"):
        ropf.schedule(ropf.read_case("case9"), profile={"load": [1.0] * 1001})
    with pytest.raises(ropf.InputError, match="does not take MaxShunts"):
        ropf.schedule(ropf.read_case("case9"), ropf.MaxShunts(1), profile=PROFILE)


def test_a_stop_at_once_leaves_everything_alone():
    (stop := threading.Event()).set()
    result = schedule(grid(0, 0.1), stop=stop)
    assert (result.ending, result.moves) == ("stopped", 0) and result.objective == approx(result.as_operated_objective)


def test_a_checkpoint_keeps_the_timetable_and_the_bound(tmp_path):
    network, options = grid(0, 0.1), {"checkpoint": tmp_path / "day.json", "gap": 1e-2, "max_moves": 2}
    first, stop = schedule(network, **options), threading.Event()
    again = schedule(network, progress=lambda state: state.lower_bound and stop.set(), stop=stop, **options)
    assert first.moves and again.positions == first.positions and again.lower_bound == approx(first.lower_bound)
    assert again.nodes == first.nodes
    with pytest.raises(ropf.InputError, match="another"):
        schedule(network, **options | {"max_moves": 1})


def test_two_processes_find_the_best_day_and_count_the_periods():
    seen = []
    result = schedule(grid(0, 0.1), threads=2, gap=1e-2, progress=seen.append)
    assert result.lower_bound <= result.objective == approx(best_day(0, 0.1)[1], rel=1e-6)
    assert (3, 3) in {(state.periods_done, state.periods) for state in seen}


def test_each_period_counts_its_outages():
    network = grid(0, 0.03)
    result = schedule(network, {"load": [0.5, 0.8]}, contingencies=LISTED, max_moves=0, **LOOSE)
    for row, level in zip(result.periods, (0.5, 0.8), strict=True):
        flow = ropf.power_flow(network.with_load_scale(level), contingencies=LISTED)
        assert row["violation"] == approx(flow.violation + sum(flow.outages.column("violation")), abs=1e-6)
    assert result.secure is False


def test_a_branch_opens_for_the_hours_in_which_that_pays():
    result = schedule(held_grid(2, 0.01), {"load": [0.3, 1.0]}, switch_branches=[8, 9], taps=False, **LOOSE)
    assert "open" in result.actions.column("action") and result.violation < result.as_operated_violation


def test_pandapower_agrees_with_every_saved_period(tmp_path):
    pp.create_buses(net := pp.create_empty_network(), 3, [110, 20, 20], min_vm_pu=0.97, max_vm_pu=1.03)
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_line(net, 1, 2, 4, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_load(net, 2, 6, 3)
    network = ropf.read_case(net)
    result = schedule(network, {"load": [0.3, 1.6, 0.4]}, max_moves_each=2, **LOOSE)
    for path, state in zip(ropf.save_cases(network, result, tmp_path), result.states, strict=True):
        pp.runpp(net := pp.from_json(str(path)), numba=False)
        assert net.res_bus.vm_pu.to_numpy() == approx(state["vm"], abs=1e-6)
    assert result.moves


def test_a_period_without_a_power_flow_gets_the_moves_that_relieve_its_neighbour():
    networks, stop = [ropf.read_case(overloaded(level)) for level in (2, 3)], threading.Event()
    banks = [{"kind": "shunt", "at": bus, "low": 0, "high": 200, "step": 100, "now": 0} for bus in (3, 4)]
    options = {"devices": banks, "taps": False, "stop": stop, "progress": lambda state: state.objective and stop.set()}
    result = schedule(networks, None, **options)
    assert [row["as_operated_objective"] is None for row in result.periods] == [False, True] and result.objective
    assert "searches of a period" not in result.rules.column("name")
