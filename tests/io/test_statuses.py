"""Every format saves a branch's new status, and loads that differ bus by bus. Its own tool confirms the file."""

import warnings
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks
import pypowsybl
import pytest
from pypower.api import ppoption, runpf

import ropf
from benchmarks import flow_peers, random_raws
from ropf.flow.solver import PowerFlow
from ropf.io import check_write_state, write_state
from ropf.io.spares import with_spare_branches
from ropf.network import State
from ropf.network.loads import with_loads
from ropf.problem.topology import Topology
from tests.grids import tables

pytestmark = pytest.mark.filterwarnings("ignore::ropf.CaseWarning")
NAMES = ["grid.m", "grid.raw", "grid.rawx", "grid.xiidm", "nodes.xiidm", "grid.zip", "grid.uct", "grid.json"]
UCTE = """##C 2007.05.01
##N
##ZFR
FFR1AA1  FR1          0 3 400.00 100.000 20.0000 -500.00 0.00000 9000.00 -9000.0 9000.00 -9000.0
FFR2AA1  FR2          0 0        250.000 50.0000 0.00000 0.00000
FFR3AA1  FR3          0 0        150.000 30.0000 0.00000 0.00000
##L
FFR1AA1  FFR2AA1  1 0 1.0000 10.000 50.00000   5000
FFR1AA1  FFR3AA1  1 1 1.0000 10.000 50.00000   5000
FFR2AA1  FFR3AA1  1 0 1.0000 10.000 50.00000   5000
"""


def with_breakers():
    """Three substations of nodes and breakers in a ring."""
    grid, network = pypowsybl.network.create_empty(), pypowsybl.network
    for name in "ABC":
        grid.create_substations(id=f"S{name}")
        grid.create_voltage_levels(id=name, substation_id=f"S{name}", topology_kind="NODE_BREAKER", nominal_v=400)
        grid.create_busbar_sections(id=f"bar {name}", voltage_level_id=name, node=0)
        bay = {"bus_or_busbar_section_id": f"bar {name}"}
        network.create_load_bay(grid, id=f"load {name}", p0=120.0, q0=30.0, position_order=1, **bay)
    unit = {"min_p": 0.0, "max_p": 900.0, "target_p": 360.0, "target_v": 404.0, "voltage_regulator_on": True}
    network.create_generator_bay(grid, id="unit", bus_or_busbar_section_id="bar A", position_order=2, **unit)
    for first, second in ("AB", "BC", "CA"):
        ends = {"bus_or_busbar_section_id_1": f"bar {first}", "bus_or_busbar_section_id_2": f"bar {second}"}
        data = {"r": 1.0, "x": 12.0, "g1": 0.0, "b1": 2e-5, "g2": 0.0, "b2": 2e-5}
        network.create_line_bays(grid, id=first + second, position_order_1=3, position_order_2=4, **ends, **data)
    return grid


def written(folder, name):
    path = folder / name
    if name == "grid.m":
        write_state(flow_state(ropf.read_case(tables(0))), path)
    elif "raw" in name:
        return random_raws.write_grid(3, folder, "35" + path.suffix)
    elif name == "grid.uct":
        path.write_text(UCTE)
    elif name == "grid.json":
        pp.to_json(pandapower.networks.case30(), str(path))
    elif name == "grid.zip":
        path.write_bytes(pypowsybl.network.create_ieee14().save_to_binary_buffer("CGMES").getvalue())
    else:
        (with_breakers() if name == "nodes.xiidm" else pypowsybl.network.create_ieee14()).save(path)
    return path


def flow_state(network, closed=None):
    branches = network.branches if closed is None else replace(network.branches, closed=closed)
    flow, count = PowerFlow(network).solve(replace(network, branches=branches)), len(network.generators)
    assert flow.converged
    positions = (np.array([each.initial for each in devices], dtype=int) for devices in (network.banks, network.taps))
    links = (flow.pg + 1j * flow.qg)[count:].reshape(-1, 2)
    return State(network, flow.vm, flow.va, flow.pg[:count], flow.qg[:count], *positions, links, {}, closed)


