"""PowSyBl's load flow on a saved file finds the state that was saved."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest

from ropf import CaseWarning, InputError, read_case
from ropf.io import check_write_state, write_state
from ropf.io.formats import package
from ropf.network import Bank, TapChanger
from tests.io.powsybl import models
from tests.io.powsybl.models import assorted, belgium, benelux, built_in, eurostag, moved, pp, substations

# The states here are exact, so far less than the promised 1e-4 p.u. is left, except for UCTE's few digits.
EXACT = 1e-8
HAS_MODES = "voltageRegulation" not in pp.network.get_extensions_names()


@pytest.fixture
def read(tmp_path):
    return lambda grid, suffix=".xiidm": models.read(models.save(grid, tmp_path / f"grid{suffix}"))


@pytest.fixture
def ucte(tmp_path):
    (tmp_path / "grid.uct").write_bytes(models.ucte_text().replace("\n", "\r\n").encode("latin-1"))
    return tmp_path / "grid.uct"


def saved(state, path):
    """The warnings, but for those about capability curves, which these states ignore."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CaseWarning)
        write_state(state, path)
    return [str(one.message) for one in caught if "capability curve" not in str(one.message)]


@pytest.mark.parametrize("suffix", [".xiidm", ".zip"])
@pytest.mark.parametrize("grid", [assorted, belgium, benelux, substations])
def test_the_load_flow_on_a_saved_file_finds_our_voltages(read, tmp_path, grid, suffix):
    network, path = read(models.load_flow(grid()), suffix), tmp_path / f"saved{suffix}"
    state = moved(network.with_load_scale(0.97))
    assert abs(state.vm - network.buses.vm).max() > 3e-3
    assert saved(state, path) == []
    assert models.voltage_error(path, state.network, state.vm) < EXACT
    again = models.read(path)
    assert again.buses.vm == pytest.approx(state.vm[network.bus_index(again.buses.id)], abs=EXACT)


def test_the_load_flow_on_a_saved_ucte_file_finds_our_voltages(ucte, tmp_path):
    state = moved(models.read(ucte).with_load_scale(1.1))
    assert len(state.tap_position) == 2
    assert saved(state, tmp_path / "saved.uct") == []
    (tmp_path / "plain.uct").write_text((tmp_path / "saved.uct").read_text("latin-1"), "utf-8")
    assert models.voltage_error(tmp_path / "plain.uct", state.network, state.vm) < 1e-4


def test_a_saved_ucte_file_differs_only_in_generation_voltages_and_taps(ucte, tmp_path):
    write_state(moved(models.read(ucte)), tmp_path / "saved.uct")
    before, after = (path.read_bytes().split(b"\r\n") for path in (ucte, tmp_path / "saved.uct"))
    changed = [(old, new) for old, new in zip(before, after, strict=True) if old != new]
    assert len(changed) == 4 + 2
    for old, new in changed[:4]:
        assert (old[:26], old[32:49], old[64:]) == (new[:26], new[32:49], new[64:])
    assert [new[20:32] for _, new in changed[4:]] == [b"1.250  8   0", b"1.000 10  -3"]


def test_saved_cgmes_keeps_its_equipment_topology_and_boundary_files(read, tmp_path):
    write_state(models.as_it_stands(read(belgium(), ".zip")), tmp_path / "better.zip")
    before, after = (models.files_of(tmp_path / name) for name in ("grid.zip", "better.zip"))
    assert sorted(after.keys() - before.keys()) == ["better_SSH.xml", "better_SV.xml"]
    assert [name for name in before if after.get(name) != before[name]] == ["grid0_SV.xml", "grid0_SSH.xml"]
    old, new = (re.search(rb'about="(.*?)"', data)[1] for data in (before["grid0_SSH.xml"], after["better_SSH.xml"]))
    assert new != old
    assert b'DependentOn rdf:resource="' + new in after["better_SV.xml"]


def test_a_merged_cgmes_model_gets_settings_for_each_part_and_one_state_and_can_be_saved_again(read, tmp_path):
    assert saved(moved(read(benelux(), ".zip")), tmp_path / "a.zip") == []
    assert saved(models.as_it_stands(models.read(tmp_path / "a.zip")), tmp_path / "b.zip") == []
    new = models.files_of(tmp_path / "b.zip").keys() - models.files_of(tmp_path / "grid.zip").keys()
    assert new == {"b_1_SSH.xml", "b_2_SSH.xml", "b_SV.xml"}
    first, second = (models.files_of(tmp_path / name) for name in ("a.zip", "b.zip"))
    for part in "12":
        old, new = (
            re.search(rb'about="(.*?)"', data)[1] for data in (first[f"a_{part}_SSH.xml"], second[f"b_{part}_SSH.xml"])
        )
        assert re.findall(rb'Supersedes rdf:resource="(.*?)"', second[f"b_{part}_SSH.xml"]) == [old]
        assert b'DependentOn rdf:resource="' + new in second["b_SV.xml"]


