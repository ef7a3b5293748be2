"""Kernels run wherever numba can or cannot keep them. A file in a folder's place blocks even the superuser."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numba.core.caching
import numba.core.codegen
import pytest

import ropf
from ropf.jit import internals

pytestmark = pytest.mark.skipif(os.name != "posix", reason="moves the home as POSIX does")

KERNEL = "from ropf.jit import kernel\n\n@kernel\ndef double(x):\n    return 2 * x\n"
# A release of numba in which a private method that ropf overrides has another parameter.
OTHER_NUMBA = (
    "from numba.core.codegen import JITCodeLibrary as L; old = L._optimize_functions; "
    "L._optimize_functions = lambda self, ll_module, level=2: old(self, ll_module)"
)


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
    environment.pop("ROPF_PLAIN_NUMBA", None)

    def call(first="pass", before="pass"):
        script = f"{before}; from doubling import double; {first}; print(double(21), double.stats.cache_hits.total())"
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


def test_a_file_with_one_wrong_bit_is_discarded_and_the_kernel_is_compiled_again(run, tmp_path):
    assert run() == ("42 0", "")
    (path,) = tmp_path.glob("tmp/**/*.nbc")
    content = bytearray(path.read_bytes())
    content[len(content) // 4] ^= 1
    path.write_bytes(content)
    assert [run(), run()] == [("42 0", ""), ("42 1", "")]


@pytest.mark.skipif(internals.IS_PLAIN, reason="these are the files of ropf's own cache")
@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:20], lambda b: b[:-1], lambda b: bytes(len(b))])
def test_a_file_that_is_cut_short_or_zeroed_is_not_loaded(tmp_path, damage):
    from ropf.jit.cache import _Files

    files = _Files(tmp_path, "kernel")
    files.save("key", [1, 2, 3])
    assert (files.load("key"), files.load("other key")) == ([1, 2, 3], None)
    (path,) = files.paths()
    path.write_bytes(damage(path.read_bytes()))
    assert files.load("key") is None


def test_another_numba_compiles_and_keeps_kernels_by_itself_and_survives_damage(run, tmp_path):
    assert run(before=OTHER_NUMBA) == ("42 0", "")
    (index,) = tmp_path.glob("tmp/*/plain-*/**/*.nbi")
    index.write_bytes(index.read_bytes()[:30])
    assert [run(before=OTHER_NUMBA), run(before=OTHER_NUMBA)] == [("42 0", ""), ("42 1", "")]


def test_a_private_name_that_numba_has_dropped_is_noticed(monkeypatch):
    monkeypatch.delattr(numba.core.caching.Cache, "_save_overload")
    monkeypatch.setattr(numba.core.codegen.CPUCodeLibrary, "finalize", lambda self: None)
    found = internals.differences()
    assert "numba.core.caching.FunctionCache._save_overload" in found
    assert "_optimize_final_module in numba.core.codegen.JITCodeLibrary.finalize" in found


def test_only_the_checked_modules_import_private_parts_of_numba():
    """`numba.core.event` is documented."""
    package = Path(ropf.__file__).parent
    users = {
        path.relative_to(package).as_posix()
        for path in package.rglob("*.py")
        if re.search(r"^\s*(from|import) numba\.core(?! import event$)", path.read_text("utf-8"), re.MULTILINE)
    }
    assert users == {"jit/cache.py", "jit/pipeline.py"}
