"""Files whose header says something else than their records."""

import itertools
from pathlib import Path

import pytest

import ropf
from benchmarks.raw_readers import stored_state
from ropf.io import write_state
from tests.io.psse.raw_files import GRID, read, said, text
from tests.io.psse.test_syntax import moved

DATA = Path(__file__).parent / "data"
WRONG = (DATA / "wrong_version.raw").read_text(encoding="utf-8")


@pytest.mark.parametrize("spelling", ["as it is", "without comments", "without ratings on lines"])
def test_a_header_of_34_over_a_body_of_33_loses_no_tap_changer(network_of, spelling):
    contents = {
        "as it is": WRONG,
        "without comments": "\n".join(line.partition(" /")[0] for line in WRONG.splitlines()),
        "without ratings on lines": WRONG.replace(",250.0\n", "\n").replace(", 90.0\n", "\n"),
    }[spelling]
    network = network_of(contents)
    assert [(len(tap.ratios), tap.ratios[0], tap.ratios[-1]) for tap in network.taps] == [(17, 0.9, 1.1)] * 3
    assert network.fingerprint() == network_of(contents.replace(" 34,", " 33,")).fingerprint()
    assert said(network, "line 1 states version 34, but the records are those of version 33")


@pytest.mark.parametrize(("stated", "true"), list(itertools.permutations([29, 30, 31, 33, 34, 35], 2)))
def test_the_records_decide_the_version(network_of, stated, true):
    network = network_of(text(GRID, true).replace(f"100.0, {true},", f"100.0, {stated},", 1))
    expected = network_of(GRID, true)
    assert (network.fingerprint(), network.taps) == (expected.fingerprint(), expected.taps)
    assert said(network, f"states version {stated}").endswith(f"read as version {true}")


def test_a_winding_of_34_may_stop_among_its_ratings(network_of):
    lines = text(GRID, 34).splitlines()
    lines = ["1.025, 0, 0, 180.0, 190.0, 200.0, 210.0" if line.startswith("1.025,") else line for line in lines]
    assert not any("version" in warning for warning in network_of("\n".join(lines)).warnings)


@pytest.mark.parametrize("mark", ["", "\ufeff"])
def test_a_changed_file_states_its_true_version(network_of, tmp_path, mark):
    network, out = network_of(mark + WRONG), tmp_path / "out.raw"
    write_state(stored_state(network), out)
    assert out.read_text(encoding="utf-8") == mark + WRONG
    write_state(moved(network), out)
    assert out.read_text(encoding="utf-8").startswith(f"{mark}0, 100.0, 33, 0, 0, 50.0\n")


def test_a_result_for_the_misread_file_opens_and_check_says_why_it_no_longer_holds(network_of):
    result = ropf.Result.load(Path(__file__).parents[2] / "stored" / "version_2" / "raw" / "wrong_version.json")
    first = ropf.check(read(DATA / "wrong_version.raw"), result)[0]
    assert first.endswith("because the file is now read as version 33, as its records are, not 34")
    assert network_of(GRID).source.revisions(network_of(GRID)) == []


def test_a_whole_case_that_is_marked_as_a_change_is_read():
    marked, plain = read(DATA / "whole_case_ic1.raw"), read(DATA / "quote_in_name.raw")
    assert marked.fingerprint() == plain.fingerprint() and said(marked, "IC is 1")
    assert (plain.buses.name, plain.buses.base_kv.tolist()) == (("SRC", "10' FALL", "LOW"), [220, 220, 66])
    assert (marked.buses.pd.tolist(), len(marked.taps)) == ([0, 0, 0.5], 1)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("220,3,", "220,2,", "line 1: header data: IC is 1, .* it has no swing bus"),
        ("3,'1',1", "9,'1',1", "line 8: .* no such bus; IC is 1, so the file may hold only changes"),
    ],
)
def test_a_true_change_case_is_refused(network_of, old, new, cause):
    with pytest.raises(ropf.InputError, match=cause):
        network_of((DATA / "whole_case_ic1.raw").read_text(encoding="utf-8").replace(old, new, 1))
