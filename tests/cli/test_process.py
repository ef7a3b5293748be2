import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace

import numba
import pytest

import ropf
from ropf.cli.compiling import compile_notice
from ropf.cli.console import Console
from ropf.cli.signals import stop_on_signals
from ropf.cli.solving import progress_line
from ropf.io import locate_case
from tests.cli.processes import descendants, eventually, have_ended, started

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals, pipes and terminals")


@posix_only
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_delivers_the_best_result_and_leaves_no_process(tmp_path, number):
    saved = tmp_path / "search.json"
    # Without cuts the relaxation keeps a gap, so the search would visit thousands of settings.
    line = "solve case118 --cuts none --gap 0 --threads 2 --time-limit 300 --json r.json"
    with started(f"{line} --checkpoint {saved.name}", tmp_path) as process:
        eventually(lambda: saved.exists() and json.loads(saved.read_text())["point"] and descendants(process))
        workers = descendants(process)
        process.send_signal(number)
        out, err = process.communicate(timeout=120)
    result = ropf.Result.load(tmp_path / "r.json")
    assert process.returncode == 0 and "stopped on request" in out and "Traceback" not in err
    assert result.ending == "stopped" and ropf.check(ropf.read_case("case118"), result) == []
    assert workers and have_ended(workers)


@posix_only
def test_a_terminal_that_closes_costs_no_file(tmp_path):
    import fcntl
    import termios

    screen, terminal = os.openpty()
    saved = tmp_path / "search.json"
    line = "solve case118 --cuts none --gap 0 --threads 1 --time-limit 300 --verbose --json r.json --report r.html"

    def take_the_terminal():
        """The kernel then sends SIGHUP when it closes. Tests that run under nohup would pass on that it is ignored."""
        fcntl.ioctl(1, termios.TIOCSCTTY, 0)
        signal.signal(signal.SIGHUP, signal.SIG_DFL)

    session = {"start_new_session": True, "preexec_fn": take_the_terminal}
    with started(f"{line} --checkpoint {saved.name}", tmp_path, stdout=terminal, stderr=terminal, **session) as process:
        os.close(terminal)
        eventually(lambda: saved.exists() and json.loads(saved.read_text())["point"])
        os.close(screen)
        assert process.wait(120) == 0
    assert ropf.Result.load(tmp_path / "r.json").ending == "stopped" and (tmp_path / "r.html").exists()


@posix_only
@pytest.mark.parametrize(("before", "stops"), [(signal.SIG_DFL, True), (signal.SIG_IGN, False)])
def test_a_hangup_asks_to_stop_except_under_nohup(before, stops):
    earlier = signal.signal(signal.SIGHUP, before)
    try:
        with stop_on_signals() as stop:
            assert signal.getsignal(signal.SIGHUP) != signal.SIG_DFL
            signal.raise_signal(signal.SIGHUP)
        assert stop.is_set() == stops
    finally:
        signal.signal(signal.SIGHUP, earlier)


@posix_only
def test_a_second_ctrl_c_ends_a_command_that_cannot_stop(tmp_path):
    os.mkfifo(tmp_path / "stuck.m")
    # Opening the pipe returns once the command reads it, and nothing is ever written.
    with started("solve stuck.m", tmp_path) as process, open(tmp_path / "stuck.m", "w"):
        process.send_signal(signal.SIGINT)
        assert "again" in process.stderr.readline()
        time.sleep(0.2)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130


@posix_only
def test_a_terminal_shows_progress_and_a_closed_pipe_is_no_error(tmp_path):
    screen, terminal = os.openpty()
    line = "solve case14 --threads 1 --json r.json"
    with started(line, tmp_path, stderr=terminal) as process:
        os.close(terminal)
        process.stdout.close()
        shown = b""
        with suppress(OSError), open(screen, "rb", buffering=0) as output:
            while chunk := output.read(4096):
                shown += chunk
        assert process.wait() == 0
    assert all(word in shown for word in (b"nodes", b"incumbent", b"bound"))
    assert b"Error" not in shown and shown.endswith(b" \r")
    assert ropf.Result.load(tmp_path / "r.json").status == "optimal"


def test_theprogress_line_says_what_is_minimised_and_how_far_it_is_proved():
    state = ropf.Progress(2.0, 7, 3, 100.0, 99.0, 0.01)
    assert progress_line(state) == "2 s  nodes 7 (3 open)  incumbent 100  bound 99  gap 1.0e-02"
    assert "violation 100  bound 99" in progress_line(replace(state, minimising="violation"))


@posix_only
def test_json_on_standard_output_is_alone_there_and_an_ascii_console_copes(tmp_path):
    shutil.copy(locate_case("case9"), tmp_path / "réseau.m")
    line = "solve réseau.m --method local --threads 1 --json /dev/stdout"
    with started(line, tmp_path, env={**os.environ, "PYTHONIOENCODING": "ascii"}) as process:
        out, err = process.communicate()
    assert process.returncode == 0 and json.loads(out)["status"] == "feasible" and "r\\xe9seau" in err


def test_a_result_is_escaped_where_the_console_cannot_encode_it():
    script = "from ropf.cli import Console\nwith Console() as console: console.result('k \\u2264 3')"
    ran = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, env={**os.environ, "PYTHONIOENCODING": "ascii"}
    )
    assert ran.stdout.strip() == b"k \\u2264 3"


def test_compiling_is_announced_once_and_only_when_it_happens(capsys):
    first, second = numba.njit(lambda x: x + 1), numba.njit(lambda x: x + 2)
    for announcements in (1, 0):
        with compile_notice(Console()):
            assert first(second(0)) == 3
        assert capsys.readouterr().err.count("compiling") == announcements
