"""Starts the command as a process, and watches it."""

import subprocess
import sys
import time
from contextlib import contextmanager

import psutil


@contextmanager
def started(line, folder, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    with subprocess.Popen([sys.executable, "-m", "ropf", *line.split()], cwd=folder, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def eventually(condition, seconds=180):
    """The condition's first true value. The limit allows for compiling."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return value


def descendants(process):
    return psutil.Process(process.pid).children(recursive=True)


def have_ended(processes):
    def is_alive(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return not any(map(is_alive, processes))
