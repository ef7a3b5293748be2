"""Secure points, against a power flow of every outage at every setting."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import ropf
from benchmarks.secure import their_violation, whole_outages
from ropf.flow import Limits
from ropf.flow.solver import PowerFlow
from ropf.results.audit import stated_problem
from tests.devices import frozen
from tests.grids import solve
from tests.regulated import best_of, regulated_grid
from tests.switching import without

HELD = {"taps": True, "objective": "losses", "set_points": "held", "flow_limit": "none"}
ROWS = (2, 4, 7)
# With these voltage bands, the setting that is best for the intact grid fails an outage.
SEEDS = [(3, 0.07), (36, 0.055), (38, 0.025)]
LISTED = [{"name": f"line {row}", "kind": "branch", "at": row} for row in ROWS]


def grid(seed, band):
    network = regulated_grid(seed, band=band).with_load_scale(0.8)
    return replace(network, taps=network.taps[:1])


def enumerated(network, rows):
    """The violation of all states, and the intact grid's losses. An outage's network lacks the branch altogether."""
    for positions in itertools.product(*(range(len(device.steps)) for device in (*network.banks, *network.taps))):
        plain = frozen(network, positions[: len(network.banks)], positions[len(network.banks) :])
        flows = [intact := PowerFlow(plain).solve()]
        plain = replace(plain, generators=replace(plain.generators, pg=intact.pg))
        flows += [PowerFlow(without(plain, [row])).solve() for row in rows]
        if all(flow.converged for flow in flows):
            violation = sum(Limits.normal(flow.network, "none").violation(flow) for flow in flows)
            yield violation, intact.losses * network.base_mva


def secure(network, **options):
    result = solve(network, ropf.GenMoves("case"), **HELD | {"contingencies": LISTED} | options)
    assert ropf.check(network, result) == []
    return result


@pytest.mark.parametrize(("seed", "band"), SEEDS)
def test_it_finds_and_proves_the_best_secure_setting(seed, band):
    network = grid(seed, band)
    (violation, losses), intact = best_of(list(enumerated(network, ROWS))), best_of(list(enumerated(network, ())))[1]
    result = secure(network)
    assert violation == 0 and losses > intact * (1 + 2e-4) and (result.status, result.secure) == ("optimal", True)
    assert result.lower_bound <= losses * (1 + 1e-7) and result.objective == pytest.approx(losses, rel=1e-5)
    assert result.security_price == pytest.approx(losses - intact, abs=2e-4 * losses)


@pytest.fixture(scope="module")
def narrow():
    return secure(grid(0, 0.03), limits="soft")


def test_under_soft_limits_the_violations_of_all_states_add_up_and_are_least(narrow):
    violation, losses = best_of(list(enumerated(grid(0, 0.03), ROWS)))
    assert (narrow.status, narrow.secure) == ("optimal", False) and 0 < violation < narrow.as_operated_violation
    assert narrow.violation_bound <= violation + 1e-7 and narrow.violation == pytest.approx(violation, abs=1e-5)
    assert narrow.lower_bound <= losses * (1 + 1e-7) and narrow.objective == pytest.approx(losses, rel=1e-5)


def test_hard_limits_that_an_outage_always_breaks_are_proved_so_and_it_is_named():
    result = secure(grid(0, 0.03))
    broken = [row["outage"] for row in result.outages if row["violation"]]
    assert (result.status, result.secure) == ("infeasible", False) and broken and broken[0] in result.summary()


def test_check_runs_the_outages_again(narrow, tmp_path):
    narrow.save(tmp_path / "result.json")
    network, stored = grid(0, 0.03), ropf.Result.load(tmp_path / "result.json")
    harmless = ropf.Table(row | {"violation": 0.0} for row in stored.outages)
    assert ropf.check(network, stored) == []
    assert ropf.check(network, replace(stored, secure=True)) and ropf.check(network, replace(stored, outages=harmless))


def test_the_report_has_each_outage_before_and_after(narrow, tmp_path):
    from ropf.report import write_report

    write_report(narrow, tmp_path / "page.html")
    page, worst = (
        (tmp_path / "page.html").read_text(encoding="utf-8"),
        max(narrow.outages, key=lambda r: r["violation"]),
    )
    assert worst["outage"] in page and f"{worst['worst_vm_before']:.4f}" in page and f"{worst['worst_vm']:.4f}" in page


def test_a_checkpoint_carries_the_bound_and_refuses_other_outages(tmp_path):
    network, path = grid(*SEEDS[0]), tmp_path / "search.json"
    first, again = (secure(network, checkpoint=path) for _ in range(2))
    assert again.status == "optimal" and again.lower_bound >= first.lower_bound * (1 - 1e-9)
    assert again.nodes - first.nodes < first.nodes / 2
    with pytest.raises(ropf.InputError, match="contingencies differs"):
        secure(network, checkpoint=path, contingencies=LISTED[:1])


def test_case9_reaches_the_reference_point_which_open_load_flow_finds_secure(tmp_path):
    network = ropf.read_case("case9")
    given = {"objective": "losses", "flow_limit": "none", "contingencies": whole_outages(network, None), "gap": 1e-3}
    result = solve(network, ropf.FixedShunts(), ropf.GenMoves("case"), **given)
    assert result.status == "optimal" and result.objective == pytest.approx(4.05956, rel=1e-5)
    assert result.security_price == pytest.approx(4.05956 - 3.97166, abs=1e-4)
    assert np.count_nonzero(result.outages.column("binds")) == 2
    ropf.save_case(network, result, saved := tmp_path / "secure.m")
    assert their_violation(saved, ropf.read_case(saved), stated_problem(network, result).outages) == (0, 0)
