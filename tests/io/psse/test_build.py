"""What the records mean. Expected values are worked by hand, or come from two other readers."""

# Fields read best as keywords.
# ruff: noqa: C408

import math
import pickle

import numpy as np
import pytest

from benchmarks.raw_readers import by_powerio, by_powsybl, ours
from ropf import InputError
from ropf.io import locate_case
from tests.io.psse.raw_files import GRID, grid, read, said, text

SAMPLES = locate_case("case9").parents[1] / "lib" / "t"


def assert_agree(network, theirs):
    mine, theirs = ours(network), theirs.on_buses_of(network)
    for part in ("admittance", "load", "generation"):
        np.testing.assert_allclose(getattr(mine, part), getattr(theirs, part), rtol=1e-9, atol=1e-9)


def coded(cw, cz, cm):
    """GRID's first transformer in other units, with nominal voltages that are not those of its buses."""
    case = grid()
    head, impedance, first, second = case["transformer"][0]
    head |= dict(CW=cw, CZ=cz, CM=cm)
    first["NOMV"], second["NOMV"] = 220.0, 20.0
    for winding, kv in ((first, 230), (second, 18)):
        unit = {1: 1, 2: kv, 3: kv / winding["NOMV"]}[cw]
        winding |= {name: winding.get(name, usual) * unit for name, usual in (("WINDV", 1), ("RMA", 1.1), ("RMI", 0.9))}
    impedance["S12"] = 250.0
    if cz > 1:
        impedance |= dict(R12=0.005, X12=0.15) if cz == 2 else dict(R12=1.25e6, X12=math.hypot(0.005, 0.15))
    if cm == 2:
        head |= dict(MAG1=1e5 * (220 / 230) ** 2, MAG2=math.hypot(0.001, 0.004) / 2.5 * (220 / 230) ** 2)
    return case


@pytest.mark.parametrize("cw", [1, 2, 3])
@pytest.mark.parametrize("cz", [1, 2, 3])
@pytest.mark.parametrize("cm", [1, 2])
def test_every_code_describes_the_same_transformer(network_of, cw, cz, cm):
    network = network_of(coded(cw, cz, cm))
    branches = network.branches
    found = [getattr(branches, name)[3] for name in ("r", "x", "tap", "to_tap", "y_terminal", "rate")]
    assert found == pytest.approx([0.002, 0.06, 1.025, 0.99, 0.001 - 0.004j, 1.8])
    assert network.taps[0].ratios == pytest.approx(np.linspace(0.9, 1.1, 17))
    assert (network.taps[0].branch, network.taps[0].steps[network.taps[0].initial]) == (3, 11)


@pytest.mark.parametrize(("version", "codes"), [(32, (1, 1, 1)), (33, (2, 3, 2)), (35, (3, 2, 2))])
def test_pypowsybl_reads_the_same_grid(network_of, tmp_path, version, codes):
    pytest.importorskip("pypowsybl")
    case = coded(*codes)
    case["bus"][0]["NAME"] = case["bus"][1]["NAME"] = "A"
    case["transformer"][1][0] |= dict(CZ=2, MAG1=0.002, MAG2=-0.01)
    case["transformer"][1][1] |= dict(S12=120.0, S23=30.0, S31=40.0)
    assert_agree(network_of(case, version), by_powsybl(tmp_path / "grid.raw", 100))


@pytest.mark.parametrize("name", ["ieee14", "ieee57"])
def test_a_file_that_pypowsybl_writes_is_read_as_powerio_reads_it(tmp_path, name):
    getattr(pytest.importorskip("pypowsybl").network, f"create_{name}")().save(str(tmp_path / "out.raw"), "PSS/E")
    assert_agree(read(tmp_path / "out.raw"), by_powerio(tmp_path / "out.raw"))


@pytest.mark.parametrize("name", ["t_psse_case2.raw", "t_case9_save2psse.raw"])
def test_powerio_reads_matpowers_samples_alike(name):
    assert_agree(read(SAMPLES / name), by_powerio(SAMPLES / name))