def assert_own_tool_agrees(state, path):
    saved = ropf.read_case(path)
    if path.suffix == ".m":
        case = {name: getattr(saved.tables, name).copy() for name in ("bus", "gen", "branch")}
        theirs = dict(enumerate(runpf(case | {"baseMVA": 100.0}, ppoption(VERBOSE=0, OUT_ALL=0))[0]["bus"][:, 7]))
    elif path.suffix == ".json":
        theirs = flow_peers.pandapower_voltages(pp.from_json(str(path)), saved)
    else:
        theirs = flow_peers.powsybl_voltages(pypowsybl.network.load(path), saved)
    ours = PowerFlow(saved).solve().vm
    assert len(theirs) > 2 and np.abs(list(theirs.values())) == pytest.approx(ours[list(theirs)], abs=1e-4)
    assert np.sort(ours) == pytest.approx(np.sort(state.vm), abs=1e-5)
    return saved


@pytest.mark.parametrize("name", NAMES)
def test_a_branch_is_saved_open_and_can_be_closed_again_from_that_file(tmp_path, name):
    path = written(tmp_path, name)
    network = ropf.read_case(path)
    free = ~Topology(network).needed(network.branches.closed) & network.source.whole_branches(network)
    branch = np.flatnonzero(free)[-1]
    key, state = network.names("branch").keys[branch], flow_state(network, np.arange(len(free)) != branch)
    write_state(state, opened := tmp_path / f"opened{path.suffix}")
    saved = assert_own_tool_agrees(state, opened)
    assert saved.names("branch").find(key) is None and len(saved.branches) == len(free) - 1

    spare = with_spare_branches(saved, [key])
    assert spare.branches.closed.tolist() == [True] * len(saved.branches) + [False]
    write_state(state := flow_state(spare, np.ones(len(free), dtype=bool)), again := tmp_path / f"again{path.suffix}")
    assert len(assert_own_tool_agrees(state, again).branches) == len(free)
    assert np.sort(state.vm) == pytest.approx(np.sort(flow_state(network).vm), abs=1e-4)


@pytest.mark.parametrize("name", NAMES[1:])
def test_a_conversion_to_matpower_has_the_open_branch_out_of_service(tmp_path, name):
    network = ropf.read_case(written(tmp_path, name))
    closed = np.arange(len(network.branches)) != np.flatnonzero(~Topology(network).needed(network.branches.closed))[-1]
    write_state(flow_state(network, closed), tmp_path / "converted.m")
    assert ropf.read_case(tmp_path / "converted.m").tables.branch[:, 10].tolist() == closed.tolist()


@pytest.mark.parametrize("name", NAMES)
def test_loads_that_change_bus_by_bus_are_saved(tmp_path, name):
    path, random = written(tmp_path, name), np.random.default_rng(0)
    network = ropf.read_case(path).with_load_scale(0.9)
    parts, count = network.source.load_parts(network), len(network.buses)
    added = (parts[0] != 0) * random.uniform(-0.01, 0.01, count) * (1 + 2j)
    state = flow_state(changed := with_loads(network, parts, random.uniform(0.8, 1.1, count), added))
    write_state(state, saved := tmp_path / f"saved{path.suffix}")
    assert assert_own_tool_agrees(state, saved).buses.pd.sum() == pytest.approx(changed.buses.pd.sum(), abs=1e-4)
    assert abs(changed.buses.pd.sum() - network.buses.pd.sum()) > 1e-3


@pytest.mark.parametrize("name", ["grid.raw", "grid.xiidm"])
def test_a_load_at_a_bus_that_has_none_is_refused_before_the_solve(tmp_path, name):
    network = ropf.read_case(path := written(tmp_path, name))
    parts = network.source.load_parts(network)
    changed = with_loads(network, parts, np.ones(len(network.buses)), 0.1j * (parts[0] == 0))
    with pytest.raises(ropf.InputError, match=r"sets a load at bus.*where the file has none"):
        check_write_state(changed, path)


def test_a_factor_leaves_the_static_generators_of_a_net_alone():
    net = pandapower.networks.create_cigre_network_mv(with_der="pv_wind")
    network = ropf.read_case(net)
    assert network.source.load_parts(network)[0].real.sum() * net.sn_mva == pytest.approx(net.load.p_mw.sum())


def test_one_winding_of_three_stays_closed_with_a_note():
    net = pandapower.networks.example_multivoltage()
    pp.create_line_from_parameters(net, *net.trafo3w.loc[0, ["mv_bus", "lv_bus"]], 1, 1, 1, 0, 1)
    with warnings.catch_warnings(action="ignore"):
        result = ropf.advise(ropf.read_case(net), switch_branches="all", max_moves=0, time_limit=1)
    assert any("a part of a larger element" in text and "trafo3w 0" in text for text in result.warnings)
