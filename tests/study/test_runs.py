import csv
import pickle
import shutil
from concurrent.futures import Executor, Future
from pathlib import Path

import pytest

import ropf
from ropf.cli import main
from ropf.io import locate_case
from ropf.study import run_study
from ropf.study.inputs import Inputs
from ropf.workers.losses import WorkerLostError
from tests.stored.test_version_3 import FOLDER


class Replaying(Executor):
    """Answers each run with the next error, and after those with one result."""

    def __init__(self, result, *errors):
        self.result, self.errors, self.calls = result, list(errors), []

    def submit(self, fn, /, *args):
        self.calls.append(pickle.loads(pickle.dumps(args)))
        future = Future()
        future.set_exception(self.errors.pop(0)) if self.errors else future.set_result(self.result)
        return future


@pytest.fixture(scope="module")
def result():
    return ropf.solve(ropf.read_case("case14"), ropf.MaxMoves(1), method="local", threads=1)


@pytest.fixture
def study(tmp_path, monkeypatch):
    """A study file with a case and a CSV file beside it, away from the working folder."""
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    shutil.copy(locate_case("case14"), "in/grid.m")
    Path("in/state.csv").write_text("bus,on\n9,0\n")
    Path("in/s.toml").write_text('cases = ["grid.m"]\nmax_moves = [0, 1]\ninitial = "state.csv"\n')
    return Path("in/s.toml")


def summary():
    with open("out/summary.csv", encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def edit(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new))


def test_a_study_stores_results_that_hold_and_goes_on_past_a_bad_case(study, capsys):
    Path("in/=bad.m").write_text("mpc.bus = [")
    study.write_text('cases = ["=bad.m", "grid.m"]\nfixed_shunts = true\nload_scale = [0.9, 1]\n')
    assert main(["study", str(study), "--out", "out", "--workers", "1"]) == 1
    assert "2 error, 2 optimal" in capsys.readouterr().out
    bad, _, light, full = summary()
    assert (bad["case"], bad["status"]) == ("'=bad.m", "error") and "bad.m" in bad["reason"]
    # MATPOWER's runopf.
    assert float(full["objective"]) == pytest.approx(8081.53, rel=1e-5)
    stored = ropf.Result.load(f"out/{light['result']}")
    assert sum(unit["pg_mw"] for unit in stored.generators) - stored.losses_mw == pytest.approx(0.9 * 259, 1e-5)
    assert stored.options["threads"] == 1
    assert main(["check", "in/grid.m", f"out/{light['result']}"]) == 0


@pytest.mark.parametrize(
    ("path", "old", "new", "repeated"),
    [
        ("in/s.toml", "[0, 1]", "[1, 0]\ngap = 1e-4\nload_scale = 1", 0),
        ("in/s.toml", "[0, 1]", "[0, 1, 2]", 1),
        ("in/s.toml", "[0, 1]", "[0, 1]\ngap = 1e-3", 2),
        ("in/state.csv", "9,0", "9,off", 0),
        ("in/state.csv", "9,0", "9,1", 2),
        ("in/grid.m", "21.7", "21.8", 2),
    ],
)
def test_starting_again_repeats_only_what_changed(study, result, path, old, new, repeated):
    run_study(study, "out", executor=Replaying(result))
    edit(path, old, new)
    rows = run_study(study, "out", executor=(again := Replaying(result)))
    assert len(again.calls) == repeated and {row["status"] for row in rows} == {"feasible"}


def test_a_moved_study_repeats_only_a_damaged_result(study, result):
    rows = run_study(study, "out", executor=Replaying(result))
    Path("out", rows[1]["result"]).write_text("{")
    Path("in").rename("moved")
    run_study("moved/s.toml", "out", executor=(again := Replaying(result)))
    assert [options["max_moves"] for _, options in again.calls] == [1]


def test_a_worker_gets_the_content_of_files_and_not_their_names(study, result):
    run_study(study, "out", executor=(executor := Replaying(result)))
    network, options = executor.calls[0]
    assert len(network.buses) == 14 and options == {"max_moves": 0, "initial": {9: False}}


def test_the_working_folder_has_no_say(study, result):
    Path("in/grid.m").rename("grid.m")
    rows = run_study(study, "out", executor=Replaying(result))
    assert all("relative to the study file" in row["reason"] for row in rows)


def test_a_run_keeps_its_name_from_release_to_release(tmp_path):
    (tmp_path / "grid.m").write_bytes(b"any content")
    run = Inputs(tmp_path).run({"case": "grid.m", "max_shunts": 2, "load_scale": 0.9, "method": "bnb"})
    assert run.name == "grid-a944bb629c9d87fe"


def test_a_lost_worker_costs_a_retry_and_a_failure_is_tried_again_at_the_next_start(study, result):
    lost = WorkerLostError("killed")
    rows = run_study(study, "out", workers=1, executor=Replaying(result, lost, lost, lost, lost))
    assert [row["status"] for row in rows] == ["error", "feasible"] and "lost 3 times" in rows[0]["reason"]
    rows = run_study(study, "out", executor=Replaying(result, ZeroDivisionError("oops")))
    assert [row["reason"] for row in rows] == ["ZeroDivisionError: oops", None]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [("FORMAT", "ropf study 2\n", "newer ropf"), ("summary.csv", "mine", "no study wrote")],
)
def test_a_folder_that_is_not_ours_is_left_alone(study, name, text, cause):
    Path("out").mkdir()
    Path("out", name).write_text(text)
    with pytest.raises(ropf.InputError, match=cause):
        run_study(study, "out")
    assert {path.name: path.read_text() for path in Path("out").iterdir()} == {name: text}


def test_a_folder_takes_one_study_at_a_time(study, result):
    def second_study(_):
        with pytest.raises(ropf.InputError, match="another study is running in out"):
            run_study(study, "out", executor=Replaying(result))

    assert len(run_study(study, "out", executor=Replaying(result), progress=second_study)) == 2
    assert len(run_study(study, "out", executor=Replaying(result))) == 2


def test_a_study_goes_on_in_its_own_process_if_workers_cannot_start(tmp_path, monkeypatch, capsys):
    (tmp_path / "s.toml").write_text('cases = ["case9"]\nmethod = "local"\nload_scale = [0.9, 1.0]\n')
    monkeypatch.chdir(tmp_path)
    for name in ("executable", "_base_executable"):
        monkeypatch.setattr(f"sys.{name}", str(tmp_path / "python"))
    assert main(["study", "s.toml", "--out", "out"]) == 0
    assert "ropf: warning: worker processes cannot start" in capsys.readouterr().err
    # MATPOWER's runopf.
    assert float(summary()[1]["objective"]) == pytest.approx(5296.69, rel=1e-5)


def test_a_study_of_advice_carries_its_list_of_outages(study):
    shutil.copy(FOLDER / "night.m", "in/night.m")
    Path("in/list.csv").write_text("name,kind,at\nnorth,branch,1\nsouth,branch,2\n")
    rules = 'set_points = "held"\nswitch_branches = [3, 6]\ncontingencies = "list.csv"\nemergency_voltage = 0.04\n'
    study.write_text(f'cases = ["night.m"]\ncommand = "advise"\nmax_moves = 1\n{rules}')
    assert main(["study", str(study), "--out", "out", "--workers", "1"]) == 0
    (stored,) = (ropf.Result.load(path) for path in Path("out/runs").iterdir())
    assert list(stored.outages.column("outage")) == ["north", "south"] and stored.actions.column("action") == ["open"]
    assert stored.secure and ropf.check(ropf.read_case("in/night.m"), stored) == []
