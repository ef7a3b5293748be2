"""pandapower nets. Expected values come from the net's own tables and from pandapower's power flow."""

import copy
import pickle
import subprocess
import sys

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from ropf.errors import InputError
from ropf.io import read_case
from ropf.io.matpower import build_network
from ropf.network import PiecewiseLinear, Polynomial
from tests.nets import CABLE, TAP, feeder, flow, imbalance, voltages, with_three_windings

pytestmark = pytest.mark.filterwarnings("ignore::ropf.errors.CaseWarning")


@pytest.fixture(scope="module")
def template():
    """Scattered indices, fused buses, an open line end, a star point and elements out of service."""
    net = pp.create_empty_network(name="town", sn_mva=10)
    for index, kv in {50: 110, 4: 20, 9: 20, 8: 20, 20: 10, 21: 20, 30: 20}.items():
        pp.create_bus(net, kv, index=index, name=f"b{index}", min_vm_pu=0.9, max_vm_pu=1.1)
    net.bus.loc[9, "max_vm_pu"] = 1.04
    pp.create_ext_grid(net, 50, vm_pu=1.02, index=3)
    pp.create_transformer3w(net, 50, 4, 20, "63/25/38 MVA 110/20/10 kV", index=6)
    pp.create_transformer(net, 50, 21, "25 MVA 110/20 kV", index=2)
    pp.create_line(net, 4, 9, 1, CABLE, index=1, in_service=False)
    pp.create_line(net, 4, 9, 2, CABLE, index=7, max_loading_percent=50)
    pp.create_line(net, 4, 8, 3, CABLE, index=5)
    pp.create_switch(net, 8, 5, "l", closed=False)
    pp.create_switch(net, 8, 9, "b")
    pp.create_switch(net, 4, 30, "b", z_ohm=0.1, index=11)
    pp.create_gen(net, 30, 1, index=0, in_service=False)
    pp.create_gen(net, 9, 2, 1.01, index=12, min_p_mw=1, max_p_mw=5, controllable=True)
    pp.create_load(net, 8, 3, 1, index=4, controllable=True, min_p_mw=0, max_p_mw=4)
    pp.create_load(net, 20, 6, 2, index=5, scaling=0.5)
    pp.create_sgen(net, 21, 1.5)
    pp.create_shunt(net, 9, q_mvar=-2, index=13)
    pp.create_poly_cost(net, 12, "gen", 7, cp0_eur=1, cp2_eur_per_mw2=0.5, cq1_eur_per_mvar=2)
    pp.create_pwl_cost(net, 4, "load", [[0, 1, -30], [1, 4, -20]])
    return net


@pytest.fixture(scope="module")
def network(template):
    return read_case(template)


@pytest.fixture
def net(template):
    return copy.deepcopy(template)


def test_every_part_maps_back_to_its_elements(network):
    origin = network.origin
    assert network.buses.number.tolist() == [50, 4, 8, 20, 21, 30, 51, 52]
    assert network.buses.name[:3] == ("b50", "b4", "b8")
    assert origin.buses[8] == (("bus", 8), ("bus", 9))
    assert (origin.buses[51], origin.buses[52]) == ((("trafo3w", 6),), (("line", 5),))
    assert origin.generators == {1: (("ext_grid", 3),), 2: (("gen", 12),), 3: (("load", 4),)}
    branches = [origin.branches[row][0] for row in network.branches.row]
    assert branches == [("line", 7), ("line", 5), ("trafo", 2), *[("trafo3w", 6)] * 3, ("switch", 11)]
    assert origin.shunts == {8: (("shunt", 13),)}


def test_limits_are_those_of_the_net(network):
    assert (network.buses.vmin[0], network.buses.vmax[0]) == (1.02, 1.02)
    assert (network.buses.vmin[2], network.buses.vmax[2]) == (0.9, 1.04)
    assert network.generators.pmin.tolist() == [-np.inf, 0.1, -0.4]
    assert network.generators.pmax == pytest.approx([np.inf, 0.5, 0], abs=1e-10)
    assert network.branches.rate[:2] == pytest.approx([0.5 * 0.421 * 20 * np.sqrt(3) / 10, np.inf])


