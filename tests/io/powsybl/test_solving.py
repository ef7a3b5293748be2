"""From an operator's file to the same file with better settings, as a user does it."""

import pytest

import ropf
from ropf import Result
from ropf.cli import main
from tests.io.powsybl import models


@pytest.mark.parametrize(
    ("name", "grid", "flags"),
    [
        ("grid.xiidm", models.assorted, ["--plan", "case"]),
        ("nodes.xiidm", models.substations, []),
        ("grid.zip", models.belgium, ["--plan", "case"]),
        ("grid.uct", None, ["--plan", "case"]),
    ],
)
def test_powsybls_load_flow_on_the_saved_file_finds_the_solution(tmp_path, capsys, name, grid, flags):
    path, saved, solution = tmp_path / name, tmp_path / f"better_{name}", tmp_path / "result.json"
    if grid:
        models.save(grid(), path)
    else:
        path.write_text(models.ucte_text(), "utf-8")
    options = ["--taps", "--objective", "losses", "--gap", "0.01", "--threads", "1", *flags]
    assert main(["solve", str(path), *options, "--save-case", str(saved), "--json", str(solution)]) == 0
    assert "on the saved file" not in capsys.readouterr().err

    result, network = Result.load(solution), models.read(path)
    vm = {row["bus"]: row["vm"] for row in result.buses}
    assert models.voltage_error(saved, network, [vm[key] for key in network.buses.id]) < 1e-4
    again = models.read(saved)
    positions = {tap.branch: tap.steps[tap.initial] for tap in again.taps}
    assert positions == {again.names("branch").find(row["branch"]): row["position"] for row in result.taps}
    assert any(row["position"] != row["initial_position"] for row in result.taps) or grid is models.substations


def test_present_settings_from_a_devices_file_are_saved_even_if_nothing_moves(tmp_path):
    network = models.read(models.save(models.built_in("ieee14"), tmp_path / "grid.xiidm"))
    devices = [
        {"kind": "shunt", "at": "B9", "low": 0, "high": 30, "step": 10, "now": 10},
        {"kind": "tap", "at": "T5-6-1", "low": 0.9, "high": 1.1, "step": 0.05, "now": 1.0},
    ]
    result = ropf.solve(network, ropf.MaxMoves(0), devices=devices, objective="losses", gap=0.01, threads=1)
    ropf.save_case(network, result, tmp_path / "saved.xiidm")
    assert models.voltage_error(tmp_path / "saved.xiidm", network, [row["vm"] for row in result.buses]) < 1e-4
    again = models.read(tmp_path / "saved.xiidm")
    assert again.buses.bs[again.bus_index("B9")] == pytest.approx(0.1)
    assert again.branches.tap[again.names("branch").find("T5-6-1")] == pytest.approx(1.0)
