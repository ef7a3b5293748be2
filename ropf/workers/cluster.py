"""An executor on a Dask cluster.

Dask cannot stop a task that has begun. So each thread of a Dask worker passes its calls to a process of its
own, and kills that process when the call is cancelled or its caller is gone. A solver that holds the GIL or
crashes then does no harm to the Dask worker either.
"""

import logging
import pickle
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, InvalidStateError, wait
from contextlib import suppress
from typing import Any

import ropf
from ropf.errors import InputError, require
from ropf.workers.losses import ExecutorLostError, WorkerLostError
from ropf.workers.pool import ProcessPool

_POLL_SECONDS = 0.2
_WATCH_SECONDS = 1.0
# Long enough for Dask to replace a worker that died.
_VACANT_SECONDS = 30.0
_own = threading.local()
_WRITE_LOG = logging.getLogger("distributed.batched")


class Cluster(Executor):
    """Runs calls on the workers of a Dask scheduler. Calls and answers travel as pickles, never as files.

    Dask repeats a call whose worker dies. A call that it gives up raises `BrokenExecutor`, and so does every call
    while the scheduler is lost or has had no worker for 30 seconds. Use the object in a `with` block.

    Attributes:
        slots: How many calls the workers could run at once when the connection was made.
    """

    def __init__(self, address: str, *, timeout: float = 10.0) -> None:
        """Raises `InputError` unless a scheduler and a fit worker appear within `timeout` seconds."""
        distributed = require("distributed", "dask", "a Dask scheduler")
        if not address.strip():
            raise InputError("the scheduler's address is empty: give one such as tcp://127.0.0.1:8786")
        try:
            self._client = distributed.Client(address, timeout=timeout, set_as_default=False)
        except Exception as error:  # The class depends on what is wrong with the address.
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
        self._pending: set[Future[Any]] = set()
        try:
            self.slots = self._count_slots(address, timeout)
        except BaseException:
            self._client.close()
            raise
        self._address, self._closed = address, threading.Event()
        self._vacancy: str | None = None
        _WRITE_LOG.addFilter(self._is_news)
        threading.Thread(target=self._watch, daemon=True).start()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        import dask

        # The future stays pending while it runs, because only a pending one can be cancelled.
        future: Future[Any] = Future()
        call = pickle.dumps((fn, args, kwargs))
        if cause := self._loss():
            future.set_exception(ExecutorLostError(cause))
            return future
        try:
            # A large case makes a large call, which is as it should be.
            with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
                task = self._client.submit(_relay, call, key=f"ropf-{uuid.uuid4().hex}")
        except Exception as error:
            future.set_exception(ExecutorLostError(self._loss() or f"the Dask scheduler refuses calls ({error})"))
            return future

        def forget(_: Future[Any]) -> None:
            self._pending.discard(future)
            task.release()

        self._pending.add(future)
        future.add_done_callback(forget)
        task.add_done_callback(lambda _: self._settle(future, task))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Cancel what is pending and disconnect. The cluster goes on."""
        self._closed.set()
        for future in list(self._pending):
            future.cancel()
        # A client that is closed while it tries to connect again logs tracebacks, about a loss that has been told.
        log, is_connected = logging.getLogger("distributed.client"), self._client.status == "running"
        log.addFilter(only_if_connected := lambda _: is_connected)
        try:
            self._client.close()
        finally:
            log.removeFilter(only_if_connected)
            _WRITE_LOG.removeFilter(self._is_news)

    def _is_news(self, record: logging.LogRecord) -> bool:
        """A write to a closed connection logs a traceback, about a loss that the calls report."""
        from distributed.comm import CommClosedError

        return not (record.exc_info and isinstance(record.exc_info[1], CommClosedError))

    def _loss(self) -> str | None:
        """Why no call can be answered, if none can."""
        if self._client.status != "running":
            return f"the connection to the Dask scheduler at {self._address} is lost"
        return self._vacancy

    def _watch(self) -> None:
        """Dask lets a call wait for ever on a scheduler that hangs or has no worker."""
        staffed = time.monotonic()
        while not self._closed.wait(_WATCH_SECONDS):
            lack = "had no worker"
            try:
                if self._client.nthreads(callback_timeout=_VACANT_SECONDS):
                    staffed = time.monotonic()
            except Exception:  # The class depends on how the connection broke.
                lack = "not answered"
            is_vacant = time.monotonic() - staffed >= _VACANT_SECONDS
            vacancy = f"the Dask scheduler at {self._address} has {lack} for {_VACANT_SECONDS:g} s"
            self._vacancy = vacancy if is_vacant else None
            if cause := self._loss():
                for future in list(self._pending):
                    with suppress(InvalidStateError):
                        future.set_exception(ExecutorLostError(cause))

    def _settle(self, future: Future[Any], task: Any) -> None:
        if future.done():
            return
        # The call's own error is part of the answer, so one that is raised here is the cluster's.
        try:
            succeeded, value = pickle.loads(task.result())
        except ExecutorLostError as error:
            succeeded, value = False, ExecutorLostError(f"on the Dask cluster, {error}")
        except Exception as error:
            cause, succeeded = self._loss(), False
            value = ExecutorLostError(cause) if cause else WorkerLostError(f"the Dask cluster lost a call: {error}")
        with suppress(InvalidStateError):
            future.set_result(value) if succeeded else future.set_exception(value)

    def _count_slots(self, address: str, timeout: float) -> int:
        try:
            self._client.wait_for_workers(1, timeout=timeout)
        except TimeoutError:
            raise InputError(
                f"the Dask scheduler at {address} has no worker: start one with 'dask worker {address}'"
            ) from None
        try:
            releases = self._client.run(_release)
        except Exception as error:
            raise InputError(f"a worker of the Dask scheduler at {address} cannot run ropf: {error}") from None
        for worker, release in releases.items():
            if release != _release():
                raise InputError(f"the Dask worker at {worker} has ropf {release}, and this is {_release()}")
        return max(sum(self._client.nthreads().values()), 1)


def _release() -> str:
    return ropf.__version__


def _relay(call: bytes) -> bytes:
    """Runs in a thread of a Dask worker."""
    from distributed import get_worker

    worker = get_worker()
    state = worker.state.tasks[worker.get_current_task()]
    if not hasattr(_own, "pool"):
        _own.pool = ProcessPool(1)
    future = _own.pool.submit(_answer, call)
    while not wait([future], _POLL_SECONDS).done:
        if state.state == "cancelled" or worker.status.name in ("closing", "closed"):
            future.cancel()
            raise BrokenExecutor("the call was cancelled")
    return future.result()


def _answer(call: bytes) -> bytes:
    """Runs in the thread's own process, so that the Dask worker unpickles nothing of ropf's."""
    try:
        function, arguments, keywords = pickle.loads(call)
        return pickle.dumps((True, function(*arguments, **keywords)))
    except Exception as error:
        return pickle.dumps((False, error))
