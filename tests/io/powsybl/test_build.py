"""A network that was read agrees with PowSyBl's own load flow, and says what it leaves out."""

import math
import pickle
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from ropf import InputError
from tests.io.powsybl import models
from tests.io.powsybl.models import as_it_stands, assorted, belgium, built_in, edited, eurostag, mismatch, substations

ZIP_LOAD = r'\1><iidm:zipModel c0p="{}" c1p="{}" c2p="0.4" c0q="0" c1q="0" c2q="1"/></iidm:load>'


@pytest.fixture
def read(tmp_path):
    return lambda grid, **options: models.read(models.save(grid, tmp_path / "grid.xiidm"), **options)


def warning(network, words):
    (found,) = [message for message in network.warnings if words in message]
    return found


def unbalance(network):
    """Without the active power of the bus that takes up the losses, which no file's targets have."""
    left = mismatch(as_it_stands(network))
    return max(abs(left.imag).max(), np.sort(abs(left.real))[-1 - len(network.references)])


def with_open_winding():
    grid = belgium()
    grid.update_3_windings_transformers(id=grid.get_3_windings_transformers().index[0], connected2=False)
    return grid


def with_open_tie_line():
    grid = built_in("eurostag_tutorial_example1_with_tie_lines_and_areas")
    grid.update_generators(id="GEN", target_p=300.0)
    grid.update_loads(id="LOAD", p0=300.0, q0=50.0)
    grid.update_boundary_lines(id="XNODE2_NHV2", connected=False)
    return grid


def with_automaton():
    grid = substations()
    levels = {"low_voltage_threshold": 380, "low_voltage_setpoint": 390, "high_voltage_threshold": 420}
    grid.create_extensions("standbyAutomaton", id="SVC", standby=False, b0=1e-4, high_voltage_setpoint=410, **levels)
    return grid


GRIDS = [assorted, belgium, models.benelux, substations, with_open_winding, with_open_tie_line, with_automaton]


@pytest.mark.parametrize("grid", GRIDS)
def test_powsybls_load_flow_balances_every_bus(read, grid):
    assert unbalance(read(models.load_flow(grid()))) < 1e-8


@pytest.mark.parametrize("grid", [assorted, belgium])
def test_every_step_of_a_changer_is_the_transformer_that_powsybl_has_at_that_step(read, grid):
    grid = grid()
    network = read(grid)
    for end in (0, -1):
        for changer in network.taps:
            (key, winding), step = changer.element, changer.steps[end]
            if winding:
                grid.update_3_windings_transformers(id=key, **{f"ratio_tap_position{winding}": step})
            else:
                grid.update_ratio_tap_changers(id=key, tap=step)
        there = as_it_stands(read(grid))
        positions = np.array([end % len(changer.steps) for changer in network.taps])
        assert mismatch(replace(there, network=network, tap_position=positions)) == pytest.approx(mismatch(there))
    assert len(network.taps) == 3


def test_a_changer_that_does_more_than_set_a_ratio_or_is_off_load_stays(read):
    grid = built_in("ieee14")
    models.add_changer(grid, "T4-7-1", [0.95, 1, 1.05], 1, z=1)
    models.add_changer(grid, "T4-9-1", [0.95, 1, 1.05], 1, oltc=False)
    network = read(grid)
    assert network.taps == ()
    assert warning(network, "do more than change a ratio").endswith("T4-7-1")
    assert warning(network, "under load").endswith("T4-9-1")


def test_elements_go_by_the_ids_in_the_file(read):
    network = read(eurostag())
    assert network.buses.id == ("NGEN", "NHV1", "NHV2", "NLOAD")
    assert network.branches.id == ("NHV1_NHV2_1", "NHV1_NHV2_2", "NGEN_NHV1", "NHV2_NLOAD")
    assert network.bus_index(["VLHV2_0"]).tolist() == [2]
    network = read(substations())
    assert network.bus_index(["S1VL2_BBS1", "S1VL2_BBS2", "S1VL2_0"]).tolist() == [1, 1, 1]


def test_the_order_of_a_merged_cgmes_models_parts_does_not_count(read):
    other = built_in("micro_grid_nl_network")
    other.merge(belgium())
    assert read(other).fingerprint() == read(models.benelux()).fingerprint()


def test_each_side_has_its_own_current_limit(read):
    network = read(eurostag())
    assert network.rating == "current"
    # 500 A and 1,100 A at 380 kV.
    assert network.branches.rates[:, 0] == pytest.approx([3.290897, 7.239972])
    assert np.isinf(network.branches.rates[:, 2]).all()


