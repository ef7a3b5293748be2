import csv
from pathlib import Path

import pandapower as pp
import pytest

import ropf
from ropf.options import OPTIONS
from ropf.study.file import read_study
from ropf.study.inputs import Inputs
from tests.nets import feeder

DEVICES = "kind,at,low,high,step,now\ntap,8,0.95,1.05,0.025,\nshunt,9,0,30,10,0\n"


def test_listed_devices_reach_the_result_the_page_and_the_saved_case(ropf_command):
    Path("d.csv").write_text(DEVICES)
    outputs = "--json r.json --report r.html --save-case s.m"
    ran = ropf_command(f"solve case14 --devices d.csv --objective losses --max-moves 1 --threads 1 {outputs}")
    result, saved = ropf.Result.load("r.json"), ropf.read_case("s.m")
    (tap,), (shunt,) = result.taps, result.shunts
    assert (ran.status, tap["branch"], tap["ratio"], shunt["initial_b_mvar"]) == (0, 8, 0.978, 0)
    assert shunt["worth"] == pytest.approx(result.as_is_objective - result.objective, rel=1e-4)
    assert 100 * saved.buses.bs[8] == pytest.approx(shunt["b_mvar"]) and shunt["b_mvar"] > 0
    assert ran.out.splitlines()[1].startswith("  gain") and f"bus 9 from 0 to {shunt['b_mvar']:g} MVAr" in ran.out
    assert f"0 → {shunt['b_mvar']:g}" in Path("r.html").read_text(encoding="utf-8")
    Path("d.csv").unlink()
    assert ropf_command("check case14 r.json").status == 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--tap-range 0.9:1.1", "expected LO:HI:STEP"),
        ("--tap-range 0,9:1,1:0,1", "expected LO:HI:STEP"),
        ("--tap-range 1.1:0.9:0.1", "--tap-range: expected LO:HI:STEP with 0 < LO <= HI"),
        ("--tap-range 0.9:1.1:0 --save-case s.m", "and a positive step"),
        ("--devices missing.csv", "missing.csv"),
        ("--devices d.csv --json d.csv", "--json and --devices are the same file"),
        ("--devices d.csv --method paper", "the method 'paper' knows only shunts that are on or off"),
        ("--devices d.csv --max-moves 1 --initial relaxed", "the 'relaxed' initial state is for fixed taps"),
        ("--max-moves 1 --fixed-shunts", "cannot be combined"),
        ("--switchable 9,,x", "--switchable: expected a list of buses"),
    ],
)
def test_bad_device_flags_get_one_line_and_change_no_file(ropf_command, flags, cause):
    Path("d.csv").write_text(DEVICES)
    ran = ropf_command(f"solve case14 {flags}")
    assert (ran.status, ran.out, ran.err.count("\n")) == (2, "", 1) and cause in ran.err
    assert [path.read_text() for path in Path().iterdir()] == [DEVICES]


def test_a_format_that_cannot_hold_the_devices_is_refused_before_solving(ropf_command, monkeypatch):
    monkeypatch.setattr(ropf, "solve", lambda *_, **__: pytest.fail("it was solved"))
    pp.to_json(feeder(), "net.json")
    Path("d.csv").write_text("kind,at,low,high,step,now\ntap,1,0.95,1.05,0.025,\n")
    ran = ropf_command("solve net.json --devices d.csv --save-case better.json")
    assert ran.status == 2 and "cannot write better.json" in ran.err


@pytest.mark.parametrize(
    ("text", "expected"),
    [("5, 7 9", [5, 7, 9]), ("Reactive", "reactive"), ("North 1, 12,007", ["North 1", 12, "007"])],
)
def test_switchable_takes_numbers_ids_or_a_word(text, expected):
    assert OPTIONS["switchable"].from_text(text) == expected


def test_a_study_takes_the_flags_as_keys_and_tables_the_gain_and_the_moves(ropf_command):
    Path("d.csv").write_text(DEVICES)
    keys = 'devices = "d.csv"\ntap_range = "0.9:1.1:0.1"\nswitchable = "reactive"\nobjective = "losses"'
    Path("s.toml").write_text(f'cases = "case14"\nmax_moves = 1\n{keys}')
    assert ropf_command("study s.toml --out out --workers 1").status == 0
    (row,) = csv.DictReader(Path("out/summary.csv").read_text().splitlines())
    result = ropf.Result.load(f"out/{row['result']}")
    assert len(result.taps) == 3 and (row["tap_range"], row["minimised"]) == ("0.9 : 1.1 : 0.1", "losses")
    assert 0 < float(row["gain"]) == result.as_is_objective - result.objective <= float(row["most_gain"])
    assert int(row["taps_moved"]) + int(row["shunts_switched"]) == 1
    assert row["moves"].partition(" from ")[2] in result.summary()


def test_a_runs_name_follows_the_devices_and_not_their_spelling(tmp_path):
    def name(devices, tap_range):
        (tmp_path / "d.csv").write_text(devices)
        (tmp_path / "s.toml").write_text(f'cases = "case14"\ndevices = "d.csv"\ntap_range = {tap_range}\ntaps = false')
        (run,) = read_study(tmp_path / "s.toml").runs
        return Inputs(tmp_path).run(run).name

    first = name(DEVICES, '"1:2:1"')
    assert first == name("Title\n" + DEVICES.replace(",", "\t").upper(), "[1, 2, 1]")
    assert len({first, name(DEVICES.replace("30", "40"), '"1:2:1"'), name(DEVICES, '"1:3:1"')}) == 3
