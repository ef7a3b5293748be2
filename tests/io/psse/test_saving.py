"""A saved file differs from its source in the fields that the solution sets, and nowhere else."""

# Fields read best as keywords.
# ruff: noqa: C408

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.raw_readers import stored_state
from ropf import CaseWarning, InputError, read_case
from ropf.io import check_write_state, write_state
from ropf.network import Bank, TapChanger
from tests.io.psse.raw_files import GRID, grid, read, text
from tests.io.psse.test_build import coded

VM = np.array([1.03, 1.04, 1.05, 1.06, 1.0, 1.01, 1.02])


@pytest.fixture
def written(tmp_path):
    """Saves the stored state with these changes, and returns the file's text."""

    def write(network, **changes):
        write_state(replace(stored_state(network), **changes), tmp_path / "out.raw")
        return (tmp_path / "out.raw").read_text(encoding="utf-8")

    return write


def with_voltages(case):
    for bus, vm in zip(case["bus"], VM[:6].tolist(), strict=False):
        bus["VM"] = vm
    case["transformer"][1][1]["VM"] = 1.02
    # The second plant regulates bus 7, also in the record of its machine that is out of service.
    for machine, vs in zip(case["generator"], (1.03, 1.06, 1.06), strict=False):
        machine["VS"] = vs
    # The bands keep their widths, around the voltages of buses 102 and 201.
    case["transformer"][0][2] |= dict(VMA=1.14, VMI=0.94)
    return case


@pytest.mark.parametrize("version", [30, 33, 34, 35])
def test_only_what_the_solution_sets_is_changed(network_of, written, version):
    network = network_of(coded(2, 1, 1), version)
    expected = with_voltages(coded(2, 1, 1))
    expected["bus"][3]["VA"] = -5.25
    expected["generator"][0] |= dict(PG=65.0, QG=-1.5)
    expected["transformer"][0][2]["WINDV"] = 253.0
    expected["transformer"][1][3]["WINDV"] = 0.975
    expected["switched shunt"][0]["BINIT"] = -15.0
    solved = dict(vm=VM, va=network.buses.va - np.radians(0.25) * (np.arange(7) == 3))
    solved |= dict(pg=np.array([0.65, 0.4]), qg=np.array([-0.015, 0.09]))
    solved |= dict(bank_position=np.array([0]), tap_position=np.array([16, 1]))
    assert written(network, **solved) == text(expected, version)


@pytest.mark.parametrize("remote", [101, 300, 999])
def test_a_machine_whose_remote_bus_cannot_be_regulated_holds_its_own(network_of, written, remote):
    case = grid()
    case["generator"][2]["IREG"] = remote
    assert f"-30.0, 1.05, {remote}," in written(network_of(case), vm=VM)


def test_a_machine_without_a_range_gets_the_output_that_it_was_solved_with(network_of, written):
    case = grid()
    case["generator"][2] |= dict(QG=9.0, QT=4.0, QB=4.0)
    assert written(network_of(case)) == text(case)
    assert "'g1', 40.0, 4.0, 4.0, 4.0," in written(network_of(case), vm=VM)


def shared():
    case = grid(generator=[dict(I=202, QT=50.0, QB=-50.0, IREG=7, PT=1.0)])
    case["bus"][5]["IDE"] = 2
    return case


def test_plants_that_hold_one_voltage_get_their_shares(network_of, written):
    expected = with_voltages(shared())
    for machine, share in zip(expected["generator"][1:], (75.0, 75.0, 25.0), strict=True):
        machine |= dict(RMPCT=share, VS=1.06)
    expected["generator"][3]["QG"] = 3.0
    assert written(network_of(shared()), vm=VM, qg=np.array([0.12, 0.09, 0.03])) == text(expected)


