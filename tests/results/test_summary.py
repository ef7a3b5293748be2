from dataclasses import replace

import pytest

import ropf
from ropf.results.moves import shed_load
from ropf.results.summary import gain, verdict
from tests.grids import solve, tables
from tests.results.advice import advice

NO_MOVES = {"shunts": advice().shunts[2:], "taps": ropf.Table(), "objective": 11.5}


def test_the_summary_leads_with_the_gain_and_spells_out_each_move():
    assert advice().summary().splitlines() == [
        "grid",
        "  gain        1.5 MW against the grid as it stands (11.5 MW). "
        "No setting within the limit can gain more than 1.75 MW.",
        "  status      feasible. The solution is verified. One that is better, by the gap at most, may exist.",
        "  gave up     The search gave up: the solver stalled; try another.",
        "  objective   10 MW of losses",
        "  lower bound 9.75 MW",
        "  gap         2.50e-02 (2.5000%)",
        "  shunts      2 to switch, which leaves 1 of 3 on, at bus south",
        "  taps        1 of 1 to move",
        "  step        bus south (C1) from 10 to 30 MVAr (position 1 to 3), worth 0.75 MW",
        "  switch off  bus 007 from 2 to 0 MW, worth 0.25 MW",
        "  move tap    branch T 1 from 0.975 to 1.0375 (position -2 to 3), needed: no solution was found without it",
        "  sheds       2.42 MW of load, at bus 007",
        "  DC link     HVDC takes 50.00 MW from bus south, and gives 49.00 MW to bus =north",
        "  binding     max flow at branch L 2",
        "  search      3 nodes in 2.0 s",
    ]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"lower_bound": None}, "1.5 MW against the grid as it stands (11.5 MW)."),
        ({"lower_bound": 9.749999}, "can gain more than 1.751 MW."),
        ({"as_is_objective": 20000.0, "lower_bound": 9.99}, "can gain more than 19990.1 MW."),
        ({"as_is_objective": None}, "as it stands. No setting within the limit beats this one by more than 0.25 MW."),
        ({"as_is_objective": 9.0}, "which the limit on shunts rules out. No setting within the limit gains anything."),
        (NO_MOVES | {"lower_bound": None}, "Nothing: the best setting found is the grid as it stands (11.5 MW)."),
        (NO_MOVES | {"shunts": ropf.Table()}, "no device may move, so this is the grid as it stands (11.5 MW)."),
    ],
)
def test_the_gain_claims_no_more_than_is_known(changes, expected):
    assert gain(replace(advice(), **changes)).endswith(expected)


def test_a_bank_that_goes_from_off_to_its_last_step_says_how_many_steps_that_is():
    changes = {"initially_on": False, "initial_b_mvar": 0.0, "initial_position": 0, "b_mvar": 40.0, "position": 4}
    text = replace(advice(), shunts=ropf.Table([advice().shunts[1] | changes])).summary()
    assert "step        bus south (C1) from 0 to 40 MVAr (position 0 to 4)" in text


def test_an_optimum_of_zero_names_the_absolute_gap():
    assert "absolute gap of 1e-05 MW" in verdict(replace(advice(), status="optimal", objective=0.0, gap=None))


def test_many_moves_are_listed_by_name_and_say_where_the_rest_is():
    taps = ropf.Table({**advice().taps[0], "id": f"T{k}"} for k in range(20))
    text = replace(advice(), taps=taps).summary()
    assert "branch T0, T1, T2, T3, T4, T5, T6, T7 and 12 more" in text and "The report and the JSON result" in text


def test_the_load_that_is_shed_is_what_the_shunt_would_draw_and_reactive_keeps_it():
    case = tables(0, "no_shunts", "fixed_voltages")
    case["bus"][2, 4] = 5.0
    network = ropf.read_case(case)
    result = solve(network)
    assert shed_load(result) == {19: pytest.approx(5 * 1.01**2)}
    assert "5.1" in next(text for text in result.warnings if "sheds" in text)
    assert "sheds" not in solve(network, switchable="reactive").summary()
