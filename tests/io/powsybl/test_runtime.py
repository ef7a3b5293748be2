"""Java prints nothing, and a start that fails is reported as that."""

import os
import subprocess
import sys

import pytest

from ropf import CaseWarning, InputError
from ropf.errors import require
from ropf.io.powsybl import runtime
from tests.io.powsybl.small_grids import FILES

READ = """
import sys, warnings, psutil, ropf
from ropf import read_case
warnings.simplefilter("ignore", ropf.CaseWarning)
if room := int(sys.argv[2]):
    import resource
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + (room << 20),) * 2)
try:
    print(len(read_case(sys.argv[1]).buses), "buses")
except ropf.InputError as error:
    print(error)
"""
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="only Linux caps the address space")


def reading(room_mib=0):
    command = [sys.executable, "-c", READ, FILES / "tab_after_number.uct", str(room_mib)]
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=200)
    assert done.stderr == ""
    return done.stdout


def test_a_load_flow_leaves_standard_error_empty():
    assert reading() == "2 buses\n"


@linux_only
def test_a_cap_on_memory_that_is_too_low_is_named():
    assert "installed but fails to load under this process's memory cap" in reading(400)


@linux_only
def test_a_cap_that_leaves_room_is_no_obstacle():
    assert reading(4000) == "2 buses\n"


def test_what_else_java_prints_becomes_a_warning(capfd):
    with pytest.warns(CaseWarning, match="on starting: No space left$"), runtime._standard_error_as_warnings():
        os.write(2, b"WARNING: A restricted method in java.lang.System has been called\n\nNo space left\n")
    os.write(2, b"later")
    assert capfd.readouterr().err == "later"


@pytest.mark.parametrize("error", ["ImportError('no isolate')", "OSError('no isolate')"])
def test_a_package_that_fails_to_load_is_not_called_missing(tmp_path, monkeypatch, error):
    (tmp_path / "broken.py").write_text(f"raise {error}")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match="'broken', which is installed but fails to load: no isolate"):
        require("broken", "extra", "this")
