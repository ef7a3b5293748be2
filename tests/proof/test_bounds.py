"""For any multipliers and any region, the proof from the point stays below every feasible point."""

from dataclasses import replace

import numpy as np
import pytest

import ropf
from ropf.local.solver import Guess, LocalSolver
from ropf.problem.domain import fix_setting, root_domains
from ropf.problem.formulation import Formulation
from ropf.problem.posing import pose
from ropf.problem.verify import cost_of
from ropf.proof import certificate
from ropf.proof.multipliers import PricedPoint
from ropf.proof.plans import for_direction
from ropf.proof.prover import Prover
from tests.conic.dense_forms import worst_violation
from tests.devices import fitted_problem
from tests.grids import FEATURES, grid
from tests.relaxation.test_devices import KINDS, domain_around

pytestmark = pytest.mark.filterwarnings("ignore::ropf.CaseWarning")
# A local solution misses its rows by 1e-7, and may cost that much less than the optimum.
SLIP = 1e-6


def disturbed(point, random, noise):
    """Each multiplier is off by this share of itself and of the largest, and each voltage by a tenth of it."""

    def off(values):
        return values + noise * random.normal(size=len(values)) * (np.abs(values) + 0.01 * np.abs(point.rows).max())

    v = point.v * np.exp(0.1 * noise * (random.normal(size=(len(point.v), 2)) @ [1, 1j]))
    x = point.x * (1 + 0.1 * noise * random.normal(size=len(point.x)))
    return PricedPoint(x, v, off(point.rows), off(point.cones), off(point.angles))


def multi_start(problem, random, count=8):
    """The formulation, and the converged solutions from random voltages."""
    solver = LocalSolver(problem, "newton")
    formulation, buses = solver.formulation, problem.network.buses
    domain = fix_setting(formulation, root_domains(formulation)[0], problem.controls.initial)
    found = [solver.solve(domain)]
    for _ in range(count):
        vm, va = random.uniform(np.maximum(buses.vmin, 0.5), buses.vmax), random.normal(0, 0.3, len(buses))
        found.append(solver.solve(domain, Guess(vm, va, PricedPoint.of(formulation, found[0].iterate).x)))
    return formulation, domain, [each for each in found if each.point and each.iterate.converged]


def two_optima(seed):
    """Bukhsh and others' five buses, with seeded loads. A plain start ends 14% above the optimum."""
    pd, qd = np.array([[0, 130, 130, 65, 0], [0, 20, 20, 10, 0]]) * np.random.default_rng(seed).uniform(0.98, 1.02, 5)
    lines = [(1, 2, 0.04, 0.09, 0), (1, 3, 0.05, 0.1, 0), (2, 4, 0.55, 0.9, 0.45), (3, 5, 0.55, 0.9, 0.45)]
    lines += [(4, 5, 0.06, 0.1, 0), (2, 3, 0.07, 0.09, 0)]
    case = {
        "baseMVA": 100.0,
        "bus": [[k + 1, (3, 1, 1, 1, 2)[k], pd[k], qd[k], 0, 0, 1, 1, 0, 345, 1, 1.05, 0.95] for k in range(5)],
        "gen": [[bus, 0, 0, 1800, -30, 1, 100, 1, 5000, 0, *[0] * 11] for bus in (1, 5)],
        "branch": [[*line, 0, 0, 0, 0, 0, 1, -360, 360] for line in lines],
        "gencost": [[2, 0, 0, 2, price, 0] for price in (4, 1)],
    }
    return ropf.read_case({key: np.array(value, dtype=float) for key, value in case.items()})


@pytest.mark.parametrize("seed", range(4))
def test_the_multipliers_of_a_poor_local_optimum_never_prove_more_than_the_best_one(seed):
    random = np.random.default_rng(seed)
    formulation, domain, found = multi_start(pose(two_optima(seed), []), random, 25)
    best, worst = (extreme(found, key=lambda each: each.objective) for extreme in (min, max))
    assert worst.objective > 1.05 * best.objective
    for each in (best, worst):
        point = PricedPoint.of(formulation, each.iterate)
        for noise in (0.0, 1e-6, 1e-3, 0.1):
            for region in (None, np.flatnonzero(random.random(5) < 0.6)):
                priced, allowance = disturbed(point, random, noise), 10 ** random.uniform(-6, 0) * best.objective
                proof = Prover(formulation).prove(formulation, domain, priced, allowance, region=region)
                assert proof.bound <= best.objective * (1 + SLIP)
                assert region is not None or np.isfinite(proof.bound)


