"""The files in version_1 were written by the first release, and must never be written again."""

import csv
import json
import shutil
import warnings
from concurrent.futures import Executor
from pathlib import Path

import pandapower as pp
import pytest

import ropf
from ropf.report import write_report
from ropf.study import run_study
from tests.grids import solve
from tests.nets import feeder

STORED = Path(__file__).parent / "version_1"
NETWORK = ropf.read_case(STORED / "study" / "grid.m")


class Refusing(Executor):
    def submit(self, *_):
        pytest.fail("a stored run was solved again")


def is_kept(old, new):
    """Whether everything in `old` is in `new`, which may have further keys."""
    if isinstance(old, dict):
        return all(key in new and is_kept(value, new[key]) for key, value in old.items())
    return len(old) == len(new) and all(map(is_kept, old, new)) if isinstance(old, list) else old == new


@pytest.mark.parametrize(
    "path", [STORED / "result.json", *sorted(STORED.glob("study/out/runs/*"))], ids=lambda p: p.stem
)
def test_a_result_opens_whole_holds_and_can_be_shown_and_saved(path, tmp_path):
    result, written = ropf.Result.load(path), json.loads(path.read_text())
    assert written.pop("format_version") == 1 and is_kept(written, result.to_dict())
    assert ropf.check(NETWORK, result) == []
    write_report(result, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert f"{result.objective:,.2f}"[:-1] in page and "None" not in page
    assert "as it stands" not in page.lower() + result.summary()
    result.save(tmp_path / "again.json")
    assert ropf.Result.load(tmp_path / "again.json") == result


def test_the_moves_of_a_result_are_spelled_out():
    assert "switch on   bus 12 from 0 to 17.205 MVAr\n" in ropf.Result.load(STORED / "result.json").summary()


def test_a_checkpoint_resumes_to_the_optimum_of_the_whole_search(tmp_path):
    path, whole = shutil.copy(STORED / "checkpoint.json", tmp_path), ropf.Result.load(STORED / "result.json")
    written = json.loads(Path(path).read_text())
    variant = ropf.MaxMoves(2, {3: False, 12: False, 55: False})
    result = solve(NETWORK, variant, gap=1e-6, checkpoint=path)
    assert (result.status, result.objective) == ("optimal", pytest.approx(whole.objective, rel=1e-6))
    assert result.lower_bound <= whole.objective and result.nodes > written["nodes"] > 0
    assert result.history[: len(written["history"])] == [
        row | {"minimising": "objective"} for row in written["history"]
    ]


@pytest.mark.parametrize(("name", "runs"), [("shunts", 2), ("moves", 2), ("fixed", 1)])
def test_a_study_resumes_without_solving_anything(tmp_path, name, runs):
    folder = shutil.copytree(STORED / "study", tmp_path / "study")
    before = {path: path.read_bytes() for path in folder.glob("out/runs/*")}
    rows = run_study(folder / f"{name}.toml", folder / "out", executor=Refusing())
    assert len({row["result"] for row in rows}) == runs and all(row["objective"] for row in rows)
    assert {path: path.read_bytes() for path in folder.glob("out/runs/*")} == before


def test_a_studys_summary_keeps_its_cells_in_their_places(tmp_path):
    folder = shutil.copytree(STORED / "study", tmp_path / "study")
    run_study(folder / "fixed.toml", folder / "out", executor=Refusing())
    old, new = (list(csv.reader((f / "out/summary.csv").read_text().splitlines())) for f in (STORED / "study", folder))
    assert [row[: len(old[0])] for row in new] == old


def findings(name, iron_kw, shunts):
    net = feeder(iron_kw)
    for _ in range(shunts):
        pp.create_shunt(net, 2, q_mvar=-4)
    with warnings.catch_warnings(action="ignore", category=ropf.CaseWarning):
        network = ropf.read_case(net)
    result = ropf.Result.load(STORED / f"{name}.json")
    assert "optimal" in result.summary()
    return ropf.check(network, result)


def test_the_result_of_a_net_whose_model_is_unchanged_still_holds():
    assert findings("one_shunt", 0, 1) == []


@pytest.mark.parametrize(
    ("name", "iron_kw", "shunts", "cause"),
    [("iron_losses", 30, 0, "branch conductance"), ("three_shunts", 0, 3, "separate shunts")],
)
def test_the_result_of_a_net_whose_model_was_corrected_opens_and_check_says_why_it_fails(name, iron_kw, shunts, cause):
    first = findings(name, iron_kw, shunts)[0]
    assert f"did not model this network's {cause}" in first and "solve it again" in first
