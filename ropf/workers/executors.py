"""The executors that one solve has at its disposal."""

from collections.abc import Callable
from concurrent.futures import Executor

from ropf.bnb.tasks import Inline
from ropf.workers.fallback import Fallback
from ropf.workers.pool import ProcessPool


class Workers:
    """`tell` gets a sentence if an executor is lost for good.

    Attributes:
        count: How many calls this machine runs side by side.
        processes: Its worker processes, each started when it is first needed.
        remote: The caller's executor, if there is one, with `processes` to fall back on.
    """

    def __init__(self, count: int, executor: Executor | None, tell: Callable[[str], None]) -> None:
        self.count = count
        self.processes = Fallback(ProcessPool(count), Inline(), tell)
        self.remote = Fallback(executor, self.processes, tell) if executor else None

    def close(self) -> None:
        """End every process. The caller's executor goes on."""
        self.processes.shutdown()