@pytest.mark.parametrize("suffix", [".jiidm", ".biidm", ".xml", ".iidm", ".zip"])
def test_a_grid_can_be_saved_in_another_format(read, tmp_path, suffix):
    state = moved(read(substations()))
    assert saved(state, tmp_path / f"saved{suffix}") == []
    assert models.voltage_error(tmp_path / f"saved{suffix}", state.network, state.vm) < EXACT
    assert models.read(tmp_path / f"saved{suffix}").buses.vm == pytest.approx(state.vm)


def test_an_archive_of_xiidm_stays_one_and_keeps_its_version(tmp_path):
    text = eurostag().save_to_string("XIIDM", {"iidm.export.xml.version": "1.8"})
    (tmp_path / "grid.zip").write_bytes(models.zipped({"grid.xiidm": text, "notes.txt": "mine"}))
    write_state(moved(models.read(tmp_path / "grid.zip")), tmp_path / "saved.zip")
    files = models.files_of(tmp_path / "saved.zip")
    assert files["notes.txt"] == b"mine"
    assert b"schema/iidm/1_8" in files["grid.xiidm"]


def test_a_conversion_that_changes_the_grid_is_reported(read, tmp_path):
    with pytest.raises(InputError, match="would not hold the solution: the shunt at bus"):
        saved(moved(read(built_in("ieee14"))), tmp_path / "saved.zip")


def test_changers_without_regulation_are_converted_to_cgmes(read, tmp_path):
    state = moved(read(assorted()))
    with pytest.warns(CaseWarning):
        package("powsybl").write(state, tmp_path / "saved.zip")
    assert len(pp.network.load(tmp_path / "saved.zip").get_ratio_tap_changers()) == 3


def test_the_saved_flows_are_those_of_the_saved_voltages(read, tmp_path):
    saved(moved(read(belgium())), tmp_path / "saved.xiidm")
    stored, solved = (pp.network.load(tmp_path / "saved.xiidm") for _ in range(2))
    assert stored.get_lines().q1.tolist() == pytest.approx(models.load_flow(solved).get_lines().q1.tolist(), abs=1e-4)


def test_a_state_that_is_no_power_flow_is_reported_and_saved_without_flows(read, tmp_path):
    state = moved(read(eurostag()))
    (message,) = saved(replace(state, vm=state.vm + np.array([0, 0, 0.01, 0])), tmp_path / "saved.xiidm")
    assert message.endswith("ends 0.01 p.u. from the solved voltage at bus NHV2")
    assert pp.network.load(tmp_path / "saved.xiidm").get_lines().p1.isna().all()


def regulate(update, unit, element, target, **others):
    update(id=unit, regulated_element_id=element, **{"regulation_value" if HAS_MODES else "target_v": target})
    if others:
        update(id=unit, **others)


def test_remote_regulation_gets_the_voltage_of_the_regulated_bus(read, tmp_path):
    grid = built_in("ieee14")
    for unit, load, kv in (("B2-G", "B4-L", 138.0), ("B3-G", "B4-L", 138.0), ("B6-G", "B13-L", 12.6)):
        regulate(grid.update_generators, unit, load, kv)
    state = moved(read(grid))
    (message,) = saved(state, tmp_path / "saved.xiidm")
    assert message.endswith("hold their reactive power instead: unit B3-G")
    assert models.voltage_error(tmp_path / "saved.xiidm", state.network, state.vm) < EXACT
    unit = pp.network.load(tmp_path / "saved.xiidm").get_generators().loc["B6-G"]
    assert unit.voltage_regulator_on
    assert unit.target_v == pytest.approx(12 * state.vm[state.network.bus_index("B13")])


def test_a_compensator_that_stops_regulating_a_remote_bus_holds_its_reactive_power(read, tmp_path):
    grid = assorted()
    regulate(grid.update_static_var_compensators, "SVC", "B6-L", 12.8, regulation_mode="VOLTAGE")
    state = moved(read(grid))
    (message,) = saved(state, tmp_path / "saved.xiidm")
    assert message.endswith("hold their reactive power instead: unit SVC")
    assert models.voltage_error(tmp_path / "saved.xiidm", state.network, state.vm) < EXACT