def test_a_plant_that_works_against_the_other_holds_its_own_voltage(network_of, written):
    expected = with_voltages(shared())
    expected["generator"][3] |= dict(QG=-3.0, IREG=0, VS=1.01)
    with pytest.warns(CaseWarning, match="hold their own voltage: bus 202"):
        assert written(network_of(shared()), vm=VM, qg=np.array([0.12, 0.09, -0.03])) == text(expected)


def test_compensators_get_their_set_points_and_bands_are_centred_with_their_widths(network_of, written):
    def case(voltage):
        continuous = dict(I=202, MODSW=2, SWREG=102, VSWHI=voltage, VSWLO=voltage, N1=1, B1=5.0)
        return grid(
            switched_shunt=[continuous], FACTS_device=[dict(NAME="SVC", I=201, SHMX=9.0, FCREG=102, VSET=voltage)]
        )

    before, after = case(1.0), with_voltages(case(1.04))
    for made, shunt, tap in ((before, 1.03, 1.01), (after, 1.0, 1.04)):
        made["switched shunt"][0] |= dict(VSWHI=round(shunt + 0.02, 9), VSWLO=round(shunt - 0.02, 9))
        made["transformer"][0][2] |= dict(VMA=round(tap + 0.01, 9), VMI=round(tap - 0.01, 9))
    assert written(network_of(before), vm=VM) == text(after)


@pytest.mark.parametrize(
    ("mode", "half", "moves"), [(2, 1.0, True), (3, 1.0, True), (-3, 1.0, False), (3, 900.0, False)]
)
def test_a_band_on_a_flow_is_centred_if_it_is_automatic_and_excludes_the_flow(network_of, written, mode, half, moves):
    case = grid()
    case["transformer"][0][2] |= dict(COD=mode, ANG=2.0, VMA=half, VMI=-half)
    winding = next(line for line in written(network_of(case), vm=VM).splitlines() if line.startswith("1.025,"))
    bus, inner = 1.04 * np.exp(-1j * np.radians(2.5)), 1.025 * np.exp(1j * np.radians(2))
    current = (bus / inner - 1.03 / 0.99) / (0.002 + 0.06j) / inner.conjugate() + bus * (0.001 - 0.004j)
    power = 100 * bus * current.conjugate()
    middle = moves * (power.imag if mode == 2 else power.real)
    assert [float(field) for field in winding.split(",")[10:12]] == pytest.approx([middle + half, middle - half])


def test_controls_whose_bands_cannot_be_set_are_named(network_of, written):
    case = grid()
    case["transformer"][0][2]["CX"], case["switched shunt"][0]["MODSW"] = 0.02, 3
    with pytest.warns(CaseWarning) as caught:
        written(network_of(case), vm=VM)
    assert [str(each.message).rpartition(": ")[2] for each in caught] == ["transformer 102-101:1", "shunt 201"]


@pytest.mark.parametrize("new", [{}, {3: 1.055}])
def test_with_set_points_held_only_the_listed_ones_change(network_of, written, new):
    def case():
        made = shared()
        made["FACTS device"] = [dict(NAME="SVC", I=201, SHMX=9.0, VSET=0.99)]
        return made

    expected = with_voltages(case())
    for machine, vs in zip(expected["generator"], (1.02, *[new.get(3, 1.0)] * 3), strict=True):
        machine["VS"] = vs
    expected["generator"][3]["QG"] = -3.0
    with pytest.warns(CaseWarning, match="RMPCT is kept.*: bus 7$"):
        saved = written(network_of(case()), vm=VM, qg=np.array([0.12, 0.09, -0.03, 0]), new_set_points=new)
    assert saved == text(expected)


def test_fused_buses_get_one_voltage(network_of, written, tmp_path):
    case = grid(branch=[dict(I=103, J=7, CKT="z", X=0.0)])
    network = network_of(case)
    assert written(network) == text(case)
    again = network_of(written(network, vm=VM[:6]).replace("'z ', 0, 0.0,", "'z ', 0, 0.1,"))
    assert again.buses.vm.tolist() == [1.03, 1.04, 1.05, 1.05, 1.06, 1.0, 1.01]


