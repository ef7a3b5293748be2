"""Set points, curves, regions, names and further ratings, none of which the fingerprint covers."""

import numpy as np
import pytest

from ropf.io import read_case
from ropf.io.matpower import columns as col
from ropf.io.matpower import read_tables

pytestmark = pytest.mark.filterwarnings("ignore::ropf.errors.CaseWarning")


def case9():
    tables = read_tables("case9")
    return {"baseMVA": 100, "version": "2"} | {name: getattr(tables, name).copy() for name in ("bus", "gen", "branch")}


def test_units_at_pv_buses_hold_the_last_vg_there():
    case = case9()
    case["gen"] = case["gen"][[0, 1, 2, 1, 1]]
    case["gen"][:, col.VG] = 1.04, 1.01, 1.02, 1.03, 1.05
    case["gen"][4, col.GEN_STATUS] = 0
    case["bus"][2, col.BUS_TYPE] = col.PQ
    units = read_case(case).generators
    assert units.regulated_bus.tolist() == [0, 1, -1, 1]
    np.testing.assert_array_equal(units.set_point, [1.04, 1.03, np.nan, 1.03])


def test_the_ends_of_a_dc_line_regulate():
    case = case9() | {"dcline": np.array([[2, 5, 1, 10, 9, 0, 0, 1.01, 0.99, 0, 20, -9, 9, -9, 9, 0, 0.0]])}
    network = read_case(case, dc_lines=True)
    assert (network.links[0].regulated_bus, network.links[0].set_point) == ((1, 4), (1.01, 0.99))
    assert network.generators.set_point[1] == 1.01


@pytest.mark.parametrize("seed", range(20))
def test_a_curve_is_the_box_between_its_two_lines(seed):
    rng, case = np.random.default_rng(seed), case9()
    p1, p2, low1, high1, low2, high2 = row = rng.uniform([0, 150, -500, 100, -350, 20], [99, 400, -99, 500, -20, 350])
    case["gen"][1, col.PC1 : col.QC2MAX + 1] = row
    network, p = read_case(case), np.linspace(10, 300, 59)
    first, curve, last = network.generators.curve
    assert first is last is None
    share = (p - p1) / (p2 - p1)
    assert 100 * np.interp(p / 100, curve.p, curve.qmin) == pytest.approx(
        np.maximum(low1 + share * (low2 - low1), -300)
    )
    assert 100 * np.interp(p / 100, curve.p, curve.qmax) == pytest.approx(
        np.minimum(high1 + share * (high2 - high1), 300)
    )


def test_lines_outside_the_box_are_no_curve():
    case = case9()
    case["gen"][1, col.PC1 : col.QC2MAX + 1] = 0, 400, -500, 500, -280, 280
    assert read_case(case).generators.curve == ()


def test_labels_and_further_ratings():
    case = case9() | {"gen_name": np.array([["A", "CT"], ["B", "CC"], ["C", "PV"]], dtype=object)}
    case["bus"][3, [col.BUS_AREA, col.ZONE]] = 2, 7
    case["branch"][0, [col.RATE_B, col.RATE_C]] = 270, 0
    network = read_case(case)
    assert network.buses.regions[2:4] == ((("area", "1"), ("zone", "1")), (("area", "2"), ("zone", "7")))
    assert network.generators.name == ("A", "B", "C")
    assert network.branches.rate_b[0] == 2.7 and np.isnan(network.branches.rate_c[0])
    assert network.fingerprint() == read_case(case9()).fingerprint()
