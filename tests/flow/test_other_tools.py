"""The quick part of the benchmarks that compare the power flow and the screening with other tools."""

import pytest

from benchmarks import flow_agreement, flow_peers, screening
from tests.io.psse import raw_files

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def case(request, tmp_path):
    name = request.param
    if name == "raw":
        # PowSyBl would move a switched shunt to a section of its own.
        text = raw_files.text(raw_files.grid() | {"switched shunt": []}).replace("St John's", "St John")
    elif name == "uct":
        text = pytest.importorskip("tests.io.powsybl.models").ucte_text()
    else:
        return name if name.startswith("case") else flow_agreement.saved(name, tmp_path)
    (path := tmp_path / f"grid.{name}").write_text(text, encoding="utf-8")
    return path


@pytest.fixture
def powsybl():
    pytest.importorskip("pypowsybl")


@pytest.mark.parametrize("case", ["case14", "case118", "micro_grid_be_network", "ieee57", "raw", "uct"], indirect=True)
def test_the_voltages_are_those_of_open_load_flow(powsybl, case):
    assert flow_agreement.from_open_load_flow(case, shares=True) < 1e-6
    assert flow_agreement.from_open_load_flow(case, shares=False) < 1e-8


@pytest.mark.parametrize("case", ["case14", "case57", "create_cigre_network_hv"], indirect=True)
def test_the_voltages_are_those_of_pandapower(case):
    assert flow_agreement.from_pandapower(case) < 1e-8


def test_outages_break_the_limits_that_they_break_in_open_load_flow(powsybl):
    grid = flow_peers.powsybl_grid("case30")
    network, levels = screening.by_voltage_level(grid, flow_peers.made_alike(grid, flow_peers.read("case30")))
    branches, ids = range(len(network.branches)), flow_peers.powsybl_branches(grid, network)
    ours = screening.our_violations(network, ids, levels, screening.by_ropf(network, branches))
    theirs = screening.their_violations(network, ids, screening.by_open_load_flow(grid, ids, branches, is_alike=True))
    shared, differing = screening.compare(ours, theirs, set(branches))
    assert shared > 20 and differing == []
    assert {key: ours[key] for key in theirs} == pytest.approx(theirs, abs=1e-4)