def test_elements_go_by_the_files_names(network_of):
    network = pickle.loads(pickle.dumps(network_of(GRID)))
    assert network.warnings == ()
    assert network.names("bus").keys == [101, 102, 103, 7, 201, 202, "7-201-202:t:star"]
    assert (network.generators.id, network.generators.row.tolist()) == (("101:1", "103:g1"), [1, 3])
    assert network.branches.has_ratio.tolist() == [False] * 3 + [True] * 4
    assert network.branches.id[2:5] == ("103-7:1", "102-101:1", "7-201-202:t:w1")
    for kind, name in (("bus", 300), ("generator", "103:g2"), ("branch", "102-7:2")):
        with pytest.raises(InputError, match="is out of service"):
            network.names(kind).indices([name])


def test_elements_of_the_same_name_are_both_kept(network_of):
    network = network_of(grid(branch=[dict(I=103, J=7, X=0.1)]))
    assert said(network, "name of an earlier one").endswith("branch 103-7:1#2")
    assert network.branches.id[2:4] == ("103-7:1", "103-7:1#2")


@pytest.mark.parametrize(("status", "legs"), [(1, "123"), (2, "13"), (3, "12"), (4, "23"), (0, "")])
def test_a_status_takes_one_winding_out_or_all(network_of, status, legs):
    case = grid()
    case["transformer"][1][0]["STAT"] = status
    network = network_of(case)
    assert "".join(name[-1] for name in network.branches.id[4:]) == legs
    assert network.branches.x[4:] == pytest.approx([{"1": 0.07, "2": 0.03, "3": 0.15}[leg] for leg in legs])
    assert len(network.buses) == 6 + bool(legs)


def test_a_leg_without_impedance_keeps_its_ratio(network_of):
    case = grid()
    case["transformer"][1][1] |= dict(R23=0.008, X23=0.32)
    network = network_of(case)
    assert (network.branches.x[4], network.branches.tap[4]) == (1e-5, 0.98)
    assert said(network, "no impedance").endswith("7-201-202:t:w1")


def test_each_part_of_a_load_goes_where_it_belongs_and_is_scaled(network_of):
    parts = dict(PL=10.0, QL=4.0, IP=2.0, IQ=1.0, YP=6.0, YQ=-3.0, DGENP=5.0, DGENQ=0.5)
    network = network_of(grid(load=[dict(I=102, DGENF=1, **parts), dict(I=103, **parts), dict(I=300, PL=1.0)]), 34)
    assert said(network, "constant-current").endswith("loads 102:1, 103:1")
    assert said(network, "isolated").endswith("load 300:1")
    for scale, buses in ((1, network.buses), (3, network.with_load_scale(2).with_load_scale(1.5).buses)):
        assert (buses.pd + 1j * buses.qd)[1:3] == pytest.approx(scale * (0.12 + 0.05j) - np.array([0.05 + 0.005j, 0]))
        assert (buses.gs + 1j * buses.bs)[2:4] == pytest.approx([scale * (0.06 - 0.03j), 0.005 + 0.04j])


def test_voltage_limits_come_from_the_file_or_else_from_the_option(network_of):
    case = grid()
    case["bus"][1] |= dict(NVHI=1.04, NVLO=0.96)
    case["bus"][2] |= dict(NVHI=0, NVLO=0)
    assert network_of(case, voltage_limits=(0.95, 1.06)).buses.vmax[:3].tolist() == [1.1, 1.04, 1.06]
    assert said(network_of(case, 32), "default of 0.9 to 1.1").endswith("every bus")


@pytest.mark.parametrize(
    ("fields", "mvar", "step"),
    [
        ({}, [-15, 0, 10, 20, 25], 1),
        (dict(ADJM=1), [-15, -10, -5, 0, 5, 10, 15, 20, 25], 2),
        (dict(BINIT=12.5), [-15, 0, 10, 12.5, 20, 25], 1.25),
        (dict(BINIT=-20.0), [-20, -15, 0, 10, 20, 25], -1.5),
        (dict(S2=0, BINIT=5.0), [-15, 0, 5], 1),
        (dict(N2=0, BINIT=-15.0), [-15, 0], -1),
        (dict(MODSW=2), [*np.linspace(-15, 0, 101)[:-1], *np.linspace(0, 25, 101)], 40),
    ],
)
def test_a_switched_shunt_has_the_totals_that_its_blocks_allow(network_of, fields, mvar, step):
    case = grid()
    case["switched shunt"][0] |= fields
    network = network_of(case, 35)
    (bank,) = network.banks
    assert np.array(bank.admittances) == pytest.approx(np.array(mvar) * 0.01j)
    assert (bank.bus, bank.id, bank.steps[bank.initial]) == (4, "201:1", step)
    assert network.buses.bs[4] == case["switched shunt"][0]["BINIT"] / 100