def test_limits_on_power_are_converted_or_named(read):
    grid = built_in("ieee9")
    common = {"side": "TWO", "name": "permanent", "acceptable_duration": -1}
    grid.create_loading_limits(element_id="L7-8-0", type="APPARENT_POWER", value=150.0, **common)
    grid.create_loading_limits(element_id="L9-8-0", type="ACTIVE_POWER", value=90.0, **common)
    network = read(grid)
    assert (network.rating, network.branches.rates[1].min()) == ("mva", 1.5)
    assert warning(network, "active power is not enforced").endswith("L9-8-0 (side 2)")
    grid.create_loading_limits(element_id="L7-5-0", type="CURRENT", value=5000.0, **common)
    network = read(grid)
    assert (network.rating, network.branches.rates[1].min()) == ("current", 1.5)
    assert warning(network, "limit in MVA").endswith("L7-8-0 (side 2)")


def test_the_given_voltage_limits_serve_only_where_the_file_has_none(read):
    buses = read(eurostag(), voltage_limits=(0.95, 1.05)).buses
    assert buses.vmin * buses.base_kv == pytest.approx([22.8, 400, 300, 142.5])


def test_a_bank_has_every_count_of_sections_and_an_open_one_is_off(read):
    opened, steps = read(assorted()).banks
    assert (opened.id, opened.initial, opened.admittances) == ("B9-SH", 0, pytest.approx((0, 0.19j)))
    assert np.array(steps.admittances) / 1.44 == pytest.approx([0, 0.001 + 0.02j, 0.002 - 0.01j, 0.05j])
    assert (steps.initial, steps.steps) == (1, (0, 1, 2, 3))


def test_a_shunt_is_available_behind_an_open_breaker_but_not_behind_an_open_disconnector(read):
    grid = substations()
    grid.open_switch("S1VL2_SHUNT_BREAKER")
    network = read(grid)
    assert [(network.buses.id[bank.bus], bank.initial) for bank in network.banks] == [("S1VL2_BBS1", 0)]
    grid.open_switch("S1VL2_BBS1_SHUNT_DISCONNECTOR")
    network = read(grid)
    assert network.banks == ()
    assert warning(network, "stays off").endswith("SHUNT")


def test_links_keep_their_direction_and_a_line_commutated_one_its_power(read):
    grid = substations()
    grid.update_hvdc_lines(id="HVDC1", converters_mode="SIDE_1_INVERTER_SIDE_2_RECTIFIER")
    grid.create_extensions("hvdcOperatorActivePowerRange", id="HVDC1", opr_from_cs1_to_cs2=50, opr_from_cs2_to_cs1=70)
    network = read(grid)
    vsc, lcc = network.links
    assert network.names("bus").of(vsc.buses) == ["S2VL1_BBS", "S1VL2_BBS1"]
    assert (vsc.pmin, vsc.p, vsc.pmax, vsc.qmax) == (0, 0.1, 0.7, (5, 5.7))
    assert (lcc.pmin, lcc.pmax) == (0.8, 0.8)
    # A power factor of 0.6.
    assert lcc.qmin[0] == lcc.qmax[0] == pytest.approx(-0.8 * 4 / 3)


def test_a_converter_without_its_partner_still_gives_reactive_power(read):
    grid = substations()
    grid.update_vsc_converter_stations(id="VSC2", connected=False)
    network = read(grid)
    k = network.generators.id.index("VSC1")
    assert (network.generators.pmax[k], network.generators.qmax[k]) == (0, 5.7)
    assert warning(network, "one end disconnected").endswith("HVDC1")


def test_a_compensator_has_the_range_that_it_gives_at_its_lowest_voltage(read):
    units = read(substations()).generators
    assert (units.id[-1], units.pmin[-1], units.pmax[-1]) == ("SVC", 0, 0)
    assert (units.qmin[-1], units.qmax[-1]) == pytest.approx((-0.05 * 390**2 / 100, 0.05 * 390**2 / 100))


def test_a_capability_curve_is_taken_at_the_schedule(read):
    grid = eurostag()
    grid.create_curve_reactive_limits(id=["GEN"] * 2, p=[0.0, 1214.0], min_q=[-400.0, -200.0], max_q=[600.0, 300.0])
    network = read(grid)
    assert (network.generators.qmin[0], network.generators.qmax[0]) == pytest.approx((-3, 4.5))
    assert warning(network, "capability curve").endswith("GEN")


def test_generation_at_a_boundary_keeps_its_exchange_and_its_reactive_limits(read):
    limits = r'\1<iidm:minMaxReactiveLimits minQ="-7" maxQ="9"/>'
    units = read(edited(assorted(), (r"(<iidm:boundaryLine [^>]*>)\s*<iidm:minMaxReactiveLimits[^>]*>", limits)))
    units = units.generators
    k = units.id.index("ABROAD")
    assert (units.pmin[k], units.pmax[k], units.qmin[k], units.qmax[k]) == (0.12, 0.12, -0.07, 0.09)


def test_a_unit_at_zero_below_its_minimum_is_stopped(read):
    grid = built_in("ieee14")
    grid.update_generators(id="B3-G", min_p=20.0, target_q=0.0)
    network = read(models.load_flow(grid))
    assert (network.generators.pmax[2], network.generators.qmax[2]) == (0, 0)
    assert unbalance(network) < 1e-8


