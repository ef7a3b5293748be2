"""The files in version_2 have tap changers, stepped banks and a DC link, and must never be written again."""

import json
from pathlib import Path

import ropf
from ropf.cli import main
from tests.stored.test_version_1 import is_kept

STORED = Path(__file__).parent / "version_2"


def test_a_result_with_devices_opens_whole_and_holds():
    result, written = ropf.Result.load(STORED / "result.json"), json.loads((STORED / "result.json").read_text())
    assert written.pop("format_version") == 2 and is_kept(written, result.to_dict())
    assert (len(result.taps), len(result.shunts), len(result.links)) == (1, 5, 1)
    assert result.summary().count(", worth ") == 2
    assert main(["check", str(STORED / "grid.m"), str(STORED / "result.json")]) == 0
