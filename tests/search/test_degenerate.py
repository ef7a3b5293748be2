"""The smallest and oddest grids, by every method. `benchmarks/degenerate.py` runs many more."""

from pathlib import Path

import pytest

import ropf
from benchmarks.degenerate import METHODS, try_grid
from tests.grids import solve


@pytest.mark.parametrize("method", sorted(set(METHODS)))
def test_two_buses_cost_what_one_line_says(method, no_workers):
    result = solve(ropf.read_case(Path(__file__).parent / "data" / "two_buses.m"), method=method)
    assert result.objective == pytest.approx(502.4188, abs=1e-4)


@pytest.mark.parametrize("seed", range(48))
def test_a_degenerate_grid_gives_a_result_that_holds_and_no_bound_above_multi_start(seed):
    assert try_grid(seed, time_limit=1.0)[1] == []