def test_a_constant_impedance_load_is_exact_and_a_constant_current_one_is_named(read):
    pattern = r'(<iidm:load id="B9-L"[^>]*)/>'
    grid = edited(built_in("ieee14"), (pattern, ZIP_LOAD.format(0.6, 0)))
    network = read(models.load_flow(grid, useLoadModel="true"))
    assert unbalance(network) < 1e-8
    assert network.with_load_scale(2).with_load_scale(1.5).buses.gs.sum() == pytest.approx(3 * 0.4 * 0.295)
    network = read(edited(built_in("ieee14"), (pattern, ZIP_LOAD.format(0.5, 0.1))))
    assert warning(network, "taken at 1 p.u.").endswith("B9-L")


def test_zero_impedance_fuses_buses_unless_it_has_a_ratio(read):
    grid = assorted()
    grid.update_2_windings_transformers(id="T4-9-1", x=0.0)
    network = read(grid)
    assert len(set(network.bus_index(["B10", "B11", "VL11_0"]))) == 1
    assert warning(network, "given a reactance").endswith("T4-9-1")


def test_a_part_without_supply_is_named_with_its_load(read):
    grid = built_in("ieee14")
    grid.update_lines(id=["L9-14-1", "L13-14-1"], connected1=[False, False])
    network = read(grid)
    assert warning(network, "no generator can reach").endswith("B14-L (14.9 MW)")
    with pytest.raises(InputError, match="out of service"):
        network.bus_index(["B14"])
    with pytest.raises(InputError, match="out of service"):
        network.names("branch").indices(["L9-14-1"])


def test_converters_of_a_detailed_dc_grid_and_unknown_extensions_are_named(read, tmp_path):
    assert "converters" in warning(read(built_in("ac_dc_monopolar_network")), "detailed DC grid")
    extra = '<iidm:extension id="GEN"><own:colour xmlns:own="urn:own"/></iidm:extension></iidm:network>'
    (tmp_path / "own.xiidm").write_text(eurostag().save_to_string().replace("</iidm:network>", extra))
    assert warning(models.read(tmp_path / "own.xiidm"), "extension").endswith("colour")


def test_equipment_that_powsybl_skips_in_cgmes_is_named(tmp_path):
    files = models.cgmes_files(belgium())
    extra = b'<cim:PowerElectronicsConnection rdf:ID="_solar"/></rdf:RDF>'
    files["grid0_EQ.xml"] = files["grid0_EQ.xml"].replace(b"</rdf:RDF>", extra)
    (tmp_path / "grid.zip").write_bytes(models.zipped(files))
    found = warning(models.read(tmp_path / "grid.zip"), "did not import")
    assert found.endswith(": element solar (PowerElectronicsConnection)")


@pytest.mark.parametrize(("grid", "cause"), [(eurostag, "does not hold"), (belgium, "other positions")])
def test_a_state_that_is_missing_or_belongs_to_other_taps_comes_from_the_load_flow(read, grid, cause):
    network = read(grid())
    assert "taken from PowSyBl's load flow" in warning(network, cause)
    assert abs(mismatch(as_it_stands(network)).imag).max() < 1e-6


def test_a_stored_state_is_kept(read):
    buses = read(built_in("ieee14")).buses
    assert (buses.vm[1], buses.va[1]) == pytest.approx((1.045, math.radians(-4.98)))


@pytest.mark.parametrize(
    ("pattern", "new", "cause"),
    [
        (r'x="33.0"', 'x="Infinity"', "impedance of branch NHV1_NHV2_1 is not a finite number"),
        (r'p0="600.0"', 'p0="1e999"', "power of load LOAD is not a finite number"),
        (r'targetP="607.0"', 'targetP="1e300"', "active power of unit GEN is not a finite number"),
        (r'rho="0.85\d*"', 'rho="-1"', "NHV2_NLOAD"),
        (r'(<iidm:generator [^>]*) bus="NGEN"', r"\1", "no connected generator"),
    ],
)
def test_values_that_make_no_grid_are_refused(tmp_path, pattern, new, cause):
    (tmp_path / "bad.xiidm").write_text(re.sub(pattern, new, eurostag().save_to_string()))
    with pytest.raises(InputError, match=cause):
        models.read(tmp_path / "bad.xiidm")


def test_a_network_unpickles_without_pypowsybl_and_reading_says_which_extra_is_missing(read, tmp_path):
    network = read(assorted())
    code = (
        "import pickle, sys; sys.modules['pypowsybl'] = sys.modules['pandas'] = None; import ropf\n"
        "print(pickle.load(sys.stdin.buffer).with_load_scale(1).fingerprint())\n"
        "try: ropf.read_case(sys.argv[1])\nexcept ropf.InputError as error: print(error)"
    )
    command = [sys.executable, "-c", code, tmp_path / "grid.xiidm"]
    output = subprocess.run(command, input=pickle.dumps(network), capture_output=True, check=True).stdout.decode()
    assert network.fingerprint() in output
    assert "'powsybl' extra" in output
