"""Small pandapower nets, and the comparison of a network with pandapower's own power flow."""

import copy
import functools

import numpy as np
import pandapower as pp

CABLE = "NA2XS2Y 1x240 RM/25 12/20 kV"
TAP = {"tap_neutral": 1, "tap_min": -3, "tap_max": 4, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}


@functools.cache
def _empty():
    return pp.create_empty_network()


def feeder(iron_kw=0.0, **transformer):
    """110 kV, a transformer, a cable and a load."""
    net = copy.deepcopy(_empty())
    high, low, end = (pp.create_bus(net, kv, min_vm_pu=0.9, max_vm_pu=1.1) for kv in (110, 20, 20))
    pp.create_poly_cost(net, pp.create_ext_grid(net, high, vm_pu=1.02), "ext_grid", cp1_eur_per_mw=50)
    pp.create_transformer_from_parameters(net, high, low, 40, 110, 20, 0.3, 12, iron_kw, iron_kw / 400, **transformer)
    pp.create_line_from_parameters(net, low, end, 6, 0.12, 0.11, 250, 0.42)
    pp.create_load(net, end, p_mw=8, q_mvar=4)
    return net


def with_three_windings(net, **columns):
    """A second way from 110 kV, to buses 3 and 4."""
    for kv in (20, 10):
        pp.create_load(net, pp.create_bus(net, kv, min_vm_pu=0.9, max_vm_pu=1.1), 5, 2)
    pp.create_transformer3w(net, 0, 3, 4, "63/25/38 MVA 110/20/10 kV")
    for column, value in columns.items():
        net.trafo3w[column] = value
    return net


def flow(net):
    """A copy of the net with the results of its power flow."""
    net = copy.deepcopy(net)
    pp.runpp(net, numba=False, tolerance_mva=1e-10, max_iteration=50)
    return net


def voltages(network, solved):
    """The complex voltages of a power flow at the network's buses, those inside elements included."""
    found = []
    for number in network.buses.number.tolist():
        table, index = network.origin.buses[number][0]
        part = {"bus": "", "line": "to_"}.get(table, "internal_")
        row = solved[f"res_{table}"].loc[index]
        found.append(row[f"vm_{part}pu"] * np.exp(1j * np.radians(row[f"va_{part}degree"])))
    return np.array(found)


def outputs(network, solved):
    found = []
    for row in network.generators.row.tolist():
        ((table, index),) = network.origin.generators[row]
        result = solved[f"res_{table}"].loc[index]
        power = result.get("p_mw", 0) + 1j * result.q_mvar
        found.append(-power if table in ("load", "storage", "svc") else power)
    return np.array(found) / network.base_mva


def link_powers(network, solved):
    found = []
    for link in network.links:
        row = solved.res_dcline.loc[link.element[1]]
        ends = [-(row.p_from_mw + 1j * row.q_from_mvar), -(row.p_to_mw + 1j * row.q_to_mvar)]
        found.append(ends if row.p_from_mw > 0 else ends[::-1])
    return np.reshape(found, (-1, 2)) / network.base_mva


def imbalance(network, solved, banks=None, taps=None):
    """The most power, in MVA, that is left at a bus at the power flow's voltages and outputs."""
    v, buses, branches = voltages(network, solved), network.buses, network.branches
    shunt = network.fixed_admittance()
    for bank, position in zip(network.banks, banks or [bank.initial for bank in network.banks], strict=True):
        shunt[bank.bus] += bank.admittances[position]
    surplus = -(buses.pd + 1j * buses.qd) - shunt.conj() * abs(v) ** 2
    np.add.at(surplus, network.generators.bus, outputs(network, solved))
    for link, (taken, given) in zip(network.links, link_powers(network, solved), strict=True):
        surplus[link.buses[0]] += -link.p + 1j * taken.imag
        surplus[link.buses[1]] += link.p * (1 - link.loss_rate) - link.loss + 1j * given.imag
    tap, to_tap = network.ratios_at(taps or [changer.initial for changer in network.taps])
    near, far = v[branches.from_bus] / (tap * np.exp(1j * branches.shift)), v[branches.to_bus] / to_tap
    for bus, here, there, y in (
        (branches.from_bus, near, far, branches.y_from),
        (branches.to_bus, far, near, branches.y_to),
    ):
        current = (here - there) / (branches.r + 1j * branches.x) + (0.5j * branches.b + y) * here
        np.subtract.at(surplus, bus, here * current.conj())
    return np.abs(surplus).max() * network.base_mva


def two_buses(kv):
    """An ext_grid at 110 kV, and a second bus that is not yet connected."""
    net = copy.deepcopy(_empty())
    net.sn_mva = 100
    for level in (110, kv):
        pp.create_bus(net, level, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    return net


def rated_above_its_buses():
    net = two_buses(20)
    pp.create_transformer_from_parameters(net, 0, 1, 40, 115.5, 21, 0.4, 12, 0, 0, max_loading_percent=100)
    pp.create_load(net, 1, 60)
    pp.create_sgen(net, 1, 30, controllable=True, min_p_mw=0, max_p_mw=60, min_q_mvar=0, max_q_mvar=0)
    pp.create_poly_cost(net, 0, "ext_grid", 1)
    pp.create_poly_cost(net, 0, "sgen", 10)
    return net


def scaled_unit():
    net = two_buses(110)
    pp.create_line_from_parameters(net, 0, 1, 10, 0.1, 0.4, 0, 1)
    pp.create_load(net, 1, 20)
    pp.create_gen(net, 1, 10, scaling=0.5, controllable=False)
    return net


def impedance_base():
    net = two_buses(110)
    pp.create_impedance(net, 0, 1, 0.0001, 0.001, sn_mva=1)
    pp.create_load(net, 1, 5)
    return net


def enforced_limits():
    net = two_buses(110)
    pp.create_line_from_parameters(net, 0, 1, 50, 0.3, 0.4, 0, 1)
    pp.create_load(net, 1, 20)
    pp.create_sgen(net, 1, 10, min_p_mw=0, max_p_mw=5)
    pp.set_user_pf_options(net, enforce_p_lims=True)
    return net


def plain_feeder():
    """No limits and no costs, as most nets come."""
    net = copy.deepcopy(_empty())
    high, low, end = (pp.create_bus(net, kv) for kv in (110, 20, 20))
    pp.create_ext_grid(net, high)
    pp.create_transformer(net, high, low, "25 MVA 110/20 kV")
    pp.create_line(net, low, end, 4, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_load(net, end, 8, 3)
    return net
