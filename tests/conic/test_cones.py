"""The cones' kernels against dense formulas, at sizes on both sides of the switches to BLAS and LAPACK."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_sylvester

from ropf.conic.cones import dense
from ropf.conic.cones.hermitian import HermitianCone
from ropf.conic.cones.orthant import Orthant
from ropf.conic.team import Team
from tests.conic.dense_forms import definite, hermitian, pack, pack_all, square, unpack

SIZES = np.array([1, 2, 3, 6, 7, 9, 10, 14])
every_size = pytest.mark.parametrize("c", SIZES.tolist())
STEPS, LIMITS = (0.7, 0.4), (0.8, 1.5)


def close(actual, expected):
    assert_allclose(actual, expected, rtol=1e-10, atol=1e-10)


def cornered(*matrices):
    """Scratch space that is larger than these matrices, which fill its first corners."""
    c = len(matrices[0])
    space, reals = dense.scratch(c + 2)
    space[:] = np.nan
    space[: len(matrices), :c, :c] = matrices
    return space, reals


@every_size
def test_unpacking_scales_and_shifts(c):
    matrix, diagonal = hermitian(np.random.default_rng(c), c), np.arange(1.0, c + 1)
    space, _ = cornered(matrix)
    dense.unpack_step(diagonal, pack(matrix), 0.3, space[1], c)
    close(space[1, :c, :c], np.diag(diagonal) + 0.3 * matrix)


@every_size
def test_products_equal_numpys(c):
    random = np.random.default_rng(c)
    a, b, middle, packed = square(random, c), square(random, c), hermitian(random, c), np.zeros(c * c)
    space, _ = cornered(a, b, a @ middle)
    dense.times_adjoint(space[0], space[1], space[3], c)
    close(space[3, :c, :c], a @ b.conj().T)
    dense.pack_times_adjoint(space[2], space[0], space[3], packed, c)
    close(packed, pack(a @ middle @ a.conj().T))


@every_size
def test_cholesky_and_its_solve_equal_numpys(c):
    random = np.random.default_rng(c)
    a, b = definite(random, c), square(random, c)
    space, _ = cornered(a, b, a - 1.001 * np.linalg.eigvalsh(a)[0] * np.eye(c))
    assert dense.cholesky(space[0], c)
    close(np.tril(space[0, :c, :c]), np.linalg.cholesky(a))
    dense.solve_lower_rows(space[0], space[1], c)
    close(space[1, :c, :c], np.linalg.solve(np.linalg.cholesky(a), b.T).conj().T)
    assert not dense.cholesky(space[2], c)


@every_size
def test_the_spectrum_equals_numpys_and_rebuilds_the_matrix(c):
    a, packed = hermitian(np.random.default_rng(c), c), np.zeros(c * c)
    space, values = cornered(a)
    dense.eigh(space[0], space[1], values, c)
    close(np.sort(values[:c]), np.linalg.eigvalsh(a))
    dense.pack_spectrum(space[1], values, packed, c)
    close(packed, pack(a))


@pytest.fixture(params=[1, 2], ids=["one thread", "two threads"])
def cone(request):
    """A cone at a point off the central path."""
    random, cone = np.random.default_rng(1), HermitianCone(SIZES, Team(request.param))
    cone.t[:] = np.concatenate([square(random, c).ravel() for c in SIZES])
    cone.lam[:] = random.uniform(0.7, 1.6, SIZES.sum())
    return cone


def factors(cone):
    """Copies of each block's T and Λ."""
    t, lam = np.split(cone.t.copy(), np.cumsum(SIZES**2)), np.split(cone.lam.copy(), np.cumsum(SIZES))
    return [(t[k].reshape(c, c), np.diag(lam[k])) for k, c in enumerate(SIZES)]


def pairs(cone):
    """Each block's S and Z."""
    return [(np.linalg.inv(t) @ lam @ np.linalg.inv(t).conj().T, t.conj().T @ lam @ t) for t, lam in factors(cone)]


def directions(seed):
    random = np.random.default_rng(seed)
    return [0.4 * hermitian(random, c) / c**0.5 for c in SIZES]


def jordan(a, b):
    return (a @ b + b @ a) / 2


def pull(products):
    return np.maximum(np.clip(products, *LIMITS) - products, -LIMITS[1])


def test_centring_keeps_a_definite_slack_and_inverts_it(cone):
    slacks = [definite(np.random.default_rng(c), c) for c in SIZES]
    cone.centre(pack_all(slacks), 0.3)
    for (s, z), slack in zip(pairs(cone), slacks, strict=True):
        close(s, slack)
        close(z, 0.3 * np.linalg.inv(slack))


