"""The search closes gaps that the relaxation keeps, and says so when it gives up."""

import json
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ropf
from benchmarks.small_grids import multi_start, small_grid
from tests.grids import solve
from tests.search.test_checkpoint import stopped_after

LOCAL_OPTIMUM = Path(__file__).parent / "data" / "local_optimum.m"
# The cost of its better point, as the file states it.
BEST = -13900.96
# A verified point may miss its limits by 1e-6 per unit, and so cost this share less than the exact optimum.
SLACK = 1e-6

pytestmark = pytest.mark.usefixtures("no_workers")


def closes_on(network, result, known):
    assert (result.status, result.gave_up, ropf.check(network, result)) == ("optimal", None, [])
    assert max(filter(None, result.history.column("lower_bound"))) <= known + SLACK * abs(known)


@pytest.mark.parametrize("options", [{"time_limit": None}, {"threads": 2}, {"solver": "clarabel"}], ids=str)
def test_the_better_of_two_local_optima_is_found_and_proved(options):
    network = ropf.read_case(LOCAL_OPTIMUM)
    result = solve(network, **options)
    closes_on(network, result, BEST)
    assert result.objective == pytest.approx(BEST, abs=0.01)


@pytest.mark.parametrize(("name", "published"), [("case3_lmbd__api", 11242), ("case3_lmbd__sad", 5959.3)])
def test_pglibs_three_buses_close_on_the_librarys_point(name, published):
    result = solve(ropf.read_case(f"pglib_opf_{name}"))
    assert (result.status, result.objective) == ("optimal", pytest.approx(published, rel=5e-5))


@pytest.mark.parametrize("seed", [1, 6, 18, 21])
def test_a_grid_with_prices_of_both_signs_closes_below_multi_start(seed):
    network = small_grid(seed)
    result = solve(network)
    assert result.nodes > 5
    closes_on(network, result, multi_start(network, 8))


def test_an_angle_limit_binds_though_its_range_is_wider_than_half_a_turn():
    network = ropf.read_case(LOCAL_OPTIMUM)
    limits = {"angle_min": np.array([-3.5, -np.inf, -np.inf]), "angle_max": np.array([-0.02, np.inf, np.inf])}
    network = replace(network, branches=replace(network.branches, **limits))
    result = solve(network)
    closes_on(network, result, multi_start(network, 8))
    assert result.objective > BEST + 2


def test_a_grid_that_only_the_relaxation_can_serve_is_proved_infeasible():
    """The units must make 60 MW more than the loads take. Within their ratings, the lines lose under 18 MW."""
    network = ropf.read_case(LOCAL_OPTIMUM)
    least = np.array([2.0, 1.5, 2.0])
    network = replace(network, generators=replace(network.generators, pmin=least))
    assert ropf.bound(network, cuts="none", threads=1).status == "optimal"
    assert solve(network).status == "infeasible"


def test_a_stall_ends_only_a_search_without_a_time_limit_and_that_can_resume(monkeypatch, tmp_path):
    monkeypatch.setattr("ropf.search.rules.stall.StallDetection.has_stalled", lambda *_: True)
    network, path = ropf.read_case(LOCAL_OPTIMUM), tmp_path / "search.json"
    stalled = solve(network, time_limit=None, checkpoint=path)
    assert (stalled.status, stalled.gave_up.split(";")[0]) == ("feasible", "progress had stalled")
    closes_on(network, solve(network, checkpoint=path), BEST)


def test_a_search_that_makes_too_little_progress_for_its_work_stalls(monkeypatch):
    for name, value in (("_WINDOW_SOLVES", 10), ("_WINDOW_SECONDS", 0.0), ("_PROGRESS", 10.0)):
        monkeypatch.setattr(f"ropf.search.rules.stall.{name}", value)
    assert "stalled" in solve(small_grid(2), time_limit=None).gave_up


def test_tightened_ranges_are_saved_as_soon_as_their_round_ends(tmp_path):
    """The nodes are the root, the root with cuts, and the round."""
    stopped_after(3, ropf.read_case("pglib_opf_case3_lmbd__api"), checkpoint=tmp_path / "search.json")
    node, *closed = json.loads((tmp_path / "search.json").read_text())["remaining"]
    assert node["ranges"]
    assert all("ranges" not in part for part in closed)


def test_the_ranges_of_flows_come_back_from_a_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr("ropf.search.checkpoint.Checkpoint.is_due", lambda _: True)
    network, path, stop = ropf.read_case("pglib_opf_case60_c__sad"), tmp_path / "search.json", threading.Event()

    def saved():
        remaining = json.loads(path.read_text())["remaining"] if path.exists() else []
        return sorted(tuple(each) for entry in remaining for each in entry.get("ranges", []))

    def has_flows():
        return any(kind in ("p", "q", "angle") for kind, *_ in saved())

    solve(network, ropf.FixedShunts(), checkpoint=path, stop=stop, progress=lambda _: has_flows() and stop.set())
    before = saved()
    assert solve(network, ropf.FixedShunts(), checkpoint=path, stop=stop).status == "feasible"
    assert has_flows()
    assert saved() == before
    # PGLib prints 1.1350e+05.
    closes_on(network, solve(network, ropf.FixedShunts(), checkpoint=path), 1.13505e5)


def test_tightening_and_restarts_repeat_bit_for_bit():
    first, second = (solve(small_grid(21), time_limit=None) for _ in range(2))
    assert (first.lower_bound, first.nodes, first.buses) == (second.lower_bound, second.nodes, second.buses)


@pytest.mark.parametrize("threads", [1, 2])
def test_moments_close_a_gap_in_fewer_nodes_and_never_pass_the_librarys_point(threads, monkeypatch):
    network = ropf.read_case("pglib_opf_case24_ieee_rts__sad")
    monkeypatch.setattr("ropf.search.rules.moments._FIRST_SECONDS", 1e9)
    monkeypatch.setattr("ropf.search.rules.moments._MOST_SECONDS", 1e9)
    without = solve(network, ropf.FixedShunts(), threads=threads)
    monkeypatch.undo()
    monkeypatch.setattr(
        "ropf.search.rules.stall.StallDetection.count", lambda stall, _: setattr(stall, "total", stall.total + 9)
    )
    result = solve(network, ropf.FixedShunts(), threads=threads)
    # PGLib prints 7.6918e+04.
    closes_on(network, result, 76918.5)
    assert result.nodes < without.nodes
