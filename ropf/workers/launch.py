"""Starts a worker process, in the way that each platform needs."""

import os
import subprocess
import sys
from typing import Any

from ropf.workers.serve import GREETING

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "RAYON_NUM_THREADS"), "1"
)


def launch() -> "subprocess.Popen[bytes]":
    """A process that the terminal's Ctrl-C does not reach, and that `kill` ends. Raises `OSError`."""
    if not sys.executable or getattr(sys, "frozen", False):
        raise OSError("this program has no Python interpreter to run")
    python = sys.executable
    environment = {**os.environ, **_ONE_THREAD, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    apart: dict[str, Any] = {"start_new_session": True}
    if sys.platform == "win32":
        # Windows has no sessions. A new group gets no Ctrl-C, and the worker ignores Ctrl-Break.
        apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
        # A virtual environment's python.exe only launches the interpreter, which is what has to be killed.
        if (base := getattr(sys, "_base_executable", python)) != python:
            python, environment["__PYVENV_LAUNCHER__"] = base, python
    command = [python, "-P", "-c", f"from ropf.workers.serve import main; main({os.getpid()})"]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, **apart)


def await_greeting(process: "subprocess.Popen[bytes]") -> None:
    """Wait until the process is ready for calls. Raises `OSError` if it ends instead."""
    assert process.stdout
    # Python's start-up files may print before the worker takes over standard output.
    if not any(line.endswith(GREETING) for line in process.stdout):
        raise OSError(f"{sys.executable} ended with status {process.wait()}")
