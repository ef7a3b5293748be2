"""What a command says must not mislead, in the summary, the report and the JSON result alike."""

import html
import json
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import pytest

import ropf
from ropf.cli.solving import progress_line
from ropf.report import write_report
from ropf.report.study_page import write_study_page
from ropf.study import rows
from tests.results.advice import advice

# Its line is rated 50 MVA, and a series FACTS device carries 80 MW of the load of 100 MW.
SERIES_FACTS = Path(__file__).parent / "data" / "series_facts.raw"


def page(path):
    return html.unescape(Path(path).read_text(encoding="utf-8"))


@pytest.mark.parametrize(("flags", "status"), [("", "infeasible"), ("--flow-limit none", "optimal")])
def test_a_verdict_names_the_equipment_that_it_does_not_cover(ropf_command, flags, status):
    shutil.copy(SERIES_FACTS, "grid.raw")
    solved = ropf_command(f"solve grid.raw {flags} --threads 1 --json r.json --report r.html")
    bounded = ropf_command(f"bound grid.raw {flags} --threads 1 --json b.json")
    result = ropf.Result.load("r.json")
    (device,) = result.case["left_out"]
    assert "FACTS" in device and "F1" in device and json.loads(Path("b.json").read_text())["left_out"] == [device]
    limit = f"This does not cover what the model leaves out or holds fixed: {device}."
    for text in (solved.out, bounded.out, result.summary()):
        (verdict,) = (line for line in text.splitlines() if line.startswith("  status"))
        assert status in verdict and verdict.endswith(limit)
    assert limit in page("r.html")


@pytest.mark.parametrize("fails", [False, True])
def test_what_saving_the_case_says_is_in_the_report_and_the_result(ropf_command, monkeypatch, fails):
    def save_case(*_):
        assert ropf.Result.load("r.json").objective
        warnings.warn("a set point has no field", ropf.CaseWarning, stacklevel=1)
        if fails:
            raise ropf.InputError("the disk is full")

    monkeypatch.setattr(ropf, "save_case", save_case, raising=False)
    ran = ropf_command("solve case9 --method local --threads 1 --save-case s.m --json r.json --report r.html")
    said = ["a set point has no field", *["the solved case was not saved: the disk is full"] * fails]
    assert list(ropf.Result.load("r.json").warnings) == said and all(text in page("r.html") for text in said)
    assert ran.status == 2 * fails and ran.err.count(said[0]) == 1


def test_a_fault_in_saving_the_case_costs_no_other_output(ropf_command, monkeypatch):
    monkeypatch.setattr(ropf, "save_case", lambda *_: 1 / 0, raising=False)
    ran = ropf_command("solve case9 --method local --threads 1 --save-case s.m --report r.html")
    assert ran.status == 70 and "5296.6" in ran.out and Path("r.html").exists()


@pytest.mark.parametrize(
    "changes",
    [{}, {"as_is_objective": None}, {"status": "unknown", "objective": None, "gap": None}],
    ids=["gain", "no gain known", "no solution"],
)
def test_an_absurd_early_bound_is_called_no_useful_bound(tmp_path, changes):
    early = {"objective": 470.0, "as_is_objective": 476.0, "lower_bound": -27935342.5, "gap": 59437.9} | changes
    early["history"] = ropf.Table([{"seconds": 1.0, **{key: early[key] for key in ("objective", "lower_bound")}}])
    result = replace(advice(), **early)
    write_report(result, tmp_path / "result.html")
    row = rows.pending(["case"], {"case": "grid"}) | rows.finished(result, "run.json")
    write_study_page("study", ["case"], [row], tmp_path / "study.html")
    state = {"seconds": 1.0, "nodes": 0, "open_nodes": 1}
    line = progress_line(ropf.Progress(**state, **{key: early[key] for key in ("objective", "lower_bound", "gap")}))
    for text in (result.summary(), page(tmp_path / "result.html"), page(tmp_path / "study.html"), line):
        assert "no useful bound yet" in text
        assert not any(digits in text.replace(",", "") for digits in ("27935", "5943", "5.9e+04"))
    assert row["most_gain"] is None and row["lower_bound"] == early["lower_bound"]


def test_a_wide_but_telling_bound_is_shown():
    assert "can gain more than 11 MW" in replace(advice(), lower_bound=0.5, gap=0.95).summary()
    assert "no useful" not in replace(advice(), objective=-10.0, lower_bound=-11.0, gap=0.1).summary()
