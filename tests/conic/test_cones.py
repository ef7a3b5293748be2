"""The cones' kernels against dense formulas, on batches that are full, padded and half empty."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, solve_sylvester

from ropf.conic.cones.batches import Batches
from ropf.conic.cones.orthant import Orthant, OrthantRun
from ropf.conic.cones.product import ProductCone
from ropf.conic.team import Team
from tests.conic.dense_forms import definite, full_entries, hermitian, pack_all, spread_full, square, unpack

SIZES = np.array([3, 1, 14, 2, 6, 7, 9, 10, *[4] * 12, 3, 3, 2, 5, 2, 2, 1, 2, 1])
BATCHES = Batches(SIZES)
STEPS, LIMITS = (0.7, 0.4), (0.8, 1.5)


def close(actual, expected):
    assert_allclose(actual, expected, rtol=1e-10, atol=1e-10)


@pytest.fixture(params=[1, 2], ids=["one thread", "two threads"])
def cone(request):
    """A cone at a point off the central path."""
    random, cone = np.random.default_rng(1), ProductCone(0, BATCHES, Team(request.param))
    cone.blocks.t[:] = spread_full(BATCHES, [square(random, c) for c in SIZES])
    cone.blocks.lam[:] = random.uniform(0.7, 1.6, len(BATCHES.present)) * BATCHES.present
    return cone


def vector(matrices):
    return BATCHES.spread(pack_all(matrices))


def matrices(packed):
    """The blocks of a vector, whose padding must be zero."""
    assert not np.delete(packed, BATCHES.position).any()
    return unpack(packed[BATCHES.position], SIZES)


def full(flat):
    return [flat[entries] + 1j * flat[entries + 8] for entries in full_entries(BATCHES)]


def factors(cone):
    """Copies of each block's T and Λ."""
    cone.point(lam := np.zeros(BATCHES.length))
    return list(zip(full(cone.blocks.t), matrices(lam), strict=True))


def pairs(cone):
    """Each block's S and Z."""
    return [(np.linalg.inv(t) @ lam @ np.linalg.inv(t).conj().T, t.conj().T @ lam @ t) for t, lam in factors(cone)]


def directions(seed):
    random = np.random.default_rng(seed)
    return [0.2 * hermitian(random, c) / c**0.5 for c in SIZES]


def jordan(a, b):
    return (a @ b + b @ a) / 2


def pull(products):
    return np.maximum(np.clip(products, *LIMITS) - products, -LIMITS[1])


def test_eight_blocks_of_one_size_lie_entry_by_entry():
    assert np.array_equal(Batches(np.full(8, 3)).position, np.arange(72).reshape(9, 8).T.ravel())


def test_centring_keeps_a_definite_slack_and_inverts_it(cone):
    slacks = [definite(np.random.default_rng(k), c) for k, c in enumerate(SIZES)]
    cone.blocks.centre(vector(slacks), 0.3)
    for (s, z), slack in zip(pairs(cone), slacks, strict=True):
        close(s, slack)
        close(z, 0.3 * np.linalg.inv(slack))


def test_centring_moves_the_indefinite_slacks_inside_and_no_others(cone):
    slacks = [(-1) ** k * definite(np.random.default_rng(k), c) for k, c in enumerate(SIZES)]
    cone.blocks.centre(packed := vector(slacks), 2.0)
    for k, ((s, _), mended) in enumerate(zip(pairs(cone), matrices(packed), strict=True)):
        close(s, mended)
        values = np.linalg.eigvalsh(slacks[k])
        close(np.linalg.eigvalsh(mended), np.sort(np.maximum(-values, 1.0)) if k % 2 else values)


def test_only_chosen_slacks_near_the_boundary_move_inwards(cone):
    correlations = [0.999 if k % 3 else 0.4 for k in range(len(SIZES))]
    slacks = [share + (1 - share) * np.eye(c) for share, c in zip(correlations, SIZES, strict=True)]
    chosen = np.arange(len(SIZES)) % 2 == 0
    cone.blocks.move_inwards(packed := vector(slacks), chosen, 0.5)
    for k, moved in enumerate(matrices(packed)):
        values = np.linalg.eigvalsh(slacks[k])
        close(np.linalg.eigvalsh(moved), np.maximum(values, 1.0) if chosen[k] and k % 3 else values)


def test_scaling_is_a_congruence_and_the_hessian_its_gram_matrix(cone):
    x, out, t = directions(2), np.zeros(BATCHES.length), full(cone.blocks.t)
    cone.each(lambda run: run.scale(vector(x), out))
    close(out, vector([a @ b @ a.conj().T for a, b in zip(t, x, strict=True)]))
    cone.each(lambda run: run.unscale(vector(x), out))
    close(out, vector([a.conj().T @ b @ a for a, b in zip(t, x, strict=True)]))
    cone.each(lambda run: run.update_hessian())
    close(cone.blocks.hessian, spread_full(BATCHES, grams := [a.conj().T @ a for a in t]))
    cone.hessian_size(out)
    close(out, vector([(1 + 1j) * np.outer(v.diagonal().real, v.diagonal().real) for v in grams]))


