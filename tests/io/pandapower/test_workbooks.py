"""Workbooks that people have edited."""

import datetime
from pathlib import Path

import openpyxl
import pandapower as pp
import pytest

from ropf.errors import InputError
from ropf.io import read_case, write_state
from ropf.io.matpower.convert import present_state
from ropf.io.pandapower.workbooks import workbook_of
from ropf.io.pandapower.worksheets import read_table
from tests.nets import TAP, feeder

pytestmark = pytest.mark.filterwarnings("ignore::ropf.errors.CaseWarning")
DATA = Path(__file__).parent / "data"
LOAD = {"name": "object", "bus": "uint32", "p_mw": "float64", "in_service": "bool"}


def load_mw(network):
    """The example's static generator gives 2 MW."""
    return network.buses.pd.sum() * network.base_mva + 2


@pytest.mark.parametrize(("name", "mw"), [("load_no_text", 0), ("load_p_comma", 1.5), ("empty-row", 1.2)])
def test_a_typed_word_a_decimal_comma_and_a_blank_row_are_read(name, mw):
    assert load_mw(read_case(DATA / f"{name}.xlsx")) == pytest.approx(mw)


def test_names_that_look_like_numbers_or_gaps_are_read_and_saved_as_they_are(tmp_path):
    network = read_case(DATA / "zeros.xlsx")
    assert network.buses.name[:2] == ("0001", "0002") and "NA" in network.branches.name
    write_state(present_state(network), tmp_path / "saved.xlsx")
    book = openpyxl.load_workbook(tmp_path / "saved.xlsx")
    assert (book["bus"]["B2"].value, book["line"]["B2"].value) == ("0001", "NA") and "My notes" in book


def test_letter_case_column_order_titles_and_blank_rows_change_nothing(tmp_path):
    net = feeder(30, tap_side="lv", tap_pos=3, **TAP)
    net.std_types = {kind: {} for kind in net.std_types}
    pp.create_switch(net, 2, 0, "l")
    pp.create_sgen(net, 2, 3, max_p_mw=2)
    pp.set_user_pf_options(net, enforce_p_lims=True)
    (tmp_path / "plain.xlsx").write_bytes(workbook_of(net))
    edited = openpyxl.Workbook()
    for sheet in openpyxl.load_workbook(tmp_path / "plain.xlsx"):
        header, *rows = (row[::-1] for row in sheet.values)
        copy = edited.create_sheet(sheet.title.upper())
        copy.append(["Edited for the winter study"])
        copy.append([cell and f" {cell.upper().replace('_', ' ')}" for cell in header])
        for row in rows:
            copy.append([])
            copy.append([str(cell).upper() if cell in ("lv", "l", "Ratio") or cell is True else cell for cell in row])
    edited.save(tmp_path / "edited.xlsx")
    network, expected = read_case(tmp_path / "edited.xlsx"), read_case(net)
    assert (network.fingerprint(), network.taps) == (expected.fingerprint(), expected.taps)
    assert network.warnings == expected.warnings


def load_table(*rows, header=(None, *LOAD)):
    return read_table("load", "load", [header, *rows], LOAD, is_modelled=True)[0]


def test_truth_is_read_in_the_words_of_people_and_of_translated_spreadsheets():
    words = {"no": False, " FALSCH": False, "Faux": False, "0": False, 0: False, "ЛОЖЬ": False, "WAHR": True, 1: True}
    table = load_table(*((k, "", 1, 2, word) for k, word in enumerate(words)))
    assert table.in_service.tolist() == list(words.values())


def test_a_fraction_in_a_column_of_whole_numbers_is_kept():
    table, _ = read_table("shunt", "shunt", [(None, "step"), (0, 1.5)], {"step": "uint32"}, is_modelled=True)
    assert table.step[0] == 1.5


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ((1, "b", 1, 2, None), "cell E3: in_service is empty, but must be TRUE or FALSE"),
        ((1, "b", 1, 2, "perhaps"), "cell E3: in_service is 'perhaps'"),
        ((1, "b", 1, "2 MW", True), "cell D3: p_mw is '2 MW', which is not a number"),
        ((1, "b", 1, "#REF!", True), "cell D3: p_mw is '#REF!'"),
        ((1, "b", 1, datetime.datetime(2020, 5, 2), True), "cell D3: p_mw is '2020-05-02"),
        ((1, "b", 1, "1,234", True), "cell D3: p_mw is '1,234', which could be 1234 or 1.234"),
        ((1, "b", 1, None, True), "cell D3: p_mw is empty"),
        ((1, "b", 1.5, 2, True), "cell C3: bus is '1.5', but must be a whole number"),
        ((0, "b", 1, 2, True), "cell A3: the index is '0', as it is in row 2"),
        ((None, "Total", None, 4, None), r"cell .3: .* is empty"),
    ],
)
def test_a_cell_that_cannot_be_read_is_named(row, cause):
    with pytest.raises(InputError, match=f"sheet load, {cause}"):
        load_table((0, "a", 1, 2, True), row)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ((None, "name", "bus", "power", "in_service"), "no column p_mw"),
        ((None, "P (MW)", "bus", "p_mw", "in_service"), "the column p_mw twice"),
        (("q_mvar", "name", "bus", "p_mw", "in_service"), "no column of indices"),
    ],
)
def test_a_faulty_header_is_named(header, cause):
    with pytest.raises(InputError, match=f"sheet load has {cause}"):
        load_table((0, 3, 1, 2, True), header=header)
