"""A real Dask cluster on loopback, started with the commands that the manual gives."""

import json
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress

import pytest

from tests.cli.processes import eventually

_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class DaskCluster:
    def __init__(self, folder, cleanup):
        self._folder, self._cleanup = folder, cleanup
        self.workers = []
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        self.address = eventually(self._announced)

    def add_workers(self, count):
        from distributed import Client

        for _ in range(count):
            self.workers.append(
                self._start("worker", self.address, "--nthreads", "1", "--no-nanny", "--local-directory", ".")
            )
        with Client(self.address, set_as_default=False) as client:
            client.wait_for_workers(sum(worker.poll() is None for worker in self.workers), timeout=120)

    def _announced(self):
        with suppress(OSError, ValueError):
            return json.loads((self._folder / "scheduler.json").read_text())["address"]

    def _start(self, *arguments):
        command = [sys.executable, "-m", "dask", *arguments, *_LOOPBACK]
        process = subprocess.Popen(command, cwd=self._folder, stderr=subprocess.DEVNULL)
        self._cleanup.enter_context(process)
        self._cleanup.callback(process.kill)
        return process


@contextmanager
def dask_cluster(folder):
    """Its processes work in `folder`, so a path that is relative to the driver means nothing to them."""
    pytest.importorskip("distributed")
    with ExitStack() as cleanup:
        yield DaskCluster(folder, cleanup)
