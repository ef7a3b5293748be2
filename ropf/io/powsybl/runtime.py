"""Starts `pypowsybl`, whose Java runtime writes to standard error by itself, and dies or hangs if it lacks memory."""

import logging
import os
import re
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from typing import Any

from ropf.errors import CaseWarning, InputError, require

_PURPOSE = "an XIIDM, CGMES or UCTE file"
# Java's notice to PowSyBl's developers, on loading the load flow's sparse solver.
_NATIVE_ACCESS = re.compile(r"WARNING: .*([Rr]estricted method|System::load|--enable-native-access)")
# Left alone, the runtime reserves most of a capped address space, and leaves nothing to solve in.
_JAVA_SHARE = 1 / 3
# A start takes a few seconds.
_TRIAL_SECONDS = 60
_TRIAL = """
import resource, sys, psutil
from ropf.io.powsybl.runtime import started
cap = psutil.Process().memory_info().vms + int(sys.argv[1])
hard = resource.getrlimit(resource.RLIMIT_AS)[1]
resource.setrlimit(resource.RLIMIT_AS, (min(cap, hard) if hard > 0 else cap, hard))
started()
"""


@cache
def powsybl() -> Any:
    """The package, ready to run a load flow."""
    cap = _memory_cap()
    if cap is None or "pypowsybl" in sys.modules or not find_spec("pypowsybl"):
        return started()
    import psutil

    room = max(cap - psutil.Process().memory_info().vms, 0)
    os.environ.setdefault("GRAALVM_OPTIONS", f"-XX:ReservedAddressSpaceSize={int(room * _JAVA_SHARE) >> 20}m")
    if not _starts_within(room):
        raise InputError(
            f"{_PURPOSE} needs the package 'pypowsybl', which is installed but fails to load under this process's "
            f"memory cap of {cap >> 20:,} MiB; raise the cap (ulimit -v)"
        )
    return started()


def started() -> Any:
    """Import the package and run one load flow, after which Java has printed all that it prints unasked."""
    # On import it warns that the dependencies of its own optimal power flow are missing.
    logger = logging.getLogger("powsybl")
    disabled, logger.disabled = logger.disabled, True
    try:
        package: Any = require("pypowsybl", "powsybl", _PURPOSE)
    finally:
        logger.disabled = disabled
    with _standard_error_as_warnings():
        try:
            package.loadflow.run_ac(package.network.create_ieee9(), provider="OpenLoadFlow")
        except package.PyPowsyblError as error:
            raise InputError(f"the package 'pypowsybl' is installed, but its load flow fails: {error}") from error
    return package


def _memory_cap() -> int | None:
    """The limit on this process's address space, in bytes. Only Linux enforces one."""
    if sys.platform != "linux":
        return None
    import resource

    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    return None if cap == resource.RLIM_INFINITY else cap


def _starts_within(room: int) -> bool:
    """Tried in another process, because a failure cannot be caught."""
    command, environment = [sys.executable, "-c", _TRIAL, str(room)], {"PYTHONPATH": os.pathsep.join(sys.path)}
    try:
        trial = subprocess.run(command, env=os.environ | environment, capture_output=True, timeout=_TRIAL_SECONDS)
    except (subprocess.TimeoutExpired, OSError):
        return False
    return trial.returncode == 0


@contextmanager
def _standard_error_as_warnings() -> Iterator[None]:
    """Java writes to the descriptor, so replacing `sys.stderr` would not do."""
    with tempfile.TemporaryFile() as caught:
        # A program without a console has no standard error.
        with ExitStack() as undo:
            with suppress(OSError):
                original = os.dup(2)
                undo.callback(os.close, original)
                undo.callback(os.dup2, original, 2)
                os.dup2(caught.fileno(), 2)
            yield
        caught.seek(0)
        lines = caught.read().decode(errors="replace").splitlines()
    if said := [line.strip() for line in lines if line.strip() and not _NATIVE_ACCESS.match(line)]:
        warnings.warn(f"PowSyBl says on starting: {' '.join(said)}", CaseWarning, stacklevel=2)