def test_a_controllable_load_is_not_one_of_matpowers_loads_of_constant_power_factor(network):
    assert network.generators.pmax[2] > 0


def test_costs_of_mixed_kinds_are_kept_with_a_loads_sign(network):
    assert network.generators.active_cost == (
        Polynomial(()),
        Polynomial((1, 70, 50)),
        PiecewiseLinear((-0.4, -0.1, 0), (-90, -30, 0)),
    )
    assert network.generators.reactive_cost[1] == Polynomial((0, 20))


def test_pandapowers_power_flow_balances_the_network(net, network):
    solved = flow(net)
    assert imbalance(network, solved) < 1e-7
    assert np.abs(network.buses.va - np.angle(voltages(network, solved))).max() < np.radians(5)


def test_elements_go_by_their_tables_and_indices(network):
    assert network.generators.id == ("ext_grid 3", "gen 12", "load 4")
    windings = ("trafo3w 6 hv", "trafo3w 6 mv", "trafo3w 6 lv")
    assert network.branches.id == ("line 7", "line 5", "trafo 2", *windings, "switch 11")
    assert [bank.id for bank in network.banks] == ["shunt 13"]
    assert network.bus_index([9, 8]).tolist() == [2, 2]
    with pytest.raises(InputError, match="line 1 of town is out of service"):
        network.names("branch").indices(["line 1"])


def test_what_is_not_modelled_is_named_and_the_net_is_left_alone(net):
    pp.create_ssc(net, 4, 0, 5, index=2)
    pp.create_impedance(net, 4, 30, 0.1, 0.2, 10, rtf_pu=0.3)
    pp.create_load(net, 4, 1, const_i_p_percent=50, index=40)
    pp.create_sgen(net, 4, 1, 3, max_q_mvar=2, index=8)
    pp.create_bus(net, 20, index=77)
    net.bus.loc[21, "max_vm_pu"] = np.nan
    pp.create_dcline(net, 4, 77, 1, 0, 0, 1, 1, index=2)
    pp.create_shunt(net, 4, 1, max_step=10**9, index=14)
    pp.create_poly_cost(net, 5, "load", 3)
    pp.create_poly_cost(net, 2, "dcline", 3)
    pp.set_user_pf_options(net, switch_rx_ratio=1, distributed_slack=True)
    net["flywheel"] = pd.DataFrame({"bus": [4, 4], "in_service": [False, True]})
    net["heat_pump"] = pd.DataFrame({"bus": [4]}, index=["cellar"])
    before = copy.deepcopy(net)
    network = read_case(net)
    assert network.left_out == ("ssc element 2", "flywheel element 1", "heat_pump element cellar")
    warnings = network.warnings
    for cause, element in [
        ("not modelled", "ssc 2"),
        ("not modelled", "element flywheel 1"),
        ("not modelled", "heat_pump cellar"),
        ("not supplied", "dcline 2"),
        ("cost of a DC line", "dcline 2"),
        ("asymmetric", "impedance 0"),
        ("constant-current", "load 40"),
        ("mean share", "sgen 8"),
        ("nearer limit", "sgen 8"),
        ("no path", "bus 77"),
        ("voltage limits are missing", "bus 21"),
        ("user_pf_options", "distributed_slack"),
        ("1,000 positions", "shunt 14"),
        ("not dispatched", "load 5"),
        ("ratings", "'current'"),
        ("user_pf_options", "switch_rx_ratio"),
    ]:
        assert any(cause in warning and element in warning for warning in warnings), cause
    assert all(net[name].equals(table) for name, table in before.items() if hasattr(table, "equals"))
    assert net._pd2ppc_lookups == before._pd2ppc_lookups


