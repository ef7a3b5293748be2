"""With tap changers and banks too, no row, block, box, cut or bound excludes a true operating point."""

import numpy as np
import pytest

import ropf
from ropf.problem.domain import confine, fix_setting, root_domains
from ropf.problem.formulation import Formulation
from ropf.problem.posing import pose
from ropf.problem.settings import Settings
from ropf.problem.verify import cost_of, violations
from ropf.relaxation.model.cliques import clique_tree
from ropf.relaxation.sdp import Sdp
from tests.conic.dense_forms import worst_violation
from tests.devices import fitted_problem, frozen, position_costs, small_grid, variables_at

ROUNDING = 1e-9
KINDS = ["mva", "current", "moves", "shunts", "plan"]


def relaxation(problem, cut_share=1.0):
    formulation = Formulation(problem)
    buses = formulation.layout.w[: int(cut_share * formulation.layout.buses)]
    return Sdp(formulation, Settings(), clique_tree(formulation, Settings(), buses), buses)


def domain_around(formulation, point, random):
    layout, controls, x = formulation.layout, formulation.problem.controls, formulation.lift(point)
    below, above = random.choice([0, 1, 2, 99], (2, len(controls)))
    first, last = np.maximum(point.setting - below, 0), np.minimum(point.setting + above, controls.count - 1)
    domain = confine(formulation, root_domains(formulation)[0], np.arange(len(controls)), first, last)
    ranges = np.concatenate((layout.w, layout.pg, layout.qg))
    below, above = random.choice([0, 1e-3, 0.05, np.inf], (2, len(ranges)))
    return domain.narrowed(ranges, x[ranges] - below, x[ranges] + above)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(8))
def test_a_true_point_satisfies_the_verifier_and_every_row_of_any_domain_around_it(seed, kind):
    (problem, point), random = fitted_problem(seed, kind, ["cost", "losses"][seed % 2]), np.random.default_rng(seed)
    assert violations(problem, point) == []
    sdp = relaxation(problem, [1.0, 0.4][seed // 4])
    formulation, patterns = sdp.model.formulation, set()
    rows, lifted = formulation.rows, formulation.lift(point)
    assert (np.maximum(rows.lower - rows.matrix @ lifted, rows.matrix @ lifted - rows.upper) <= ROUNDING).all()
    for _ in range(5):
        domain = domain_around(formulation, point, random)
        program, x = sdp.program(domain), variables_at(sdp.model, domain, point)
        assert worst_violation(program, x) <= ROUNDING
        lower, upper = program.box()
        assert np.isfinite([lower, upper]).all()
        assert ((lower - ROUNDING <= x) & (x <= upper + ROUNDING)).all()
        assert sdp.model.lifted(x, domain) == pytest.approx(lifted, abs=ROUNDING)
        patterns.add((program.rows.indices.tobytes(), program.blocks.matrix.indices.tobytes()))
    assert len(patterns) == 1
    assert program.cost @ x + program.offset == pytest.approx(cost_of(problem, point))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_no_bound_of_a_position_is_above_the_cost_of_a_true_point_in_it(seed, kind):
    (problem, point), random = fitted_problem(seed, kind), np.random.default_rng(seed)
    sdp, cost = relaxation(problem), cost_of(problem, point)
    found = sdp.solve(domain_around(sdp.model.formulation, point, random), time_limit=5)
    assert max(found.bound, *found.position_bounds[problem.controls.flat(point.setting)]) <= cost + ROUNDING * abs(cost)


@pytest.mark.parametrize(("seed", "variants"), [(2, [ropf.MaxMoves(1)]), (1, [ropf.MaxMoves(1)])])
def test_the_bounds_of_positions_rise_above_the_root_and_stay_below_enumeration(seed, variants):
    network = small_grid(seed)
    problem = pose(network, variants, taps=True)
    sdp, controls = relaxation(problem, 0), problem.controls
    found, least = sdp.solve(root_domains(sdp.model.formulation)[0]), np.full(len(controls.owner), np.inf)
    for positions, cost in position_costs(network).items():
        if problem.allows(setting := problem.setting(np.array(positions[:2]), np.array(positions[2:]))):
            np.minimum.at(least, controls.flat(setting), cost)
    assert (found.position_bounds <= least * (1 + 1e-8)).all()
    assert found.position_bounds[problem.stepped[controls.owner]].max() > found.bound + 1e-2


@pytest.mark.parametrize("seed", range(3))
def test_rounding_proves_no_setting_infeasible(seed):
    network = small_grid(seed)
    problem, costs = pose(network, taps=True), position_costs(network)
    sdp = relaxation(problem, seed % 2)
    for taps in np.ndindex(3, 3):
        setting = problem.setting(np.array([1, 1]), np.array(taps))
        fixed = fix_setting(sdp.model.formulation, root_domains(sdp.model.formulation)[0], setting)
        assert sdp.solve(fixed).bound <= costs[(1, 1, *taps)] * (1 + 1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_with_every_device_fixed_the_bound_is_that_of_the_grid_without_devices(seed):
    network = small_grid(seed, "burning")
    problem = pose(network, taps=True)
    sdp, plain = relaxation(problem), relaxation(pose(frozen(network, *problem.positions(np.array([2, 0, 1, 2])))))
    fixed = fix_setting(sdp.model.formulation, root_domains(sdp.model.formulation)[0], [2, 0, 1, 2])
    assert sdp.solve(fixed).bound == pytest.approx(
        plain.solve(root_domains(plain.model.formulation)[0]).bound, rel=2e-5
    )


@pytest.mark.parametrize(("case", "expected"), [("case14", 259.49), ("case57", 1260.83), ("case118", 4250.76)])
def test_the_root_bound_with_a_tap_range_is_that_of_an_independent_prototype(case, expected):
    choices = {"tap_range": (0.9, 1.1, 0.0125), "objective": "generation", "flow_limit": "none"}
    found = ropf.bound(ropf.read_case(case), ropf.FixedShunts(), cuts="none", threads=1, **choices)
    assert found.lower_bound == pytest.approx(expected, abs=0.01)


def test_banks_that_cancel_prove_nothing_infeasible():
    case = {
        "baseMVA": 100.0,
        "bus": [[1, 3, 10, 0, 0, 0, 1, 1, 0, 1, 1, 1.1, 0.9]],
        "gen": [[1, 0, 0, 0, 0, 1, 100, 1, 50, 0]],
        "branch": [],
    }
    rows = [
        {"kind": "shunt", "at": 1, "low": min(b, 0), "high": max(b, 0), "step": abs(b), "now": b} for b in (10, 20, -30)
    ]
    found = ropf.bound(ropf.read_case(case), ropf.FixedShunts(), devices=rows, objective="generation")
    assert found.lower_bound == pytest.approx(10, rel=1e-5)


@pytest.mark.parametrize("offset", [1e-16, 1e-8, 2e-6, 1e-4])
def test_a_tap_with_next_to_no_range_proves_nothing_infeasible(offset):
    network, ratio = ropf.read_case("case14"), 0.932 + offset
    row = {"kind": "tap", "at": 10, "low": ratio, "high": ratio, "step": 0.01}
    found = ropf.bound(network, ropf.MaxMoves(0), devices=[row], cuts="none")
    # MATPOWER's runopf gives 8081.53.
    assert found.lower_bound == pytest.approx(8081.53, rel=1e-5)