def test_scaled_loads_are_saved(network_of, written):
    case = grid(load=[dict(I=102, IP=2.0, IQ=1.0, YP=6.0, YQ=-3.0, DGENP=5.0, DGENF=1)])
    scaled = network_of(case, 34).with_load_scale(1.5)
    again = network_of(written(scaled))
    assert again.buses.pd[[1, 3]] == pytest.approx([-0.02, 0.9])
    for name in ("pd", "qd", "gs", "bs"):
        assert getattr(again.buses, name) == pytest.approx(getattr(scaled.buses, name))


def with_bank(network, bus):
    """As a devices file does it: the bank replaces the bus's susceptance."""
    bs = np.where(np.arange(7) == bus, 0, network.buses.bs)
    banks = [*(bank for bank in network.banks if bank.bus != bus), Bank(bus, (0j, 0.33j), 0, (0, 1))]
    return replace(network, buses=replace(network.buses, bs=bs), banks=tuple(sorted(banks, key=lambda b: b.bus)))


@pytest.mark.parametrize(("version", "bus", "added"), [(33, 3, 0), (33, 4, 0), (33, 1, 1), (30, 1, 0)])
def test_a_bank_that_the_file_lacks_goes_into_a_shunt_record(network_of, written, version, bus, added):
    network = network_of(text(GRID, version).replace("\n", "\r\n"))
    changed = with_bank(network, bus)
    contents = written(changed, bank_position=np.array([1 if b.bus == bus else b.initial for b in changed.banks]))
    assert network_of(contents).buses.bs == pytest.approx(np.where(np.arange(7) == bus, 0.33, network.buses.bs))
    assert contents.count("\n") == text(GRID, version).count("\n") + added


def test_a_star_point_cannot_hold_a_shunt(network_of, written):
    with pytest.raises(InputError, match="no place for a shunt at bus 7-201-202:t:star"):
        written(with_bank(network_of(GRID), 6), bank_position=np.array([2, 1]))


def test_a_tap_changer_that_the_file_lacks_sets_its_windings_ratio(network_of, written):
    taps = (TapChanger(3, "to", (0.99, 1.04), 0, (0, 1)), TapChanger(6, "from", (0.97, 1.01), 1, (0, 1)))
    network = replace(network_of(coded(3, 1, 1)), taps=taps)
    again = network_of(written(network, tap_position=np.array([1, 0]))).branches
    assert (again.to_tap[3], again.tap[6]) == pytest.approx((1.04, 0.97))


@pytest.mark.parametrize(("branch", "cause"), [(0, "102-103:1 .* is a line"), (3, "impedance that changes")])
def test_a_ratio_that_the_file_cannot_hold_is_refused_before_solving(network_of, tmp_path, branch, cause):
    case = grid(impedance_correction=["4, 0.9, 1.2, 1.1, 0.8"])
    case["transformer"][0][2]["TAB"] = 4
    network = replace(network_of(case), taps=(TapChanger(branch, "from", (0.95, 1.0, 1.025), 1, (0, 1, 2)),))
    with pytest.raises(InputError, match=cause):
        check_write_state(network, tmp_path / "out.raw")


def test_another_source_cannot_be_saved_as_raw(case_text, saved, tmp_path):
    network, path = read_case(saved(case_text)), tmp_path / "out.RAW"
    for attempt in (lambda: check_write_state(network, path), lambda: write_state(stored_state(network), path)):
        with pytest.raises(InputError, match="three was not read from one"):
            attempt()
    assert not path.exists()


def test_a_raw_file_can_be_saved_as_a_matpower_case(network_of, tmp_path):
    network = network_of(GRID)
    write_state(stored_state(network), tmp_path / "out.m")
    assert read(tmp_path / "out.m").buses.pd == pytest.approx(network.buses.pd)
