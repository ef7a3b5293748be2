"""Each feature of the default model, in the relaxation, the local solver and the verifier."""

import csv

import numpy as np
import pandapower as pp
import pytest

import ropf
from benchmarks.instances import REFERENCE
from tests.grids import SINGLE_FEATURES, TIME_LIMIT, enumerated_cost, grid, pypower_cost, solve, tables

pytestmark = pytest.mark.filterwarnings("ignore::ropf.errors.CaseWarning")

# PYPOWER fails on reactive costs, which MATPOWER's case9Q and case30Q cover.
FEATURES = [name for name in SINGLE_FEATURES if name != "reactive_costs"]
# The root relaxation is not exact for these.
ROOT_GAPS = {"angle_limits": 0.06, "negative_impedance": 1e-3}
NEUTRAL = ("infinite_limits", "out_of_service", "no_lower_voltage")


def agree(network, expected, root_gap):
    """The local solver's point, which has passed the verifier, and the root bound both meet this optimum."""
    assert enumerated_cost(network, ropf.FixedShunts()) == pytest.approx(expected, rel=1e-6)
    bound = ropf.bound(network, ropf.FixedShunts(), threads=1, time_limit=TIME_LIMIT).lower_bound
    assert -1e-6 <= (expected - bound) / abs(expected) <= root_gap


@pytest.fixture(scope="module")
def plain_cost():
    return pypower_cost(tables(0))


@pytest.mark.parametrize("feature", FEATURES)
def test_a_feature_gives_pypowers_optimum(feature, plain_cost):
    expected = pypower_cost(tables(0, feature))
    assert feature in NEUTRAL or abs(expected - plain_cost) > 1
    agree(grid(0, feature), expected, ROOT_GAPS.get(feature, 1e-5))


@pytest.mark.parametrize("name", ["case9", "case9Q", "case30Q", "case30pwl", "case24_ieee_rts", "case33bw", "case57"])
def test_a_matpower_case_gives_the_objective_of_runopf(name):
    with (REFERENCE / "matpower_cases.csv").open() as file:
        row = next(row for row in csv.DictReader(file) if row["case"] == name)
    agree(ropf.read_case(name), float(row["runopf_objective"]), 2e-2)


def test_current_limits_give_pypowers_optimum():
    expected = pypower_cost(tables(0, "flow_limits"), OPF_FLOW_LIM=2)
    for choices in ({"flow_limit": "current"}, {"model": "paper"}):
        found = enumerated_cost(grid(0, "flow_limits"), ropf.FixedShunts(), **choices)
        assert found == pytest.approx(expected, rel=1e-6)


def test_limits_that_the_model_drops_do_not_count(plain_cost):
    for feature, choices in (("flow_limits", {"flow_limit": "none"}), ("angle_limits", {"model": "paper"})):
        found = enumerated_cost(grid(0, feature), ropf.FixedShunts(), **choices)
        assert found == pytest.approx(plain_cost, rel=1e-6)


def test_a_case_without_costs_minimises_generation_and_says_so():
    case = tables(0)
    case["gencost"][:, 4:6] = 1, 0
    expected = pypower_cost(case)
    del case["gencost"]
    with pytest.warns(ropf.CaseWarning, match="no costs"):
        result = solve(ropf.read_case(case), ropf.FixedShunts())
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected, rel=1e-6))


def test_shunts_that_are_not_switchable_stay_as_they_start():
    case = tables(0)
    case["bus"][[2, 3, 5], 4:6] = 0
    result = solve(grid(0), ropf.MaxMoves(0, {19: False, 3: False, 12: False}), switchable=[3])
    assert result.shunts.column("on").tolist() == [False, False, True, False]
    assert result.objective == pytest.approx(pypower_cost(case), rel=1e-6)


@pytest.mark.parametrize("model", ["matpower", "paper"])
def test_an_island_with_load_and_no_unit_is_proved_infeasible_and_named(model):
    case = tables(0, "islands")
    case["gen"][-1, 7] = 0
    result = solve(ropf.read_case(case), model=model)
    assert (result.status, result.objective, result.lower_bound) == ("infeasible", None, None)
    assert set(result.shortfall.column("bus")) <= {70, 71}
    assert result.shortfall.column("p_mw").sum() == pytest.approx(25, abs=0.5)


@pytest.mark.parametrize("joined", [0, 1], ids=["lone buses", "an island"])
def test_idle_buses_without_a_unit_change_nothing(plain_cost, joined):
    case = tables(0, "islands")
    case["gen"][-1, 7], case["bus"][-2, 2:4], case["branch"][-1, 10] = 0, 0, joined
    result = solve(ropf.read_case(case), ropf.FixedShunts())
    assert (result.status, result.objective) == ("optimal", pytest.approx(plain_cost, rel=1e-6))


def test_one_bus_needs_no_branch():
    case = tables(0)
    case |= {"bus": case["bus"][2:3], "gen": case["gen"][2:], "gencost": case["gencost"][2:]}
    network = ropf.read_case(case | {"branch": np.zeros((0, 13))})
    result, (slope, constant) = solve(network), case["gencost"][0, 4:6]
    assert (result.status, result.shunts[0]["on"]) == ("optimal", False)
    assert result.objective == pytest.approx(slope * case["bus"][0, 2] + constant)


def test_a_case_without_any_unit_is_proved_infeasible():
    case = tables(0)
    case["gen"][:, 7] = 0
    assert solve(ropf.read_case(case)).status == "infeasible"


def test_a_result_set_on_a_pandapower_net_by_its_elements_gives_the_same_power_flow():
    net = pp.create_empty_network()
    for index in (8, 2, 5):
        pp.create_bus(net, 20, index=index, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 8, index=4)
    for index, ends in ((9, (8, 2)), (3, (2, 5))):
        pp.create_line(net, *ends, 4, "NA2XS2Y 1x240 RM/25 12/20 kV", index=index)
    pp.create_load(net, 5, 4, 2)
    pp.create_shunt(net, 5, q_mvar=-2, index=7)
    pp.create_shunt(net, 2, q_mvar=3, index=1)
    pp.create_poly_cost(net, 4, "ext_grid", 10)
    result = solve(ropf.read_case(net))
    for row in result.shunts:
        for table, index in row["elements"]:
            net[table].loc[index, "in_service"] = row["on"]
    assert net.shunt.in_service.to_dict() == {7: True, 1: False}
    voltage = {row["elements"][0][1]: row["vm"] for row in result.buses}
    net.ext_grid.vm_pu = voltage[8]
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu.to_dict() == pytest.approx(voltage, abs=1e-6)
    for row in result.branches:
        assert net.res_line.p_from_mw[row["elements"][0][1]] == pytest.approx(row["pf_mw"], abs=1e-4)
    assert result.generators[0]["elements"] == [["ext_grid", 4]]
