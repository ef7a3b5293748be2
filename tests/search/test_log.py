"""The log that `verbose` prints, and the result's account of each rule and heuristic."""

from pathlib import Path

import pytest

import ropf

DATA = Path(__file__).parent / "data"


def solved(**options):
    """A search that needs cuts, branching on devices and on ranges, and several heuristics."""
    network = ropf.read_case(DATA / "gain.m")
    return ropf.solve(network, devices=DATA / "gain.csv", flow_limit="current", threads=1, **options)


def test_the_log_follows_the_search_to_its_result_and_ends_with_the_rules(capfd):
    result = solved(verbose=True)
    out, err = capfd.readouterr()
    heading, lines, rules, status = (part.splitlines() for part in err.strip().split("\n\n"))
    assert out == "" and heading[0] == "gain: 7 buses, 8 branches, 3 controls, objective cost"
    assert lines[1].endswith("as it stands") and len(lines) > 5
    _, nodes, _, objective, bound, _ = map(float, lines[-1].split())
    assert (nodes, objective, bound) == pytest.approx((result.nodes, result.objective, result.lower_bound))
    assert [line.rsplit(None, 4)[:2] for line in rules[1:]] == [[r["name"], str(r["calls"])] for r in result.rules]
    assert status == ["Status: optimal"]


def test_a_quiet_solve_prints_nothing_and_keeps_each_rules_calls_time_and_gain(
    capfd, tmp_path, no_proof_from_the_point
):
    result = solved()
    assert capfd.readouterr() == ("", "")
    rules = {row["name"]: row for row in result.rules}
    assert all(0 <= row["successes"] <= row["calls"] for row in result.rules)
    assert all(rules[name]["seconds"] > 0 and rules[name]["gain"] > 0 for name in ("cuts", "device branching"))
    first = next(row["objective"] for row in result.history if row["objective"] is not None)
    gained = sum(row["gain"] for row in result.rules if row["kind"] == "heuristic")
    assert gained == pytest.approx(first - result.objective)
    result.save(tmp_path / "result.json")
    assert ropf.Result.load(tmp_path / "result.json").rules == result.rules
