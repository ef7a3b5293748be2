"""No row, block, box or cut excludes a true operating point; and each cut excludes something."""

import numpy as np
import pytest

import ropf
from ropf.problem.domain import fix_controls, root_domains
from ropf.problem.formulation import Formulation
from ropf.problem.posing import pose
from ropf.problem.settings import Settings
from ropf.problem.verify import cost_of
from ropf.relaxation.cuts.branches import AngleCuts, CurrentCuts
from ropf.relaxation.cuts.injection import InjectionCuts
from ropf.relaxation.model.cliques import clique_tree
from ropf.relaxation.sdp import Sdp
from tests.conic.dense_forms import worst_violation
from tests.grids import grid
from tests.problem.points import fitted_case

ROUNDING = 1e-10


def with_all_cuts(problem):
    formulation = Formulation(problem)
    buses = formulation.layout.w
    return Sdp(formulation, Settings(), clique_tree(formulation, Settings(), buses), buses)


def variables_at(model, point):
    formulation, matrix, v = model.formulation, model.matrix, point.vm * np.exp(1j * point.va)
    x, product = model.lift.T @ formulation.lift(point), v[matrix.row] * v[matrix.column].conj()
    x[: matrix.count] = np.where(matrix.imaginary, product.imag, product.real)
    x[model.eta] = (1 - point.setting) * point.vm[formulation.problem.controls.bus] ** 2
    return x


def domain_around(formulation, point, random):
    """Some controls fixed, and some ranges narrowed, at times to the point itself."""
    layout, x, controls = formulation.layout, formulation.lift(point), np.arange(len(point.setting))
    root = root_domains(formulation)[int(x[layout.share[1:]].any())]
    fixed = controls[random.random(len(controls)) < 0.5]
    ranges = np.concatenate((layout.w, layout.pg, layout.qg, layout.share))
    below, above = random.choice([0, 1e-3, 0.05, 0.5, np.inf], (2, len(ranges)))
    domain = fix_controls(formulation, root, fixed, point.setting[fixed])
    return domain.narrowed(ranges, x[ranges] - below, x[ranges] + above)


def excess(rows, x):
    values = rows.matrix @ x
    return np.maximum(rows.lower - values, values - rows.upper).max()


def posed(seed, kind):
    flow_limit = "current" if kind == "current limits" else "mva"
    (case, point), variants = fitted_case(seed, flow_limit), []
    if kind == "open limits":
        case["gen"][1, [3, 4, 8, 9]] = np.inf, -np.inf, np.inf, -np.inf
        case["gen"][[2, 3], 3], case["bus"][::2, 12] = np.inf, 0
    elif kind == "plan":
        case["gen"][:, [8, 9]] += [150, -150]
        plan = (100 * point.pg - 0.1 * case["gen"][:, 8 + seed % 2]) / 0.9
        variants = [ropf.GenMoves(dict(enumerate(plan, 1))), ropf.MaxMoves(int((1 - point.setting).sum()))]
    return pose(ropf.read_case(case), variants, flow_limit=flow_limit), point


@pytest.mark.parametrize("kind", ["mva limits", "current limits", "open limits", "plan"])
@pytest.mark.parametrize("seed", range(12))
def test_a_true_point_satisfies_every_cut_and_constraint_of_any_domain_around_it(seed, kind):
    (problem, point), random = posed(seed, kind), np.random.default_rng(seed)
    sdp = with_all_cuts(problem)
    model, x = sdp.model, variables_at(sdp.model, point)
    for _ in range(6):
        program = sdp.program(domain_around(model.formulation, point, random))
        assert worst_violation(program, x) <= ROUNDING
        lower, upper = program.box()
        assert np.isfinite([lower, upper]).all()
        assert ((lower - ROUNDING <= x) & (x <= upper + ROUNDING)).all()
    assert program.cost @ x + program.offset == pytest.approx(cost_of(problem, point))


@pytest.mark.parametrize("kind", ["mva limits", "open limits", "plan"])
@pytest.mark.parametrize("seed", range(8))
def test_no_bound_of_a_domain_is_above_the_cost_of_a_true_point_in_it(seed, kind):
    """These domains have hardly any interior, so that the solver often stalls."""
    (problem, point), random = posed(seed, kind), np.random.default_rng(seed)
    sdp, cost = with_all_cuts(problem), cost_of(problem, point)
    found = sdp.solve(domain_around(sdp.model.formulation, point, random), time_limit=5)
    assert max(found.bound, *found.position_bounds[problem.controls.flat(point.setting)]) <= cost + ROUNDING * abs(cost)


@pytest.mark.parametrize(
    ("family", "feature"),
    [(InjectionCuts, "several_units"), (CurrentCuts, "flow_limits"), (AngleCuts, "angle_limits")],
)
def test_each_family_cuts_off_a_relaxed_solution_that_burns_power(family, feature):
    case = grid(0, feature, "burning")
    problem = pose(case)
    formulation = Formulation(problem)
    buses, (root,) = formulation.layout.w, root_domains(formulation)
    plain = Sdp(formulation, Settings(), clique_tree(formulation, Settings(), buses))
    assert plain.solve(root, time_limit=5).status == "optimal"
    assert excess(family(plain.model, buses).rows(formulation.box(root)), plain.last.x) > 1e-4
