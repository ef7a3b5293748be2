import inspect
from dataclasses import fields

import pytest

import ropf
from ropf.api import posing
from ropf.api.variants import options_of, variants_of
from ropf.cli import main
from ropf.cli.parser import build_parser
from ropf.options import OPTIONS, Need, Option, options_for, with_defaults
from ropf.options.kinds import InputFile, Number, Numbers
from ropf.options.table import STUDY_FILE
from ropf.problem.posing import pose
from ropf.problem.rules import RULE_NAMES
from ropf.problem.settings import Settings
from ropf.study.file import read_study
from ropf.study.inputs import Inputs


def keywords(function):
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}


def table(*targets, command=None):
    return {
        o.keyword: o.default
        for o in OPTIONS.values()
        if any(map(o.arrives_at, targets)) and (not command or o.is_taken_by(command))
    }


def assert_agree(stated, expected):
    """In a signature, None may stand for the default."""
    assert stated.keys() == expected.keys()
    assert {name: value for name, value in stated.items() if value is not None and value != expected[name]} == {}


def test_the_signatures_are_those_of_the_table():
    assert_agree(keywords(ropf.solve), table("model", "settings", "solve"))
    assert_agree(keywords(ropf.read_case), table("reading"))
    assert_agree(keywords(ropf.bound), table("settings", command="bound") | {"stop": None})
    assert keywords(pose).keys() | set(RULE_NAMES) == table("model").keys()
    assert {field.name for field in fields(Settings)} == table("settings").keys()


def test_records_name_only_options_that_exist_and_have_valid_defaults():
    for option in OPTIONS.values():
        assert {*option.conflicts, *option.unless} <= OPTIONS.keys()
        for default in (option.default, *option.defaults.values()):
            assert option.checked(default) == default


def test_the_defaults_that_name_stored_runs_stay():
    defaults = {"load_scale": 1.0, "model": "matpower", "objective": "cost", "method": "bnb", "cuts": "auto"}
    defaults |= {"solver": "native", "merge": "auto", "k_max": 1, "gap": 1e-4, "threads": 1, "time_limit": None}
    assert {name: OPTIONS[name].default_for(STUDY_FILE) for name in defaults} == defaults


class Arrived(Exception):
    pass


def test_a_new_record_is_a_flag_a_study_key_and_a_keyword_with_their_checks(monkeypatch, tmp_path, capsys):
    needs = Need("{taps}", lambda o: o["taps"])
    record = {"group": "model", "target": "model", "commands": ("solve", "bound", STUDY_FILE), "default": 0.0}
    wear = Option("tap_wear", Number(), "what a step wears", **record, needs=needs, conflicts=("max_shunts",))
    monkeypatch.setitem(OPTIONS, wear.name, wear)

    def pose_with_wear(*_, tap_wear, **__):
        raise Arrived(f"wear {tap_wear}")

    monkeypatch.setattr(posing, "pose", pose_with_wear)
    network = ropf.read_case("case9")
    for function in (ropf.bound, ropf.Relaxation, ropf.to_pyomo):
        with pytest.raises(Arrived, match=r"wear 2\.0"):
            function(network, tap_wear=2)
    with pytest.raises(ropf.InputError, match="tap_wear must be a number"):
        ropf.bound(network, tap_wear=-1)
    with pytest.raises(ropf.InputError, match="tap_wear and MaxShunts cannot be combined"):
        ropf.bound(network, ropf.MaxShunts(1), tap_wear=1)

    for flags, said in (
        ("--taps --tap-wear 2", "wear 2.0"),
        ("--taps --tap-wear -1", "expected a number"),
        ("--tap-wear 2", "--tap-wear does nothing without --taps"),
        ("--taps --tap-wear 2 --max-shunts 1", "--tap-wear and --max-shunts cannot be combined"),
        ("--help", "what a step wears (default: 0)"),
    ):
        main(["bound", "case9", *flags.split()])
        assert said in " ".join("".join(capsys.readouterr()).split())

    (tmp_path / "s.toml").write_text('cases = "case9"\ntaps = [true, false]\ntap_wear = [0, 2]')
    runs = read_study(tmp_path / "s.toml").runs
    assert [run.get("tap_wear") for run in runs] == [0, 2, None]
    name_of = lambda run: Inputs(tmp_path).run(run).name  # noqa: E731
    assert name_of(runs[0]) == name_of({"case": "case9", "taps": True}) != name_of(runs[1])


def test_a_command_has_its_own_defaults_and_each_can_be_switched_off():
    advised = {"taps": True, "switchable": "reactive", "plan": "case", "objective": "losses", "max_moves": 5}
    assert with_defaults("solve", {}) == {}
    assert with_defaults("advise", {}).items() >= (advised | {"time_limit": 60}).items()
    scheduled = with_defaults("schedule", {})
    assert "max_moves" not in scheduled and (scheduled["time_limit"], scheduled["plan"]) == (300, "case")
    flags = "solve x --plan none --max-moves none --switchable all --time-limit none"
    given = vars(build_parser().parse_args(flags.split())) | {"taps": False}
    assert not with_defaults("advise", given).keys() & {"plan", "max_moves", "switchable", "time_limit", "taps"}
    assert set(map(id, options_for("advise"))) >= set(map(id, options_for("solve")))


def test_a_default_gives_way_to_what_conflicts_with_it():
    assert "max_moves" not in with_defaults("advise", {"max_shunts": 2})
    fixed = with_defaults("advise", {"fixed_shunts": True})
    assert "switchable" not in fixed and fixed["max_moves"] == 5
    assert "max_moves" not in with_defaults("advise", {"fixed_shunts": True, "taps": False})


def test_a_study_chooses_the_command_whose_defaults_it_has(tmp_path):
    (tmp_path / "s.toml").write_text('cases = "a"\ncommand = "advise"\nplan = "none"\nmax_moves = [2, "none"]')
    runs = read_study(tmp_path / "s.toml").runs
    assert [(run["objective"], run.get("plan"), run.get("max_moves")) for run in runs] == [
        ("losses", None, 2),
        ("losses", None, None),
    ]


def test_an_option_can_take_numbers_or_a_file():
    option = Option("x", InputFile(otherwise=Numbers()), "", group="", target="reading", commands=())
    assert [option.from_text(text) for text in ("0.9:1.1", "400.csv")] == [[0.9, 1.1], "400.csv"]
    assert option.from_study([0.9, 1.1]) == [[0.9, 1.1]]
    assert option.from_study(["0.9:1.1", "a.csv"]) == [[0.9, 1.1], "a.csv"]
    with pytest.raises(ropf.InputError, match="expected LO:HI"):
        option.from_text("1.1:0.9")


def test_variants_and_their_options_convert_both_ways():
    variants = [ropf.MaxMoves(0, {4: True}), ropf.FixedShunts(), ropf.GenMoves({1: 50.0}, by="bus")]
    assert variants_of(options_of(variants)) == variants
