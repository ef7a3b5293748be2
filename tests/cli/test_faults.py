"""What a command does with an exception that nothing foresaw, and with Windows' ways."""

import errno
import io
import signal
from types import SimpleNamespace

import pytest

from ropf.cli.console import Console
from ropf.cli.signals import stop_on_signals


class Panic(BaseException):
    pass


@pytest.fixture(params=[IndexError, Panic])
def fault(request, monkeypatch):
    def fail(*_):
        raise request.param("out of\nrange")

    monkeypatch.setattr("ropf.cli.solving.solve", fail)
    monkeypatch.delenv("ROPF_TRACEBACK", raising=False)
    return request.param.__name__


def test_an_unforeseen_exception_has_its_own_status_and_one_line(fault, ropf_command):
    ran = ropf_command("solve case9")
    (line,) = ran.err.splitlines()
    assert (ran.status, ran.out) == (70, "")
    assert "a fault in ropf" in line and f"{fault}: out of range" in line and "ROPF_TRACEBACK=1" in line


def test_its_traceback_can_be_asked_for(fault, ropf_command, monkeypatch):
    monkeypatch.setenv("ROPF_TRACEBACK", "1")
    ran = ropf_command("solve case9")
    assert ran.status == 70 and ran.err.startswith("Traceback") and "in fail" in ran.err


def test_ctrl_break_asks_to_stop(monkeypatch):
    # Another signal stands in where there is no such key.
    monkeypatch.setattr(signal, "SIGBREAK", getattr(signal, "SIGBREAK", None) or signal.SIGWINCH, raising=False)
    with stop_on_signals() as stop:
        signal.raise_signal(signal.SIGBREAK)
        assert stop.is_set()


@pytest.mark.parametrize(("platform", "is_error"), [("win32", False), ("linux", True)])
def test_a_closed_pipe_is_no_error_though_windows_calls_it_an_invalid_argument(platform, is_error, monkeypatch):
    class Closed(io.StringIO):
        def write(self, _):
            raise OSError(errno.EINVAL, "Invalid argument")

    system = SimpleNamespace(platform=platform, stdout=Closed(), stderr=io.StringIO())
    monkeypatch.setattr("ropf.cli.console.sys", system)
    console = Console()
    console.result("text")
    assert console.had_error == is_error
