import numpy as np
import pytest
from pytest import approx

from ropf.flow.solver import PowerFlow
from ropf.network import Contingency
from tests.flow.contract import changed, replace, rich_grid

STEP = 1e-5
CASES = [(seed, None) for seed in range(8)] + [(0, Contingency("", branches=(12, 4), banks=(1,)))]


def nudged(solution, p, q, set_point):
    network, group = solution.network, solution.regulation.group
    network = changed(network, "buses", pd=network.buses.pd - p, qd=network.buses.qd - q)
    network = changed(network, "generators", set_point=network.generators.set_point + set_point[group[:9]])
    link = replace(network.links[0], set_point=(1 + set_point[group[9]], np.nan))
    return replace(network, links=(link,))


@pytest.mark.parametrize(("seed", "contingency"), CASES)
def test_forward_solves_and_marginal_losses_match_central_differences(seed, contingency):
    flow, random = PowerFlow(rich_grid(seed)), np.random.default_rng(seed)
    solution = flow.solve(contingency=contingency)
    direction = [random.normal(size=size) for size in (14, 14, len(solution.regulation.bus))]
    after, before = (
        flow.solve(nudged(solution, *(step * d for d in direction)), contingency=contingency, tolerance=1e-13)
        for step in (STEP, -STEP)
    )
    sensitivities = flow.sensitivities(solution)
    change = sensitivities.forward(*direction)
    for name in ("vm", "va", "source_q", "share", "imbalance"):
        assert getattr(change, name) == approx((getattr(after, name) - getattr(before, name)) / (2 * STEP), abs=2e-5)
    marginal = sum(a @ b for a, b in zip(vars(sensitivities.losses()).values(), direction, strict=True))
    assert marginal == approx((after.losses - before.losses) / (2 * STEP), abs=1e-6)


@pytest.mark.parametrize(("seed", "contingency"), CASES)
def test_the_adjoint_is_the_transpose_of_the_forward_solve(seed, contingency):
    flow, random = PowerFlow(rich_grid(seed)), np.random.default_rng(seed)
    solution = flow.solve(contingency=contingency)
    rules, sensitivities = solution.regulation, flow.sensitivities(solution)
    causes = [random.normal(size=(size, 3)) for size in (14, 14, len(rules.bus))]
    weights = [random.normal(size=(size, 4)) for size in (14, 14, len(rules.key), 2)]
    change, gradient = sensitivities.forward(*causes), sensitivities.adjoint(*weights)
    effects = (change.vm, change.va, change.source_q, change.share)
    forward = sum(w.T @ e for w, e in zip(weights, effects, strict=True))
    assert sum(g.T @ c for g, c in zip(vars(gradient).values(), causes, strict=True)) == approx(forward, abs=1e-9)
