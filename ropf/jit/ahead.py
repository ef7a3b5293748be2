"""On a first run, another process compiles the kernels that will be needed last. They arrive through the cache."""

import atexit
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

_rehearsals: list[tuple[Callable[[], object], Any]] = []


def compile_ahead(rehearsal: Callable[[], object], first: Any) -> None:
    """Once this process has to compile anything, let another call `rehearsal`, unless the kernel `first` is stored."""
    _rehearsals.append((rehearsal, first))


def start_helpers() -> None:
    while _rehearsals:
        rehearsal, first = _rehearsals.pop()
        is_stored = getattr(getattr(first, "_cache", None), "is_stored", None)
        if is_stored and not is_stored() and _processors() > 1 and not getattr(sys, "frozen", False):
            # Without a helper, compiling only takes longer.
            with suppress(OSError):
                _start(rehearsal)


def _processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start(rehearsal: Callable[[], object]) -> None:
    script = (
        f"import sys; sys.path[:] = sys.argv[1:]; from {rehearsal.__module__} import {rehearsal.__name__} as rehearse; "
        f"from {__name__} import _rehearsals; _rehearsals.clear(); rehearse()"
    )
    quiet = subprocess.DEVNULL
    command = [sys.executable, "-P", "-c", script, *map(str, sys.path)]
    helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
    threading.Thread(target=helper.wait, daemon=True).start()
    atexit.register(helper.kill)