ADDITIONS = {
    "asymmetric_load": lambda net: pp.create_asymmetric_load(net, 2, 0.1, 0.2, 0.3, 0.1, scaling=0.5),
    "asymmetric_sgen": lambda net: pp.create_asymmetric_sgen(net, 1, 0.1, 0.2, 0.3, q_c_mvar=0.2),
    "motor": lambda net: pp.create_motor(net, 2, 0.5, 0.9, efficiency_percent=90),
    "storage": lambda net: pp.create_storage(net, 2, 0.5, 1, 0.1),
    "ward": lambda net: pp.create_ward(net, 2, 0.1, 0.2, 0.3, -0.4),
    "impedance": lambda net: pp.create_impedance(net, 1, 2, 0.1, 0.2, 10, gf_pu=0.01, bf_pu=0.02, gt_pu=0, bt_pu=0.05),
    "conductance": lambda net: pp.create_line_from_parameters(net, 1, 2, 6, 0.1, 0.1, 9, 1, g_us_per_km=40),
    "dcline": lambda net: pp.create_dcline(net, 0, 2, 3, 2, 0.1, 1.02, 1),
    "reversed_dcline": lambda net: pp.create_dcline(net, 2, 0, -3, 2, 0.1, 1, 1.02),
    "svc": lambda net: pp.create_svc(net, 2, 40, -80, 1, 140),
    "fixed_svc": lambda net: pp.create_svc(net, 2, 40, -80, 1, 130, controllable=False),
    "impedance_load": lambda net: pp.create_load(net, 1, 2, 1, const_z_p_percent=40, const_z_q_percent=100),
    "mixed_loads": lambda net: (pp.create_load(net, 2, 2, 1, const_z_p_percent=40), pp.create_sgen(net, 2, 1)),
    "bridged_line": lambda net: pp.create_switch(net, 1, 2, "b"),
    "pi_model": lambda net: pp.set_user_pf_options(net, trafo_model="pi"),
    "uneven_leakage": lambda net: net.trafo.insert(0, "leakage_reactance_ratio_hv", 0.2),
}


@pytest.mark.parametrize("addition", ADDITIONS)
def test_each_kind_of_element_draws_what_it_does_in_pandapowers_power_flow(addition):
    net = feeder(iron_kw=30)
    net.sn_mva, net.trafo["i0_percent"] = 10, 0.5
    ADDITIONS[addition](net)
    network = read_case(net)
    assert imbalance(network, flow(net)) < 1e-6
    assert not network.banks


def test_the_impedance_of_an_extended_ward_is_fixed():
    net = feeder()
    pp.create_xward(net, 2, 0, 0, 0.3, -0.4, 1, 5, 1.01)
    network = read_case(net)
    assert (network.banks, network.fixed_admittance()[2]) == ((), 0.3 + 0.4j)
    assert network.buses.vmin[3] == network.buses.vmax[3] == 1.01


def test_a_compensator_ranges_from_full_conduction_to_none():
    net = feeder()
    pp.create_svc(net, 2, 40, -80, 1, 140)
    units = read_case(net).generators
    assert (units.id[1], units.pmin[1], units.pmax[1]) == ("svc 0", 0, 0)
    assert (units.qmin[1], units.qmax[1]) == pytest.approx((20**2 / 80 - 20**2 / 40, 20**2 / 80))


def test_a_link_has_the_limits_of_its_own_ends():
    net = feeder()
    pp.create_dcline(net, 2, 0, -3, 2, 0.1, 1, 1.02, max_p_mw=5, min_q_from_mvar=-1, max_q_to_mvar=2)
    (link,) = read_case(net).links
    assert (link.buses, link.pmin, link.pmax, link.qmin, link.qmax) == ((0, 2), 0, 5, (-np.inf, -1), (2, np.inf))


