"""The moments of a true point satisfy all that is asked of a star; and stars exclude what the relaxation allows."""

from dataclasses import replace

import numpy as np
import pytest

import ropf
from ropf.problem.domain import root_domains
from ropf.problem.posing import pose
from ropf.problem.verify import cost_of
from ropf.relaxation.cuts.separation import excess_at_ends
from ropf.relaxation.moments.algebra import algebra_of
from ropf.relaxation.moments.choice import choose_stars, seconds_of
from ropf.relaxation.moments.program import with_moments
from ropf.relaxation.moments.solving import strengthen
from ropf.relaxation.moments.stars import Surroundings
from tests.conic.dense_forms import pack, worst_violation
from tests.devices import fitted_problem, variables_at
from tests.relaxation.stiff import stiff_problem
from tests.relaxation.test_cuts import posed
from tests.relaxation.test_devices import relaxation
from tests.relaxation.test_ranges import with_pairs_around

KINDS = {
    "stiff": stiff_problem,
    "stiff, current limits": lambda seed: stiff_problem(seed, "current"),
    "stiff, no limits": lambda seed: stiff_problem(seed, "none"),
    "open limits": lambda seed: posed(seed, "open limits"),
    "plan": lambda seed: posed(2 * seed + 1, "plan"),
    "taps and banks": fitted_problem,
}


def draw(random, size):
    return random.normal(size=size) + 1j * random.normal(size=size)


def moments_of(z):
    y = np.array([z[a] * z[b] for a in range(len(z)) for b in range(a, len(z))])
    return np.concatenate(([1], pack(np.outer(z, z.conj())), pack(np.outer(y, y.conj()))))


def around_a_point(kind, seed):
    (problem, point), random = KINDS[kind](seed), np.random.default_rng(seed)
    sdp = relaxation(problem)
    formulation = sdp.model.formulation
    domain = with_pairs_around(formulation, point, random)
    around = Surroundings(formulation, formulation.box(domain))
    excess, size = random.random(len(formulation.ends.bus)), 3 + seed % 3
    stars = [star for bus in range(formulation.layout.buses) if (star := around.star(bus, size, excess))]
    return sdp, domain, point, around, stars


@pytest.mark.parametrize("size", [2, 3, 5])
def test_a_product_of_quadratics_is_linear_in_the_moments(size):
    random, algebra = np.random.default_rng(size), algebra_of(size)
    z, a, b, c, d = (draw(random, size) for _ in range(5))
    product = algebra.product(algebra.quadratic(a, b) + algebra.constant(2.0), algebra.quadratic(c, d))
    assert product @ moments_of(z) == pytest.approx(((a @ z) * np.conj(b @ z) + 2) * (c @ z) * np.conj(d @ z))
    assert algebra.moments(z) == pytest.approx(moments_of(z))
    assert (np.abs(moments_of(z)) <= algebra.reach(np.abs(z)) * (1 + 1e-12)).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_a_stars_coordinates_stay_within_their_limits_and_give_back_the_voltages(seed, kind):
    _, _, point, around, stars = around_a_point(kind, seed)
    formulation = around.formulation
    v = np.sqrt(formulation.lift(point)[: formulation.layout.nodes]) * np.exp(1j * point.va[formulation.layout.bus_of])
    assert stars
    for star in stars:
        z = star.coordinates @ v[star.nodes]
        assert star.size <= 3 + seed and (np.abs(z) <= star.largest + 1e-11).all()
        assert [row @ z for row in star.voltages.values()] == pytest.approx(v[list(star.voltages)], abs=1e-10)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(6))
def test_the_moments_of_a_true_point_satisfy_every_row_and_block(seed, kind, monkeypatch):
    monkeypatch.setattr("ropf.relaxation.moments.algebra.Algebra.start", lambda _, second: of_rank_one(second))
    sdp, domain, point, around, stars = around_a_point(kind, seed)
    plain, formulation = variables_at(sdp.model, domain, point), sdp.model.formulation
    program = replace(sdp.program(domain), start=plain)
    extended = with_moments(sdp.model, program, around, stars, formulation.lift(point))
    x, old = extended.start, program.rows.shape[0]
    # Each slack is in one equality, and takes up what it can of it.
    slacks = len(plain) + np.flatnonzero(np.isfinite(extended.lower[len(plain) :]))
    entries = extended.rows[:, slacks].tocoo()
    missing = (extended.row_lower - extended.rows @ x)[entries.row]
    x[slacks[entries.col]] = np.clip(missing / entries.data, -1, 1)
    values, (lower, upper) = (extended.rows @ x)[old:], extended.box()
    assert np.maximum(extended.row_lower[old:] - values, values - extended.row_upper[old:]).max() <= 1e-9
    assert worst_violation(extended, x) <= max(worst_violation(program, plain), 1e-9)
    assert ((lower - 1e-9 <= x) & (x <= upper + 1e-9)).all()


def of_rank_one(second):
    return moments_of(second[:, 0] / np.sqrt(second[0, 0].real))[1:]


@pytest.mark.parametrize("kind", KINDS)
def test_the_bound_with_moments_is_below_the_cost_of_a_true_point(kind):
    sdp, domain, point, _, _ = around_a_point(kind, 7)
    formulation, x = sdp.model.formulation, sdp.solve(domain).x
    found = strengthen(sdp, domain, x, excess_at_ends(formulation, x) + 1e-3, 0.4, tolerance=1e-4)
    cost = cost_of(formulation.problem, point)
    assert found.seconds > 0 and -np.inf < found.bound <= cost + 1e-9 * abs(cost)


@pytest.mark.parametrize(("name", "published"), [("case3_lmbd__api", 11242), ("case24_ieee_rts__sad", 76918)])
def test_moments_close_most_of_the_gap_that_cuts_leave(name, published):
    sdp = relaxation(pose(ropf.read_case(f"pglib_opf_{name}"), [ropf.FixedShunts()]))
    (root,), formulation = root_domains(sdp.model.formulation), sdp.model.formulation
    plain = sdp.solve(root)
    found = strengthen(sdp, root, plain.x, excess_at_ends(formulation, plain.x), 2.0, tolerance=1e-5)
    assert 0.3 * plain.bound + 0.7 * published < found.bound < published + 0.5


def test_stars_keep_to_their_seconds_and_begin_where_the_excess_is():
    formulation = relaxation(pose(ropf.read_case("case118"))).model.formulation
    around = Surroundings(formulation, formulation.box(root_domains(formulation)[0]))
    excess = 1.0 + 99 * (formulation.ends.bus == 48)
    few, many = (choose_stars(around, formulation.layout.w, excess, seconds) for seconds in (0.5, 30.0))
    assert few[0].centre == many[0].centre == 48
    assert 0.4 < seconds_of(few) <= 0.5 and len(many) > 100 and many[0].size > few[0].size