@pytest.mark.parametrize(("fields", "bs", "warnings"), [(dict(MODSW=0), 0.1, 1), (dict(STAT=0), 0, 0)])
def test_a_shunt_that_is_locked_or_out_is_no_bank(network_of, fields, bs, warnings):
    case = grid()
    case["switched shunt"][0] |= fields
    network = network_of(case)
    assert (network.banks, network.buses.bs[4], len(network.warnings)) == ((), bs, warnings)


@pytest.mark.parametrize(
    ("fields", "positions", "words"),
    [
        (dict(COD=2, CONT=0), 17, None),
        (dict(WINDV=1.15), 18, None),
        (dict(COD=0, CONT=0), 0, None),
        (dict(COD=0), 17, "COD 0 that name a controlled bus"),
        (dict(COD=3), 0, "phase shifters"),
        (dict(RMA=30.0, RMI=-30.0), 0, "no range near their ratio"),
        (dict(NTP=9999), 201, "evenly spaced part"),
        (dict(TAB=9), 17, "table that the file lacks"),
    ],
)
def test_which_windings_are_tap_changers(network_of, fields, positions, words):
    case = grid()
    case["transformer"][0][2] |= fields
    network = network_of(case)
    assert sum(len(tap.ratios) for tap in network.taps if tap.branch == 3) == positions
    assert all(tap.ratios[tap.initial] == network.branches.tap[tap.branch] for tap in network.taps)
    assert said(network, words).endswith("102-101:1") if words else network.warnings == ()


@pytest.mark.parametrize(
    ("version", "lines", "factor", "moves"),
    [
        (33, ["4, 0.9, 1.2, 1.0, 1.0, 1.1, 0.8"], 0.95, False),
        (33, ["4, 0.6, 2.0, 0.9, 1.3, 1.1, 1.3, 1.4, 2.0, 0, 0"], 1.3, True),
        (33, ["4, -20.0, 2.0, 0.0, 1.0, 20.0, 2.0"], 1.25, True),
        (
            35,
            ["4" + "".join(f", {angle}, 2.0, 0.0" for angle in range(-60, 0, 10)), "0, 1.0, 0.2, 10, 1.5, 0, 0, 0, 0"],
            1.25 + 0.1j,
            True,
        ),
    ],
)
def test_an_impedance_is_corrected_and_a_tap_that_would_change_it_is_held(network_of, version, lines, factor, moves):
    case = grid(impedance_correction=lines)
    case["transformer"][0][2] |= dict(TAB=4, ANG=5.0)
    network = network_of(case, version)
    assert network.branches.r[3] + 1j * network.branches.x[3] == pytest.approx((0.002 + 0.06j) * factor)
    assert (len(network.taps), len(network.banks)) == (1 + moves, 1)
    assert moves or said(network, "impedance changes with the ratio")


@pytest.mark.parametrize(("mode", "limits"), [(1, (-0.3, 0.4)), (2, (-0.3, 0.3)), (3, (-0.3, -0.3))])
@pytest.mark.parametrize("version", [33, 35])
def test_a_wind_machines_mode_sets_its_reactive_limits(network_of, version, mode, limits):
    case = grid()
    case["generator"][2] |= dict(WMOD=mode, WPF=-0.8)
    units = network_of(case, version).generators
    assert (units.qmin[1], units.qmax[1]) == pytest.approx(limits)


def test_a_static_compensator_is_a_reactive_range(network_of):
    units = network_of(grid(FACTS_device=[dict(NAME="SVC", I=7, SHMX=30.0)])).generators
    assert [part[2] for part in (units.id, units.pmin, units.pmax, units.qmin, units.qmax)] == [
        "7:SVC",
        0,
        0,
        -0.3,
        0.3,
    ]


