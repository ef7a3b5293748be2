"""Whole solves whose workers are lost: they say so, and reach what an undisturbed solve reaches."""

import os
import sys
import warnings
from concurrent.futures import Executor, ThreadPoolExecutor

import pytest

import ropf
from ropf.workers.pool import ProcessPool
from tests.workers.dask_cluster import dask_cluster


def solve(**options):
    return ropf.solve(ropf.read_case("case57"), ropf.MaxShunts(1), gap=1e-5, time_limit=120, **options)


@pytest.fixture(scope="module")
def undisturbed():
    return solve(threads=1)


@pytest.fixture
def check(undisturbed):
    """Solves, and expects one warning of this cause, given while the search still runs."""

    def solve_despite(cause, on_progress=lambda _: None, **options):
        told_in_time = []

        def progress(state):
            on_progress(state)
            told_in_time[:] = [str(warning.message) for warning in told]

        with warnings.catch_warnings(record=True) as told:
            warnings.simplefilter("always")
            result = solve(threads=2, progress=progress, **options)
        assert (result.status, result.ending, result.shunts) == ("optimal", "finished", undisturbed.shunts)
        assert result.objective == pytest.approx(undisturbed.objective, rel=1e-5)
        assert [sum(cause in text for text in texts) for texts in (told_in_time, result.warnings)] == [1, 1]

    return solve_despite


def test_a_search_whose_scheduler_dies_goes_on_with_local_workers(check, tmp_path):
    with dask_cluster(tmp_path) as dask:
        dask.add_workers(1)
        with ropf.Cluster(dask.address) as cluster:
            cause = f"the Dask scheduler at {dask.address} is lost: going on with workers on this machine"
            check(cause, lambda state: state.nodes and dask.scheduler.kill(), executor=cluster)


def test_a_search_whose_executor_refuses_calls_goes_on_with_local_workers(check):
    executor = ThreadPoolExecutor(1)
    executor.shutdown()
    check("the executor refuses calls", executor=executor)


def test_a_search_whose_workers_cannot_start_goes_on_in_its_own_process(check, tmp_path, monkeypatch):
    for name in ("executable", "_base_executable"):
        monkeypatch.setattr(sys, name, str(tmp_path / "python"))
    monkeypatch.setattr("ropf.workers.executors.START_SECONDS", 0.0)
    check("worker processes cannot start")


def test_nodes_that_kill_every_worker_stay_in_the_checkpoint(undisturbed, tmp_path):
    class Fatal(Executor):
        def submit(self, *_):
            return pool.submit(os._exit, 1)

    checkpoint = tmp_path / "search.ckpt"
    with ProcessPool(1) as pool, warnings.catch_warnings(action="ignore"):
        first = solve(threads=2, executor=Fatal(), checkpoint=checkpoint)
    assert first.status != "optimal" and "worker" in first.summary()
    second = solve(threads=1, checkpoint=checkpoint)
    assert second.status == "optimal" and second.objective == pytest.approx(undisturbed.objective, rel=1e-5)
