"""Held set points, against a power flow for every setting."""

import pytest

import ropf
from tests.grids import solve
from tests.regulated import WAYS, best_of, flows_by_position, regulated_grid


@pytest.mark.parametrize(("seed", "way"), list(enumerate(WAYS)))
def test_it_finds_the_least_violation_and_then_the_least_losses_however_the_units_regulate(seed, way):
    network = regulated_grid(seed, way, band=0.01 if seed % 2 else 0.06, rating=None if seed < 4 else 0.99)
    violation, losses = best_of(flows_by_position(network, 2).values())
    rules = {"taps": True, "objective": "losses", "set_points": "held", "limits": "soft"}
    result = solve(network, ropf.GenMoves("case"), ropf.MaxMoves(2), **rules)
    assert result.status == "optimal" and ropf.check(network, result) == []
    assert result.violation_bound <= violation + 1e-6 and result.violation == pytest.approx(violation, abs=1e-5)
    assert result.lower_bound <= losses * (1 + 1e-7) and result.objective == pytest.approx(losses, rel=1e-4)
