"""Ratings, outputs and options, where pandapower's converter says something else than its power flow."""

import numpy as np
import pandapower as pp
import pytest

import ropf
from tests import nets
from tests.grids import solve
from tests.nets import TAP, feeder, flow, imbalance, voltages, with_three_windings

pytestmark = pytest.mark.filterwarnings("ignore::ropf.errors.CaseWarning")


def solved(net, **options):
    result = solve(ropf.read_case(net), **options)
    ropf.apply_result(net, result)
    return result, flow(net)


def test_a_transformer_rated_above_its_buses_is_loaded_to_its_limit():
    _, net = solved(nets.rated_above_its_buses(), flow_limit="current")
    assert net.res_trafo.loading_percent[0] == pytest.approx(100, abs=1e-3)


@pytest.mark.parametrize("by", ["current", "power"])
def test_each_rating_gives_the_loading_of_runpp(by):
    net = with_three_windings(feeder(30, tap_side="lv", tap_pos=3, **TAP), vn_hv_kv=115.0, vn_lv_kv=10.8, tap_pos=-4)
    net.trafo[["vn_hv_kv", "vn_lv_kv", "df"]] = 107.0, 21.0, 0.9
    net.bus.loc[2, "vn_kv"] = 19.0
    for table in ("line", "trafo", "trafo3w"):
        net[table]["max_loading_percent"] = 80.0
    pp.set_user_pf_options(net, trafo_loading=by)
    network, net = ropf.read_case(net), flow(net)
    vm = abs(voltages(network, net))
    branches, loading = network.branches, {}
    for k, name in enumerate(branches.id):
        table, index, *winding = name.split()
        sides = {"line": ["from", "to"], "trafo": ["hv", "lv"]}.get(table, winding)
        row = net[f"res_{table}"].loc[int(index)]
        assert np.isfinite(branches.rates[:, k]).sum() == len(sides)
        for side in sides:
            end = int(side not in ("from", "hv"))
            per_volt = 1 if by == "power" and table != "line" else vm[(branches.from_bus, branches.to_bus)[end][k]]
            share = np.hypot(row[f"p_{side}_mw"], row[f"q_{side}_mvar"]) / per_volt / branches.rates[end, k]
            loading[table] = max(loading.get(table, 0), 80 * share)
    assert loading == pytest.approx({table: net[f"res_{table}"].loading_percent[0] for table in loading})


def test_impedances_switches_and_xwards_have_no_rating():
    net = nets.impedance_base()
    pp.create_switch(net, 1, pp.create_bus(net, 110), "b", z_ohm=0.1)
    pp.create_xward(net, 1, 0, 0, 0, 0, 1, 30, 1.0)
    assert np.isinf(ropf.read_case(net).branches.rates).tolist() == [[True] * 3] * 2
    assert solve(ropf.read_case(nets.impedance_base())).status == "optimal"


def test_a_gen_that_is_not_controllable_injects_its_scaled_output_and_keeps_its_columns():
    units = ropf.read_case(nets.scaled_unit()).generators
    assert (units.pmin.tolist(), units.pmax.tolist(), units.pg[1]) == ([-np.inf, 0.05], [np.inf, 0.05], 0.05)
    result, net = solved(nets.scaled_unit())
    assert (net.gen.p_mw[0], net.gen.scaling[0]) == (10, 0.5)
    assert result.losses_mw == pytest.approx(flow(nets.scaled_unit()).res_line.pl_mw[0], abs=1e-6)


def test_a_slack_gen_takes_the_imbalance_even_if_it_is_not_controllable():
    net = feeder()
    net.ext_grid["in_service"] = False
    pp.create_gen(net, 0, 0, 1.02, slack=True, controllable=False)
    expected = flow(net).res_gen.p_mw[0]
    assert solve(ropf.read_case(net), objective="generation").objective == pytest.approx(expected, abs=1e-5)


def test_enforced_limits_on_active_power_are_followed():
    assert solve(ropf.read_case(nets.enforced_limits())).losses_mw == pytest.approx(0.290, abs=5e-4)
    net = nets.enforced_limits()
    # runpp states a gen's Q as a share of its range, and rounds it to 1e-7 MVAr if that has no limits.
    pp.create_gen(net, 1, 9, max_p_mw=4, min_q_mvar=-50, max_q_mvar=50, scaling=0.5, controllable=False)
    network = ropf.read_case(net)
    assert network.generators.pmax[1] == 0.02 and imbalance(network, flow(net)) < 1e-8


def test_a_scaled_unit_is_not_cut_to_an_enforced_limit_in_the_saved_net():
    net = nets.enforced_limits()
    net.sgen[["controllable", "scaling", "min_q_mvar", "max_q_mvar"]] = True, 0.5, 0.0, 0.0
    _, net = solved(net, objective="losses")
    assert net.res_sgen.p_mw[0] == pytest.approx(5, abs=1e-3)


def test_a_net_without_voltage_limits_gets_the_default_and_a_warning():
    with pytest.warns(ropf.CaseWarning, match=r"default of 0\.9 to 1\.1 p\.u\. is taken .* at buses 1, 2"):
        network = ropf.read_case(nets.plain_feeder())
    assert network.names("generator").keys == ["ext_grid 0"]
    assert network.tables.bus[:, 11].tolist() == [1, 1.1, 1.1]
    _, net = solved(nets.plain_feeder(), taps=True)
    assert 1.08 < net.res_bus.vm_pu.max() <= 1.1
