"""Each small grid has the answer that PowSyBl's load flow gives it, and can be saved."""

import re
from dataclasses import replace

import pytest

import ropf
from ropf import InputError, Result
from ropf.io import write_state
from tests.io.powsybl import models, small_grids
from tests.io.powsybl.models import pp
from tests.io.powsybl.small_grids import FILES

pytestmark = pytest.mark.filterwarnings("ignore::ropf.CaseWarning")


@pytest.fixture
def read(tmp_path):
    return lambda grid: models.read(models.save(grid, tmp_path / "grid.xiidm"))


def solved_and_saved(network, path, **options):
    """The result, and the saved grid after PowSyBl's load flow, which must find the result's voltages."""
    result = ropf.solve(network, objective="losses", threads=1, **options)
    ropf.save_case(network, result, path)
    assert models.voltage_error(path, network, [row["vm"] for row in result.buses]) < 1e-4
    return result, models.load_flow(pp.network.load(path))


def test_the_buses_and_units_at_each_winding_keep_their_own_voltage(tmp_path):
    solved_and_saved(models.read(FILES / "three_winding.xiidm"), tmp_path / "saved.xiidm")
    grid = pp.network.load(tmp_path / "saved.xiidm")
    nominal, buses, units = grid.get_voltage_levels().nominal_v, grid.get_buses(), grid.get_generators()
    assert (buses.v_mag / buses.voltage_level_id.map(nominal)).between(0.89, 1.11).all()
    assert units.target_v.tolist() == pytest.approx(buses.v_mag[units.bus_id].tolist())


@pytest.mark.parametrize("name", ["A3", "Z3"])
def test_a_new_shunt_can_stand_at_a_bus_that_has_only_a_winding(read, tmp_path, name):
    devices = [{"kind": "shunt", "at": "c", "low": 0, "high": 20, "step": 20, "now": 0}]
    result, grid = solved_and_saved(read(small_grids.three_windings(name)), tmp_path / "saved.xiidm", devices=devices)
    assert result.objective == pytest.approx(0.4991, abs=1e-4)
    assert grid.get_shunt_compensators().voltage_level_id.tolist() == ["C"]


@pytest.mark.parametrize(("level", "kv", "losses"), [("B", 220, 0.5114), ("C", 110, 0.4991), ("D", 20, 0.4539)])
def test_an_open_shunt_stays_at_its_winding(read, tmp_path, level, kv, losses):
    result, grid = solved_and_saved(read(small_grids.open_shunt(level, kv)), tmp_path / "saved.xiidm")
    assert result.objective == pytest.approx(losses, abs=1e-4)
    assert -grid.get_generators().p["G"] - 60 == pytest.approx(losses, abs=1e-4)


def test_a_rectifier_has_the_reactive_range_of_its_curve_at_the_power_that_it_draws(read):
    grid = small_grids.rectifier_curve()
    (link,) = read(grid).links
    assert (100 * link.qmin[0], 100 * link.qmax[0]) == pytest.approx((-50 / 3, 50 / 3))
    pp.loadflow.run_ac(grid)
    assert -grid.get_vsc_converter_stations().q["REC"] == pytest.approx(100 * link.qmax[0], abs=0.01)


@pytest.mark.parametrize(("q", "warnings"), [(0.16, 0), (0.3, 1)])
def test_saving_judges_a_rectifier_by_that_range_too(read, tmp_path, recwarn, q, warnings):
    state = models.as_it_stands(read(small_grids.rectifier_curve()))
    state.link_power[0, 0] = complex(state.link_power[0, 0].real, q)
    write_state(state, tmp_path / "saved.xiidm")
    assert sum("REC (by 13.3 MVAr)" in str(one.message) for one in recwarn) == warnings


def test_a_condenser_regulates_at_no_output(read, tmp_path):
    result, grid = solved_and_saved(read(small_grids.condenser()), tmp_path / "saved.xiidm")
    assert result.status == "optimal"
    unit = grid.get_generators().loc["SC"]
    assert (unit.p, unit.q) == pytest.approx((0, -100), abs=0.01)


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("open_shunt", "is now on its own bus (shunt CAP)"),
        ("rectifier_curve", "at the power that it injects (converter REC)"),
        ("condenser", "now gives reactive power (generator SC)"),
    ],
)
def test_check_says_why_a_result_of_an_earlier_release_no_longer_holds(read, name, reason):
    stored = Result.load(FILES / f"{name}_42d4766.json")
    assert ropf.check(read(getattr(small_grids, name)()), stored)[0].endswith(reason)


@pytest.mark.parametrize("grid", [small_grids.three_windings, lambda: small_grids.open_shunt("D", 20)])
def test_a_grid_that_earlier_releases_read_rightly_has_no_revisions(read, grid):
    network = read(grid())
    assert network.source.revisions(network) == []


def test_a_tab_in_ucte_is_one_blank_column_and_stays(tmp_path):
    network = models.read(FILES / "tab_after_number.uct")
    # 2,000 A at 220 kV, from the field after the tab.
    assert network.branches.rates.min() == pytest.approx(3**0.5 * 220 * 2 / 100)
    solved_and_saved(network, tmp_path / "saved.uct")
    assert b" 0.0\t     2000 T" in (tmp_path / "saved.uct").read_bytes()


