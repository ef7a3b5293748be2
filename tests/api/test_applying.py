"""pandapower nets, solved and set. pandapower's power flow judges the result."""

import numpy as np
import pandapower as pp
import pytest
from pandapower.networks import mv_oberrhein
from pypower.api import ppoption, runpf

import ropf
from benchmarks.nets import disagreement
from ropf.cli import main
from ropf.io.matpower import read_tables
from ropf.study import run_study
from tests.grids import solve
from tests.nets import TAP, feeder, flow, with_three_windings

pytestmark = pytest.mark.filterwarnings("ignore::ropf.errors.CaseWarning")


def losses(net):
    return sum(net[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "trafo3w"))


@pytest.mark.parametrize("shunts", [(-4, -4, -4), (-4, 4)])
def test_one_capacitor_is_chosen_among_the_shunts_of_a_bus(shunts):
    net = feeder()
    for q_mvar in shunts:
        pp.create_shunt(net, 2, q_mvar)
    result = solve(ropf.read_case(net))
    assert result.objective == pytest.approx(405.938, abs=1e-3)
    ropf.apply_result(net, result)
    assert net.shunt.q_mvar[net.shunt.step == 1].tolist() == [-4]
    assert 50 * flow(net).res_ext_grid.p_mw[0] == pytest.approx(405.938, abs=1e-3)


def test_an_unbalanced_load_is_supplied():
    net = feeder()
    pp.create_asymmetric_load(net, 2, p_a_mw=0.1, p_b_mw=0.2, p_c_mw=0.3)
    assert solve(ropf.read_case(net)).objective == pytest.approx(438.621, abs=1e-3)


def test_iron_losses_count_as_losses():
    assert solve(ropf.read_case(feeder(iron_kw=30))).losses_mw == pytest.approx(0.1836, abs=5e-5)


def test_the_settings_are_the_best_of_all_that_the_power_flow_allows():
    net = feeder(30, tap_side="lv", tap_pos=-1, **TAP | {"tap_min": -1, "tap_step_percent": 4})
    pp.create_shunt(net, 2, q_mvar=-1.5, step=0, max_step=3)
    result = solve(ropf.read_case(net), taps=True, objective="losses")
    allowed = {}
    for tap, step in np.ndindex(6, 4):
        net.trafo["tap_pos"], net.shunt["step"] = tap - 1, step
        pp.runpp(net, numba=False)
        if net.res_bus.vm_pu.between(0.9, 1.1).all():
            allowed[tap - 1, step] = losses(net)
    net.trafo["tap_pos"], net.shunt["step"] = -1, 0
    ropf.apply_result(net, result)
    assert (net.trafo.tap_pos[0], net.shunt.step[0]) == min(allowed, key=allowed.get)
    assert result.objective == pytest.approx(min(allowed.values()), abs=1e-5)


@pytest.fixture(scope="module")
def everything():
    """A net with every kind of unit and two slacks, and its solution under a scaled load."""
    net = with_three_windings(feeder(30, tap_side="lv", tap_pos=3, **TAP), tap_side="mv")
    limits = {"min_q_mvar": -1, "max_q_mvar": 1, "controllable": True}
    far = pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line(net, 0, far, 30, "149-AL1/24-ST1A 110.0")
    pp.create_poly_cost(net, pp.create_ext_grid(net, far, 1.02, min_p_mw=0, max_p_mw=4), "ext_grid", 40)
    pp.create_gen(net, 3, 1, scaling=0.5, slack=True, min_p_mw=0, max_p_mw=2, **limits)
    pp.create_sgen(net, 2, 1, scaling=0, min_p_mw=0, max_p_mw=1.5, **limits)
    pp.create_storage(net, 4, 0, 5, scaling=2, min_p_mw=-1, max_p_mw=1, **limits)
    pp.create_load(net, 1, 2, 1, const_z_p_percent=40, const_z_q_percent=100)
    pp.create_dcline(net, 4, 0, -1, 0.1, 0.01, 1, 1.02, max_p_mw=3, min_q_from_mvar=-1, max_q_from_mvar=1)
    pp.create_svc(net, 2, 100, -200, 1, 140)
    pp.create_xward(net, 1, 0.1, 0.1, 0.1, 0.1, 1, 30, 1.02)
    pp.create_shunt(net, 2, q_mvar=-0.5, max_step=3)
    network = ropf.read_case(net).with_load_scale(1.2)
    return net, network, solve(network, taps=True, gap=1e-3)


