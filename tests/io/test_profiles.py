"""Profiles as spreadsheets write them."""

import numpy as np
import pytest
from pytest import approx

import ropf
from ropf.io.profiles import read_profile


@pytest.fixture
def read(tmp_path):
    def run(text, case="case9"):
        (tmp_path / "day.csv").write_text(text, encoding="utf-8")
        return read_profile(tmp_path / "day.csv", ropf.read_case(case))

    return run


def with_times(times):
    return "time;load\n" + "".join(f"{time};0,9\n" for time in times)


@pytest.mark.parametrize(
    ("times", "hours"),
    [
        (["00:00", "00:15", "00:30"], 0.25),
        (["23:00:00", "24:00:00", "1:00:00"], 1),
        (["11:30 PM", "12:00 AM", "12:30 AM"], 0.5),
        (["31.01.2026 23:00", "01.02.2026 00:00", "01.02.2026 01:00"], 1),
        (["1/31/26 23:00", "2/1/26 0:00", "2/1/26 1:00"], 1),
        (["2026-10-25T02:00+02:00", "2026-10-25T02:00+01:00", "2026-10-25T03:00+01:00"], 1),
        (["00:00 - 00:15", "00:15 - 00:30", "00:30 - 00:45"], 0.25),
        (["46023", "46023,0416667", "46023,0833333"], 1),
    ],
)
def test_times_give_the_periods_their_length(read, times, hours):
    profile = read(with_times(times))
    assert list(profile.hours) == [hours] * 3 and list(profile.labels) == times and not profile.warnings


@pytest.mark.parametrize(
    ("day", "clock", "way"),
    [("2026-03-29", [0, 1, *range(3, 24)], "forward"), ("2026-10-25", [0, 1, 2, *range(2, 24)], "back")],
)
def test_a_day_on_which_the_clocks_change_has_23_or_25_whole_hours(read, day, clock, way):
    profile = read(with_times(f"{day} {hour:02}:00" for hour in clock))
    assert list(profile.hours) == [1] * len(clock) and f"go {way} by an hour" in profile.warnings[0]


def test_factors_multiply_and_powers_replace(read):
    network = ropf.read_case("case30")
    profile = read("Hour,Load,load:2,P: 8 (MW),q:8,gen:2\nnight,0.5,0.8,11,3,45\nnoon,1,1,30,30,60.97\n", "case30")
    (night, noon), area = profile.networks(network), network.tables.bus[:, 6]
    expected = network.buses.pd * np.where(area == 2, 0.4, 0.5)
    assert np.delete(night.buses.pd, 7) == approx(np.delete(expected, 7)) and not profile.hours
    assert (night.buses.pd[7], night.buses.qd[7], night.generators.pg[1]) == approx((0.11, 0.03, 0.45))
    assert noon.buses.pd == approx(network.buses.pd) and noon.generators.pg == approx(network.generators.pg)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,load\n00:00,1\n01:00,\n", "line 3.*load"),
        ("time,load\n00:00,1\n,1\n", "line 3.*time"),
        ("time,load\n10:00,1\n09:00,1\n11:00,1\n", "line 3: the times are out of order"),
        ("time,load\n10:00,1\nnoon,1\n", "line 3: 'noon' is not a time"),
        ("hour,load\na,1\na,1\n", "line 3: the period 'a' is there twice"),
        ("time,load,Load\n00:00,1,1\n", "twice"),
        ("time,load,pp:5\n00:00,1,1\n", "pp:5"),
        ("time,load\n", "no period"),
        ("time,load\n00:00,85\n", "must be a factor"),
        ("time,p:99\n00:00,1\n", "p:99.*no bus 99"),
        ("time,load:7\n00:00,1\n", "load:7"),
    ],
)
def test_a_faulty_profile_is_refused_with_its_place(read, text, message):
    with pytest.raises(ropf.InputError, match=message):
        list(read(text).networks(ropf.read_case("case9")))


def test_a_column_that_is_not_used_is_named(read):
    assert "price" in read("time,load,price\n00:00,1,40\n").warnings[0]


def test_matpowers_scenarios_set_the_load_of_each_zone():
    network = ropf.read_case("case_ACTIVSg200")
    profile = read_profile("scenarios_ACTIVSg200", network, (1, 2))
    first, zone = next(profile.networks(network)), network.tables.bus[:, 10]
    assert len(profile.labels) == 2
    loads = [first.buses.pd[zone == k].sum() * network.base_mva for k in range(2, 8)]
    assert loads == approx([412.8, 144.2, 204.5, 208.2, 64.2, 228.5]) and first.buses.qd == approx(network.buses.qd)
