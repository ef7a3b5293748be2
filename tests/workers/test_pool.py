"""The pool of killable processes, and the objects that stay resident in them."""

import os
import statistics
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor

import psutil
import pytest

from ropf.workers.pool import ProcessPool
from ropf.workers.resident import Resident

WAIT = 30


@pytest.fixture
def pool():
    with ProcessPool(2) as pool:
        yield pool


def run(pool, *call, **keywords):
    return pool.submit(*call, **keywords).result(WAIT)


def eventually(condition):
    deadline = time.monotonic() + WAIT
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)
    return condition()


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def busy(pool, marker):
    """A call that has begun, and does not end."""
    future = pool.submit(exec, f"open({str(marker)!r}, 'w').close(); import time; time.sleep(600)")
    assert eventually(marker.exists)
    return future


def test_values_errors_and_chatter_leave_the_worker_in_place(pool):
    pid = run(pool, os.getpid)
    assert run(pool, int, "ff", base=16) == 255
    assert run(pool, bytes, 3_000_000) == bytes(3_000_000)
    assert run(pool, os.write, 1, b"chatter") == 7
    with pytest.raises(ZeroDivisionError):
        run(pool, divmod, 1, 0)
    with pytest.raises(TypeError, match="pickle"):
        run(pool, memoryview, b"")
    with pytest.raises(RuntimeError, match="ValueError"):
        run(pool, exec, "raise ValueError(lambda: 0)")
    assert run(pool, os.getpid) == pid != os.getpid()


def test_a_worker_that_dies_costs_only_its_own_call(pool, tmp_path):
    other = busy(pool, tmp_path / "begun")
    with pytest.raises(BrokenExecutor):
        run(pool, os._exit, 1)
    assert run(pool, abs, -3) == 3
    assert not other.done()


def test_cancelling_a_running_call_kills_its_process(pool, tmp_path):
    process = psutil.Process(run(pool, os.getpid))
    assert busy(pool, tmp_path / "begun").cancel()
    assert eventually(lambda: has_ended(process))
    assert run(pool, os.getpid) != process.pid


def test_shutting_down_cancels_everything_and_leaves_no_process(tmp_path):
    with ProcessPool(1) as pool:
        pid = run(pool, os.getpid)
        running, queued = busy(pool, tmp_path / "begun"), pool.submit(abs, 1)
    assert running.cancelled() and queued.cancelled()
    assert not psutil.pid_exists(pid)
    with pytest.raises(RuntimeError, match="shut down"):
        pool.submit(abs, 1)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a child whose threads cannot run")
def test_a_worker_that_holds_the_gil_dies_with_its_parent():
    script = (
        "import os; from ropf.workers.pool import ProcessPool; pool = ProcessPool(1);"
        "print(pool.submit(os.getpid).result(), flush=True); pool.submit(sum, range(10**10)).result()"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        try:
            worker = psutil.Process(int(parent.stdout.readline()))
            idle = worker.cpu_times().user
            assert eventually(lambda: worker.cpu_times().user > idle + 0.05)
        finally:
            parent.kill()
    assert eventually(lambda: has_ended(worker))


@pytest.mark.skipif(os.name != "posix", reason="kills with a signal")
def test_a_busy_worker_ends_with_its_parent_without_the_kernels_help(tmp_path):
    begun = tmp_path / "begun"
    call = (
        "import ctypes, os, sys, time; sys.platform == 'linux' and ctypes.CDLL(None).prctl(1, 0);"
        f"open({str(begun)!r}, 'w').close(); time.sleep(60)"
    )
    script = f"from ropf.workers.pool import ProcessPool; ProcessPool(1).submit(exec, {call!r}, {{}}).result()"
    with subprocess.Popen([sys.executable, "-c", script]) as parent:
        try:
            assert eventually(begun.exists)
            (worker,) = psutil.Process(parent.pid).children()
        finally:
            parent.kill()
    assert eventually(lambda: has_ended(worker))


def test_during_a_call_nothing_reads_a_pipe_and_standard_input_is_none(pool):
    """On Windows a read that waits on standard input deadlocks the loading of BLAS."""
    stacks = "[f.f_code.co_name for f in __import__('sys')._current_frames().values()]"
    assert "receive" not in run(pool, eval, stacks, {})
    assert os.path.samestat(run(pool, os.fstat, 0), os.stat(os.devnull))


@pytest.mark.parametrize("library", ["OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM", "RAYON_NUM"])
def test_a_worker_gives_each_library_one_thread(library, pool, monkeypatch):
    monkeypatch.setenv(f"{library}_THREADS", "8")
    assert run(pool, os.getenv, f"{library}_THREADS") == "1"


def test_a_start_up_file_that_prints_does_not_garble_the_answers(pool, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('Welcome!\\nno line end', end='', flush=True)")
    monkeypatch.syspath_prepend(tmp_path)
    assert run(pool, abs, -3) == 3


def test_an_error_brings_along_where_in_the_worker_it_arose(pool):
    error = pool.submit(statistics.mean, []).exception(WAIT)
    assert "statistics.py" in error.__notes__[0]


def test_a_pool_needs_a_process():
    with pytest.raises(ValueError, match="at least one"):
        ProcessPool(0)


def test_a_resident_is_built_once_in_each_process_and_thread(pool):
    resident = Resident(os.urandom, 16)
    with ThreadPoolExecutor(1) as thread:
        copies = [(run(executor, resident.get), run(executor, resident.get)) for executor in (pool, thread)]
    copies.append((resident.get(), resident.get()))
    assert all(first == second for first, second in copies)
    resident.release()
    assert len({resident.get(), *(first for first, _ in copies)}) == 4


@pytest.mark.parametrize(
    ("size", "kept"), [(100, [True] * 4), (400_000, [True] * 3 + [False]), (2_000_000, [True, True, False, False])]
)
def test_residents_are_kept_as_far_as_their_memory_allows(size, kept, monkeypatch):
    monkeypatch.setattr("ropf.workers.resident._KEPT_BYTES", 1e6)
    residents = [Resident(os.urandom, size) for _ in range(4)]
    built = [resident.get() for resident in residents]
    assert [residents[k].get() == built[k] for k in (3, 2, 1, 0)] == kept


def test_a_resident_takes_the_place_of_the_one_that_it_replaces():
    old = Resident(os.urandom, 16)
    first = old.get()
    assert Resident(os.urandom, 16, replaces=old).get() != first
    assert old.get() != first


def test_a_cancelled_call_that_ends_in_time_leaves_its_process_to_the_next(pool, tmp_path, monkeypatch):
    monkeypatch.setattr("ropf.workers.pool._GRACE_SECONDS", 600.0)
    pid, begun, go = run(pool, os.getpid), tmp_path / "begun", tmp_path / "go"
    script = f"import os, time\nopen({str(begun)!r}, 'w')\nwhile not os.path.exists({str(go)!r}): time.sleep(0.01)"
    future = pool.submit(exec, script)
    assert eventually(begun.exists) and future.cancel()
    following = pool.submit(os.getpid)
    go.touch()
    assert following.result(60) == pid
