"""The executors that one solve has at its disposal."""

from collections.abc import Callable
from concurrent.futures import Executor

from ropf.bnb.tasks import Inline
from ropf.workers.fallback import Fallback
from ropf.workers.own_thread import OwnThread
from ropf.workers.pool import ProcessPool

# It takes about this many seconds until a new process has loaded the solvers.
START_SECONDS = 1.0


class Workers:
    """`tell` gets a sentence if an executor is lost for good.

    Attributes:
        count: How many calls this machine runs side by side.
        thread: A thread of this process, for work that is not worth the start of another.
        processes: Its worker processes, each started when it is first needed.
        remote: The caller's executor, if there is one, with `processes` to fall back on.
    """

    def __init__(self, count: int, executor: Executor | None, tell: Callable[[str], None]) -> None:
        self.count, self.thread = count, OwnThread()
        self.processes = Fallback(ProcessPool(count), Inline(), self._pass_on)
        self.begin(executor, tell)

    def begin(self, executor: Executor | None, tell: Callable[[str], None]) -> None:
        """Serve another solve with the same thread and processes."""
        self.remote = Fallback(executor, self.processes, tell) if executor else None
        self._tell, self._parallel_seconds = tell, 0.0

    def _pass_on(self, message: str) -> None:
        self._tell(message)

    def count_work(self, seconds: float) -> None:
        """Take note of work that processes could share."""
        self._parallel_seconds += seconds

    @property
    def are_engaged(self) -> bool:
        """Whether there has been so much of it that the processes are worth their start."""
        return self.count > 1 and self._parallel_seconds >= START_SECONDS

    def close(self) -> None:
        """End every process, and the thread. The caller's executor goes on."""
        self.processes.shutdown()
        self.thread.shutdown()
