import csv
import json
from pathlib import Path

import pytest

from tests.advice import town

DAY = "town.m --profile day.csv --devices devices.csv --no-taps --threads 1 --gap 0.5"


@pytest.fixture
def command(ropf_command):
    town.write_files(Path())
    Path("day.csv").write_text("time,load\n00:00,0.4\n01:00,1\n02:00,0.5\n")
    return ropf_command


def test_a_day_gives_its_timetable_its_cases_and_a_result_that_holds(command):
    ran = command(f"schedule {DAY} --max-moves 3 --json day.json --report day.html --save-cases day")
    result, page = json.loads(Path("day.json").read_text()), Path("day.html").read_text(encoding="utf-8")
    with open("day-timetable.csv", encoding="utf-8-sig") as file:
        rows = [(int(row["period"]), row["name"]) for row in csv.DictReader(file)]
    assert ran.status == 0 and rows and rows == [(row["period"], row["name"]) for row in result["actions"]]
    assert all(name in page and name in ran.out for _, name in rows) and page.count("<svg") >= 3
    assert len(list(Path("day").iterdir())) == 3 and command("check town.m day.json").status == 0
    assert command("check case9 day.json").status == 1


def test_one_file_a_period_is_checked_with_the_same_files(command):
    Path("night").mkdir()
    town.write_files(Path("night"), 0.4)
    assert command("schedule night/town.m town.m --devices devices.csv --gap 0.5 --threads 1 --json d.json").status == 0
    assert [command(f"check {cases} d.json").status for cases in ("night/town.m town.m", "town.m town.m")] == [0, 1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (f"{DAY} --periods 2:9", "there is no period 9"),
        (f"{DAY} --set-points counted", "set points"),
        ("town.m town.m --profile day.csv", "profile"),
        ("town.m --periods 1:2", "profile"),
    ],
)
def test_bad_flags_are_refused(command, flags, message):
    ran = command(f"schedule {flags}")
    assert ran.status == 2 and message in ran.err
