"""Regulation, curves and labels."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

from ropf import apply_result
from ropf.io import read_case
from tests.grids import solve
from tests.nets import feeder, flow, voltages, with_three_windings

pytestmark = pytest.mark.filterwarnings("ignore::ropf.errors.CaseWarning")


def test_what_regulates_is_at_its_set_point_in_runpp():
    net = with_three_windings(feeder())
    pp.create_gen(net, 1, 2, vm_pu=1.01)
    pp.create_sgen(net, 1, 4, 2, scaling=0.5, controllable=True)
    pp.create_xward(net, 2, 0, 0, 0, 0, 1, 8, 1.005)
    pp.create_dcline(net, 3, 4, -1, 0, 0, 1.015, 1.0)
    network = read_case(net)
    units, (link,), vm = network.generators, network.links, abs(voltages(network, flow(net)))
    assert units.id == ("ext_grid 0", "gen 0", "sgen 0", "xward 0")
    assert units.regulated_bus.tolist() == [0, 1, -1, units.bus[3]]
    assert units.set_point[[0, 1, 3]] == pytest.approx(vm[units.bus[[0, 1, 3]]])
    assert (units.pg[2], units.qg[2]) == (2, 1)
    assert link.regulated_bus == (4, 3) and link.set_point == pytest.approx(vm[[4, 3]])


def curved(**columns):
    net = feeder()
    net.sn_mva = 10
    points = {"p_mw": [0.0, 8], "q_min_mvar": [-5.0, -1], "q_max_mvar": [6.0, 2]}
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 0} | points)
    pp.create_gen(
        net, 2, 4, scaling=0.5, id_q_capability_characteristic=0, curve_style="straightLineYValues", **columns
    )
    create_q_capability_characteristics_object(net)
    return net


def test_a_curve_holds_at_the_solved_output_and_runpp_agrees():
    net = curved(min_p_mw=0, max_p_mw=0.5)
    net.load["q_mvar"] = 9.0
    network = read_case(net)
    assert not any("curve" in warning for warning in network.warnings)
    result = solve(network, objective="losses")
    unit = result.generators[1]
    assert unit["qg_mvar"] == pytest.approx(6 - unit["pg_mw"], abs=1e-4) and unit["qg_mvar"] > 5
    apply_result(net, result)
    pp.runpp(net, numba=False, enforce_q_lims=True)
    assert net.res_gen.q_mvar[0] == pytest.approx(unit["qg_mvar"], abs=1e-4)


def test_a_curve_of_one_point_is_named():
    net = curved()
    net["q_capability_curve_table"] = net.q_capability_curve_table.iloc[:1]
    assert (
        "capability curves that lack a number or a second point are not used: element gen 0" in read_case(net).warnings
    )


def test_a_curve_is_in_per_unit_of_the_scaled_output():
    units = read_case(curved()).generators
    curve = units.curve[1]
    assert (units.curve[0], curve.p, curve.qmin, curve.qmax) == (None, (0, 0.4), (-0.5, -0.1), (0.6, 0.2))
    assert np.interp(units.pg[1], curve.p, curve.qmax) == pytest.approx(units.qmax[1])


def test_names_zones_and_places():
    net = with_three_windings(feeder(name="T1"))
    pp.create_shunt(net, 2, -1, name="C1")
    plain = read_case(net)
    net.bus["zone"] = [1.0, "south", None, None, None]
    net.bus.loc[0, "geo"] = '{"coordinates": [7.5, 48.25], "type": "Point"}'
    net.ext_grid["name"] = "Grid"
    network = read_case(net)
    assert network.buses.regions == ((("zone", "1"),), (("zone", "south"),), (), (), (), (("zone", "1"),))
    assert (network.buses.x[0], network.buses.y[0]) == (7.5, 48.25) and np.isnan(network.buses.x[1])
    assert (network.generators.name, network.branches.name[1], network.banks[0].name) == (("Grid",), "T1", "C1")
    assert np.isnan(network.branches.rate_b).all() and plain.buses.regions == ()
    assert network.fingerprint() == plain.fingerprint()
