"""Another tool reads the original file, makes the listed actions and no others, and arrives where the advice says."""

import re
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from pytest import approx

import ropf
from benchmarks import flow_peers
from tests.grids import TIME_LIMIT
from tests.io.test_statuses import UCTE

pypowsybl = pytest.importorskip("pypowsybl")
pytestmark = pytest.mark.filterwarnings("ignore::ropf.CaseWarning")
GUIDE = Path(__file__).parents[2] / "docs" / "guide" / "worked-study.md"


def advised(path):
    network = ropf.read_case(path)
    result = ropf.advise(network, max_moves=3, gap=0.9, threads=1, time_limit=TIME_LIMIT)
    assert len(result.actions) and result.losses_mw != approx(result.as_operated_losses_mw, rel=1e-3)
    return network, result


def assert_arrives(result, voltages, losses):
    assert len(voltages) > 2 and np.abs([*voltages.values()]) == approx(
        result.buses.column("vm")[[*voltages]], abs=1e-4
    )
    assert losses == approx(result.losses_mw, rel=1e-4)


def act_by_id(grid, row):
    if row["kind"] == "set point":
        for unit in row["id"].split(", "):
            grid.update_generators(id=unit, target_v=row["to"])
    elif row["kind"] == "shunt":
        grid.update_shunt_compensators(id=row["id"], section_count=row["to_position"])
    else:
        key, winding = re.fullmatch(r"(.*?)(?: \(winding (\d)\))?", row["id"]).groups()
        if winding:
            grid.update_3_windings_transformers(id=key, **{f"ratio_tap_position{winding}": row["to_position"]})
        else:
            grid.update_ratio_tap_changers(id=key, tap=row["to_position"])


def act_by_number(grid, row):
    """PowSyBl makes up its own ids for a RAW file, and its own steps."""
    buses = re.split("[-:]", str(row["id"]))
    if row["kind"] == "set point":
        grid.update_generators(id=f"B{buses[0]}-G1", target_v=row["to"])
    elif row["kind"] == "tap":
        rated = grid.get_2_windings_transformers().rated_u1[key := f"T-{buses[0]}-{buses[1]}-1"]
        grid.update_2_windings_transformers(id=key, rated_u1=rated * row["to"] / row["from"])
    else:
        (key,) = (key for key in grid.get_shunt_compensators().index if key.startswith(f"B{buses[0]}-"))
        mvar = grid.get_non_linear_shunt_compensator_sections().loc[key].b * 110**2
        grid.update_shunt_compensators(id=key, section_count=int(mvar.index[np.isclose(mvar, row["to"])][0]))


@pytest.mark.parametrize("name", ["grid.xiidm", "grid.zip", "grid.uct", "grid.raw"])
def test_open_load_flow(tmp_path, name):
    path, belgium = tmp_path / name, pypowsybl.network.create_micro_grid_be_network()
    if name == "grid.raw":
        path.write_text(re.search(r"# file: grid.raw\n(.*?)```", GUIDE.read_text(encoding="utf-8"), re.S)[1])
    elif name == "grid.uct":
        path.write_text(UCTE)
    elif name == "grid.zip":
        path.write_bytes(pypowsybl.network.create_ieee14().save_to_binary_buffer("CGMES").getvalue())
    else:
        belgium.save(path)
    (network, result), grid = advised(path), pypowsybl.network.load(path)
    for row in result.actions:
        (act_by_number if name == "grid.raw" else act_by_id)(grid, row)
    voltages = flow_peers.powsybl_voltages(grid, network)
    tables = (grid.get_lines(), grid.get_2_windings_transformers(), grid.get_3_windings_transformers())
    boundaries = grid.get_boundary_lines(attributes=["p", "boundary_p"]).sum().sum()
    assert_arrives(result, voltages, boundaries + sum(table.filter(regex=r"^p\d$").sum().sum() for table in tables))


def test_pandapower(tmp_path):
    pp.to_json(net := pandapower.networks.example_simple(), str(tmp_path / "net.json"))
    network, result = advised(tmp_path / "net.json")
    for row in result.actions:
        table, index = row["id"].split()
        if row["kind"] == "set point":
            net[table].loc[int(index), "vm_pu"] = row["to"] / net.bus.vn_kv[row["bus"]]
        else:
            net[table].loc[int(index), "step" if table == "shunt" else "tap_pos"] = row["to_position"]
    voltages = flow_peers.pandapower_voltages(net, network)
    assert_arrives(result, voltages, net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())
