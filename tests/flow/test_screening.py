import itertools
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import ropf
from ropf.flow import Limits
from ropf.flow.remnant import remnant
from ropf.flow.screening import screen, settled
from ropf.flow.solver import PowerFlow
from ropf.io.contingencies import read_contingencies
from ropf.network import Contingency, TapChanger
from tests.flow.contract import assert_follows_the_rules, build, changed, rich_grid
from tests.workers.dask_cluster import dask_cluster

KINDS = {"branches": 16, "generators": 9, "banks": 2, "links": 1}
OUTAGES = [Contingency(f"{kind} {k}", **{kind: (k,)}) for kind, count in KINDS.items() for k in range(count)]
OUTAGES += [Contingency("many", (2, 3), (5,), (1,)), Contingency("reference", (0, 9, 10, 15)), Contingency("none")]


def screened(network, outages, limits=None, **options):
    flow = PowerFlow(network)
    return screen(flow, flow.solve(), outages, limits or Limits.normal(network), **options)


def branches_of(network, every=1):
    return [Contingency(str(k), (k,)) for k in range(0, len(network.branches), every)]


@pytest.mark.parametrize(("seed", "kind"), [(0, "mva"), (1, "current"), (2, "mva")])
def test_each_outcome_is_that_of_a_whole_power_flow(seed, kind):
    network = changed(rich_grid(seed), "buses", vmin=np.full(14, 0.98), vmax=np.full(14, 1.02))
    flow, limits = PowerFlow(network), Limits.normal(network, kind)
    found, before = screened(network, OUTAGES, limits), settled(flow.solve())
    assert found.is_complete and len(found.insecure()) > 10
    for outage, outcome in zip(OUTAGES, found.outcomes, strict=True):
        whole = flow.solve(before.network, contingency=outage)
        assert outcome.contingency == outage and outcome.converged == whole.converged
        assert outcome.dead_buses.tolist() == np.flatnonzero(~whole.energised).tolist()
        assert (outcome.lost_load, outcome.lost_output) == approx((whole.lost_load, whole.lost_output))
        assert outcome.violation == approx(limits.violation(whole), abs=1e-6)
        if whole.converged:
            loading, away = limits.loading(whole), np.where(whole.energised, abs(whole.vm - 1), 0)
            assert outcome.buses.tolist() == np.flatnonzero(away > 0.02).tolist()
            assert outcome.branches.tolist() == np.flatnonzero(loading > 1).tolist()
            assert (*outcome.vm, *outcome.loading) == approx((*whole.vm[away > 0.02], *loading[loading > 1]), abs=1e-6)
            assert (abs(outcome.worst_vm - 1), away[outcome.worst_bus]) == approx((away.max(),) * 2, abs=1e-7)
            assert (outcome.worst_loading, loading[outcome.worst_branch]) == approx((loading.max(),) * 2, abs=1e-6)


@pytest.mark.parametrize("case", ["case24_ieee_rts", "case39"])
def test_plain_outages_in_the_kernel_follow_the_whole_rules(case):
    """Several units share a bus in one grid. In the other, each stands behind a branch of its own."""
    network, random = ropf.read_case(case), np.random.default_rng(0)
    flow, limits = PowerFlow(network), Limits.emergency(network, voltage=-0.03, rating=0.5)
    outages, sizes = list(read_contingencies("n-1", network)), (len(network.branches), len(network.generators))
    outages += [Contingency("", *(tuple(random.integers(0, size, 2).tolist()) for size in sizes)) for _ in range(40)]
    intact = flow.solve()
    for outage, outcome in zip(outages, screen(flow, intact, outages, limits).outcomes, strict=True):
        whole = flow.solve(settled(intact).network, start=intact, contingency=outage)
        assert outcome.violation == approx(limits.violation(whole), abs=1e-5)
        assert (len(outcome.dead_buses), outcome.lost_output) == approx(((~whole.energised).sum(), whole.lost_output))


def test_the_violation_is_the_stated_sum():
    network = build([(0, 1)], {"bus": [0], "set_point": 1.1}, [0, 1.0], qd=[0, 0])
    network = changed(network, "branches", rate=np.array([2.0]), to_rate=np.array([0.8]))
    network = changed(network, "buses", vmin=np.array([0.9, 1.2]), vmax=np.array([1.05, 1.3]))
    solution = PowerFlow(network).solve()
    voltages = (1.1**2 - 1.05**2) / 2.1 + (1.2**2 - solution.vm[1] ** 2) / 2.4
    assert Limits.normal(network).violation(solution) == approx(voltages + 0.25)
    assert Limits.normal(network, "current").violation(solution) == approx(voltages + 1.25 / solution.vm[1] - 1)
    assert Limits.normal(network, "none").violation(solution) == approx(voltages)


