"""A saved file changes only the set points that are actions, and its automatic controls move nothing."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.powsybl_round_trips import after_random_actions, round_trip, run_automatic_load_flow
from ropf import CaseWarning
from ropf.io import write_state
from ropf.io.powsybl import saving
from ropf.io.powsybl.automatic import regulating_devices
from tests.io.powsybl import models, small_grids
from tests.io.powsybl.models import pp
from tests.io.powsybl.test_saving import HAS_MODES, regulate, saved


@pytest.fixture
def read(tmp_path):
    return lambda grid, suffix=".xiidm": models.read(models.save(grid, tmp_path / f"grid{suffix}"))


def moves_and_error(path, state):
    """How many devices the automatic controls move, and how far the voltages then are from the state's."""
    grid = pp.network.load(path)
    run_automatic_load_flow(grid)
    taps, shunts, buses = grid.get_ratio_tap_changers(), grid.get_shunt_compensators(), grid.get_buses()
    moves = (taps.tap != taps.solved_tap_position).sum() + (shunts.section_count != shunts.solved_section_count).sum()
    vm = buses.v_mag / buses.voltage_level_id.map(grid.get_voltage_levels().nominal_v)
    return moves, np.abs(vm.to_numpy() - state.vm[state.network.bus_index(list(vm.index))]).max()


@pytest.mark.parametrize("held", [False, True])
@pytest.mark.parametrize(
    ("kind", "seed"), [*(("xiidm", seed) for seed in (0, 1, 2, 3, 388)), *(("cgmes", seed) for seed in (0, 4, 5))]
)
def test_open_load_flow_confirms_a_seeded_grid(tmp_path, kind, seed, held):
    outcome = round_trip(kind, seed, tmp_path, held=held)
    assert outcome.is_confirmed, outcome


@pytest.mark.parametrize("suffix", [".xiidm", ".zip"])
def test_a_changer_at_the_bus_of_a_unit_that_regulates_another_stays_put_and_on(read, tmp_path, suffix):
    state, path = after_random_actions(read(models.belgium(), suffix), 1), tmp_path / f"saved{suffix}"
    assert saved(state, path) == []
    assert moves_and_error(path, state) == (0, pytest.approx(0, abs=1e-6))
    assert pp.network.load(path).get_ratio_tap_changers().regulating.sum() == 1


@pytest.mark.parametrize("held", [False, True])
def test_a_saved_ucte_file_stays_put(tmp_path, held):
    (tmp_path / "grid.uct").write_text(models.ucte_text(), "utf-8")
    network = models.read(tmp_path / "grid.uct")
    state = after_random_actions(network, 0) if held else models.moved(network)
    assert moves_and_error(tmp_path / "grid.uct", state)[0] == 1
    assert saved(state, tmp_path / "saved.uct") == []
    assert moves_and_error(tmp_path / "saved.uct", state) == (0, pytest.approx(0, abs=1e-4))
    assert pp.network.load(tmp_path / "saved.uct").get_ratio_tap_changers().regulating.sum() == 1


def test_in_ucte_only_the_listed_unit_gets_a_voltage_and_none_a_reactive_power(tmp_path):
    (tmp_path / "grid.uct").write_text(models.ucte_text(), "utf-8")
    state = after_random_actions(models.read(tmp_path / "grid.uct"), 0)
    write_state(state, tmp_path / "saved.uct")
    old, new = (pp.network.load(tmp_path / name).get_generators() for name in ("grid.uct", "saved.uct"))
    assert (old.target_v != new.target_v).sum() == 1
    assert old.target_q.equals(new.target_q)


def test_a_dead_band_widens_to_the_least_that_holds_and_never_narrows(read, tmp_path):
    for band, expected in ((0.0, 0.3), (5.0, 5.0)):
        grid = models.eurostag()
        grid.update_ratio_tap_changers(id="NHV2_NLOAD", target_deadband=band)
        write_state(models.moved(read(grid)), tmp_path / "saved.xiidm")
        assert pp.network.load(tmp_path / "saved.xiidm").get_ratio_tap_changers().target_deadband.item() == expected


