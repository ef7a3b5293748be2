import csv
import os
import signal

import pytest

from tests.cli.processes import descendants, eventually, have_ended, started
from tests.workers.dask_cluster import dask_cluster

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

STUDY = 'cases = ["case14"]\nmethod = "local"\nmax_shunts = [0, 1]\nload_scale = [0.8, 0.85, 0.9, 0.95, 1.0]\n'
RUNS = 10


def stored(folder):
    """A run that was repeated would have a new file."""
    return {path.name: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.glob("runs/case*.json")}


def summary(folder):
    return list(csv.DictReader((folder / "summary.csv").read_text().splitlines()))


def test_signals_and_kills_lose_and_repeat_no_finished_run(tmp_path, tmp_path_factory):
    (tmp_path / "s.toml").write_text(STUDY)
    out, local = tmp_path / "out", "study s.toml --out out --workers 1"

    with started(local, tmp_path) as driver:
        eventually(lambda: stored(out))
        workers = descendants(driver)
        driver.send_signal(signal.SIGINT)
        assert driver.wait(60) == 1
    eventually(lambda: have_ended(workers), 60)
    interrupted = stored(out)
    assert [row["status"] for row in summary(out)].count("pending") == RUNS - len(interrupted) > 0

    with dask_cluster(tmp_path_factory.mktemp("cluster")) as dask:
        dask.add_workers(2)
        line = f"study s.toml --out out --scheduler {dask.address}"
        with started(line, tmp_path) as driver:
            eventually(lambda: len(stored(out)) > len(interrupted))
            driver.kill()
        driver_killed = stored(out)

        with started(line, tmp_path) as driver:
            eventually(lambda: len(stored(out)) > len(driver_killed))
            worker_killed, orphans = stored(out), descendants(dask.workers[0])
            dask.workers[0].kill()
            assert driver.wait(180) == 0
        assert orphans and have_ended(orphans)

    assert len(worker_killed) < RUNS == len(stored(out))
    assert interrupted.items() <= driver_killed.items() <= worker_killed.items() <= stored(out).items()
    assert [row["status"] for row in summary(out)] == ["feasible"] * RUNS
    # MATPOWER's runopf, at full load with the shunt on.
    assert float(summary(out)[-1]["objective"]) == pytest.approx(8081.53, rel=1e-4)


def test_a_study_whose_scheduler_dies_says_so_and_goes_on_here(tmp_path, tmp_path_factory):
    (tmp_path / "s.toml").write_text('cases = ["case9"]\nmethod = "local"\nload_scale = [0.8, 0.9, 1.0]\n')
    with dask_cluster(tmp_path_factory.mktemp("cluster")) as dask:
        dask.add_workers(1)
        with started(f"study s.toml --out out --scheduler {dask.address}", tmp_path) as driver:
            eventually((tmp_path / "out" / "summary.csv").exists)
            dask.scheduler.kill()
            _, said = driver.communicate(timeout=180)
    assert driver.returncode == 0 and [row["status"] for row in summary(tmp_path / "out")] == ["feasible"] * 3
    assert f"scheduler at {dask.address} is lost: going on with workers on this machine" in said
    assert "Traceback" not in said