def test_centring_moves_an_indefinite_slack_inside(cone):
    slack = -pack_all([definite(np.random.default_rng(c), c) for c in SIZES])
    cone.centre(slack, 2.0)
    for (s, _), mended in zip(pairs(cone), unpack(slack, SIZES), strict=True):
        assert np.linalg.eigvalsh(mended)[0] > 0
        close(s, mended)


def test_scaling_is_a_congruence_and_the_hessian_its_gram_matrix(cone):
    x, out = directions(2), np.zeros(len(cone.t))
    t = [t for t, _ in factors(cone)]
    cone.scale(pack_all(x), out)
    close(out, pack_all([a @ b @ a.conj().T for a, b in zip(t, x, strict=True)]))
    cone.unscale(pack_all(x), out)
    close(out, pack_all([a.conj().T @ b @ a for a, b in zip(t, x, strict=True)]))
    cone.update_hessian()
    close(cone.hessian, np.concatenate([(a.conj().T @ a).ravel("F") for a in t]))


def test_the_longest_step_ends_just_inside_the_boundary(cone):
    x = directions(3)
    exact = -1 / min(
        np.linalg.eigvals(np.linalg.solve(lam, d)).real.min() for (_, lam), d in zip(factors(cone), x, strict=True)
    )
    assert 0.99 * exact <= cone.longest_step(pack_all(x), 100.0) <= exact
    assert cone.longest_step(pack_all(x), 0.5 * exact) == 0.5 * exact


def test_mehrotras_correction_solves_its_lyapunov_equation(cone):
    ds, dz = directions(4), directions(5)
    cone.correct(0.2, pack_all(ds), packed := pack_all(dz))
    for (_, lam), s, z, new in zip(factors(cone), ds, dz, unpack(packed, SIZES), strict=True):
        close(jordan(lam, new - z), 0.2 * np.eye(len(lam)) - jordan(s, z))


def test_gondzios_correction_pulls_the_eigenvalues_between_the_limits(cone):
    ds, dz = directions(4), directions(5)
    cone.recentre(STEPS, LIMITS, pack_all(ds), packed := pack_all(dz))
    for (_, lam), s, z, new in zip(factors(cone), ds, dz, unpack(packed, SIZES), strict=True):
        values, vectors = np.linalg.eigh(jordan(lam + STEPS[0] * s, lam + STEPS[1] * z))
        half = lam.astype(complex) / 2
        close(new - z, solve_sylvester(half, half, (vectors * pull(values)) @ vectors.conj().T))


def test_advancing_gives_the_scaling_of_the_new_pair(cone):
    ds, dz, before = directions(6), directions(7), factors(cone)
    assert cone.advance(STEPS, pack_all(ds), pack_all(dz))
    for (t, lam), s, z, (new_s, new_z) in zip(before, ds, dz, pairs(cone), strict=True):
        close(t @ new_s @ t.conj().T, lam + STEPS[0] * s)
        close(new_z, t.conj().T @ (lam + STEPS[1] * z) @ t)


@pytest.mark.parametrize("steps", [(50.0, 0.1), (0.1, 50.0)])
def test_a_step_out_of_the_cone_is_refused(cone, steps):
    assert not cone.advance(steps, pack_all(directions(6)), pack_all(directions(7)))


def test_the_orthant_follows_the_scalar_formulas_and_skips_masked_rows():
    random, orthant = np.random.default_rng(8), Orthant(40)
    (s, z), (ds, dz) = random.uniform(0.5, 2, (2, 40)), random.uniform(-0.5, 0.5, (2, 40))
    active = np.arange(40) % 5 > 0
    ds, dz, lam, t = ds * active, dz * active, np.sqrt(s * z), np.sqrt(z / s)
    orthant.place(s, z, active)
    close(orthant.longest_step(ds, 1e3), (-lam[ds < 0] / ds[ds < 0]).min())
    orthant.correct(0.2, ds, changed := dz.copy())
    close(changed - dz, active * (0.2 - ds * dz) / lam)
    orthant.recentre(STEPS, LIMITS, ds, changed := dz.copy())
    close(changed - dz, active * pull((lam + STEPS[0] * ds) * (lam + STEPS[1] * dz)) / lam)
    assert orthant.advance(STEPS, ds, dz)
    close(orthant.lam[active] / orthant.t[active], (s + STEPS[0] * ds / t)[active])
    close(orthant.lam * orthant.t, active * (z + STEPS[1] * dz * t))
    assert not orthant.advance((100.0, 0.0), ds, dz)
