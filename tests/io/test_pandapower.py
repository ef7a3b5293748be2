"""pandapower nets. Expected values come from the net's own tables and from pandapower's power flow."""

import copy

import numpy as np
import pandapower as pp
import pytest

from ropf.errors import InputError
from ropf.io import read_case
from ropf.network import PiecewiseLinear, Polynomial

pytestmark = pytest.mark.filterwarnings("ignore::ropf.errors.CaseWarning")

CABLE = "NA2XS2Y 1x240 RM/25 12/20 kV"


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


def test_pandapowers_power_flow_balances_the_converted_network(net, network):
    pp.runpp(net, numba=False, calculate_voltage_angles=True, init="dc")
    state = net.res_bus.loc[network.buses.number[:6], ["vm_pu", "va_degree"]].to_numpy().tolist()
    state.append(net.res_trafo3w.loc[6, ["vm_internal_pu", "va_internal_degree"]].tolist())
    state.append(net.res_line.loc[5, ["vm_to_pu", "va_to_degree"]].tolist())
    vm, va = np.array(state).T
    v = vm * np.exp(1j * np.radians(va))

    buses, branches = network.buses, network.branches
    surplus = -(buses.pd + 1j * buses.qd) - (buses.gs - 1j * buses.bs) * vm**2
    for bus, row in zip(network.generators.bus, network.generators.row, strict=True):
        ((table, index),) = network.origin.generators[row]
        result = net[f"res_{table}"].loc[index]
        surplus[bus] += (result.p_mw + 1j * result.q_mvar) / (-10 if table == "load" else 10)
    near, far = v[branches.from_bus] / (branches.tap * np.exp(1j * branches.shift)), v[branches.to_bus]
    for bus, here, there in ((branches.from_bus, near, far), (branches.to_bus, far, near)):
        current = (here - there) / (branches.r + 1j * branches.x) + 0.5j * branches.b * here
        np.subtract.at(surplus, bus, here * current.conj())
    # What remains is the iron loss, 0.005 per unit in all, times the departure of V² from 1.
    assert np.abs(surplus).max() < 1e-4
    assert np.abs(np.degrees(buses.va) - va).max() < 5


def test_what_is_not_modelled_is_named_and_the_net_is_left_alone(net):
    pp.create_dcline(net, 4, 21, 1, 0, 0, 1, 1, index=2)
    pp.create_svc(net, 4, 1, -10, 1, 90)
    pp.create_impedance(net, 4, 30, 0.1, 0.2, 10, rtf_pu=0.3)
    pp.create_load(net, 4, 1, const_z_p_percent=50, index=40)
    pp.create_bus(net, 20, index=77)
    net.bus.loc[77, "max_vm_pu"] = np.nan
    pp.create_ward(net, 4, 0, 0, 1, 1)
    pp.create_xward(net, 30, 0, 0, 0, 0, 1, 5, 1.0)
    pp.create_shunt(net, 4, 1, max_step=3, index=14)
    pp.create_poly_cost(net, 5, "load", 3)
    before = copy.deepcopy(net)
    warnings = read_case(net).warnings
    for cause, element in [
        ("not modelled", "dcline 2"),
        ("not modelled", "svc 0"),
        ("asymmetric", "impedance 0"),
        ("conductance", "trafo 2"),
        ("voltage-dependent", "load 40"),
        ("no path", "bus 77"),
        ("max_vm_pu", "bus 77"),
        ("ward equivalent", "ward 0"),
        ("present step", "shunt 14"),
        ("not dispatched", "load 5"),
        ("ratings", "'current'"),
    ]:
        assert any(cause in warning and element in warning for warning in warnings), cause
    assert all(net[name].equals(table) for name, table in before.items() if hasattr(table, "equals"))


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
