"""What a worker is started with on Windows, as far as that can be seen without it."""

import subprocess
import sys
from types import SimpleNamespace

from ropf.workers.launch import launch


def test_on_windows_the_interpreter_itself_starts_in_a_group_of_its_own(monkeypatch):
    launcher, interpreter = r"C:\venv\Scripts\python.exe", r"C:\Python\python.exe"
    windows = SimpleNamespace(platform="win32", executable=launcher, _base_executable=interpreter, path=sys.path)
    monkeypatch.setattr("ropf.workers.launch.sys", windows)
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0x200, raising=False)
    monkeypatch.setattr(subprocess, "Popen", lambda command, **options: (command, options))
    command, options = launch()
    assert (command[0], options["env"]["__PYVENV_LAUNCHER__"]) == (interpreter, launcher)
    assert options["creationflags"] == 0x200 and "start_new_session" not in options
