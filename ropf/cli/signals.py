"""Turns Ctrl-C, SIGTERM, a terminal's hangup and Windows' Ctrl-Break into a request to stop."""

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
_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
_NOTICE = b"ropf: stopping; press Ctrl-C again to quit at once\n"


@contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """An event that the first signal sets. A later Ctrl-C ends the process, and its workers end with it."""
    stop, first = threading.Event(), None
    terminals = [descriptor for descriptor in (1, 2) if os.isatty(descriptor)]

    def handle(number: int, _: object) -> None:
        nonlocal first
        _silence_if_gone(terminals)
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
    # Under nohup, the user has asked that the work go on.
    numbers = [n for n in numbers if n.name != "SIGHUP" or signal.getsignal(n) != signal.SIG_IGN]
    earlier = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in earlier.items():
            # None stands for a handler that was not set from Python, and cannot be put back.
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def _silence_if_gone(terminals: list[int]) -> None:
    """A terminal that has hung up fails every write, which must not cost the files that are still to be written."""
    for descriptor in terminals:
        if not os.isatty(descriptor):
            with suppress(OSError), open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), descriptor)