@pytest.mark.skipif(not HAS_MODES, reason="generators have a mode from pypowsybl 1.17 on")
def test_a_unit_that_held_a_remote_reactive_power_holds_its_own(read, tmp_path):
    grid = built_in("ieee14")
    regulate(grid.update_generators, "B3-G", "B4-L", 3.0, regulation_mode="REACTIVE_POWER")
    state = moved(read(grid))
    (message,) = saved(state, tmp_path / "saved.xiidm")
    assert message.endswith("now holds its own: unit B3-G")
    assert models.voltage_error(tmp_path / "saved.xiidm", state.network, state.vm) < EXACT


def test_a_compensator_with_a_slope_is_named_and_gets_its_target(read, tmp_path):
    grid = substations()
    if HAS_MODES:
        grid.update_static_var_compensators(id="SVC", slope=0.01, regulation_mode="VOLTAGE_PER_REACTIVE_POWER")
    else:
        grid.create_extensions("voltagePerReactivePowerControl", id="SVC", slope=0.01)
    state = moved(read(grid))
    assert any(message.endswith("ignores its slope: compensator SVC") for message in state.network.warnings)
    saved(state, tmp_path / "saved.xiidm")
    assert models.voltage_error(tmp_path / "saved.xiidm", state.network, state.vm) < EXACT


@pytest.mark.parametrize("element", ["STORE", "B13-L"])
def test_a_battery_that_regulates_gets_its_target(read, tmp_path, element):
    grid = assorted()
    if HAS_MODES:
        grid.update_batteries(id="STORE", local_target_v=12.6)
        grid.update_batteries(id="STORE", regulation_mode="VOLTAGE", regulating=True)
        if element != "STORE":
            regulate(grid.update_batteries, "STORE", element, 12.6)
    else:
        grid.create_extensions(
            "voltageRegulation", id="STORE", voltage_regulator_on=True, target_v=12.6, regulated_element_id=element
        )
    state = moved(read(grid))
    assert saved(state, tmp_path / "saved.xiidm") == []
    assert models.voltage_error(tmp_path / "saved.xiidm", state.network, state.vm) < EXACT


@pytest.mark.parametrize("suffix", [".xiidm", ".zip"])
def test_automatic_taps_and_shunts_get_the_solved_voltages_as_targets(read, tmp_path, suffix):
    winding = r'(<iidm:ratioTapChanger2 regulating=)"false"([^>]*regulationValue=)"0.0"'
    grid = models.edited(belgium(), (winding, r'\1"true"\2"200"'), version="1.16")
    shunt = grid.get_shunt_compensators().index[0]
    grid.update_shunt_compensators(id=shunt, target_v=100.0, target_deadband=0.5)
    grid.update_shunt_compensators(id=shunt, voltage_regulation_on=True)
    saved(moved(read(grid, suffix)), tmp_path / f"saved{suffix}")
    grid = pp.network.load(tmp_path / f"saved{suffix}")
    taps, shunts = grid.get_ratio_tap_changers(), grid.get_shunt_compensators()
    for table, count in ((taps[taps.regulating], 2), (shunts[shunts.voltage_regulation_on], 1)):
        assert len(table) == count
        assert table.target_v.tolist() == pytest.approx(grid.get_buses().v_mag[table.regulating_bus_id].tolist())


@pytest.mark.parametrize("suffix", [".xiidm", ".zip"])
def test_a_shunt_behind_an_open_breaker_is_switched_on(read, tmp_path, suffix):
    grid = substations()
    grid.open_switch("S1VL2_SHUNT_BREAKER")
    assert saved(moved(read(grid, suffix)), tmp_path / f"saved{suffix}") == []
    shunt = pp.network.load(tmp_path / f"saved{suffix}").get_shunt_compensators().loc["SHUNT"]
    assert (shunt.connected, shunt.section_count) == (True, 1)


@pytest.mark.parametrize("offset", [30.0, -30.0])
def test_a_dc_line_that_emulates_an_ac_line_keeps_its_solved_power(read, tmp_path, offset):
    grid = built_in("metrix_tutorial_six_buses_network")
    grid.create_extensions("hvdcAngleDroopActivePowerControl", id="HVDC1", droop=20.0, p0=offset, enabled=True)
    network = read(models.load_flow(grid))
    assert 100 * network.links[0].p == pytest.approx(grid.get_vsc_converter_stations().p.max(), abs=1e-4)
    saved(moved(network), tmp_path / "saved.xiidm")
    flows = models.load_flow(pp.network.load(tmp_path / "saved.xiidm")).get_vsc_converter_stations().p
    assert flows.max() == pytest.approx(100 * network.links[0].p, abs=1e-3)