def test_ucte_may_begin_with_a_blank_line(tmp_path):
    (tmp_path / "grid.uct").write_bytes(b"\r\n" + (FILES / "tab_after_number.uct").read_bytes())
    assert models.read(tmp_path / "grid.uct").buses.id == ("FAAAAA11", "FBBBBB21")


def test_a_tab_within_a_number_is_refused(tmp_path):
    (tmp_path / "bad.uct").write_bytes((FILES / "tab_after_number.uct").read_bytes().replace(b"12.000", b"12\t000"))
    with pytest.raises(InputError, match=r"line 7: .* in columns 48 to 53 is not a number"):
        models.read(tmp_path / "bad.uct")


def test_an_infeed_with_limits_of_zero_supplies_its_grid(tmp_path):
    network = models.read(FILES / "infeed_with_zero_limits.xiidm")
    assert any(message.endswith("external grid, without those limits: generator AG") for message in network.warnings)
    result, grid = solved_and_saved(network, tmp_path / "saved.xiidm")
    assert result.objective == pytest.approx(grid.get_lines().eval("p1 + p2").sum(), abs=1e-4)
    # 30 + j8 MVA through 2 Ω, at nearly 120 kV.
    assert result.objective == pytest.approx(2 * (30**2 + 8**2) / 118.9**2, rel=2e-3)
    assert grid.get_generators().max_p["AG"] == 0


def test_a_unit_with_limits_of_zero_beside_another_keeps_them(read):
    grid = small_grids.condenser()
    grid.update_generators(id="SC", min_p=0.0, max_p=0.0)
    assert read(models.edited(grid, ('isCondenser="true"', ""))).generators.pmax.tolist() == [5, 0]


def test_a_grid_whose_units_can_give_nothing_is_refused_for_that(read):
    grid = pp.network.load(FILES / "infeed_with_zero_limits.xiidm")
    grid.update_generators(id="AG", target_q=0.0, voltage_regulator_on=False)
    with pytest.raises(InputError, match=r"greatest output \(maxP\) is not above 0 MW at unit AG"):
        read(grid)


def test_a_merged_model_of_cgmes_3_is_saved_as_that(tmp_path):
    solved_and_saved(models.read(FILES / "two_operators.zip"), tmp_path / "saved.zip")
    files = models.files_of(tmp_path / "saved.zip")
    assert len(files) == 2 * 3 + 1
    assert all(b'xmlns:cim="http://iec.ch/TC57/CIM100#"' in data for data in files.values())
    ids = {re.search(rb'FullModel rdf:about="(.*?)"', data)[1] for data in files.values()}
    needed = set(re.findall(rb'DependentOn rdf:resource="(.*?)"', files["saved_SV.xml"]))
    assert len(needed & ids) == len(needed) == 4


@pytest.mark.parametrize(
    "respelt",
    [
        pytest.param(lambda data: re.sub(rb'(rdf:\w+="#?)_', rb"\1", data), id="ids without an underscore"),
        pytest.param(lambda data: re.sub(rb'(rdf:\w+="#?_)AG"', rb'\1A:G"', data), id="an id with a colon"),
        pytest.param(lambda data: data.replace(b">ES<", b">FR<"), id="two operators in one country"),
    ],
)
def test_new_cgmes_files_fit_the_ones_that_stay(tmp_path, respelt):
    given = models.files_of(FILES / "two_operators.zip")
    changed = {name: respelt(data) for name, data in given.items()}
    assert changed != given
    (tmp_path / "grid.zip").write_bytes(models.zipped(changed))
    solved_and_saved(models.read(tmp_path / "grid.zip"), tmp_path / "saved.zip")


def test_buses_of_two_nominal_voltages_that_are_fused_keep_their_own(read, tmp_path):
    grid = models.eurostag()
    grid.update_2_windings_transformers(id="NGEN_NHV1", r=0.0, x=0.0, rated_u2=380.0)
    state = models.moved(read(grid))
    assert len(state.vm) == 3
    write_state(state, tmp_path / "saved.xiidm")
    kv = pp.network.load(tmp_path / "saved.xiidm").get_buses().v_mag
    assert (kv["VLGEN_0"] / 24, kv["VLHV1_0"] / 380) == pytest.approx((state.vm[0],) * 2)


def test_a_saved_file_in_which_nobody_regulates_says_so(read, tmp_path):
    grid = small_grids.three_windings()
    state = models.moved(read(grid))
    grid.update_generators(id="G", target_q=0.0, voltage_regulator_on=False)
    with pytest.warns(ropf.CaseWarning, match="no unit regulates a voltage around bus a"):
        write_state(replace(state, network=read(grid)), tmp_path / "saved.xiidm")


def test_what_could_change_the_verdict_and_is_not_modelled_is_named(read):
    assert read(models.eurostag()).left_out == ()
    assert read(models.substations()).left_out == ("the phase shifter TWT", "the schedule of DC line HVDC2")
    assert all("the DC converter" in one for one in read(models.built_in("ac_dc_monopolar_network")).left_out or [""])
    grid = models.built_in("ieee14")
    models.add_changer(grid, "T4-7-1", [0.95, 1, 1.05], 1, z=1)
    models.add_changer(grid, "T4-9-1", [0.95, 1, 1.05], 1, z=1, oltc=False)
    assert read(grid).left_out == ("the tap changer of transformer T4-7-1",)