@pytest.mark.parametrize(("name", "load"), [("net.json", pp.from_json), ("net.xlsx", pp.from_excel)])
def test_the_power_flow_on_a_saved_net_reproduces_the_result(everything, tmp_path, name, load):
    _, network, result = everything
    ropf.save_case(network, result, tmp_path / name)
    assert disagreement(load(str(tmp_path / name)), result) < 1e-6


def test_the_power_flow_on_a_net_saved_as_a_matpower_case_reproduces_the_result(everything, tmp_path):
    _, network, result = everything
    ropf.save_case(network, result, tmp_path / "net.m")
    saved = read_tables(tmp_path / "net.m")
    case = {table: np.clip(getattr(saved, table), -1e4, 1e4) for table in ("bus", "gen", "branch")}
    case["bus"][:, 7:9] = 1, 0
    solved, converged = runpf(case | {"version": "2", "baseMVA": saved.base_mva}, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    assert solved["bus"][:, 7] == pytest.approx(result.buses.column("vm"), abs=1e-6)
    assert solved["bus"][:, 8] == pytest.approx(result.buses.column("va_deg"), abs=1e-4)


def test_a_result_for_another_net_changes_nothing(everything):
    net = feeder()
    with pytest.raises(ropf.InputError):
        ropf.apply_result(net, everything[2])
    assert net.ext_grid.equals(feeder().ext_grid)
    with pytest.raises(ropf.InputError, match="not to a Network"):
        ropf.apply_result(everything[1], everything[2])


def test_mv_oberrhein_is_solved_with_its_own_tap_changers():
    net = mv_oberrhein()
    before = losses(flow(net))
    result = solve(ropf.read_case(net, voltage_limits=(0.95, 1.05)), taps=True, objective="losses", gap=1e-3)
    ropf.apply_result(net, result)
    assert disagreement(net, result) < 1e-5
    assert losses(net) == pytest.approx(result.objective, abs=1e-5)
    assert losses(net) < before


def test_a_file_is_solved_on_the_command_line_and_in_a_study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    net = feeder()
    pp.create_shunt(net, 2, q_mvar=-4, step=3, max_step=3)
    pp.to_excel(net, "net.xlsx")
    assert main(["solve", "net.xlsx", "--threads", "1", "--save-case", "better.json"]) == 0
    assert pp.from_json("better.json").shunt.step.tolist() == [1]
    (tmp_path / "study.toml").write_text('cases = ["better.json"]\nfixed_shunts = true')
    assert run_study("study.toml", "out", workers=1).column("objective") == pytest.approx([405.938], abs=1e-3)


def test_the_devices_of_a_file_and_of_a_tap_range_are_set_in_the_net(tmp_path):
    net = feeder(30)
    net.trafo["vn_hv_kv"] = 115.0
    pp.create_shunt(net, 2, q_mvar=1, p_mw=0.01)
    (tmp_path / "devices.csv").write_text("kind,at,low,high,step,now\nshunt,2,0,6,2,0\n")
    result = solve(ropf.read_case(net), tap_range=(0.95, 1.05, 0.025), devices=tmp_path / "devices.csv")
    ropf.apply_result(net, result)
    assert net.shunt[net.shunt.in_service].eval("q_mvar * step").sum() == pytest.approx(-4)
    assert net.trafo.tap_pos[0] == -1
    assert disagreement(net, result) < 1e-6


def test_present_settings_from_a_devices_file_replace_the_nets_own():
    net = feeder(tap_side="hv", tap_pos=3, **TAP)
    pp.create_shunt(net, 2, q_mvar=1, p_mw=0.01)
    pp.create_ward(net, 2, 0, 0, 0.02, 0.5)
    devices = [
        {"kind": "shunt", "at": 2, "low": 0, "high": 6, "step": 2, "now": 2},
        {"kind": "tap", "at": "trafo 0", "low": 0.95, "high": 1.05, "step": 0.01, "now": 0.99},
    ]
    result = solve(ropf.read_case(net), ropf.MaxMoves(0), devices=devices, taps=True)
    ropf.apply_result(net, result)
    assert disagreement(net, result) < 1e-6
    assert ropf.read_case(net).branches.tap[1] == pytest.approx(0.99)