@pytest.mark.parametrize(
    ("added", "fused"),
    [
        (dict(branch=[dict(I=103, J=7, CKT="z", X=0.0001)]), True),
        (dict(branch=[dict(I=103, J=7, CKT="z", R=1e-5, X=0.0001)]), False),
        (dict(switching_device=[dict(I=103, J=7, CKT="z", X=0.0001, STAT=2)]), True),
        (dict(switching_device=[dict(I=103, J=7, CKT="z", X=0.0001, STAT=0)]), False),
    ],
)
def test_buses_are_fused_up_to_the_files_threshold(network_of, added, fused):
    case = grid(**added)
    assert network_of(case, 35).aliases == ({7: 2} if fused else {})
    assert network_of(case | {"system-wide": ["GENERAL, THRSHZ=0.00005, PQBRAK=0.7"]}, 35).aliases == {}


@pytest.mark.parametrize(
    ("header", "rating", "warnings"), [("0, 0", "mva", 0), ("1, 1", "current", 0), ("0, 1", "mva", 1)]
)
def test_the_header_says_what_ratings_limit(network_of, header, rating, warnings):
    network = network_of(text(GRID, header=header))
    assert (network.rating, len(network.warnings)) == (rating, warnings)


def test_a_swing_bus_whose_reactive_limits_are_all_zero_has_none(network_of):
    case = grid(generator=[dict(I=101, ID="2", PT=9.0)])
    assert network_of(case).generators.qmax.tolist() == [0.9, 0.4, 0]
    case["generator"][0] |= dict(QT=0.0, QB=0.0)
    case["generator"][2] |= dict(QT=0.0, QB=0.0)
    network = network_of(case)
    assert network.generators.qmax.tolist() == (-network.generators.qmin).tolist() == [math.inf, 0, math.inf]
    (revision,) = network.source.revisions(network)
    assert said(network, "swing bus").endswith("machines 101:1, 101:2") and revision.endswith("machines 101:1, 101:2")


def test_whatever_else_carries_power_is_named(network_of):
    case = grid(
        multi_terminal_DC=["'GRID', 1, 1, 1, 1", "7, 1", "1, 7", "1, 2", "'OFF', 0, 0, 0, 0"],
        FACTS_device=[dict(NAME="UPFC", I=7, J=102)],
        GNE_device=["'G', 'MODEL', 1, 7, 11, 1, 0", "0, 1, 7", "0 " * 10, "0", "0"],
        induction_machine=["7, 'M', 1"],
        substation=["1, 'S', 0.0, 0.0, 0.1", "0", "0", "0"],
    )
    network = network_of(case, 35)
    assert [warning.rpartition(": ")[2] for warning in network.warnings[:4]] == [
        *("series FACTS device 7:UPFC", "multi-terminal DC line GRID", "GNE device G", "induction machine 7:M")
    ]
    assert network.left_out == tuple(f"the {warning.rpartition(': ')[2]}" for warning in network.warnings[:4])
    assert said(network, "substation data")


def test_short_lines_cannot_ask_for_positions_without_end(network_of, monkeypatch):
    monkeypatch.setattr("ropf.io.psse.positions._MOST_IN_ALL", 2000)
    assert len(network_of(grid(switched_shunt=[dict(I=7, N1=900, B1=1.0)] * 3)).banks) == 4
    with pytest.raises(InputError, match="switched shunts have more than the limit of 2,000 positions"):
        network_of(grid(switched_shunt=[dict(I=7, N1=900, B1=size) for size in (1.0, 2.0, 3.0)]))


@pytest.mark.parametrize(
    ("points", "cause"),
    [(", 1.1, 1.0, 0.9, 1.2", "ascending points"), ("".join(f", {k}, 1.0" for k in range(1001)), "limit is 1,000")],
    ids=["descending", "endless"],
)
def test_a_faulty_correction_table_is_refused_only_if_it_is_used(network_of, points, cause):
    case = grid(impedance_correction=["4" + points])
    assert network_of(case).warnings == ()
    case["transformer"][0][2]["TAB"] = 4
    with pytest.raises(InputError, match=rf"line \d+: impedance correction data: .*{cause}"):
        network_of(case)
