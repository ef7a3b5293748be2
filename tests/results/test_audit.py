"""Stored results: their files, their checking, and the cases saved from them."""

import json
from pathlib import Path

import numpy as np
import pytest
from pypower import idx_brch as br
from pypower import idx_bus as bs
from pypower import idx_gen as gn
from pypower.api import ppoption, runpf

import ropf
from ropf.io.matpower import read_tables
from tests.grids import RICH, grid, solve

STORED = Path(__file__).parent.parent / "search" / "data"


@pytest.fixture(scope="module")
def network():
    return ropf.read_case(STORED / "grid.m")


@pytest.fixture
def content():
    return json.loads((STORED / "result_v1.json").read_text())


def test_a_version_1_result_opens_holds_and_is_written_back_whole(network, content, tmp_path):
    result = ropf.Result.load(STORED / "result_v1.json")
    assert ropf.check(network, result) == []
    result.save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text())
    assert all(again[key] == value for key, value in content.items() if key not in ("format_version", "shunts"))
    assert all(old.items() <= new.items() for old, new in zip(content["shunts"], again["shunts"], strict=True))
    assert ropf.Result.load(tmp_path / "again.json") == result
    assert f"{content['objective']:.10g}" in result.summary()


def add(table, column, amount):
    def change(content):
        content[table][1][column] += amount

    return change


def flip(switchable):
    def change(content):
        row = next(row for row in content["shunts"] if row["switchable"] == switchable)
        row["on"] = not row["on"]

    return change


TAMPERING = {
    "magnitude": (add("buses", "vm", 1e-5), "balance"),
    "angle": (add("buses", "va_deg", 1e-3), "balance"),
    "active output": (add("generators", "pg_mw", -1e-3), "active balance"),
    "reactive output": (add("generators", "qg_mvar", 1e-3), "reactive balance"),
    "switchable shunt": (flip(True), "balance"),
    "fixed shunt": (flip(False), "a device has moved that may not"),
    "shunt half on": (add("shunts", "on", 0.5), "a position that it does not have"),
    "flow": (add("branches", "pf_mw", 0.1), "'pf_mw' of branch 2"),
    "unit's bus": (add("generators", "bus", 1), "'bus' of gen 2"),
    "objective": (lambda c: c.update(objective=c["objective"] - 0.01), "the point costs"),
    "no objective": (lambda c: c.update(objective=None), "the point costs"),
    "bound": (lambda c: c.update(lower_bound=c["objective"] + 0.01), "above the cost"),
    "gap": (lambda c: c.update(gap=0.0), "the gap is 0.0"),
    "losses": (lambda c: c.update(losses_mw=0.0), "the losses"),
    "wanted gap": (lambda c: c["options"].update(gap=0.0), "not within"),
    "optimal without a bound": (lambda c: c.update(lower_bound=None, gap=None), "not within"),
    "status": (lambda c: c.update(status="infeasible"), "has a solution"),
    "budget": (lambda c: c["problem"].update(max_shunts=0), "max_shunts = 0"),
    "statement": (lambda c: c["problem"].pop("model"), "damaged"),
    "case": (lambda c: c["case"].update(fingerprint="0"), "other data"),
    "load": (lambda c: c["case"].update(load_scale=1.01), "other data"),
    "missing bus": (lambda c: c["buses"].pop(), "rows"),
    "repeated bus": (lambda c: c["buses"][0].update(c["buses"][1]), "has no 'vm'"),
    "invented branch": (lambda c: c["branches"].append(c["branches"][0] | {"branch": 77}), "'branches'"),
    "hidden binding limit": (lambda c: c["binding"].pop(), "'binding'"),
    "no number": (lambda c: c["buses"][0].update(vm=None), "not a number"),
    "nan": (lambda c: c["buses"][0].update(vm=float("nan")), "violated"),
}


@pytest.mark.parametrize(("change", "message"), TAMPERING.values(), ids=TAMPERING)
def test_tampering_is_found(network, content, change, message):
    change(content)
    assert message in "\n".join(ropf.check(network, ropf.Result.from_dict(content)))


@pytest.mark.parametrize(
    "junk", [None, "x", -1, 1e300, 10**400, [], [[1], 2], {}, {"a": 1}, True], ids=lambda v: repr(v)[:9]
)
def test_junk_in_any_field_is_reported_and_never_crashes(network, content, junk):
    holders = [content, content["case"], content["problem"], content["options"]]
    holders += [content[name][0] for name in ("buses", "generators", "shunts", "branches", "binding")]
    reported = 0
    for holder in holders:
        for key, value in list(holder.items()):
            holder[key] = junk
            try:
                reported += bool(ropf.check(network, ropf.Result.from_dict(content)))
            except ropf.InputError:
                reported += 1
            holder[key] = value
    assert reported > 30


@pytest.mark.parametrize(
    ("text", "message"),
    [("{", "cannot read"), ("[]", "no format_version"), ('{"format_version": 4}', "newer ropf")],
)
def test_a_file_that_is_no_result_is_refused(tmp_path, text, message):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(ropf.InputError, match=message):
        ropf.Result.load(tmp_path / "bad.json")


def test_a_tampered_result_is_not_saved_as_a_case(network, content, tmp_path):
    content["buses"][0]["vm"] += 0.01
    with pytest.raises(ropf.InputError, match="does not hold"):
        ropf.save_case(network, ropf.Result.from_dict(content), tmp_path / "solved.m")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("model", "name"), [("matpower", "solved.m"), ("paper", "solved.mat")])
def test_pypowers_power_flow_on_a_saved_case_gives_our_voltages_and_flows(model, name, tmp_path):
    network = grid(1, *RICH, "parallel_branches", "islands")
    result = solve(network, ropf.MaxShunts(2), model=model, method="local")
    ropf.save_case(network, result, tmp_path / name)
    saved = read_tables(tmp_path / name)
    case = {key: getattr(saved, key).copy() for key in ("bus", "gen", "branch")}
    assert np.count_nonzero(case["bus"][:, bs.BS]) <= 2
    others = case["bus"][:, bs.BUS_TYPE] != bs.REF
    case["bus"][others, bs.VA] += 1
    case["bus"][case["bus"][:, bs.BUS_TYPE] == bs.PQ, bs.VM] = 1
    flow, converged = runpf({"version": "2", "baseMVA": 100.0, **case}, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    assert flow["bus"][:, bs.VM] == pytest.approx(result.buses.column("vm"), abs=1e-6)
    assert flow["bus"][:, bs.VA] == pytest.approx(result.buses.column("va_deg"), abs=1e-4)
    assert flow["branch"][:, br.QT] == pytest.approx(result.branches.column("qt_mvar"), abs=1e-3)
    assert flow["branch"][:, [br.PF, br.PT]].sum() == pytest.approx(result.losses_mw, abs=1e-3)
    assert flow["gen"][:, gn.PG].sum() == pytest.approx(result.generators.column("pg_mw").sum(), abs=1e-3)
