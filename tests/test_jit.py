"""Kernels run wherever numba can or cannot keep them. A file in a folder's place blocks even the superuser."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import ropf

pytestmark = pytest.mark.skipif(os.name != "posix", reason="moves the home as POSIX does")

KERNEL = "from ropf.jit import kernel\n\n@kernel\ndef double(x):\n    return 2 * x\n"


@pytest.fixture
def run(tmp_path):
    """Calls a kernel that can be cached neither beside its source nor at home. Gives its value and cache hits."""
    (tmp_path / "doubling.py").write_text(KERNEL)
    for blocked in ("__pycache__", "home"):
        (tmp_path / blocked).touch()
    (tmp_path / "tmp").mkdir()
    places = {"HOME": "home", "XDG_CACHE_HOME": "home", "TMPDIR": "tmp", "PYTHONPATH": Path(ropf.__file__).parents[1]}
    environment = os.environ | {name: str(tmp_path / place) for name, place in places.items()}
    environment.pop("NUMBA_CACHE_DIR", None)

    def call(first="pass"):
        script = f"from doubling import double; {first}; print(double(21), double.stats.cache_hits.total())"
        ran = subprocess.run(
            [sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120
        )
        return ran.stdout.strip(), ran.stderr

    return call


def test_without_a_writable_install_or_home_kernels_are_kept_in_a_temporary_folder(run):
    assert [run(), run()] == [("42 0", ""), ("42 1", "")]


def test_a_temporary_folder_that_others_can_write_to_is_not_used(run, tmp_path):
    shared = tmp_path / "tmp" / f"ropf-cache-{os.getuid()}"
    shared.mkdir()
    shared.chmod(0o777)
    printed, warned = run()
    assert printed == "42 0" and "set NUMBA_CACHE_DIR" in warned and not any(shared.iterdir())


def test_a_kernel_is_compiled_again_when_one_that_it_calls_has_changed(run, tmp_path):
    caller = "from factors import two\n" + KERNEL.replace("2 * x", "two() * x")
    (tmp_path / "doubling.py").write_text(caller)
    printed = []
    for factor in (2, 30, 30):
        callee = f"from ropf.jit import inner_kernel\n\n@inner_kernel\ndef two():\n    return {factor}\n"
        (tmp_path / "factors.py").write_text(callee)
        printed.append(run()[0])
    assert printed == ["42 0", "630 0", "630 1"]
    assert len(list(tmp_path.glob("tmp/**/*.nbc"))) == 1


def test_a_helper_compiles_a_kernel_while_this_process_compiles_another(run, tmp_path):
    rehearsal = """
import time
from ropf.jit import ahead

@kernel
def halve(x):
    return x / 2

def rehearse():
    double(1)

def halve_and_wait():
    ahead._processors = lambda: 2
    ahead.compile_ahead(rehearse, double)
    halve(1)
    deadline = time.monotonic() + 100
    while not double._cache.is_stored() and time.monotonic() < deadline:
        time.sleep(0.01)
    with double._cache.turn():
        pass
"""
    (tmp_path / "doubling.py").write_text(KERNEL + rehearsal)
    assert run("import doubling; doubling.halve_and_wait()") == ("42 1", "")


def test_a_kernel_runs_though_it_cannot_be_stored(run):
    assert run("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))") == ("42 0", "")
