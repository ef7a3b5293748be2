"""Mishaps beside the search, which must neither end it nor pass for bad input."""

import threading
from contextlib import nullcontext

import pytest

import ropf
from ropf.cli import main


def test_a_search_goes_on_while_its_checkpoint_cannot_be_written(tmp_path, monkeypatch):
    monkeypatch.setattr("ropf.search.checkpoint.Checkpoint.is_due", lambda _: True)
    folder, away = tmp_path / "disk", tmp_path / "unplugged"
    folder.mkdir()
    problem = ropf.read_case("case57"), ropf.MaxShunts(1)
    options = {"gap": 1e-5, "threads": 1, "checkpoint": folder / "search.ckpt"}

    def unplug_for_the_root(state):
        if state.nodes == 0 and folder.exists():
            folder.rename(away)
        elif state.nodes > 1 and away.exists():
            away.rename(folder)

    with pytest.warns(RuntimeWarning, match="cannot write .* the search goes on") as told:
        first = ropf.solve(*problem, **options, progress=unplug_for_the_root)
    assert first.status == "optimal" and len(told) == 1 and str(told[0].message) in first.warnings
    # The checkpoint that was written later holds the finished search.
    again = ropf.solve(*problem, **options)
    assert (again.status, again.nodes) == ("optimal", first.nodes) and again.seconds > first.seconds


@pytest.mark.parametrize(("flags", "ending"), [([], "stopped"), (["--time-limit", "1e-6"], "time_limit")])
def test_an_ending_before_the_relaxed_initial_state_is_no_bad_input(flags, ending, tmp_path, monkeypatch, capsys):
    stop, path = threading.Event(), tmp_path / "result.json"
    if ending == "stopped":
        stop.set()
    monkeypatch.setattr("ropf.cli.solving.stop_on_signals", lambda: nullcontext(stop))
    status = main(["solve", "case30", "--max-moves", "1", "--initial", "relaxed", "--json", str(path), *flags])
    assert status == 1 and "ended before the 'relaxed' initial state" in capsys.readouterr().err
    result = ropf.Result.load(path)
    assert (result.status, result.ending, result.objective) == ("unknown", ending, None)
