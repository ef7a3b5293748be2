"""An executor whose calls can be killed one at a time.

The standard process pool cannot stop a running call, breaks as a whole when one worker dies, and imports the
caller's main script again in each worker. A time limit on Ipopt needs the first, and a library can afford
neither of the others.
"""

import pickle
import subprocess
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future, InvalidStateError
from contextlib import suppress
from typing import Any

from ropf.workers.launch import await_greeting, launch
from ropf.workers.losses import ExecutorLostError, WorkerLostError
from ropf.workers.serve import receive, send

# One failure to start may be a kill from outside.
_STARTS = 3
# A cancelled call may run on for this many seconds, which is about what a new process would cost.
_GRACE_SECONDS = 0.4


class _Worker:
    def __init__(self) -> None:
        self.process: subprocess.Popen[bytes] | None = None
        self.future: Future[Any] | None = None
        self.is_killed = False

    def close(self) -> None:
        self.is_killed = False
        if process := self.process:
            self.process = None
            process.kill()
            with suppress(OSError), process:
                pass


class ProcessPool(Executor):
    """Up to `size` processes, started when first needed. A cancelled call is killed unless it ends soon.

    A call goes to the first worker that is idle or about to be, so that few processes start and each keeps what it has
    built. It raises `WorkerLostError` if its process dies, and `ExecutorLostError` if none can be started for it.
    """

    def __init__(self, size: int) -> None:
        if size < 1:
            raise ValueError(f"a pool needs at least one process, not {size}")
        self._workers = [_Worker() for _ in range(size)]
        self._calls: deque[tuple[Future[Any], bytes]] = deque()
        self._changed = threading.Condition()
        self._closed = False
        self._threads: list[threading.Thread] = []

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        call = pickle.dumps((fn, args, kwargs))
        future.add_done_callback(self._kill_if_cancelled)
        with self._changed:
            if self._closed:
                raise RuntimeError("the pool is shut down")
            if not self._threads:
                self._threads = [threading.Thread(target=self._drive, args=(w,), daemon=True) for w in self._workers]
                for thread in self._threads:
                    thread.start()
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
            self._kill(future)
        for thread in self._threads:
            thread.join()

    def _kill_if_cancelled(self, future: Future[Any]) -> None:
        with self._changed:
            if future.cancelled() and not self._closed and any(worker.future is future for worker in self._workers):
                timer = threading.Timer(_GRACE_SECONDS, self._kill, (future,))
                timer.daemon = True
                timer.start()

    def _kill(self, future: Future[Any]) -> None:
        with self._changed:
            for worker in self._workers:
                if worker.future is future and worker.process:
                    worker.is_killed = True
                    worker.process.kill()

    def _first_idle(self) -> _Worker | None:
        """One that has a process goes before one that is finishing a cancelled call, and that before a new one."""
        free = [worker for worker in self._workers if worker.future is None or worker.future.cancelled()]
        return min(free, key=lambda worker: (worker.process is None, worker.future is not None), default=None)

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
                if worker.is_killed:
                    worker.close()
                self._changed.notify_all()
            # The future stays pending while it runs, because only a pending one can be cancelled.
            with suppress(InvalidStateError):
                future.set_result(value) if succeeded else future.set_exception(value)
        worker.close()

    def _call(self, worker: _Worker, future: Future[Any], call: bytes) -> tuple[bool, Any]:
        try:
            if not (process := self._started(worker, future)):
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

    def _started(self, worker: _Worker, future: Future[Any]) -> "subprocess.Popen[bytes] | None":
        """The worker's process, ready for a call. None if the call was cancelled."""
        for _ in range(_STARTS):
            try:
                with self._changed:
                    if future.cancelled():
                        return None
                    if worker.process and worker.process.poll() is None:
                        return worker.process
                    worker.close()
                    process = worker.process = launch()
                await_greeting(process)
                return process
            except OSError as error:
                cause = str(error)
        raise ExecutorLostError(f"worker processes cannot start ({cause})")
