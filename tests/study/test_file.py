import pytest

from ropf import InputError
from ropf.study import run_study
from ropf.study.file import read_study


def runs_of(tmp_path, text, encoding="utf-8"):
    (tmp_path / "s.toml").write_text(text, encoding=encoding)
    return list(read_study(tmp_path / "s.toml").runs)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_runs_are_the_product_of_the_lists_case_by_case(tmp_path, encoding):
    runs = runs_of(tmp_path, 'max_shunts = [0, 2, 2]\ncases = ["a", "é"]\ngap = 0.01', encoding)
    assert runs == [{"case": case, "max_shunts": k, "gap": 0.01} for case in "aé" for k in (0, 2)]


def test_a_list_of_buses_is_one_value_and_a_list_of_lists_is_several(tmp_path):
    assert runs_of(tmp_path, 'cases = "a"\nswitchable = [5, 3]') == [{"case": "a", "switchable": [3, 5]}]
    assert [run["switchable"] for run in runs_of(tmp_path, 'cases = "a"\nswitchable = [[5], [3]]')] == [
        [5],
        [3],
    ]


def test_an_option_does_not_multiply_the_runs_on_which_it_has_no_effect(tmp_path):
    runs = runs_of(tmp_path, 'cases = "a"\nmerge = ["none", "sliwak"]\nk_max = [1, 2]')
    assert [(run["merge"], run.get("k_max")) for run in runs] == [
        ("none", None),
        ("sliwak", 1),
        ("sliwak", 2),
    ]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("max-shunts = 1", "did you mean 'max_shunts'"),
        ("[zzz]", "unknown key 'zzz'"),
        ('json = "r.json"', "study's folder"),
        ("max_shunts = []", "empty"),
        ("max_shunts = [1, -1]", "whole number"),
        ("max_shunts = true", "whole number"),
        ('load_scale = "0.9"', "a number"),
        ("load_scale = nan", "a number"),
        ('model = "dc"', "matpower, paper"),
        ("model = [[1]]", "matpower, paper"),
        ("time_limit = 0", "positive"),
        ("fixed_shunts = 1", "true or false"),
        ("switchable = [9.5]", "a list of buses"),
        ('solver_parameter = "a=1"', "a table"),
        ("max_shunts = 1\nmax_moves = 1", "cannot be combined"),
        ('initial = "relaxed"', "without max_moves"),
        ('plan = "plans\\winter.csv"', "with /"),
        ('plan = "plans\\north.csv"', "with /"),
        ("plan = “case”", "straight quotes"),
        (f"max_shunts = {list(range(400))}\nload_scale = {list(range(400))}", "160,000 runs"),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_study_file_is_refused_before_the_folder_is_made(tmp_path, line, cause):
    (tmp_path / "s.toml").write_text(f'cases = ["case9"]\n{line}\n', encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        run_study(tmp_path / "s.toml", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_study_needs_cases(tmp_path):
    with pytest.raises(InputError, match="'cases' is missing"):
        runs_of(tmp_path, "max_shunts = 1")


def test_a_stray_byte_does_not_change_a_path_unnoticed(tmp_path):
    (tmp_path / "s.toml").write_bytes(b"# \xe9\n" + 'cases = "été.m"'.encode())
    with pytest.raises(InputError, match="mixed encodings"):
        read_study(tmp_path / "s.toml")
