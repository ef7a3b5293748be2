"""Expected values are worked by hand from the columns in MATPOWER's `idx_dcline`."""

from dataclasses import replace

import numpy as np
import pytest
from pypower.api import case9

from ropf import CaseWarning, InputError, read_case
from ropf.io.matpower import columns as col
from ropf.network import Link

LINE = [4, 9, 1, 10, 8.5, 3, -4, 1.01, 1, 1, 40, -10, 20, -30, 50, 1, 0.05]


def case(column=col.DC_STATUS, value=1, **others):
    table = np.array([LINE, LINE], dtype=float)
    table[0, col.DC_STATUS], table[1, column] = 0, value
    return case9() | {"dcline": table} | others


def test_dc_lines_count_only_when_asked_for():
    with pytest.warns(CaseWarning, match="unless --dc-lines is given: field dcline"):
        assert read_case(case()).links == ()
    network = read_case(case(), dc_lines=True)
    expected = Link(2, (3, 8), 0.1, 0.01, 0.4, 0.01, 0.05, (0.03, -0.04), (-0.1, -0.3), (0.2, 0.5), "", ("dcline", 1))
    expected = replace(expected, regulated_bus=(3, 8), set_point=(1.01, 1.0))
    assert (network.links, network.warnings) == ((expected,), ())


def test_a_line_cannot_run_so_far_backwards_that_it_generates():
    with pytest.warns(CaseWarning, match="losses would become negative: dcline row 2"):
        (link,) = read_case(case(col.DC_PMIN, -100), dc_lines=True).links
    assert link.pmin == pytest.approx(-0.2)


def test_a_line_without_losses_runs_both_ways():
    assert read_case(case([col.DC_PMIN, col.LOSS1], [-100, 0]), dc_lines=True).links[0].pmin == -1


def test_costs_a_missing_table_and_an_isolated_bus_are_named():
    isolated = case()
    isolated["bus"][8, col.BUS_TYPE] = col.NONE
    for source, said in (
        (case(dclinecost=np.ones((2, 6))), "field dclinecost"),
        (case9(), "has no dcline table"),
        (isolated, "left out: dcline row 2"),
    ):
        with pytest.warns(CaseWarning) as caught:
            read_case(source, dc_lines=True)
        assert any(said in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        (col.T_BUS, 77, "tbus 77 is not in the bus table"),
        (col.DC_PF, np.nan, "Pf is NaN"),
        (col.DC_PMIN, 41, "Pmin 41 is above Pmax 40"),
        (col.QMINT, 51, "QminT 51 is above QmaxT 50"),
        (col.LOSS0, -1, "loss0 is -1"),
        (col.LOSS1, 5, "loss1 is 5"),
        (col.DC_PF, -30, "its flow is from bus 9 to bus 4, so its losses are negative"),
    ],
)
def test_a_fault_is_named_by_row_and_cause(column, value, cause):
    with pytest.raises(InputError, match=f"dcline row 2: {cause}"):
        read_case(case(column, value), dc_lines=True)


@pytest.mark.parametrize("table", [np.ones((1, 16)), "text", {"a": np.ones((1, 17))}])
def test_a_table_of_another_shape_is_refused(table):
    with pytest.raises(InputError, match="dcline needs rows of at least 17 numbers"):
        read_case(case9() | {"dcline": table}, dc_lines=True)
