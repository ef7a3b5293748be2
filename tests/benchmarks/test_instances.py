"""The edits that turn MATPOWER's cases into the paper's instances."""

import numpy as np
import pytest

from benchmarks.instances import main, paper_instance, paper_rows, paper_tables
from ropf.io import read_case
from ropf.io.matpower import CaseTables, build_network


def units_after_edits(*rows):
    """(bus, Pmax, constant cost) of the units in service, from rows of (bus, status, Pmax, constant cost)."""
    bus = [[number, kind, 0, 0, 0, 0, 1, 1, 0, 1, 1, 1.1, 0.9] for number, kind in [(1, 3), (2, 2), (3, 1)]]
    gen = [[at, 0, 0, 9, -9, 1, 1, status, pmax, 0] for at, status, pmax, _ in rows]
    gencost = [[2, 0, 0, 2, 1, constant] for *_, constant in rows]
    arrays = (np.array(table, dtype=float) for table in (bus, gen, np.zeros((0, 13)), gencost))
    units = build_network(paper_tables(CaseTables("small", 1.0, *arrays))).generators
    constants = (cost.coefficients[0] for cost in units.active_cost)
    return list(zip(units.bus + 1, units.pmax, constants, strict=True))


def test_units_at_load_buses_are_dropped():
    assert units_after_edits((1, 1, 10, 5), (3, 1, 20, 6)) == [(1, 10, 5)]


def test_a_later_run_of_rows_replaces_an_earlier_one():
    rows = (1, 1, 10, 5), (2, 1, 20, 6), (1, 1, 30, 7), (1, 1, 40, 8)
    assert units_after_edits(*rows) == [(2, 20, 6), (1, 30, 7), (1, 40, 8)]


def test_the_last_row_gives_the_cost_even_if_it_is_off():
    assert units_after_edits((1, 1, 10, 5), (1, 0, 20, 6)) == [(1, 10, 6)]


def test_a_bus_whose_units_are_all_off_still_pays_its_constant():
    assert units_after_edits((1, 0, 10, 5), (1, 0, 20, 6), (2, 0, 30, 0)) == [(1, 0, 6)]


@pytest.mark.parametrize(("name", "sign"), [("case2737sop", -1), ("case89pegase", 1)])
def test_only_the_polish_phase_shifts_are_reversed(name, sign):
    shift = read_case(name).branches.shift
    assert shift.any()
    np.testing.assert_array_equal(paper_instance(name).branches.shift, sign * shift)


@pytest.mark.parametrize("row", paper_rows("max_shunts")[:12], ids=lambda row: row["case"])
def test_instances_have_as_many_shunts_as_the_paper_counts(row):
    buses = paper_instance(row["case"]).buses
    assert np.count_nonzero((buses.gs != 0) | (buses.bs != 0)) == row["shunts"]


def test_published_rows_are_typed():
    row = next(row for row in paper_rows("max_shunts") if row["case"] == "case1888rte")
    assert (row["paper_first_ub"], row["paper_lb"], row["paper_bnb_seconds"]) == (None, 59621.43, np.inf)
    assert isinstance(row["k"], int)
    assert len(paper_rows("max_moves")) == 29
    assert paper_rows("root_seconds")[0]["mosek_seconds_merged"] == 6.72


def test_the_command_writes_the_instance(tmp_path):
    main(["case_ACTIVSg200", "--out", str(tmp_path / "paper.m")])
    assert read_case(tmp_path / "paper.m").fingerprint() == paper_instance("case_ACTIVSg200").fingerprint()