def test_a_line_of_no_impedance_fuses_its_buses():
    net = feeder()
    net.line[["r_ohm_per_km", "x_ohm_per_km"]] = 0.0
    network = read_case(net)
    assert network.origin.buses[1] == (("bus", 1), ("bus", 2))
    net.line["x_ohm_per_km"] = 1e-5
    pp.runpp(net, numba=False, tolerance_mva=1e-6)
    assert imbalance(network, net) < 1e-4


def test_given_voltage_limits_serve_only_the_nets_own_buses_that_lack_them(net):
    net.bus.loc[4, ["min_vm_pu", "max_vm_pu"]] = np.nan, 2
    buses = read_case(net, voltage_limits=(0.95, 1.05)).buses
    assert buses.vmin.tolist() == [1.02, 0.95, 0.9, 0.9, 0.9, 0.9, 0, 0]
    assert buses.vmax.tolist() == [1.02, 1.05, 1.04, 1.1, 1.1, 1.1, 2, 2]


def test_the_tables_of_a_net_with_iron_losses_hold_them_as_conductance():
    tables = read_case(feeder(iron_kw=30)).with_load_scale(2).tables
    assert tables.bus[:, [2, 4]] == pytest.approx(np.array([[0, 0.015], [0, 0.015], [16, 0]]), rel=1e-3)


def plain_net():
    """A net that uses nothing whose model has been corrected."""
    net = with_three_windings(feeder(tap_side="lv", tap_pos=3, **TAP), pfe_kw=0.0, i0_percent=0.0, tap_pos=-2)
    net.sn_mva = 7
    pp.create_shunt(net, 2, q_mvar=-1.3, p_mw=0.01, vn_kv=21)
    pp.create_shunt(net, 3, q_mvar=0.7)
    pp.create_shunt(net, 4, q_mvar=-0.1)
    pp.create_shunt(net, 4, q_mvar=-5, in_service=False)
    pp.create_sgen(net, 3, 1.1, 0.3, max_q_mvar=0.2)
    pp.create_ward(net, 1, 0.3, 0.1, 0, 0)
    return net


def test_a_net_without_corrected_features_keeps_the_fingerprint_of_the_first_release():
    network = read_case(plain_net())
    assert len(network.taps) == 2
    assert network.fingerprint() == "8289021b97cf7ee867a711b067096eb718bbb7cb0be91497fb3aaf987f591679"
    scaled = network.with_load_scale(1.1)
    assert scaled.fingerprint() == "a06cd81316f982107d136162ab09d6eeaae5432e4c72f9adbfc89a4a2f0e1c70"
    assert build_network(scaled.tables).fingerprint() == scaled.fingerprint()


def test_a_network_unpickles_without_pandapower(network):
    code = "import pickle, sys; pickle.load(sys.stdin.buffer).with_load_scale(2).tables; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], input=pickle.dumps(network), capture_output=True, check=True)
    assert not {"pandas", "pandapower"} & set(run.stdout.decode().split())


def test_a_cost_that_cannot_be_used_is_only_noted(net):
    net.pwl_cost.at[0, "points"] = [[0, 1, -30], [2, 4, -20]]
    assert "load 4 has segments that do not meet" in read_case(net).generators.cost_fault


def test_a_net_without_costs_has_none(net):
    net.poly_cost, net.pwl_cost = net.poly_cost.iloc[:0], net.pwl_cost.iloc[:0]
    assert read_case(net).generators.active_cost is None


def test_a_faulty_net_is_an_input_error(net):
    net.line.loc[7, "to_bus"] = 999
    with pytest.raises(InputError, match="pandapower cannot convert"):
        read_case(net)
    net.ext_grid["in_service"] = False
    with pytest.raises(InputError, match="no ext_grid"):
        read_case(net)


def test_a_fault_is_named_by_its_element(net):
    net.gen.loc[12, "min_p_mw"] = 6
    with pytest.raises(InputError, match="town: gen 12: Pmin 6 is above Pmax 5"):
        read_case(net)