def test_shunts_that_the_load_flow_would_share_out_otherwise_stop_regulating(read, tmp_path):
    grid = small_grids.three_windings()
    for key, count in (("FIRST", 1), ("SECOND", 3)):
        place = {"voltage_level_id": "D", "bus_id": "d", "model_type": "LINEAR", "section_count": count}
        sections = models.frame(key, g_per_section=0.0, b_per_section=5 / 20**2, max_section_count=3)
        grid.create_shunt_compensators(models.frame(key, **place, target_v=20.0, target_deadband=0.1), sections)
        grid.update_shunt_compensators(id=key, voltage_regulation_on=True)
    state = models.moved(read(grid))
    # Open Load Flow would give each of them one section.
    assert state.bank_position.tolist() == [0, 2]
    with pytest.warns(CaseWarning, match="is switched off: devices FIRST, SECOND"):
        write_state(state, tmp_path / "saved.xiidm")
    assert moves_and_error(tmp_path / "saved.xiidm", state) == (0, pytest.approx(0, abs=1e-4))


def with_every_kind_of_control():
    winding = r'(<iidm:ratioTapChanger2 regulating=)"false"([^>]*regulationValue=)"0.0"'
    grid = models.edited(models.belgium(), (winding, r'\1"true"\2"200"'), version="1.16")
    grid.update_shunt_compensators(id=grid.get_shunt_compensators().index[1], voltage_regulation_on=True)
    return grid


@pytest.mark.parametrize(("suffix", "count"), [(".xiidm", 3), (".zip", 3), (".uct", 1)])
def test_each_format_can_switch_off_each_kind_of_control(tmp_path, monkeypatch, suffix, count):
    source, target = tmp_path / f"grid{suffix}", tmp_path / f"saved{suffix}"
    if suffix == ".uct":
        source.write_text(models.ucte_text(), "utf-8")
    else:
        models.save(with_every_kind_of_control(), source)
    monkeypatch.setattr(saving, "moving_devices", lambda grid, *_: regulating_devices(grid))
    (message,) = saved(models.moved(models.read(source)), target)
    assert message.partition("is switched off: ")[2].count(",") == count - 1
    grid = pp.network.load(target)
    assert not grid.get_ratio_tap_changers().regulating.any()
    assert not grid.get_shunt_compensators().voltage_regulation_on.any()


def test_a_load_flow_that_fails_with_the_controls_on_costs_no_tap_changer_its_control(read, tmp_path, monkeypatch):
    monkeypatch.setattr(saving, "moving_devices", lambda *_: None)
    locked, failure = saved(models.moved(read(with_every_kind_of_control())), tmp_path / "saved.xiidm")
    assert "is switched off: device " in locked
    assert "does not keep the solution with automatic controls on" in failure
    assert pp.network.load(tmp_path / "saved.xiidm").get_ratio_tap_changers().regulating.sum() == 2


@pytest.mark.parametrize("suffix", [".xiidm", ".zip"])
def test_every_kind_of_unit_keeps_its_set_point_unless_it_is_listed(read, tmp_path, suffix):
    network, path = read(models.substations(), suffix), tmp_path / f"saved{suffix}"

    def targets(file):
        grid = pp.network.load(file)
        tables = (grid.get_generators(), grid.get_vsc_converter_stations(), grid.get_static_var_compensators())
        return {key: kv for table in tables for key, kv in table.target_v.dropna().items()}

    before = targets(tmp_path / f"grid{suffix}")
    for name, units in (("S4VL1_BBS", ["SVC"]), ("S1VL2_BBS1", ["GH1", "GH2", "GH3", "VSC1"]), ("S3VL1_BBS", ["GTH2"])):
        saved(replace(models.moved(network), new_set_points={int(network.bus_index(name)): 1.01}), path)
        assert targets(path) == pytest.approx(before | dict.fromkeys(units, 404.0))


def test_units_that_share_a_remote_bus_all_go_on_regulating(read, tmp_path):
    grid = models.built_in("ieee14")
    for unit in ("B2-G", "B3-G"):
        regulate(grid.update_generators, unit, "B4-L", 137.0)
    state = after_random_actions(read(grid), 0)
    assert saved(state, tmp_path / "saved.xiidm") == []
    assert pp.network.load(tmp_path / "saved.xiidm").get_generators().voltage_regulator_on.all()


@pytest.mark.skipif(not HAS_MODES, reason="generators have a mode from pypowsybl 1.17 on")
def test_a_unit_goes_on_holding_the_reactive_power_of_another_element(read, tmp_path):
    grid = models.built_in("ieee14")
    regulate(grid.update_generators, "B3-G", "B4-L", 3.0, regulation_mode="REACTIVE_POWER")
    assert saved(after_random_actions(read(grid), 0), tmp_path / "saved.xiidm") == []
    unit = pp.network.load(tmp_path / "saved.xiidm").get_generators().loc["B3-G"]
    assert (unit.regulating, unit.regulated_element_id, unit.regulation_value) == (True, "B4-L", 3)