def test_leaving_the_capability_curve_is_reported(read, tmp_path):
    grid = eurostag()
    grid.create_curve_reactive_limits(id=["GEN"] * 2, p=[0.0, 1000.0], min_q=[-10.0, -10.0], max_q=[10.0, 10.0])
    with pytest.warns(CaseWarning, match="outside its capability curve: unit GEN"):
        write_state(moved(read(grid)), tmp_path / "saved.xiidm")


def with_new_tap(network, name, ratios=None):
    k = network.branches.id.index(name)
    changer = TapChanger(k, "from", ratios or (network.branches.tap[k] * 1.013, network.branches.tap[k]), 1, (0, 1))
    return replace(network, taps=(*(tap for tap in network.taps if tap.branch != k), changer))


def with_new_bank(network, name):
    """As a devices file does it, in place of the bus's own banks."""
    bus = int(network.bus_index(name))
    bs = np.where(np.arange(len(network.buses)) == bus, 0.0, network.buses.bs)
    banks = [*(bank for bank in network.banks if bank.bus != bus), Bank(bus, (0j, 0.07j), 0, (0, 1))]
    return replace(network, buses=replace(network.buses, bs=bs), banks=tuple(sorted(banks, key=lambda one: one.bus)))


@pytest.mark.parametrize(
    ("grid", "transformer", "bus"),
    [
        (assorted, "T4-9-1", "B14"),
        (substations, "TWT", "S1VL2_BBS1"),
        (belgium, "84ed55f4-61f5-4d9d-8755-bba7b877a246 (winding 1)", "5c74cb26-ce2f-40c6-951d-89091eb781b6"),
    ],
)
def test_xiidm_takes_devices_that_the_file_does_not_declare(read, tmp_path, grid, transformer, bus):
    state = moved(with_new_bank(with_new_tap(read(grid()), transformer), bus))
    assert saved(state, tmp_path / "saved.xiidm") == []
    assert models.voltage_error(tmp_path / "saved.xiidm", state.network, state.vm) < EXACT


@pytest.mark.parametrize(
    ("grid", "name"), [(assorted, "T5-6-1"), (belgium, "84ed55f4-61f5-4d9d-8755-bba7b877a246 (winding 1)")]
)
def test_xiidm_takes_an_undeclared_ratio_at_the_to_end(read, tmp_path, grid, name):
    network = read(grid())
    changer = TapChanger(network.branches.id.index(name), "to", (1.013, 1.0), 1, (0, 1))
    state = moved(replace(network, taps=(changer,)))
    assert saved(state, tmp_path / "saved.xiidm") == []
    assert models.voltage_error(tmp_path / "saved.xiidm", network, state.vm) < EXACT


def test_ucte_takes_an_undeclared_changer_only_on_its_own_steps(ucte, tmp_path):
    network = models.read(ucte)
    own = network.taps[0]
    name = network.branches.id[own.branch]
    state = moved(with_new_tap(network, name, (round(own.ratios[3], 6), own.ratios[own.initial])))
    assert saved(state, tmp_path / "saved.uct") == []
    assert models.read(tmp_path / "saved.uct").taps[0].initial == 3
    with pytest.raises(InputError, match=f"ratios that are not steps of transformer {name}"):
        check_write_state(with_new_tap(network, name), tmp_path / "saved.uct")
    with pytest.raises(InputError, match="a new shunt at bus F0000330"):
        check_write_state(with_new_bank(network, "F0000330"), tmp_path / "saved.uct")


def test_what_a_format_cannot_hold_is_refused_before_solving(read, tmp_path):
    network = read(assorted())
    for refused, name, cause in [
        (with_new_tap(network, "L1-2-1"), "a.xiidm", "no place for a ratio on branch L1-2-1"),
        (with_new_bank(network, "ABROAD (boundary)"), "a.xiidm", "no place for a shunt"),
        (network, "a.uct", "only a grid that was read from UCTE"),
        (read(belgium()), "a.zip", "without boundary files"),
        (read_case("case9"), "a.xiidm", "save it as .m"),
    ]:
        with pytest.raises(InputError, match=cause):
            check_write_state(refused, tmp_path / name)
        assert not (tmp_path / name).exists()
