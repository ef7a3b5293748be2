"""An executor whose calls can be killed one at a time.

The standard process pool cannot stop a running call, breaks as a whole when one worker dies, and imports the
caller's main script again in each worker. A time limit on Ipopt needs the first, and a library can afford
neither of the others.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, InvalidStateError
from contextlib import suppress
from typing import Any

from ropf.workers.serve import receive, send

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1")


class WorkerLostError(BrokenExecutor):
    """The process died before it answered. The pool goes on with a new one."""


class _Worker:
    def __init__(self) -> None:
        self.process: subprocess.Popen[bytes] | None = None
        self.future: Future[Any] | None = None

    def start(self) -> "subprocess.Popen[bytes]":
        if self.process is None or self.process.poll() is not None:
            self.close()
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-c", "from ropf.workers.serve import main; main()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={
                    **os.environ,
                    **_ONE_THREAD,
                    "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
                },
                start_new_session=True,
            )
        return self.process

    def close(self) -> None:
        if process := self.process:
            self.process = None
            process.kill()
            with suppress(OSError), process:
                pass


class ProcessPool(Executor):
    """Up to `size` processes, started when first needed. Cancelling a running call kills its process.

    A call goes to the first idle worker, so that few processes start and each keeps what it has built.
    """

    def __init__(self, size: int) -> None:
        if size < 1:
            raise ValueError(f"a pool needs at least one process, not {size}")
        self._workers = [_Worker() for _ in range(size)]
        self._calls: deque[tuple[Future[Any], bytes]] = deque()
        self._changed = threading.Condition()
        self._closed = False
        self._threads = [threading.Thread(target=self._drive, args=(w,), daemon=True) for w in self._workers]
        for thread in self._threads:
            thread.start()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        call = pickle.dumps((fn, args, kwargs))
        future.add_done_callback(self._kill_if_cancelled)
        with self._changed:
            if self._closed:
                raise RuntimeError("the pool is shut down")
            self._calls.append((future, call))
            self._changed.notify_all()
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Cancel what is pending and end every process."""
        with self._changed:
            self._closed = True
            pending = [future for future, _ in self._calls] + [w.future for w in self._workers if w.future]
            self._changed.notify_all()
        for future in pending:
            future.cancel()
        for thread in self._threads:
            thread.join()

    def _kill_if_cancelled(self, future: Future[Any]) -> None:
        with self._changed:
            for worker in self._workers:
                if future.cancelled() and worker.future is future and worker.process:
                    worker.process.kill()

    def _first_idle(self) -> _Worker | None:
        return next((worker for worker in self._workers if worker.future is None), None)

    def _drive(self, worker: _Worker) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._closed or (self._calls and self._first_idle() is worker))
                if self._closed:
                    break
                future, call = self._calls.popleft()
                self._changed.notify_all()
                if future.cancelled():
                    continue
                worker.future = future
            succeeded, value = self._call(worker, future, call)
            with self._changed:
                worker.future = None
                if future.cancelled():
                    worker.close()
                self._changed.notify_all()
            # The future stays pending while it runs, because only a pending one can be cancelled.
            with suppress(InvalidStateError):
                future.set_result(value) if succeeded else future.set_exception(value)
        worker.close()

    def _call(self, worker: _Worker, future: Future[Any], call: bytes) -> tuple[bool, Any]:
        try:
            with self._changed:
                process = worker.start()
                if future.cancelled():
                    return False, None
            assert process.stdin and process.stdout
            send(process.stdin, call)
            return pickle.loads(receive(process.stdout))
        except (EOFError, OSError) as error:
            with self._changed:
                worker.close()
            return False, WorkerLostError(f"a worker process ended without an answer {error}".strip())
        except Exception as error:
            return False, error
