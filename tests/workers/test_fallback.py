"""Going on with a second executor, and saying so once."""

import os
import sys
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor

import psutil
import pytest

from ropf.bnb.tasks import Inline
from ropf.workers.fallback import Fallback
from ropf.workers.losses import ExecutorLostError
from ropf.workers.pool import ProcessPool
from tests.cli.processes import eventually, have_ended


class Silent(Executor):
    """Leaves its calls for the test to end."""

    def __init__(self):
        self.futures = []

    def submit(self, fn, /, *args):
        self.futures.append(Future())
        return self.futures[-1]


def test_a_final_loss_is_told_once_and_every_unanswered_call_is_sent_again():
    first, told = Silent(), []
    with Fallback(first, ThreadPoolExecutor(1), told.append) as executor:
        futures = [executor.submit(abs, -k) for k in range(4)]
        first.futures[0].set_result("first")
        futures[3].cancel()
        first.futures[1].set_exception(ExecutorLostError("the roof fell in"))
        assert told == ["the roof fell in: going on with workers on this machine"]
        assert [future.result(30) for future in (*futures[:3], executor.submit(abs, -4))] == ["first", 1, 2, 4]
    assert [future.cancelled() for future in first.futures] == [False, False, True, True] and len(told) == 1


def test_an_executor_that_refuses_calls_is_replaced():
    first, told = ThreadPoolExecutor(1), []
    first.shutdown()
    executor = Fallback(first, Inline(), told.append)
    assert executor.submit(int, "ff", base=16).result(30) == 255
    assert isinstance(executor.submit(divmod, 1, 0).exception(30), ZeroDivisionError)
    assert len(told) == 1 and "refuses calls (cannot schedule new futures after shutdown)" in told[0]


@pytest.mark.parametrize("lose", [Future.cancel, lambda future: future.set_exception(BrokenExecutor())])
def test_an_executor_that_loses_four_calls_in_a_row_is_replaced(lose):
    first, told, lost = Silent(), [], []
    executor = Fallback(first, Inline(), told.append)
    for end in (*[lose] * 3, lambda future: future.set_result(1), *[lose] * 4):
        future = executor.submit(abs, -1)
        end(first.futures[-1])
        lost.append(isinstance(future.exception(30), BrokenExecutor))
    assert lost == [True, True, True, False] * 2 and len(told) == 1


def test_a_call_that_kills_its_worker_is_never_run_in_this_process():
    told = []
    with Fallback(ProcessPool(1), Inline(), told.append) as executor:
        for _ in range(4):
            with pytest.raises(BrokenExecutor):
                executor.submit(exec, f"import os; os.getpid() == {os.getpid()} or os._exit(1)", {}).result(30)
    assert told == []


@pytest.mark.parametrize("fault", ["no interpreter", "missing interpreter", "broken numpy"])
def test_calls_run_here_if_workers_cannot_start(fault, tmp_path, monkeypatch):
    if fault == "broken numpy":
        (tmp_path / "numpy.py").write_text("raise SystemExit(3)")
        monkeypatch.syspath_prepend(tmp_path)
    else:
        monkeypatch.setattr(sys, "executable", "" if fault == "no interpreter" else str(tmp_path / "python"))
        monkeypatch.setattr(sys, "_base_executable", sys.executable)
    told = []
    with Fallback(ProcessPool(2), Inline(), told.append) as executor:
        futures = [executor.submit(os.getpid) for _ in range(3)]
        assert {future.result(30) for future in futures} == {os.getpid()}
    assert len(told) == 1 and told[0].startswith("worker processes cannot start") and "this process" in told[0]


@pytest.mark.parametrize("on_second", [False, True])
def test_cancelling_kills_the_process(on_second, tmp_path):
    refusing, begun = ThreadPoolExecutor(1), tmp_path / "begun"
    refusing.shutdown()
    pair = (refusing, ProcessPool(1)) if on_second else (ProcessPool(1), refusing)
    with Fallback(*pair, lambda _: None) as executor:
        runner = psutil.Process(executor.submit(os.getpid).result(30))
        future = executor.submit(exec, f"open({str(begun)!r}, 'w').close(); import time; time.sleep(600)", {})
        eventually(begun.exists)
        assert future.cancel()
        eventually(lambda: have_ended([runner]))
