import logging
import os
import socket
import sys
import time
from concurrent.futures import BrokenExecutor

import psutil
import pytest

import ropf
from ropf.cli import main
from ropf.workers.cluster import Cluster
from ropf.workers.losses import ExecutorLostError
from tests.cli.processes import eventually, have_ended
from tests.stored.test_version_3 import DAY, FOLDER, SECURE
from tests.workers.dask_cluster import dask_cluster


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    with dask_cluster(tmp_path_factory.mktemp("cluster")) as running:
        running.add_workers(1)
        yield running


@pytest.fixture
def cluster(dask):
    with Cluster(dask.address) as executor:
        yield executor


def test_equal_calls_are_separate_tasks(cluster):
    futures = [cluster.submit(os.urandom, 16) for _ in range(4)]
    assert len({future.result(60) for future in futures}) == 4


def test_a_call_raises_its_own_error(cluster):
    with pytest.raises(ValueError, match="invalid literal"):
        cluster.submit(int, "x", base=10).result(60)


def test_a_crash_breaks_one_call_only(cluster):
    with pytest.raises(BrokenExecutor):
        cluster.submit(os._exit, 1).result(60)
    assert cluster.submit(abs, -2).result(60) == 2


def test_cancelling_kills_a_running_call_and_frees_its_slot(cluster, tmp_path):
    runner = psutil.Process(cluster.submit(os.getpid).result(60))
    begun = tmp_path / "begun"
    future = cluster.submit(exec, f"open({str(begun)!r}, 'w').close(); import time; time.sleep(600)", {})
    eventually(begun.exists)
    assert future.cancel() and future.cancelled()
    eventually(lambda: have_ended([runner]), 60)
    assert cluster.submit(abs, -2).result(60) == 2


def test_a_search_on_the_cluster_reaches_the_optimum_of_one_process(dask, tmp_path, monkeypatch):
    submit, sent = Cluster.submit, []
    monkeypatch.setattr(Cluster, "submit", lambda *call: sent.append(submit(*call)) or sent[-1])
    line = f"solve case57 --max-shunts 1 --gap 1e-5 --time-limit 300 --threads 2 --scheduler {dask.address}"
    assert main([*line.split(), "--json", str(tmp_path / "r.json")]) == 0
    there = ropf.Result.load(tmp_path / "r.json")
    here = ropf.solve(ropf.read_case("case57"), ropf.MaxShunts(1), gap=1e-5, threads=1, time_limit=300)
    assert any(not future.cancelled() and future.exception() is None for future in sent)
    assert there.status == here.status == "optimal" and there.shunts == here.shunts
    assert there.objective == pytest.approx(here.objective, rel=1e-5)


def test_a_scheduler_needs_a_worker_and_its_loss_breaks_the_calls(tmp_path):
    with dask_cluster(tmp_path) as dask:
        with pytest.raises(ropf.InputError, match="has no worker"):
            Cluster(dask.address, timeout=8)
        dask.add_workers(1)
        with Cluster(dask.address, timeout=8) as cluster:
            future = cluster.submit(time.sleep, 600)
            dask.scheduler.kill()
            for lost in (future, cluster.submit(abs, 1)):
                assert isinstance(lost.exception(60), ExecutorLostError)
            assert f"scheduler at {dask.address} is lost" in str(future.exception())


@pytest.mark.parametrize("is_closed", [True, False])
def test_a_failed_write_logs_a_traceback_unless_the_connection_is_closed(dask, monkeypatch, caplog, is_closed):
    from distributed.comm import CommClosedError

    async def write(*_, **__):
        raise CommClosedError if is_closed else ValueError

    log = logging.getLogger("distributed.batched")
    monkeypatch.setattr(log, "handlers", [caplog.handler])
    with caplog.at_level(logging.INFO, log.name), Cluster(dask.address) as cluster:
        stream = cluster._client.scheduler_comm
        monkeypatch.setattr(stream.comm, "write", write)
        cluster.submit(abs, 1)
        eventually(stream.stopped.is_set)
    assert any(record.exc_info for record in caplog.records if record.name == log.name) != is_closed
    assert not log.filters


def test_a_scheduler_whose_workers_are_gone_breaks_the_calls_until_one_is_back(tmp_path, monkeypatch):
    monkeypatch.setattr("ropf.workers.cluster._VACANT_SECONDS", 2.0)
    with dask_cluster(tmp_path) as dask:
        dask.add_workers(1)
        with Cluster(dask.address) as cluster:
            dask.workers[0].kill()
            with pytest.raises(ExecutorLostError, match="for 2 s"):
                cluster.submit(abs, 1).result(60)
            dask.add_workers(1)
            eventually(lambda: cluster.submit(abs, 1).exception(60) is None)


def test_an_address_without_a_scheduler_is_bad_input():
    pytest.importorskip("distributed")
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(ropf.InputError, match="no Dask scheduler answers"):
            Cluster(f"tcp://127.0.0.1:{reserved.getsockname()[1]}", timeout=0.3)


def test_a_missing_package_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ropf.InputError, match="'dask' extra"):
        Cluster("unused")


@pytest.mark.parametrize("command", ["schedule", "advise"])
def test_periods_and_outages_on_the_cluster_give_what_one_process_does(cluster, monkeypatch, command):
    submit, sent, network = Cluster.submit, [], ropf.read_case(FOLDER / "night.m")
    monkeypatch.setattr(Cluster, "submit", lambda *call: sent.append(submit(*call)) or sent[-1])
    run, options = getattr(ropf, command), DAY if command == "schedule" else SECURE
    there, here = run(network, executor=cluster, **options), run(network, **options)
    assert any(not future.cancelled() and future.exception() is None for future in sent)
    assert there.status == "optimal" and there.objective == pytest.approx(here.objective, rel=1e-7)
