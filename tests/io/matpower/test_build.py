"""Networks built from small tables. Expected values are worked by hand from MATPOWER's conventions."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from ropf.errors import InputError
from ropf.io.formats import ReadOptions
from ropf.io.matpower import CaseTables, build_network
from ropf.io.matpower import columns as col
from ropf.network import PiecewiseLinear, Polynomial
from ropf.problem.posing import pose

INF = np.inf
TABLES = CaseTables(
    "small",
    50.0,
    bus=np.array(
        [
            [number, kind, 10 * row, 5, 0, row, 1, 1, 30, 230, 1, 1.1, 0.9]
            for row, (number, kind) in enumerate([(40, 1), (7, 3), (19, 2), (2, 1)])
        ]
    ),
    gen=np.array([[bus, 20, 5, INF, -25, 1, 100, 1, pmax, 10] + [0] * 11 for bus, pmax in [(7, 50), (2, 100)]]),
    branch=np.array([[*ends, 0.01, 0.1, 0.2, 0, 0, 0, 0, 0, 1, -360, 360] for ends in [(40, 7), (19, 7), (19, 2)]]),
    gencost=np.array([[2, 0, 0, 4, 0, 0.5, 3, 7, 0, 0], [1, 0, 0, 3, 0, 0, 50, 10, 100, 40]]),
)


def edited(table, row, column, value, tables=TABLES):
    array = getattr(tables, table).copy()
    array[row, column] = value
    return replace(tables, **{table: array})


def test_data_is_per_unit_and_radians_in_file_order():
    network = build_network(edited("branch", 1, [col.TAP, col.SHIFT], [0.95, -90]))
    assert network.buses.number.tolist() == [40, 7, 19, 2]
    assert network.buses.name == ("",) * 4
    assert network.buses.pd.tolist() == [0, 0.2, 0.4, 0.6]
    assert network.buses.va == pytest.approx([np.pi / 6] * 4)
    assert (network.generators.bus.tolist(), network.generators.pmax.tolist()) == ([1, 3], [1, 2])
    assert network.generators.qmax.tolist() == [INF, INF]
    assert (network.branches.from_bus.tolist(), network.branches.to_bus.tolist()) == ([0, 2, 2], [1, 1, 3])
    assert network.branches.tap.tolist() == [1, 0.95, 1]
    assert network.branches.shift == pytest.approx([0, -np.pi / 2, 0])
    assert (network.references.tolist(), network.warnings) == ([1], ())


def test_costs_are_functions_of_per_unit_output():
    units = build_network(TABLES).generators
    assert units.active_cost == (Polynomial((7, 150, 1250)), PiecewiseLinear((0, 1, 2), (0, 10, 40)))
    assert units.reactive_cost is None
    assert build_network(replace(TABLES, gencost=None)).generators.active_cost is None


def test_a_unit_that_is_off_takes_its_costs_and_its_faults_with_it():
    both = replace(TABLES, gencost=np.vstack([TABLES.gencost, TABLES.gencost[::-1]]))
    units = build_network(edited("gen", 0, [col.GEN_STATUS, col.PMAX], [0, np.nan], both)).generators
    assert units.row.tolist() == [2]
    assert units.active_cost == (PiecewiseLinear((0, 1, 2), (0, 10, 40)),)
    assert units.reactive_cost == (Polynomial((7, 150, 1250)),)


@pytest.mark.parametrize(
    ("stated", "meant"),
    [
        ((0, 0), (-INF, INF)),
        ((-360, 360), (-INF, INF)),
        ((-INF, 400), (-INF, INF)),
        ((-30, 20), (-30, 20)),
        ((0, 20), (0, 20)),
        ((-400, 0), (-INF, 0)),
        ((0, 360), (0, 360)),
        ((-360, 20), (-360, 20)),
    ],
)
def test_angle_limits_follow_makeaang(stated, meant):
    branches = build_network(edited("branch", 0, [col.ANGMIN, col.ANGMAX], stated)).branches
    assert np.degrees([branches.angle_min[0], branches.angle_max[0]]) == pytest.approx(meant)


@pytest.mark.parametrize(("stated", "meant"), [(0, INF), (1e10, INF), (INF, INF), (100, 2), (-100, 2)])
def test_ratings_follow_runopf(stated, meant):
    assert build_network(edited("branch", 0, col.RATE_A, stated)).branches.rate[0] == meant


def test_an_isolated_bus_is_left_out_with_all_that_hangs_on_it():
    network = build_network(edited("bus", 3, col.BUS_TYPE, 4))
    assert (len(network.buses), len(network.generators), len(network.branches)) == (3, 1, 2)
    assert [warning.rpartition(": ")[2] for warning in network.warnings] == [
        "bus 2",
        "gen row 2",
        "branch row 3",
    ]
    with pytest.raises(InputError, match="bus 2 of small is out of service"):
        network.bus_index([2])


def test_each_island_gets_a_reference_at_its_largest_unit():
    network = build_network(edited("branch", [0, 1], col.BR_STATUS, 0))
    assert (network.island.tolist(), network.references.tolist()) == ([0, 1, 2, 2], [0, 1, 3])
    assert network.warnings[0].endswith("is given one: buses 40, 2")


def test_the_first_of_several_references_is_used():
    network = build_network(edited("bus", 3, col.BUS_TYPE, 3))
    assert network.references.tolist() == [1]
    assert network.warnings[0].endswith("free at bus 2")


def test_one_bus_alone_is_a_network():
    lone = CaseTables("one", 1.0, TABLES.bus[1:2], TABLES.gen[:0], TABLES.branch[:0])
    assert build_network(lone).references.tolist() == [0]


@pytest.mark.parametrize(
    ("table", "column", "value", "cause"),
    [
        ("bus", col.BUS_I, 40, "bus number 40 is a duplicate"),
        ("bus", col.BUS_I, 7.5, "not a whole number"),
        ("bus", col.BUS_TYPE, 5, "type is 5"),
        ("bus", col.QD, np.nan, "Qd is NaN"),
        ("bus", col.VMAX, INF, "Vmax must be finite"),
        ("bus", col.VMIN, 1.2, "Vmin 1.2 is above Vmax 1.1"),
        ("bus", [col.VMIN, col.VMAX], -1, "must be positive"),
        ("gen", col.GEN_BUS, 99, "bus 99 is not in the bus table"),
        ("gen", col.PMIN, 101, "Pmin 101 is above Pmax 100"),
        ("gen", col.QMIN, INF, "Qmin and Qmax are both inf"),
        ("gen", col.GEN_STATUS, np.nan, "status is NaN"),
        ("branch", col.T_BUS, 99, "tbus 99 is not in the bus table"),
        ("branch", col.T_BUS, 19, "both ends are at bus 19"),
        ("branch", col.BR_STATUS, 2, "status is 2"),
        ("branch", [col.ANGMIN, col.ANGMAX], [30, -30], "angmin 30 is above angmax -30"),
        ("gencost", col.MODEL, 3, "model is 3"),
        ("gencost", col.NCOST, 4, "only 6 numbers follow"),
        ("gencost", col.COST, 60, "increasing output"),
        ("gencost", col.COST + 1, np.nan, "NaN"),
    ],
)
def test_a_fault_is_named_by_table_row_and_cause(table, column, value, cause):
    with pytest.raises(InputError, match=f"^{table} row 2: .*{cause}"):
        pose(build_network(edited(table, 1, column, value)))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"base_mva": 0.0}, "baseMVA must be a positive number"),
        ({"bus": TABLES.bus[:, :12]}, "at least 13 columns"),
        ({"base_mva": 1e-308}, "overflows"),
        ({"bus": TABLES.bus[:0]}, "no bus in service"),
        ({"gencost": TABLES.gencost[:1]}, "gencost has 1 rows but gen has 2"),
    ],
)
def test_a_table_of_the_wrong_shape_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        pose(build_network(replace(TABLES, **change)))


@pytest.mark.parametrize(
    ("field", "named"),
    [
        ("dcline", "DC lines"),
        ("storage", "storage"),
        ("switch", "switches"),
        ("A", "user constraints"),
        ("N", "user costs"),
        ("reserves", "reserves"),
        ("if", "interface"),
        ("bus_name", "one name for each"),
        ("wind", "does not know"),
    ],
)
def test_data_that_is_not_modelled_is_named(field, named):
    warnings = build_network(replace(TABLES, other={field: {"data": np.ones((1, 3))}})).warnings
    assert any(named in warning and field in warning for warning in warnings)


def test_a_capability_curve_without_a_range_is_named():
    (warning,) = build_network(edited("gen", 1, col.PC2, 100)).warnings
    assert warning.startswith("capability curves") and warning.endswith("gen row 2")


def test_labels_empty_tables_and_dc_lines_that_are_off_cause_no_warning():
    other = {"genfuel": np.array([["coal"], ["ng"]], dtype=object), "areas": np.ones((1, 2))}
    other |= {"storage": np.zeros((0, 17)), "dcline": np.array([[7.0, 2, 0, 10]])}
    assert build_network(replace(TABLES, other=other)).warnings == ()


def test_scaling_the_load_scales_the_tables_too():
    network = build_network(TABLES)
    scaled = network.with_load_scale(1.1)
    assert scaled.buses.qd == pytest.approx([0.11] * 4)
    assert scaled.fingerprint() == build_network(scaled.tables).fingerprint() != network.fingerprint()
    with pytest.raises(InputError, match="load scale"):
        network.with_load_scale(np.nan)


def test_the_fingerprint_follows_the_modelled_data_and_not_its_spelling():
    fingerprint = build_network(TABLES).fingerprint()
    respelled = edited("branch", 0, [col.TAP, col.SHIFT, col.ANGMIN, col.ANGMAX, col.RATE_B], [1, -0.0, 0, 0, 9])
    assert build_network(replace(respelled, name="other")).fingerprint() == fingerprint
    for change in [("bus", 0, col.BS, 1), ("gen", 0, col.QMIN, 0), ("gencost", 1, col.COST + 1, 1)]:
        assert build_network(edited(*change)).fingerprint() != fingerprint


def test_bus_numbers_are_looked_up():
    network = build_network(TABLES)
    assert network.bus_index([2, 40, 2]).tolist() == [3, 0, 3]
    assert network.bus_index([]).tolist() == []
    for unknown in (41, 10**30):
        with pytest.raises(InputError, match=f"small has no bus {unknown}"):
            network.bus_index([7, unknown])


def test_arrays_are_read_only_even_after_pickling():
    original = build_network(TABLES)
    for network in (original, pickle.loads(pickle.dumps(original))):
        assert network.fingerprint() == original.fingerprint()
        for array in (network.buses.pd, network.branches.r, network.island, network.tables.gen):
            assert not array.flags.writeable


def test_voltage_limits_of_zero_are_missing_ones():
    network = build_network(edited("bus", 1, [col.VMIN, col.VMAX], 0), ReadOptions((0.95, 1.02)))
    assert (network.buses.vmin.tolist(), network.buses.vmax.tolist()) == ([0.9, 0.95, 0.9, 0.9], [1.1, 1.02, 1.1, 1.1])
    assert network.warnings[0].endswith("at bus 7")


def test_a_branch_of_zero_impedance_fuses_its_buses_also_when_the_load_is_scaled():
    network = build_network(edited("branch", 1, [col.BR_R, col.BR_X], 0))
    assert network.warnings == ("buses joined by zero impedance are fused: bus 19 into 7",)
    assert network.bus_index([7, 19, 2]).tolist() == [1, 1, 2]
    assert network.buses.bs == pytest.approx([0, (1 + 2) / 50 + 0.2, 3 / 50])
    assert network.with_load_scale(2).buses.pd == pytest.approx([0, 60 / 50, 60 / 50])
