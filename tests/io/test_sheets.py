"""CSV files in and out."""

import numpy as np
import pytest

from ropf.api.posing import pose_problem
from ropf.errors import InputError
from ropf.io import read_initial_state, read_plan, write_csv
from ropf.problem.variants import GenMoves
from tests.grids import grid


@pytest.mark.parametrize(
    "contents",
    [
        "bus,on\n3,1\n12,0\n",
        "\ufeffBus;ON\r\n3;WAHR\r\n12;FALSCH\r\n;\r\n",
        "Shunts by bus, on 1 May,,\n,,\n bus , on ,\n\n3, yes,\n12 ,No,\n",
        'sep=;\n"on";"note";"bus"\n"TRUE";"a;\nb";"3"\n"false";;"12"',
        "bus\ton\r3.0\t1.0\r12.0\t0.0".encode("utf-16"),
        "État\n;bus;on\n;3;1,00\n;12;0,00\n".encode("cp1252"),
        "# from the control room\nbus   on\n  3   on\n# spare\n 12   off\n",
    ],
)
def test_an_initial_state_is_read_however_it_was_saved(saved, contents):
    assert read_initial_state(saved(contents, "state.csv")) == {3: True, 12: False}


@pytest.mark.parametrize(
    "contents",
    [
        "bus,p_mw\n1,1234.5\n2,-0.125\n",
        "BUS;P (MW)\n1;1234,5\n2;-0,125\n",
        "bus;p_mw\n1;1.234,50\n2;−0,125\n",
        "bus;p_mw\n1;1\u202f234,5\n2;-1,25E-01\n",
        "bus;p_mw\n1;1'234.5\n2;-.125\n",
        'bus,p_mw\n1,"1,234.5"\n2,-0.125\n',
        'bus,p_mw\n1,"1234,5"\n2,"-0,125"\n',
    ],
)
def test_a_plan_is_read_in_any_number_format(saved, contents):
    assert read_plan(saved(contents, "plan.csv")) == ("bus", {1: 1234.5, 2: -0.125})


def test_one_clear_number_settles_the_decimal_mark_of_its_column(saved):
    assert read_plan(saved("gen;p_mw\n1;1.234\n2;0,5\n"))[1] == {1: 1234, 2: 0.5}
    assert read_plan(saved("gen;p_mw\n1;1.234\n2;0.5\n"))[1] == {1: 1.234, 2: 0.5}
    assert read_plan(saved("gen,p_mw\n1,1.234\n"))[1] == {1: 1.234}


def test_a_bus_number_is_whole_so_its_mark_groups_thousands(saved):
    assert read_plan(saved("bus;p_mw\n1.006;5\n"))[1] == {1006: 5}


def test_a_table_of_generator_results_is_a_plan_by_unit(saved):
    assert read_plan(saved("gen,bus,pg_mw,qg_mvar\n1,9,5,0\n2,9,6,0\n")) == ("gen", {1: 5, 2: 6})


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        ("", "the file is empty"),
        ("1,50\n2,60\n", "no header with the columns 'gen,p_mw' or 'bus,p_mw'"),
        ("bus,p_kw\n1,50\n", "no header"),
        ("bus,p_mw,P_MW\n1,5,6\n", "line 1: the header has the column p_mw twice"),
        ("bus;p_mw\n1;1.234\n", "line 2: p_mw is '1.234', which could be 1.234 or 1234"),
        ('bus,p_mw\n1,"1,234"\n', "could be 1234 or 1.234"),
        ("bus;p_mw\n1;1,5\n2;2.5\n", "line 2: .* but line 3 has '2.5'"),
        ("bus,p_mw\n1,12,5\n", "line 2: there are more cells .* decimal comma"),
        ("bus,p_mw\n1,5\n\n1,6\n", "line 4: bus is '1', which is already on line 2"),
        ("gen,p_mw\n0,5\n", "at least 1"),
        ("bus,p_mw\n1\n", "line 2: p_mw is empty"),
        ("bus,p_mw\n#N/A,5\n2,6\n", "line 2: bus is '#N/A'"),
        ("bus;p_mw\n1.000;5\n", "could be 1 or 1000"),
        ("bus,p_mw\n1,nan\n", "not a number"),
        ('bus,p_mw,note\n1,5,"a\n2,6,b\n', "line 2: a quotation mark is never closed"),
    ],
)
def test_a_faulty_or_ambiguous_plan_is_refused_with_the_cause(saved, contents, cause):
    with pytest.raises(InputError, match=rf"plan\.csv: .*{cause}"):
        read_plan(saved(contents, "plan.csv"))


@pytest.mark.parametrize("state", ["2", "0.5", "closed", ""])
def test_a_state_that_is_neither_on_nor_off_is_refused(saved, state):
    with pytest.raises(InputError, match="line 2: on is"):
        read_initial_state(saved(f"bus,on\n3,{state}\n"))


def test_formulas_are_written_as_text_and_numbers_as_numbers(tmp_path):
    rows = [["=1+1", -2.5], ["@x", np.int64(-3)], [" -a,b", np.True_], ["-4.5", None], ["+A1", np.nan]]
    write_csv(tmp_path / "a.csv", ["name", "value"], rows)
    expected = "name,value\n'=1+1,-2.5\n'@x,-3\n\"' -a,b\",1\n-4.5,\n'+A1,\n"
    assert (tmp_path / "a.csv").read_bytes().decode() == expected


def test_ids_that_a_spreadsheet_would_convert_are_guarded_and_read_back(tmp_path):
    plan = dict.fromkeys(["101:1", "3-4", "007", "1E5", "=G", "G 1"], 1.5)
    write_csv(tmp_path / "plan.csv", ("gen", "p_mw"), plan.items())
    assert [line[0] for line in (tmp_path / "plan.csv").read_text().splitlines()[1:]] == ["'"] * 5 + ["G"]
    assert read_plan(tmp_path / "plan.csv") == ("gen", plan)


def test_a_written_plan_reads_back_to_the_last_digit(tmp_path):
    plan = {1: 1 / 3, 2: 1.234, 3: 1e-20}
    write_csv(tmp_path / "a.csv", ["gen", "p_mw", "name"], [(*item, "Genève") for item in plan.items()])
    assert (tmp_path / "a.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert read_plan(tmp_path / "a.csv") == ("gen", plan)


@pytest.mark.parametrize("name", ["Total", "1.5"])
def test_a_name_that_the_case_does_not_have_is_refused_with_its_line(saved, name):
    with pytest.raises(InputError, match=rf"has no bus {name} \(on line 3\)"):
        pose_problem(grid(0), [GenMoves(saved(f"bus,p_mw\n40,50\n{name},5\n", "plan.csv"))], {})
