"""Worker processes start only for Ipopt and for real trees, and a solve without them can still be stopped."""

import itertools
import threading
import time

import pytest

import ropf
from ropf.local.newton.termination import Termination
from ropf.workers import pool


@pytest.fixture
def launched(monkeypatch):
    processes, launch = [], pool.launch
    monkeypatch.setattr(pool, "launch", lambda: processes.append(launch()) or processes[-1])
    monkeypatch.setattr("ropf.search.run.available_threads", lambda: 2)
    return processes


def solve(**options):
    return ropf.solve(ropf.read_case("case57"), ropf.MaxShunts(1), gap=1e-5, **options)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_small_tree_starts_no_process_and_leaves_no_thread(threads, launched, monkeypatch):
    monkeypatch.setattr("ropf.workers.executors.START_SECONDS", 60.0)
    result = solve(threads=threads)
    assert (result.status, launched) == ("optimal", []) and result.nodes > 1
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("ropf")]


def test_a_tree_goes_to_workers_once_they_are_worth_their_start(launched, monkeypatch):
    monkeypatch.setattr("ropf.workers.executors.START_SECONDS", 1e-9)
    assert solve(threads=2).status == "optimal"
    assert launched and all(process.poll() is not None for process in launched)


def test_where_our_newton_method_fails_ipopt_takes_over_in_one_worker(launched, monkeypatch):
    expected = solve(threads=1)
    monkeypatch.setattr("ropf.local.newton.step.Linearisation.factor", lambda *_: False)
    result = solve(threads=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected.objective, rel=1e-7))
    assert (len(launched), result.warnings) == (1, expected.warnings)


@pytest.mark.parametrize("ending", ["stopped", "time_limit"])
def test_a_local_solve_that_would_never_end_is_stopped_between_its_iterations(ending, launched, monkeypatch):
    stop, iterations = threading.Event(), itertools.count()

    def never(*_):
        if next(iterations) == 2 and ending == "stopped":
            stop.set()
        time.sleep(0.05)
        return False

    monkeypatch.setattr(Termination, "is_finished", never)
    result = solve(threads=1, stop=stop, time_limit=0.5 if ending == "time_limit" else None)
    assert (result.ending, launched) == (ending, [])
