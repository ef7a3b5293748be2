"""A state with held set points is saved with only the listed ones changed, and another tool's power flow finds it."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from pypower.api import case14, ppoption, runpf

from benchmarks.random_nets import random_net
from benchmarks.random_raws import FORMS, write_grid
from benchmarks.raw_files import distance
from benchmarks.raw_flows import controlled_flow
from ropf import read_case
from ropf.flow.solver import PowerFlow
from ropf.io import write_state
from ropf.io.matpower import read_tables
from ropf.network import State

pytestmark = pytest.mark.filterwarnings("ignore::ropf.errors.CaseWarning")


def advised(network, new, reactive_limits=True):
    """The power flow with these set points by bus, the taps in the middle and the banks at their second steps."""
    taps = np.array([len(tap.ratios) // 2 for tap in network.taps], dtype=int)
    banks = np.ones(len(network.banks), dtype=int)
    (tap, to_tap), shunt, units = network.ratios_at(taps), network.admittance_at(banks), network.generators
    set_point = np.array([new.get(bus, own) for bus, own in zip(units.regulated_bus, units.set_point, strict=True)])
    changed = replace(
        network,
        buses=replace(network.buses, gs=shunt.real, bs=shunt.imag),
        branches=replace(network.branches, tap=tap, to_tap=to_tap),
        generators=replace(units, set_point=set_point),
    )
    flow = PowerFlow(changed).solve(reactive_limits=reactive_limits)
    assert flow.converged
    return State(network, flow.vm, flow.va, flow.pg, flow.qg, banks, taps, np.zeros((0, 2)), new)


def voltages(state):
    return dict(zip(state.network.buses.number.tolist(), state.vm * np.exp(1j * state.va), strict=True))


def by_pypower(path):
    tables = read_tables(path)
    case = {name: getattr(tables, name).copy() for name in ("bus", "gen", "branch")}
    case["bus"][:, 7] = 1
    solved, converged = runpf(case | {"version": "2", "baseMVA": tables.base_mva}, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    return {int(row[0]): row[7] * np.exp(1j * np.radians(row[8])) for row in solved["bus"]}


@pytest.mark.parametrize("seed", range(6))
def test_in_raw_and_rawx(seed, tmp_path):
    pytest.importorskip("pypowsybl")
    path = write_grid(seed, tmp_path, FORMS[seed % 3])
    network = read_case(path)
    swing = int(network.references[0])
    write_state(state := advised(network, {swing: 1.03}), saved := path.with_stem("saved"))
    units = read_case(saved).generators
    assert units.set_point.tolist() == np.where(units.bus == swing, 1.03, 1.0).tolist()
    found, moved = controlled_flow(saved)
    assert not moved and distance(voltages(state), found) < 1e-6


def test_in_matpower_and_a_unit_at_its_limit_keeps_its_set_point(tmp_path):
    network = read_case(case14())
    write_state(state := advised(network, {2: 1.02}, reactive_limits=False), tmp_path / "saved.m")
    assert distance(voltages(state), by_pypower(tmp_path / "saved.m")) < 1e-6
    write_state(limited := advised(network, {2: 1.05}), tmp_path / "saved.m")
    assert limited.vm[2] < 1.04
    assert read_tables(tmp_path / "saved.m").gen[:, 5].tolist() == [1.06, 1.045, 1.05, 1.07, 1.09]


@pytest.mark.parametrize("seed", range(3))
def test_in_a_conversion_to_matpower(seed, tmp_path):
    network = read_case(write_grid(seed, tmp_path, FORMS[0]))
    state = advised(network, {int(network.references[0]): 1.03}, reactive_limits=False)
    write_state(state, tmp_path / "saved.m")
    assert distance(voltages(state), by_pypower(tmp_path / "saved.m")) < 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_in_pandapower_with_its_controllers_on(seed, tmp_path):
    net = random_net(seed)
    network = read_case(net)
    write_state(state := advised(network, {int(network.references[0]): 1.02}), tmp_path / "saved.json")
    saved = pp.from_json(str(tmp_path / "saved.json"))
    assert saved.ext_grid.vm_pu.tolist() == [1.02] and saved.gen.vm_pu.to_dict() == net.gen.vm_pu.to_dict()
    positions = saved.trafo.tap_pos.tolist(), saved.shunt.step.tolist()
    pp.runpp(saved, numba=False, run_control=True, tolerance_mva=1e-9)
    assert (saved.trafo.tap_pos.tolist(), saved.shunt.step.tolist()) == positions
    found = saved.res_bus.vm_pu * np.exp(1j * np.radians(saved.res_bus.va_degree))
    assert distance(voltages(state), found.to_dict()) < 1e-6
