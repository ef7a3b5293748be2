"""True operating points satisfy the pairs' cuts and survive tightening; and narrow ranges leave nothing else."""

from dataclasses import replace

import numpy as np
import pytest

import ropf
from benchmarks.small_grids import small_grid
from ropf.local.solver import LocalSolver
from ropf.problem.domain import root_domains
from ropf.problem.formulation import Formulation
from ropf.problem.posing import pose
from ropf.problem.verify import StateCheck, cost_of
from ropf.relaxation.model.ranges import Ranges
from ropf.relaxation.tightening.tightener import Tightener
from tests.conic.dense_forms import worst_violation
from tests.devices import fitted_problem, variables_at
from tests.grids import tables
from tests.relaxation.test_cuts import posed
from tests.relaxation.test_devices import domain_around, relaxation

ROUNDING = 1e-9
KINDS = ["mva", "current", "plan", "no angle limits", "open limits"]


def fitted(seed, kind):
    """All kinds but the last have tap changers and banks. Without limits, angles differ by any amount."""
    if kind == "open limits":
        return posed(seed, kind)
    if kind != "no angle limits":
        return fitted_problem(seed, kind, ["cost", "losses"][seed % 2])
    problem, point = fitted_problem(seed)
    branches, turn = problem.network.branches, np.random.default_rng(seed).uniform(-np.pi, np.pi, len(point.va))
    # A phase shift takes up each turn, which leaves every flow as it was.
    shift, far = branches.shift + turn[branches.from_bus] - turn[branches.to_bus], np.full(len(branches), np.inf)
    network = replace(problem.network, branches=replace(branches, shift=shift, angle_min=-far, angle_max=far))
    return pose(network, taps=True), replace(point, va=point.va + turn)


def with_pairs_around(formulation, point, random, rooms=(0, 1e-4, 0.02, 0.3, 2.0, np.inf, np.inf)):
    domain, values = domain_around(formulation, point, random), formulation.pairs.values(formulation.lift(point))
    for quantity in range(formulation.layout.size, len(values)):
        if random.random() < 0.6:
            below, above = random.choice(rooms, 2)
            domain = domain.limited(quantity, values[quantity] - below, values[quantity] + above)
    return domain


def contains(formulation, domain, point):
    low, high = Ranges.of(formulation, formulation.box(domain)).limits
    values = formulation.pairs.values(formulation.lift(point))
    return ((low - ROUNDING <= values) & (values <= high + ROUNDING)).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_pairs_quantities_are_the_verifiers_flows_and_the_angle_across(seed):
    problem, point = fitted_problem(seed)
    formulation = Formulation(problem)
    pairs, ends, bus_of = formulation.pairs, formulation.ends, formulation.layout.bus_of
    values = pairs.values(formulation.lift(point))
    power = np.concatenate(StateCheck(problem, point).branch_power) - ends.terminal.conj() * point.vm[ends.bus] ** 2
    assert values[pairs.p] + 1j * values[pairs.q] == pytest.approx(power[pairs.end])
    assert values[pairs.angle] == pytest.approx(point.va[bus_of[pairs.near]] - point.va[bus_of[pairs.far]])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(6))
