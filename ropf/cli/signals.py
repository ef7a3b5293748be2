"""Turns Ctrl-C, SIGTERM and Windows' Ctrl-Break into a request to stop."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ropf.cli.console import INTERRUPTED

# Wrappers such as `timeout` signal a process and then its group, which is one request and not two.
_ECHO_SECONDS = 0.05
# On Windows no other process can send SIGTERM; a supervisor sends Ctrl-Break.
_SIGNALS = ("SIGINT", "SIGTERM", "SIGBREAK")
_NOTICE = b"ropf: stopping; press Ctrl-C again to quit at once\n"


@contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """An event that the first signal sets. A later Ctrl-C ends the process, and its workers end with it."""
    stop, first = threading.Event(), None

    def handle(number: int, _: object) -> None:
        nonlocal first
        if first is None:
            first = time.monotonic()
            stop.set()
            # The signal may have interrupted a write to `sys.stderr`, which cannot be entered twice.
            with suppress(OSError):
                os.write(2, b"\n" * os.isatty(2) + _NOTICE)
        elif number == signal.SIGINT and time.monotonic() - first > _ECHO_SECONDS:
            os._exit(INTERRUPTED)

    may_handle = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in _SIGNALS if may_handle and hasattr(signal, name)]
    earlier = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in earlier.items():
            # None stands for a handler that was not set from Python, and cannot be put back.
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
