"""case14 has ratios of 0.978, 0.969 and 0.932 in rows 8 to 10 of its branches, and 19 MVAr at bus 9."""

from dataclasses import replace

import pytest

import ropf
from ropf.network import TapChanger
from ropf.problem.posing import pose
from tests.grids import grid, tables

CASE14 = ropf.read_case("case14")


@pytest.fixture
def listing(tmp_path):
    def posed(*rows, network=CASE14, **choices):
        (tmp_path / "d.csv").write_text("\n".join(["kind,at,low,high,step,now", *rows]))
        return pose(network, devices=tmp_path / "d.csv", **choices).network

    return posed


def megavars(bank):
    return [round(100 * y.imag, 9) for y in bank.admittances]


def test_a_range_reaches_each_ratio_without_a_shift_and_keeps_the_present_one():
    case = tables(0)
    case["branch"][[0, 1, 2], 8], case["branch"][2, 9] = (1.0, 1.25, 0.97), 3
    first, second = pose(ropf.read_case(case), tap_range=(0.9, 1.1, 0.1)).network.taps
    assert (first.branch, first.ratios, first.initial) == (0, (0.9, 1.0, 1.1), 1)
    assert (second.branch, second.ratios, second.initial) == (1, (0.9, 1.0, 1.1, 1.25), 3)


def test_declared_taps_move_only_when_asked_and_take_no_range(listing):
    declared = replace(CASE14, taps=(TapChanger(7, "from", (0.978, 1.0), 0, (0, 1)),))
    assert not pose(declared).network.taps and pose(declared, taps=True).network.taps == declared.taps
    assert [tap.branch for tap in listing("tap,9,1,1,1,", network=declared).taps] == [8]
    assert [tap.branch for tap in listing("tap,9,1,1,1,", network=declared, taps=True).taps] == [7, 8]
    with pytest.raises(ropf.InputError, match="declares its own tap changers"):
        pose(declared, tap_range=(0.9, 1.1, 0.1))


@pytest.mark.parametrize("choices", [{"taps": True}, {"tap_range": (0.9, 1.1, 0.1)}])
def test_asking_for_taps_where_there_are_none_is_not_passed_over(choices):
    assert "tap" in pose(grid(0), **choices).warnings[0]


def test_a_listed_tap_overrides_the_range_and_starts_at_now_or_as_in_the_case(listing):
    taps = listing("tap,8,0.95,1,0.05,", "tap,9,0.95,1,0.05,1", tap_range=(0.9, 1.1, 0.2)).taps
    assert [(tap.ratios, tap.initial) for tap in taps] == [
        ((0.95, 0.978, 1.0), 1),
        ((0.95, 1.0), 1),
        ((0.9, 0.932, 1.1), 1),
    ]


def test_the_rows_of_a_bus_replace_its_susceptance_and_leave_its_conductance(listing):
    before = grid(0)
    after = listing("shunt,3,0,20,10,10", "shunt,3,-5,0,5,-5", network=before)
    banks = [bank for bank in after.banks if bank.bus == 3]
    assert [(megavars(bank), bank.initial) for bank in banks] == [([0, 10, 20], 1), ([-5, 0], 0)]
    assert after.fixed_admittance()[3] == pytest.approx(before.buses.gs[3]) and before.buses.gs[3] > 0
    assert after.buses.bs[3] == pytest.approx(0.05) and len(after.banks) == len(before.banks) + 1


def test_an_empty_now_is_the_cases_value_where_that_is_clear(listing):
    banks = listing("shunt,9,0,25,10,", "shunt,14,0,5,5,", "shunt,14,5,10,5,").banks
    assert [(megavars(b), b.initial) for b in banks] == [([0, 10, 19, 20], 2), ([0, 5], 0), ([0, 5, 10], 0)]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("tap,9,0.9,1.1,0,", "its step is 0, and must be above zero"),
        ("shunt,4,0,10,-5,", "its step is -5"),
        ("tap,9,1.1,0.9,0.1,", "its range is the wrong way round: 1.1 is above 0.9"),
        ("shunt,4,0,-10,5,", "its range is the wrong way round"),
        ("tap,21,0.9,1.1,0.1,", "case14 has no branch 21$"),
        ("tap,0,0.9,1.1,0.1,", "case14 has no branch 0$"),
        ("tap,8.5,0.9,1.1,0.1,", "case14 has no branch 8.5$"),
        ("shunt,15,0,10,5,", "case14 has no bus 15$"),
        ("tap,8,0.95,1.05,0.01,", r"the tap of branch 8 is listed twice; see .*line 2"),
        ("tap,9,0.9,1.1,0.0002,", "it has 1001 positions, and the limit is 1,000"),
        ("shunt,4,0,1e300,1e-300,", "it has .* the limit is 1,000"),
        ("tap,9,-10,10,1,", "its lowest ratio is -10"),
        ("tap,9,0.9,1.1,0.1,0", "its present ratio is 0"),
        ("shunt,9,0,10,5,\nshunt,9,0,10,5,5", "'now' is empty, and the 19 MVAr of bus 9 could be shared"),
    ],
)
def test_a_bad_device_is_refused_with_its_line(listing, row, cause):
    with pytest.raises(ropf.InputError, match=rf"d\.csv: line 3: {cause}"):
        listing("tap,8,0.9,1.1,0.1,", row)


def test_a_device_out_of_service_is_called_that(listing):
    with pytest.raises(ropf.InputError, match=r"line 2: branch 8 of .* is out of service"):
        listing("tap,8,0.9,1.1,0.1,", network=grid(0, "out_of_service"))


@pytest.mark.parametrize("bad", [(0.9, 1.1), (0.9, 1.1, 0), (1.1, 0.9, 0.1), (0, 1, 0.1), "123", (1, 2, float("nan"))])
def test_a_bad_tap_range_is_refused_by_name(bad):
    with pytest.raises(ropf.InputError, match="the tap range"):
        pose(CASE14, tap_range=bad)
