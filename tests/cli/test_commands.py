import csv
import json
import shutil
from pathlib import Path

import pytest

import ropf
from ropf.io import locate_case

# MATPOWER's runopf.
CASE9_COST = 5296.69
CASE14_COST = 8081.53


def test_solve_writes_every_output_and_check_accepts_only_the_untouched_result(ropf_command):
    ran = ropf_command("solve case14 --fixed-shunts --threads 1 --json r.json --save-case s.m --report r.html")
    stored = json.loads(Path("r.json").read_text())
    assert ran.status == 0 and "optimal" in ran.out
    assert all("compiling" in line for line in ran.err.splitlines())
    assert stored["objective"] == pytest.approx(CASE14_COST, rel=1e-5)
    assert ropf.read_case("s.m").buses.vm == pytest.approx([bus["vm"] for bus in stored["buses"]])
    assert "8,081.5" in Path("r.html").read_text(encoding="utf-8")
    assert ropf_command("check case14 r.json").status == 0
    assert ropf_command("check case9 r.json").status == 1

    stored["buses"][4]["vm"] += 0.01
    Path("r.json").write_text(json.dumps(stored))
    ran = ropf_command("check case14 r.json")
    assert ran.status == 1 and "violated" in ran.out


def test_flags_reach_the_problem_and_the_options(ropf_command):
    Path("state.csv").write_text("bus,on\n24,0\n")
    ropf_command(
        "solve case30 --model paper --flow-limit none --objective generation --max-moves 1 --switchable 24 "
        "--initial state.csv --plan case --method rounding --merge sliwak --k-max 2 --gap 0.01 --threads 1 "
        "--time-limit 200 --solver clarabel --solver-parameter max_iter=77 --json r.json"
    )
    result = ropf.Result.load("r.json")
    problem = {"model": "paper", "flow_limit": "none", "objective": "generation", "max_moves": 1}
    assert result.problem.items() >= (problem | {"switchable": [24], "initially_off": [24]}).items()
    assert result.problem["plan"]["by"] == "bus"
    options = {"method": "rounding", "merge": "sliwak", "k_max": 2, "gap": 0.01, "time_limit": 200}
    options |= {"solver": "clarabel", "solver_parameters": {"max_iter": "77"}, "threads": 1}
    assert result.options.items() >= options.items()


def test_an_infeasible_k_has_status_1_and_least_k_mends_it(ropf_command):
    ran = ropf_command("solve case57 --max-shunts 0 --threads 1 --save-case s.m --report r.html")
    assert ran.status == 1 and "infeasible" in ran.out and "--least-k" in ran.err
    assert not Path("s.m").exists() and Path("r.html").exists()
    ran = ropf_command("solve case57 --max-shunts 0 --least-k --threads 1")
    assert ran.status == 0 and "k was raised from 0 to 1" in ran.err


def test_an_output_that_fails_at_the_end_costs_neither_the_others_nor_the_summary(ropf_command, monkeypatch):
    solve = ropf.solve

    def solve_and_lose_the_folder(*arguments, **keywords):
        Path("gone").rmdir()
        return solve(*arguments, **keywords)

    Path("gone").mkdir()
    monkeypatch.setattr(ropf, "solve", solve_and_lose_the_folder)
    ran = ropf_command("solve case9 --method local --threads 1 --json gone/r.json --report r.html")
    assert ran.status == 2 and "cannot write gone/r.json" in ran.err
    assert "5296.6" in ran.out and Path("r.html").exists()


def test_a_warning_is_one_line_on_standard_error(ropf_command):
    Path("free.m").write_text(locate_case("case9").read_text().partition("mpc.gencost")[0])
    ran = ropf_command("solve free.m --method local --threads 1")
    assert ran.status == 0 and "no costs" not in ran.out
    assert ran.err.count("no costs") == 1 and ran.err.startswith("ropf: warning: ")


def test_bound_writes_its_five_keys(ropf_command):
    ran = ropf_command("bound case9 --cuts none --threads 1 --time-limit 200 --json b.json")
    stored = json.loads(Path("b.json").read_text())
    assert ran.status == 0 and "5296.6" in ran.out
    assert set(stored) == {"format_version", "status", "lower_bound", "iterations", "seconds"}
    assert stored["lower_bound"] == pytest.approx(CASE9_COST, rel=1e-4)
    assert ropf_command("check case9 b.json").status == 2


