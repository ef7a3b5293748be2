"""The least limit on moves, when time is short. Two moves solve the grid, and fewer are infeasible."""

from collections import Counter
from pathlib import Path

import pytest

import ropf

pytestmark = pytest.mark.filterwarnings("ignore:the case has no costs", "ignore:the time limit came before")
HEAVY = Path(__file__).parents[1] / "search" / "data" / "heavy7.raw"


def least_k(monkeypatch, is_short):
    """`is_short(k, earlier)` says whether a solve gets no time, given how many solves came before it at that k."""
    network, calls = ropf.read_case(HEAVY), Counter()

    def solve(network, variant, **options):
        changes = {"time_limit": 1e-9} if is_short(variant.k, calls[variant.k]) else {}
        calls[variant.k] += 1
        return ropf.solve(network, variant, **options | changes)

    monkeypatch.setattr("ropf.api.least_k.solve", solve)
    result = ropf.solve_least_k(network, ropf.MaxMoves(0), taps=True, threads=1, time_limit=600)
    assert ropf.check(network, result) == []
    return result


def test_a_probe_that_ran_out_of_time_is_made_again(monkeypatch):
    result = least_k(monkeypatch, lambda k, earlier: k < 5 and not earlier)
    assert (result.status, result.problem["max_moves"]) == ("optimal", 2)
    assert result.warnings[-1] == "no solution exists for k ≤ 1; k was raised from 0 to 2"


def test_there_is_an_answer_even_if_no_smaller_k_gets_any_time(monkeypatch):
    result = least_k(monkeypatch, lambda k, earlier: k < 5 or earlier > 0)
    moves = sum(row["position"] != row["initial_position"] for row in (*result.shunts, *result.taps))
    assert result.status == "feasible" and result.problem["max_moves"] == moves >= 2
    assert f"time ran out before k = {moves - 1} was decided" in result.warnings[-1]
    assert "none was found" not in result.warnings[-1]
