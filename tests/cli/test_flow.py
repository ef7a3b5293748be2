import json
from pathlib import Path

import pytest
from pytest import approx

import ropf


def test_a_saved_case_is_solved_and_keeps_its_set_points(ropf_command):
    ran = ropf_command("flow case118 --json flow.json --save-case solved.m")
    result, saved = json.loads(Path("flow.json").read_text()), ropf.read_case("solved.m")
    assert ran.status == 0 and f"losses      {result['losses_mw']:.6g} MW" in ran.out and "at min MVAr" in ran.out
    assert saved.buses.vm == approx([row["vm"] for row in result["buses"]])
    assert saved.generators.set_point == approx(ropf.read_case("case118").generators.set_point)
    assert ropf.power_flow(saved).imbalance_mw == approx(0, abs=1e-6)


def test_the_outages_of_a_list_are_run_under_the_emergency_limits(ropf_command):
    Path("list.csv").write_text("name,kind,at\nboth,branch,2\nboth,branch,3\nlong,branch,9\n")
    strict = ropf_command("flow case9 --contingencies list.csv").out
    assert "long: " in strict and "both: 1 bus, with 90.0 MW of load" in strict
    assert "2: 2 secure" in ropf_command("flow case9 --contingencies list.csv --emergency-voltage 0.1").out
    assert "2: 0 secure" in ropf_command("flow case9 --contingencies list.csv --emergency-rating 0.1").out


def test_a_case_without_a_solution_gets_its_cause_and_no_saved_case(ropf_command):
    ran = ropf_command("flow pglib_opf_case300_ieee --json flow.json --save-case solved.m --contingencies n-1")
    assert ran.status == 1 and "reactive limits" in ran.out and "no outage is run" in ran.err
    assert not json.loads(Path("flow.json").read_text())["converged"] and not Path("solved.m").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--emergency-rating b", "does nothing without --contingencies"),
        ("--threads 2", "does nothing without --contingencies"),
        ("--contingencies n-1 --emergency-rating 0", "a positive factor"),
        ("--contingencies n-1 --emergency-voltage 5", "in per unit"),
        ("--contingencies n-2", "cannot read n-2"),
    ],
)
def test_bad_flags_are_refused(ropf_command, flags, message):
    ran = ropf_command(f"flow case9 {flags}")
    assert ran.status == 2 and message in ran.err