def test_the_longest_step_ends_just_inside_the_boundary(cone):
    x = directions(3)
    exact = -1 / min(
        np.linalg.eigvals(np.linalg.solve(lam, d)).real.min() for (_, lam), d in zip(factors(cone), x, strict=True)
    )
    assert 0.99 * exact <= min(cone.each(lambda run: run.longest_step(vector(x), 100.0))) <= exact
    assert min(cone.each(lambda run: run.longest_step(vector(x), 0.5 * exact))) == 0.5 * exact


def test_mehrotras_correction_solves_its_lyapunov_equation(cone):
    ds, dz = directions(4), directions(5)
    packed = vector(dz)
    cone.each(lambda run: run.correct(0.2, vector(ds), packed))
    for (_, lam), s, z, new in zip(factors(cone), ds, dz, matrices(packed), strict=True):
        close(jordan(lam, new - z), 0.2 * np.eye(len(lam)) - jordan(s, z))


def test_gondzios_correction_pulls_the_eigenvalues_between_the_limits_within_its_aim(cone):
    ds, dz = directions(4), directions(5)
    packed = vector(dz)
    cone.each(lambda run: run.recentre(STEPS, LIMITS, vector(ds), packed))
    for (_, lam), s, z, new in zip(factors(cone), ds, dz, matrices(packed), strict=True):
        values, vectors = np.linalg.eigh(jordan(lam + STEPS[0] * s, lam + STEPS[1] * z))
        exact = solve_sylvester(lam / 2, lam / 2, (vectors * pull(values)) @ vectors.conj().T)
        assert_allclose(new - z, exact, atol=0.01 * LIMITS[0] / lam.diagonal().real.min())


def split_directions(seed):
    """Directions that leave zeros beside the diagonal, in other places in each block."""
    random = np.random.default_rng(seed)
    return [0.1 * block_diag(hermitian(random, k % c), hermitian(random, c - k % c)) for k, c in enumerate(SIZES)]


@pytest.mark.parametrize("size", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize("make", [directions, split_directions, lambda _: [np.zeros((c, c)) for c in SIZES]])
@pytest.mark.parametrize("centred", [False, True])
def test_advancing_gives_the_scaling_of_the_new_pair(cone, make, size, centred):
    cone.blocks.lam[:] = size * (BATCHES.present if centred else cone.blocks.lam)
    ds, dz, before = make(6), make(7), factors(cone)
    assert all(cone.each(lambda run: run.advance(STEPS, size * vector(ds), size * vector(dz))))
    for (t, lam), s, z, (new_s, new_z) in zip(before, ds, dz, pairs(cone), strict=True):
        close(t @ new_s @ t.conj().T / size, lam / size + STEPS[0] * s)
        close(new_z / size, t.conj().T @ (lam / size + STEPS[1] * z) @ t)
    assert np.array_equal(cone.blocks.t, spread_full(BATCHES, full(cone.blocks.t)))


@pytest.mark.parametrize("steps", [(50.0, 0.1), (0.1, 50.0), (0.1, np.nan)])
def test_a_step_out_of_the_cone_is_refused(cone, steps):
    assert not all(cone.each(lambda run: run.advance(steps, vector(directions(6)), vector(directions(7)))))


def test_the_orthant_follows_the_scalar_formulas_and_skips_masked_rows():
    random, orthant = np.random.default_rng(8), Orthant(40)
    (s, z), (ds, dz) = random.uniform(0.5, 2, (2, 40)), random.uniform(-0.5, 0.5, (2, 40))
    active = np.arange(40) % 5 > 0
    ds, dz, lam, t = ds * active, dz * active, np.sqrt(s * z), np.sqrt(z / s)
    orthant.place(s, z, active)
    run = OrthantRun(orthant, slice(0, 40))
    close(run.longest_step(ds, 1e3), (-lam[ds < 0] / ds[ds < 0]).min())
    run.correct(0.2, ds, changed := dz.copy())
    close(changed - dz, active * (0.2 - ds * dz) / lam)
    run.recentre(STEPS, LIMITS, ds, changed := dz.copy())
    close(changed - dz, active * pull((lam + STEPS[0] * ds) * (lam + STEPS[1] * dz)) / lam)
    assert run.advance(STEPS, ds, dz)
    close(orthant.lam[active] / orthant.t[active], (s + STEPS[0] * ds / t)[active])
    close(orthant.lam * orthant.t, active * (z + STEPS[1] * dz * t))
    assert not run.advance((100.0, 0.0), ds, dz)
