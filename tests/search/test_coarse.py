"""A grid whose whole cliques cost too much gets a point and a certified bound all the same."""

from types import SimpleNamespace

import pytest

import ropf
from ropf.conic.native import solver
from tests.grids import solve

pytestmark = pytest.mark.usefixtures("no_workers", "no_proof_from_the_point")


@pytest.fixture(scope="module")
def network():
    return ropf.read_case("pglib_opf_case162_ieee_dtc")


def test_a_relaxation_that_does_not_fit_gives_a_weaker_bound_and_says_so(network, monkeypatch):
    needs = []
    with monkeypatch.context() as patch:
        patch.setattr(solver, "require_memory", needs.append)
        whole = ropf.bound(network, ropf.MaxMoves(2), cuts="none", threads=1).lower_bound
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=0.8 * needs[0]))
    result = solve(network, ropf.MaxMoves(2), cuts="none")
    assert (result.status, ropf.check(network, result)) == ("feasible", [])
    assert 0.95 * whole < result.lower_bound < whole
    assert "would not fit in memory" in result.gave_up


@pytest.mark.parametrize("taps", [{}, {"taps": True, "tap_range": (0.95, 1.05, 5)}])
def test_small_blocks_with_cuts_prove_more_than_whole_cliques_without(monkeypatch, taps):
    network = ropf.read_case("case_ACTIVSg500")
    whole = ropf.bound(network, ropf.MaxMoves(2), cuts="none", threads=1, **taps).lower_bound
    monkeypatch.setattr("ropf.search.coarse._LONG_SECONDS", 0.0)
    result = solve(network, ropf.MaxMoves(2), gap=0.015, **taps)
    assert (result.status, result.nodes, ropf.check(network, result)) == ("optimal", 2, [])
    assert 1.003 * whole < result.lower_bound < result.objective


def test_a_slow_relaxation_follows_coarse_ones_and_ends_at_the_same_answer(monkeypatch):
    network = ropf.read_case("case300")
    direct = solve(network, ropf.MaxMoves(2))
    monkeypatch.setattr("ropf.search.coarse._LONG_SECONDS", 0.0)
    result = solve(network, ropf.MaxMoves(2))
    assert (result.status, result.objective) == ("optimal", pytest.approx(direct.objective, rel=1e-5))
    first = next(row["lower_bound"] for row in result.history if row["nodes"])
    assert 0.99 * direct.lower_bound < first < direct.lower_bound
