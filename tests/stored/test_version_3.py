"""Files of result and checkpoint format 3, and of schedule format 1. They must never be written again."""

import shutil
from pathlib import Path

import pytest

import ropf

FOLDER = Path(__file__).parent / "version_3"
RULES = {"set_points": "held", "taps": False, "switch_branches": [3, 6], "threads": 1}
SECURE = RULES | {"contingencies": "branches", "emergency_voltage": 0.04, "max_moves": 1}
DAY = RULES | {"profile": {"time": ["03:00", "04:00"], "load": [1.0, 4.0]}, "max_moves": 2}


@pytest.fixture
def network():
    return ropf.read_case(FOLDER / "night.m")


def test_advice_with_outages_and_an_open_branch_still_holds(network):
    result = ropf.Result.load(FOLDER / "result.json")
    assert ropf.check(network, result) == [] and result.secure and result.actions.column("action") == ["open"]


def test_a_schedule_still_holds(network):
    day = ropf.Schedule.load(FOLDER / "schedule.json")
    assert ropf.check(network, day) == [] and day.moves and len(day.periods) == 2


@pytest.mark.parametrize(
    ("name", "run", "options", "stored"),
    [("result", ropf.advise, SECURE, ropf.Result), ("schedule", ropf.schedule, DAY, ropf.Schedule)],
)
def test_a_checkpoint_resumes_to_the_same_optimum(network, tmp_path, name, run, options, stored):
    path, before = shutil.copy(FOLDER / f"{name}_checkpoint.json", tmp_path), stored.load(FOLDER / f"{name}.json")
    again = run(network, checkpoint=path, **options)
    assert again.status == "optimal" and again.objective == pytest.approx(before.objective, rel=1e-7)