@pytest.mark.parametrize(("model", "key"), [("matpower", "gen"), ("paper", "bus")])
def test_a_plan_follows_its_seed_covers_the_load_and_can_be_used(ropf_command, model, key):
    for seed, name in ((1, "a"), (1, "b"), (2, "c")):
        assert ropf_command(f"plan case9 --seed {seed} --model {model} --out {name}.csv").status == 0
    first, again, other = (Path(f"{name}.csv").read_text() for name in "abc")
    rows = list(csv.DictReader(first.splitlines()))
    assert first == again != other and list(rows[0]) == [key, "p_mw"]
    assert sum(float(row["p_mw"]) for row in rows) >= 1.02 * 315 - 1e-6
    assert ropf_command(f"export case9 --model {model} --plan a.csv --direction up --out x.cbf").status == 0
    assert "PSDCON" in Path("x.cbf").read_text()


def test_the_cliques_of_a_radial_network_are_its_branches(ropf_command):
    ran = ropf_command("cliques case33bw --merge none")
    assert ran.status == 0 and ran.out.splitlines()[-1].split() == ["2", "32"]
    # 31 separators of one bus, with 3 links each.
    assert "links       93\n" in ran.out


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "COMMAND"),
        ("solve", "CASE"),
        ("solve missing.m", "missing.m"),
        ("solve broken.m", "broken.m"),
        ("solve grid.m --max-shunts -1", "whole number"),
        ("solve grid.m --max-shunt 1", "--max-shunt"),
        ("solve grid.m --gap nan", "fraction"),
        ("solve grid.m --time-limit 0", "positive"),
        ("solve grid.m --threads 0", "whole number"),
        ("solve grid.m --switchable 9,x", "has no bus x"),
        ("solve grid.m --switchable 99", "no bus 99"),
        ("solve grid.m --max-shunts 1 --max-moves 1", "cannot be combined"),
        ("solve grid.m --fixed-shunts --switchable 9", "cannot be combined"),
        ("solve grid.m --initial state.csv", "without --max-moves"),
        ("solve grid.m --max-moves 1 --initial state.csv", "no bus 99"),
        ("solve grid.m --least-k", "without --max-shunts"),
        ("solve grid.m --max-shunts 1 --least-k --checkpoint new.json", "cannot be combined"),
        ("solve grid.m --k-max 2", "without --merge sliwak"),
        ("solve grid.m --method paper --cuts auto", "without --method bnb"),
        ("solve grid.m --method local --solver clarabel", "without a relaxation"),
        ("solve grid.m --solver-parameter a=1", "without --solver"),
        ("solve grid.m --solver clarabel --solver-parameter a", "NAME=VALUE"),
        ("solve grid.m --solver clarabel --solver-parameter a=1", "no parameter"),
        ("solve grid.m --solver clarabel --solver-parameter a=1 --solver-parameter a=2", "more than once"),
        ("solve grid.m --report nowhere/r.html", "does not exist"),
        ("solve grid.m --report .", "folder"),
        ("solve grid.m --report -", "/dev/stdout"),
        ("solve grid --save-case ./grid.m", "same file"),
        ("solve grid.m --report ./old.json", "same file"),
        ("solve grid.m --report new.html --checkpoint new.html", "same file"),
        ("solve grid.m --max-moves 1 --initial state.csv --report state.csv", "same file"),
        ("solve grid.m --checkpoint state.csv", "state.csv"),
        ("bound grid.m --plan state.csv", "state.csv"),
        ("check grid.m old.json", "old.json"),
        ("check grid.m missing.json", "missing.json"),
        ("plan grid.m --out state.csv", "--seed"),
        ("plan grid.m --seed 1 --out grid.m", "same file"),
        ("export grid.m --out state.csv", "extension"),
        ("export grid.m --out x.cbf --direction up", "without --plan"),
        ("export grid.m --out x.cbf --plan case", "--direction"),
        ("export grid.m --out x.nl --merge none", ".nl"),
        ("study state.csv --out results", "TOML"),
    ],
)
def test_bad_input_gets_one_line_and_status_2_and_changes_no_file(ropf_command, line, cause):
    shutil.copy(locate_case("case14"), "grid.m")
    Path("broken.m").write_text("mpc.bus = [1 2")
    Path("state.csv").write_text("bus,on\n99,1\n")
    Path("old.json").write_text("precious")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    ran = ropf_command(line + " --json old.json" * line.startswith(("solve", "bound")))
    assert (ran.status, ran.out) == (2, "")
    assert ran.err.startswith("ropf: error: ") and ran.err.count("\n") == 1 and cause in ran.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
