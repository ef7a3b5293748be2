import inspect
import json
import threading
from concurrent.futures import BrokenExecutor, Executor

import numpy as np
import pytest
from pypower.api import case9, case30, ppoption, runpf
from pytest import approx

import ropf
from ropf.options import options_for
from tests.flow.contract import build, changed, rich_grid

CHAIN = [(0, 1), (1, 2), (2, 3)]


def with_one_slack(case):
    case["gen"] = case["gen"].astype(float)
    case["gen"][0, 8:10] = np.inf, -np.inf
    return case


def pypower_flow(case):
    return runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11))[0]


def test_its_keywords_are_the_flags_of_the_command():
    flags = {option.keyword for option in options_for("flow") if option.target != "reading" or option.file_target}
    keywords = inspect.signature(ropf.power_flow).parameters.keys()
    assert keywords - {"network", "executor", "progress", "stop"} == flags - {"json", "save_case", "scheduler"}


def test_the_tables_are_those_of_pypower():
    case = with_one_slack(case30())
    ours, theirs = ropf.power_flow(ropf.read_case(case)), pypower_flow(case)["branch"]
    flows = np.array([ours.branches.column(name) for name in ("pf_mw", "qf_mvar", "pt_mw", "qt_mvar")]).T
    assert flows == approx(theirs[:, 13:17], abs=1e-7)
    assert ours.losses_mw == approx(theirs[:, [13, 15]].sum())
    assert ours.imbalance_mw == approx(ours.generators[0]["pg_mw"] - case["gen"][0, 1])
    overload = np.hypot(*theirs[9, 13:15]) / theirs[9, 5] - 1
    assert [(row["at"], row["violation"]) for row in ours.violations] == [(10, approx(overload))]
    assert ours.violation == approx(overload) and "branch 10 at 108.8% of its rating" in ours.summary()


def test_an_outage_breaks_what_it_breaks_in_pypower():
    case = with_one_slack(case9())
    result = ropf.power_flow(ropf.read_case(case), contingencies="branches", emergency_voltage=0.01)
    case["branch"][8, 10] = 0
    vm = pypower_flow(case)["bus"][8, 7]
    row = {"outage": "branch 9", "element": "bus", "at": 9, "quantity": "vm", "side": "min", "limit": 0.89}
    assert result.outage_violations[-1] == approx(row | {"value": vm, "violation": (0.89**2 - vm**2) / 1.78})
    assert result.outages[6].items() >= {"lost_buses": [2], "lost_output_mw": 163, "lost_load_mw": 0}.items()


def test_a_unit_at_its_limit_is_named_unless_limits_are_ignored():
    network = build(CHAIN, {"bus": [0, 3], "qmax": [0.01, 5]}, [0, 0.5, 0.5, 0])
    held, free = ropf.power_flow(network), ropf.power_flow(network, ignore_reactive_limits=True)
    assert held.generators.column("mode").tolist() == ["at_max", "regulating"]
    assert "at max MVAr unit 1\n" in held.summary() + "\n"
    assert free.generators[0]["qg_mvar"] > free.generators[0]["qg_max_mvar"] == 1


def test_a_lack_of_reactive_power_is_named_with_its_unit():
    network = build(CHAIN, {"bus": [0], "qmax": 0.05}, [0, 0, 0, 0.5])
    lack = ropf.power_flow(network, ignore_reactive_limits=True).generators[0]["qg_mvar"] - 5
    result = ropf.power_flow(network)
    assert not result.converged and f"unit 1 ({lack:+.4g} MVAr)" in result.reason
    with pytest.raises(ropf.InputError, match="no solution"):
        result.save_case("unwritten.m")


def test_too_much_load_is_told_with_the_share_that_can_be_carried():
    # A lossless line carries at most V²/2x to a load without reactive power: 5 p.u., or 78% of this one.
    network = build([(0, 1)], {"bus": [0], "qmax": 50}, [0, 6.35], qd=[0, 0])
    reason = ropf.power_flow(changed(network, "branches", r=np.zeros(1), b=np.zeros(1))).reason
    assert "none without reactive limits" in reason and "78% of the load" in reason and "lowest at buses 2" in reason


def test_a_stop_is_stated_and_a_lost_executor_loses_no_outage():
    class Lost(Executor):
        def submit(self, *_):
            raise BrokenExecutor("gone")

    (stop := threading.Event()).set()
    stopped = ropf.power_flow(rich_grid(0), contingencies="n-1", stop=stop)
    assert stopped.ending == "stopped" and "0 of 25, stopped on request" in stopped.summary()
    with pytest.warns(ropf.CaseWarning):
        rescued = ropf.power_flow(rich_grid(0), contingencies="n-1", executor=Lost(), threads=8)
    assert rescued.outages == ropf.power_flow(rich_grid(0), contingencies="n-1").outages
    json.dumps(rescued.to_dict(), allow_nan=False)
