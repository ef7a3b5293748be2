"""Time limits, requests to stop and lost workers."""

import math
import sys
import threading

import psutil
import pytest

import ropf
from ropf.bnb import Search
from tests.grids import enumerated_cost, grid, solve

NETWORK, VARIANT = grid(0, "weak"), ropf.MaxShunts(2)


@pytest.fixture(scope="module")
def optimum():
    return enumerated_cost(NETWORK, VARIANT)


@pytest.fixture(autouse=True)
def workers():
    """Lists the processes that the test has started; none may be left at its end."""
    earlier = set(psutil.Process().children())

    def started():
        return [child for child in psutil.Process().children() if child not in earlier]

    yield started
    assert started() == []


def once(action, workers, nodes):
    """A progress callback that acts on all workers, the first time there are any after this many nodes."""

    def progress(state):
        if not progress.done and state.nodes >= nodes:
            for worker in workers():
                action(worker)
                progress.done = True

    progress.done = False
    return progress


@pytest.mark.parametrize(("threads", "nodes"), [(1, 1), (1, 2), (2, 2)])
def test_a_killed_worker_changes_no_answer(optimum, workers, threads, nodes):
    progress = once(psutil.Process.kill, workers, nodes)
    result = solve(NETWORK, VARIANT, threads=threads, gap=1e-5, progress=progress)
    assert progress.done
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-5))


def test_a_killed_worker_changes_no_answer_of_the_local_method(workers):
    killed = set()

    def kill_two(_):
        """The first dies while it loads the solver, and the second with the job."""
        for worker in workers()[: 2 - len(killed)]:
            worker.kill()
            killed.add(worker.pid)

    result = solve(NETWORK, VARIANT, method="local", progress=kill_two)
    assert len(killed) == 2
    assert result.objective == solve(NETWORK, VARIANT, method="local").objective


@pytest.mark.parametrize("nodes", [0, 2], ids=["while it starts", "in the tree"])
def test_a_hung_worker_changes_no_answer(optimum, workers, monkeypatch, nodes):
    monkeypatch.setitem(Search.run.__kwdefaults__, "patience", 1.5)
    monkeypatch.setattr("ropf.search.session._PATIENCE_SECONDS", 1.5)
    monkeypatch.setattr("ropf.bnb.tasks._HUNG_FACTOR", 2)
    progress = once(psutil.Process.suspend, workers, nodes)
    result = solve(NETWORK, VARIANT, gap=1e-5, progress=progress, time_limit=12)
    assert progress.done
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-5))


@pytest.mark.parametrize("method", ["bnb", "paper"])
def test_the_time_limit_ends_a_run_whose_local_solver_never_returns(optimum, workers, method):
    def freeze(_):
        for worker in workers():
            worker.suspend()

    result = solve(NETWORK, VARIANT, method=method, time_limit=0.3, progress=freeze)
    assert (result.status, result.ending) == ("unknown", "time_limit")
    assert (result.lower_bound or -math.inf) <= optimum


@pytest.mark.parametrize("method", ["bnb", "paper", "rounding", "local"])
def test_a_run_that_is_stopped_at_once_claims_nothing(optimum, method):
    (stop := threading.Event()).set()
    result = solve(NETWORK, VARIANT, method=method, stop=stop)
    assert (result.status, result.ending) == ("unknown", "stopped")
    assert (result.lower_bound or -math.inf) <= optimum


def test_a_run_that_is_stopped_at_its_first_point_returns_it(optimum):
    stop = threading.Event()
    result = solve(NETWORK, VARIANT, gap=0, stop=stop, progress=lambda state: state.objective and stop.set())
    assert (result.status, result.ending) == ("feasible", "stopped")
    assert result.lower_bound <= optimum
    assert ropf.check(NETWORK, result) == []


def test_an_error_in_the_callback_is_raised_and_leaves_no_process():
    with pytest.raises(SystemExit):
        solve(NETWORK, VARIANT, progress=lambda state: state.nodes and sys.exit())
