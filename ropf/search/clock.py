"""The time limit of a solve, and its caller's request to stop."""

import math
import threading
import time
from typing import Literal


class Clock:
    """Runs from the moment that it is made. `limit` is in seconds, or None."""

    def __init__(self, limit: float | None = None, stop: threading.Event | None = None) -> None:
        self.limit, self._stop = limit, stop
        self._began = time.monotonic()
        self._deadline, self._earlier = self._began + (limit or math.inf), 0.0

    def part(self, share: float) -> "Clock":
        """A clock that shows the same time, but whose limit comes when this share of what is left has passed."""
        part = Clock(self.limit and max(share * self.time_left(), math.ulp(1.0)), self._stop)
        part._began, part._earlier = self._began, self._earlier
        return part

    def resume(self, seconds: float) -> None:
        """Count the time of an earlier solve in `seconds()`, but not against the limit."""
        self._earlier = seconds

    def elapsed(self) -> float:
        return time.monotonic() - self._began

    def seconds(self) -> float:
        return self._earlier + self.elapsed()

    def time_left(self) -> float:
        return self._deadline - time.monotonic()

    def stopped(self) -> bool:
        return self._stop is not None and self._stop.is_set()

    def is_over(self) -> bool:
        return self.stopped() or self.time_left() <= 0

    def interruption(self) -> Literal["stopped", "time_limit"]:
        """Why work that was cut short has ended."""
        return "stopped" if self.stopped() else "time_limit"
