from dataclasses import dataclass

import pytest

from ropf.cli import main


@dataclass
class Ran:
    status: int
    out: str
    err: str


@pytest.fixture
def ropf_command(capsys, tmp_path, monkeypatch):
    """Runs a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        status = main(line.split())
        return Ran(status, *capsys.readouterr())

    return run
