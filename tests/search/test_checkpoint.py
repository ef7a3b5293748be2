"""Checkpoints resume to the same optimum, and refuse what they cannot vouch for."""

import json
import random
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import psutil
import pytest

import ropf
from tests.grids import TIME_LIMIT, enumerated_cost, grid, solve

STORED = Path(__file__).parent / "data"
VARIANT, OPTIONS = ropf.MaxShunts(2), {"switchable": [19, 3, 55], "gap": 1e-5}

# Uses a worker, saves after every node, and waits to be killed at the given piece of news from the search.
VICTIM = """
import sys, time
import ropf, ropf.search.checkpoint, ropf.search.from_point, ropf.workers.executors

ropf.search.checkpoint.Checkpoint.is_due = lambda self: True
ropf.workers.executors.Workers.are_engaged = True
ropf.search.from_point.PointBounds.solve = lambda self: None
seen = set()

def progress(state):
    seen.add((state.nodes, state.objective))
    if state.nodes and len(seen) > int(sys.argv[3]):
        print(flush=True)
        time.sleep(60)

ropf.solve(ropf.read_case(sys.argv[1]), ropf.MaxShunts(2), gap=1e-5, threads=1, time_limit=60,
           checkpoint=sys.argv[2], progress=progress)
"""


@pytest.fixture(scope="module")
def network():
    return ropf.read_case(STORED / "grid.m")


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copy(STORED / "checkpoint_v1.json", tmp_path))


def is_optimal(network, result, optimum):
    assert ropf.check(network, result) == []
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-5))
    assert result.lower_bound <= optimum * (1 + 1e-7)


def stopped_after(nodes, *arguments, **options):
    stop = threading.Event()
    return solve(*arguments, stop=stop, progress=lambda state: state.nodes < nodes or stop.set(), **options)


@pytest.mark.parametrize("moment", random.Random(0).sample(range(2, 6), 2))
def test_a_killed_run_leaves_no_process_and_resumes_to_the_optimum(network, tmp_path, moment):
    path = tmp_path / "search.json"
    command = [sys.executable, "-c", VICTIM, STORED / "grid.m", path, str(moment)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as victim:
        try:
            assert victim.stdout.readline()
            workers = psutil.Process(victim.pid).children()
        finally:
            victim.kill()
    assert json.loads(path.read_text())["nodes"] >= 1
    result = solve(network, VARIANT, gap=1e-5, checkpoint=path)
    assert workers
    assert all(not w.is_running() or w.status() == psutil.STATUS_ZOMBIE for w in workers)
    is_optimal(network, result, enumerated_cost(network, VARIANT))


def test_a_setting_under_way_at_the_stop_is_solved_after_resuming(tmp_path):
    network, variant, path = grid(0), ropf.MaxShunts(1), tmp_path / "search.json"
    assert stopped_after(1, network, variant, checkpoint=path).objective is None
    is_optimal(network, solve(network, variant, checkpoint=path, gap=1e-5), enumerated_cost(network, variant))


def test_narrowed_ranges_and_cuts_survive_a_stop(tmp_path):
    network, variant, path = grid(0, "burning"), ropf.MaxShunts(2), tmp_path / "search.json"
    first = stopped_after(20, network, variant, checkpoint=path, gap=1e-6)
    content = json.loads(path.read_text())
    assert content["cut_buses"]
    assert any(entry.get("ranges") for entry in content["remaining"])
    second = stopped_after(40, network, variant, checkpoint=path, gap=1e-6)
    assert first.lower_bound < second.lower_bound <= enumerated_cost(network, variant)
    assert second.objective <= first.objective


def test_a_finished_search_resumes_without_another_node(network, tmp_path):
    first, second = (solve(network, VARIANT, checkpoint=tmp_path / "search.json") for _ in range(2))
    assert (second.status, second.nodes, second.lower_bound) == ("optimal", first.nodes, first.lower_bound)


def test_a_search_that_finished_with_a_wide_gap_resumes_with_a_valid_bound(network, tmp_path):
    solve(network, VARIANT, gap=0.1, checkpoint=tmp_path / "search.json")
    result = solve(network, VARIANT, gap=1e-5, checkpoint=tmp_path / "search.json")
    assert result.lower_bound <= enumerated_cost(network, VARIANT)
    assert ropf.check(network, result) == []


def test_a_version_1_checkpoint_resumes(network, stored):
    result = solve(network, VARIANT, checkpoint=stored, **OPTIONS)
    is_optimal(network, result, enumerated_cost(network, VARIANT, switchable=OPTIONS["switchable"]))
    assert result.nodes > json.loads((STORED / "checkpoint_v1.json").read_text())["nodes"] > 0


def refused(path, message, *arguments, **options):
    before = path.read_bytes()
    with pytest.raises(ropf.InputError, match=message):
        ropf.solve(*arguments, checkpoint=path, threads=1, time_limit=TIME_LIMIT, **OPTIONS | options)
    assert path.read_bytes() == before


def test_a_checkpoint_of_another_problem_is_refused_and_left_whole(network, stored):
    refused(stored, "max_shunts differs", network, ropf.MaxShunts(3))
    refused(stored, "the case differs", network.with_load_scale(1.001), VARIANT)
    refused(stored, "flow_limit differs", network, VARIANT, flow_limit="none")
    refused(stored, "needs the method 'bnb'", network, VARIANT, method="paper")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[: len(data) // 2], "not a ropf checkpoint"),
        (lambda data: b"[1, 2]", "not a ropf checkpoint"),
        (lambda data: bytes(range(256)), "checkpoint_v1.json"),
        (lambda data: data.replace(b'"bound": 2', b'"bound": 3'), "changed or damaged"),
        (lambda data: data.replace(b'"format_version": 1', b'"format_version": 99'), "newer ropf"),
    ],
    ids=["truncated", "other JSON", "binary", "raised bound", "newer"],
)
def test_a_damaged_checkpoint_is_refused_and_left_whole(network, stored, damage, message):
    stored.write_bytes(damage(stored.read_bytes()))
    refused(stored, message, network, VARIANT)