def test_emergency_limits_are_the_files_unless_others_are_given():
    network, nan = build([(0, 1), (1, 2)], {"bus": [0]}, [0, 0, 0]), np.nan
    network = changed(network, "buses", emergency_vmin=[0.9, nan, 0.97], emergency_vmax=[1.1, nan, nan])
    network = changed(network, "branches", rate=np.ones(2), rate_b=[1.5, nan], to_rate_b=[2, nan], rate_c=[nan, 0.9])
    default, wider = Limits.emergency(network), Limits.emergency(network, voltage=0.01, rating=1.2)
    assert (default.vmin.tolist(), default.vmax.tolist()) == ([0.9, 0.95, 0.95], [1.1, 1.05, 1.05])
    assert (*wider.vmin, *wider.vmax, *wider.rates.flat) == approx([0.94] * 3 + [1.06] * 3 + [1.2] * 4)
    assert default.rates.tolist() == Limits.emergency(network, rating="b").rates.tolist() == [[1.5, 1], [2, 1]]
    assert Limits.emergency(network, rating="c").rates.tolist() == [[1.5, 0.9], [2, 0.9]]
    assert np.isinf(Limits.emergency(network, "none", rating="b").rates).all()


def test_an_outage_without_a_solution_is_first_and_spoils_no_other():
    network = build([(0, 1), (0, 1)], {"bus": [0], "qmax": 50}, [0, 2.0], x=[0.1, 1.0])
    outages = [Contingency("strong", (0,)), Contingency("unit", generators=(0,)), Contingency("weak", (1,))]
    found = screened(network, outages)
    assert found.converged.tolist() == [False, False, True]
    assert "unable to carry" in found.outcomes[0].reason and found.outcomes[1].reason == "the grid has no generator"
    assert [outcome.contingency for outcome in found.insecure()] == outages
    assert found.total == screened(network, outages[2:]).total > 0


def test_threads_and_a_cluster_give_the_same_outcomes(tmp_path):
    network = ropf.read_case("case1354pegase")
    outages = branches_of(network, every=9)
    alone = screened(network, outages)
    assert screened(network, outages, threads=2).violation.tolist() == alone.violation.tolist()
    with dask_cluster(tmp_path) as started:
        started.add_workers(1)
        with ropf.Cluster(started.address) as cluster:
            assert screened(network, outages, threads=2, executor=cluster).violation == approx(alone.violation)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_stop_keeps_what_is_done(threads):
    network, told = ropf.read_case("case1354pegase"), []
    found = screened(network, branches_of(network), threads=threads, progress=told.append, should_stop=lambda: told)
    assert not found.is_complete and told == [len(found.outcomes)]


@pytest.mark.parametrize("seed", range(2))
def test_the_power_flow_of_a_remnant_is_that_under_the_outage(seed):
    network = rich_grid(seed)
    # The second unit at the first bus follows the first one's set point, even once that has failed.
    network = changed(network, "generators", set_point=network.generators.set_point + 0.01 * (np.arange(9) == 1))
    network = replace(network, taps=tuple(TapChanger(k, "from", (1.0,), 0, (0,)) for k in (2, 12, 15)))
    flow, compared = PowerFlow(network), itertools.count()
    for outage in OUTAGES:
        if (whole := flow.solve(contingency=outage)).converged:
            left = remnant(network, outage)
            own, part = PowerFlow(left.network).solve(), left.network
            assert_follows_the_rules(own)
            assert left.buses.tolist() == np.flatnonzero(whole.energised).tolist()
            assert own.vm == approx(whole.vm[left.buses], abs=1e-8)
            assert own.pg + 1j * own.qg == approx((whole.pg + 1j * whole.qg)[left.injectors], abs=1e-8)
            assert own.branch_power() == approx(whole.branch_power()[:, left.branches], abs=1e-8)
            assert [left.branches[t.branch] for t in part.taps] == [network.taps[k].branch for k in left.taps]
            assert [left.buses[bank.bus] for bank in part.banks] == [network.banks[k].bus for k in left.banks]
            next(compared)
    assert next(compared) >= 28


def test_a_grid_that_cannot_go_on_has_no_remnant():
    with pytest.raises(ValueError, match="after the outage G, the grid has no generator"):
        remnant(build([(0, 1)], {"bus": [0]}, [0, 0.1]), Contingency("G", generators=(0,)))