@pytest.mark.parametrize("feature", [name for name in FEATURES if name != "weak"])
def test_no_multipliers_and_no_region_prove_more_than_multi_start_finds(feature):
    random = np.random.default_rng(len(feature))
    formulation, domain, found = multi_start(pose(grid(len(feature), feature), [ropf.FixedShunts()]), random, 2)
    best, prover = min(found, key=lambda each: each.objective), Prover(formulation)
    point, size = PricedPoint.of(formulation, best.iterate), abs(best.objective)
    for noise in (0.0, 1e-6, 1e-3, 1.0):
        region = np.flatnonzero(random.random(formulation.layout.buses) < random.random())
        proof = prover.prove(formulation, domain, disturbed(point, random, noise), 1e-4 * size, region=region)
        assert proof.bound <= best.objective + SLIP * size
    if feature != "burning":
        assert prover.prove(formulation, domain, point, 1e-4 * size).bound >= best.objective - 1e-4 * size


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(6))
def test_a_true_point_satisfies_every_row_that_any_other_point_gives(seed, kind, monkeypatch):
    """With taps, banks, links and budgets. Unlike a bound, a row cannot hide its fault behind another's slack."""
    (problem, true), random = fitted_problem(seed, kind, ["cost", "losses"][seed % 2]), np.random.default_rng(seed)
    formulation, programs, certify = Formulation(problem), [], certificate.certify
    layout, lifted, prover = formulation.layout, formulation.lift(true), Prover(formulation)
    v = np.sqrt(lifted[: layout.nodes]) * np.exp(1j * true.va[layout.bus_of])
    monkeypatch.setattr(certificate, "certify", lambda *given: programs.append(given[0]) or certify(*given))
    counts = len(formulation.rows), len(formulation.cones), len(formulation.angles.lower)
    for noise in (0.0, 0.01, 0.3):
        domain = domain_around(formulation, true, random)
        if seed % 3 == 0:
            domain = fix_setting(formulation, domain, true.setting)
        point = disturbed(PricedPoint(lifted, v, *(100 * random.normal(size=n) for n in counts)), random, noise)
        proof = prover.prove(formulation, domain, point, 1.0, region=layout.w)
        assert -np.inf < proof.bound <= cost_of(problem, true)
        entries = prover._wide[1]
        first, second = entries.factor.vertices(entries.filled)
        x = np.concatenate((lifted, (v[first] * v[second].conj()).real, (v[first] * v[second].conj()).imag))
        program, rounding = programs[-1], 1e-12 * (1 + abs(programs[-1].rows.copy()) @ np.abs(x))
        eased = replace(program, row_lower=program.row_lower - rounding, row_upper=program.row_upper + rounding)
        assert worst_violation(eased, x) <= 1e-9


def priced(name, *variants, **choices):
    solver = LocalSolver(pose(ropf.read_case(name), variants, **choices), "newton")
    formulation = solver.formulation
    domain = fix_setting(formulation, root_domains(formulation)[-1], formulation.problem.controls.initial)
    found = solver.solve(domain)
    return formulation, domain, PricedPoint.of(formulation, found.iterate), found.objective


def test_one_factorisation_proves_a_grid_whose_relaxation_is_exact():
    formulation, domain, point, _ = priced("case14", ropf.FixedShunts())
    proof = Prover(formulation).prove(formulation, domain, point, 0.8)
    # MATPOWER's optimum.
    assert 8081.5251 * (1 - 1e-6) < proof.bound < 8081.5251 and not len(proof.negative) and not len(proof.region)


@pytest.mark.parametrize(("name", "optimum"), [("case118", 129660.696), ("case300", 719725.107)])
def test_a_region_around_the_negative_pivots_proves_more_than_the_plain_relaxation(name, optimum):
    formulation, domain, point, _ = priced(name, ropf.FixedShunts())
    proof = Prover(formulation).prove(formulation, domain, point, 1e-4 * optimum)
    plain = ropf.bound(ropf.read_case(name), ropf.FixedShunts(), cuts="none", threads=1).lower_bound
    assert max(plain, optimum * (1 - 1e-5)) < proof.bound < optimum
    assert 0 < len(proof.negative) < len(proof.region) <= formulation.layout.buses / 2


@pytest.mark.parametrize("name", ["case57", "case300"])
def test_taps_in_fixed_positions_cost_the_proof_nothing(name):
    formulation, domain, point, objective = priced(name, tap_range=(0.9, 1.1, 17), taps=True)
    assert len(formulation.layout.inner) > 10
    assert 0 < 1 - Prover(formulation).prove(formulation, domain, point, 1e-4 * objective).bound / objective < 2e-5


def test_a_proof_that_is_stopped_before_its_repair_has_no_bound():
    formulation, domain, point, objective = priced("case118", ropf.FixedShunts())
    assert Prover(formulation).prove(formulation, domain, point, 1e-4 * objective, stop=lambda: True).bound == -np.inf


@pytest.mark.parametrize("objective", ["cost", "losses"])
@pytest.mark.parametrize("level", [0.9, 1.1])
def test_the_multipliers_of_one_direction_of_a_plan_close_the_other(objective, level):
    network = ropf.read_case("case30")
    network = replace(network, generators=replace(network.generators, pg=level * network.generators.pg))
    problem = pose(network, [ropf.FixedShunts(), ropf.GenMoves("case")], objective=objective, flow_limit="none")
    solver = LocalSolver(problem, "newton")
    formulation, roots = solver.formulation, root_domains(solver.formulation)
    found, other = solver.solve(roots[level < 1]), roots[level > 1]
    point = for_direction(formulation, other, PricedPoint.of(formulation, found.iterate))
    assert (point.x[formulation.layout.share] > formulation.box(other).upper[formulation.layout.share]).any()
    bound = Prover(formulation).prove(formulation, other, point, 1e-4 * found.objective).bound
    assert bound >= found.objective * (1 - 1e-4)