def test_a_true_point_satisfies_every_row_and_derived_range_of_any_domain_around_it(seed, kind):
    (problem, point), random = fitted(seed, kind), np.random.default_rng(seed)
    sdp, patterns = relaxation(problem, [1.0, 0.0][seed // 3]), set()
    formulation = sdp.model.formulation
    for _ in range(8):
        domain = with_pairs_around(formulation, point, random)
        program = sdp.program(domain)
        assert worst_violation(program, variables_at(sdp.model, domain, point)) <= ROUNDING
        assert contains(formulation, domain, point)
        patterns.add(program.rows.indices.tobytes())
    assert len(patterns) == 1


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_a_true_point_survives_tightening_under_a_cutoff_at_its_own_cost(seed, kind):
    (problem, point), random = fitted(seed, kind), np.random.default_rng(seed)
    sdp = relaxation(problem)
    formulation, layout, pairs = sdp.model.formulation, sdp.model.formulation.layout, sdp.model.formulation.pairs
    domain = with_pairs_around(formulation, point, random, (0.3, 2.0, np.inf))
    kinds = (layout.w, layout.pg, layout.qg, pairs.p, pairs.q, pairs.angle, pairs.angle)
    quantities, cost = [int(random.choice(kind)) for kind in kinds], cost_of(problem, point)
    tightened = Tightener(sdp).tighten(domain, quantities, formulation.lift(point), cost + ROUNDING * abs(cost))
    assert contains(formulation, tightened.domain, point)
    assert tightened.domain.ranges != domain.ranges


@pytest.mark.parametrize("seed", [0, 1, 2, 21])
def test_rounds_of_tightening_close_in_on_a_local_optimum_and_never_lose_it(seed):
    problem = pose(small_grid(seed))
    sdp = relaxation(problem)
    formulation, tightener = sdp.model.formulation, Tightener(sdp)
    (domain,), pairs = root_domains(formulation), formulation.pairs
    found = LocalSolver(problem).solve(domain)
    quantities = np.concatenate((formulation.layout.w, pairs.p, pairs.q, pairs.angle))[seed % 2 :: 2]
    before = np.diff(Ranges.of(formulation, formulation.box(domain)).limits[:, quantities], axis=0)
    for _ in range(2):
        cutoff = found.objective + 1e-6 * abs(found.objective)
        domain = tightener.tighten(domain, quantities.tolist(), sdp.solve(domain).x, cutoff).domain
        assert contains(formulation, domain, found.point)
    after = np.diff(Ranges.of(formulation, formulation.box(domain)).limits[:, quantities], axis=0)
    assert np.median(after / before) < 0.5


def test_nothing_is_left_under_a_cutoff_below_the_bound():
    sdp = relaxation(pose(small_grid(1)))
    (domain,) = root_domains(sdp.model.formulation)
    root = sdp.solve(domain)
    assert Tightener(sdp).tighten(domain, [0, 1, 2], root.x, root.bound - 0.01 * abs(root.bound)).domain is None


@pytest.mark.parametrize("kinds", [("p", "q"), ("angle",)])
def test_each_family_of_cuts_alone_becomes_exact_as_its_ranges_shrink(kinds):
    """The error falls with the square of the widths, so a third of them leaves well under a third of it."""
    problem = pose(small_grid(1))
    sdp = relaxation(problem, 0.0)
    formulation, (root,) = sdp.model.formulation, root_domains(sdp.model.formulation)
    found, gaps = LocalSolver(problem).solve(root), []
    values = formulation.pairs.values(formulation.lift(found.point))
    for width in (0.03, 0.01):
        domain = root
        for quantity in np.concatenate([formulation.layout.w, *(getattr(formulation.pairs, k) for k in kinds)]):
            domain = domain.limited(int(quantity), values[quantity] - width, values[quantity] + width)
        gaps.append(1 - found.objective / sdp.solve(domain, tolerance=1e-7).bound)
    assert -1e-6 < gaps[1] < max(gaps[0] / 4, 1e-6) < (1 - found.objective / sdp.solve(root).bound) / 50


def test_limits_that_stand_for_none_leave_no_huge_coefficient():
    case = tables(0, "burning")
    case["gen"][0, [3, 4]] = 1e14, -1e14
    sdp = relaxation(pose(ropf.read_case(case)))
    program = sdp.program(root_domains(sdp.model.formulation)[0])
    assert np.abs(program.rows.data).max() < 1e4
    assert np.abs(program.row_upper[np.isfinite(program.row_upper)]).max() < 1e4


def test_a_solver_that_can_no_longer_take_a_step_is_replaced(monkeypatch):
    sdp = relaxation(pose(small_grid(1)))
    (domain,) = root_domains(sdp.model.formulation)
    first = sdp.solve(domain)
    monkeypatch.setattr(sdp.solver._solver._stepper, "step", lambda _: False)
    second = sdp.solve(domain)
    assert (second.status, second.bound) == ("optimal", first.bound)
