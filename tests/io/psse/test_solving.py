"""From a RAW file through the solver to a saved file, on which other programs' power flows find the solution."""

# Fields read best as keywords.
# ruff: noqa: C408

import json

import numpy as np
import pytest

from benchmarks.raw_files import distance, voltages_of
from benchmarks.raw_flows import frozen, newton_flow, powsybl_flow
from ropf.cli import main
from tests.io.psse.raw_files import grid, read, text
from tests.io.psse.test_build import coded


@pytest.fixture
def solved(tmp_path, monkeypatch):
    """The result as JSON, and the saved file."""

    def solve(case, flags):
        monkeypatch.chdir(tmp_path)
        case["bus"][0]["NAME"] = case["bus"][1]["NAME"] = "A"
        (tmp_path / "grid.raw").write_text(text(case), encoding="utf-8")
        line = f"solve grid.raw {flags} --objective losses --gap 0.02 --threads 1 --json r.json --save-case out.raw"
        assert main(line.split()) == 0
        return json.loads((tmp_path / "r.json").read_text(encoding="utf-8")), tmp_path / "out.raw"

    return solve


def assert_reproduced(result, path, flow):
    buses = read(path).buses
    assert buses.vm == pytest.approx([bus["vm"] for bus in result["buses"]], abs=1e-9)
    assert np.abs(buses.vm - read(path.with_name("grid.raw")).buses.vm).max() > 0.02
    assert distance(voltages_of(buses), flow(frozen(path, path.with_name("frozen.raw")))) < 1e-6


def test_open_load_flow_lands_on_the_solution_with_taps_banks_and_a_shared_remote_control(solved):
    pytest.importorskip("pypowsybl")
    case = coded(2, 3, 2)
    case["bus"][4]["IDE"] = 2
    case["generator"].append(dict(I=201, PG=5.0, QT=10.0, QB=2.0, IREG=7, PT=6.0))
    result, path = solved(case, "--taps")
    assert any(tap["position"] != tap["initial_position"] for tap in result["taps"])
    assert_reproduced(result, path, powsybl_flow)


def test_a_newton_flow_lands_on_the_solution_with_devices_by_name(solved, tmp_path):
    (tmp_path / "devices.csv").write_text(
        "kind,at,low,high,step,now\ntap,7-201-202:t:w1,0.96,1.04,0.02,1.02\nshunt,202,0,4,2,2\nshunt,7,0,20,4,16\n"
    )
    result, path = solved(grid(), "--devices devices.csv --max-moves 1")
    assert read(path).buses.bs[3] > 0.04
    assert read(path).branches.tap[4] == result["taps"][0]["ratio"] != 0.98
    assert_reproduced(result, path, newton_flow)
