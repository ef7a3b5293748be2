"""The time limit of a solve, and its caller's request to stop."""

import copy
import math
import threading
import time
from typing import Literal


class Clock:
    """Runs from the moment that it is made. `limit` is in seconds, or None."""

    def __init__(self, limit: float | None = None, stop: threading.Event | None = None) -> None:
        self.limit, self._stops = limit, [stop] if stop else []
        self._began = time.monotonic()
        self._deadline, self._earlier = self._began + (limit or math.inf), 0.0

    def part(self, share: float) -> "Clock":
        """A clock that shows the same time, but whose limit comes when this share of what is left has passed."""
        part = Clock(self.limit and max(share * self.time_left(), math.ulp(1.0)))
        part._began, part._earlier, part._stops = self._began, self._earlier, self._stops
        return part

    def until(self, stop: threading.Event, spare: float = 0.0) -> "Clock":
        """The same time, but it is over at this further stop too, and so many seconds before the limit."""
        early = copy.copy(self)
        early._stops, early._deadline = [*self._stops, stop], self._deadline - spare
        return early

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
        return any(stop.is_set() for stop in self._stops)

    def is_over(self) -> bool:
        return self.stopped() or self.time_left() <= 0

    def interruption(self) -> Literal["stopped", "time_limit"]:
        """Why work that was cut short has ended."""
        return "stopped" if self.stopped() else "time_limit"
