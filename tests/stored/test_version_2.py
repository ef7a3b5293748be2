"""The files in version_2 have tap changers, stepped banks and a DC link, and must never be written again."""

import json
import shutil
from pathlib import Path

import pytest

import ropf
from ropf.cli import main
from ropf.study import run_study
from tests.grids import solve
from tests.stored.test_version_1 import Refusing, is_kept

STORED = Path(__file__).parent / "version_2"


def test_a_result_with_devices_opens_whole_and_holds():
    result, written = ropf.Result.load(STORED / "result.json"), json.loads((STORED / "result.json").read_text())
    assert written.pop("format_version") == 2 and is_kept(written, result.to_dict())
    assert (len(result.taps), len(result.shunts), len(result.links)) == (1, 5, 1)
    assert result.summary().count(", worth ") == 2
    assert main(["check", str(STORED / "grid.m"), str(STORED / "result.json")]) == 0


@pytest.mark.parametrize("name", ["checkpoint.json", "checkpoint_42d4766.json"])
def test_a_checkpoint_with_intervals_resumes_to_the_stored_optimum(tmp_path, name):
    result, path = ropf.Result.load(STORED / "result.json"), shutil.copy(STORED / name, tmp_path)
    network, options = ropf.read_case(STORED / "grid.m", dc_lines=True), {"devices": result.problem["devices"]}
    resumed = solve(network, ropf.MaxMoves(2), objective="losses", checkpoint=path, **options)
    assert (resumed.status, resumed.objective) == ("optimal", pytest.approx(result.objective, rel=1e-5))
    assert resumed.nodes > json.loads((STORED / name).read_text())["nodes"] > 0


def test_a_checkpoint_with_tightened_ranges_resumes_and_closes(tmp_path):
    path = shutil.copy(STORED / "checkpoint_ranges.json", tmp_path)
    resumed = solve(ropf.read_case(STORED.parents[1] / "search" / "data" / "local_optimum.m"), checkpoint=path)
    assert (resumed.status, resumed.objective) == ("optimal", pytest.approx(-13900.96, rel=1e-4))
    assert resumed.nodes > json.loads((STORED / "checkpoint_ranges.json").read_text())["nodes"] > 0


@pytest.mark.parametrize(("name", "runs"), [("devices", 2), ("taps", 1)])
def test_a_study_with_devices_resumes_without_solving_anything_and_its_results_hold(tmp_path, name, runs):
    """Commit 42d4766 wrote this folder, whose own format is 1."""
    folder = shutil.copytree(STORED, tmp_path / "stored") / "study"
    rows = run_study(folder / f"{name}.toml", folder / "out", executor=Refusing())
    assert rows.column("status").tolist() == ["optimal"] * runs
    for row in rows:
        assert main(["check", str(STORED / "grid.m"), str(folder / "out" / row["result"])]) == 0
