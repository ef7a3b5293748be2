"""Kernels over a run of Hermitian blocks. `ropf.conic.cones.hermitian` has the symbols.

Each takes a `Share`: one thread's blocks and scratch space. `t` holds each block's T row by row, and `lam`
the diagonal of its Λ.
"""

import math
from typing import NamedTuple

from ropf.arrays import Complexes, Floats, Ints
from ropf.conic.cones.dense import (
    cholesky,
    eigh,
    pack_spectrum,
    pack_times_adjoint,
    solve_lower_rows,
    times_adjoint,
    unpack,
    unpack_step,
)
from ropf.conic.cones.orthant import pull_into_range
from ropf.jit import bare_kernel, inner_kernel

# The step to the boundary is found to this relative precision; the solver stays further away than that.
_STEP_PRECISION = 0.004
_SMALLEST_STEP = 1e-12


class Share(NamedTuple):
    """One row (size, packed offset, diagonal offset) for each block, and scratch space."""

    blocks: Ints
    matrices: Complexes
    reals: Floats


@inner_kernel
def _load(flat: Complexes, a: Complexes, c: int) -> None:
    for i in range(c):
        for j in range(c):
            a[i, j] = flat[i * c + j]


@inner_kernel
def _load_adjoint(flat: Complexes, a: Complexes, c: int) -> None:
    for i in range(c):
        for j in range(c):
            a[j, i] = flat[i * c + j].conjugate()


@bare_kernel
def centre(share: Share, slack: Floats, mu: float, t: Complexes, lam: Floats) -> None:
    """Scale for S = slack and Z = μ S⁻¹. A block that is not positive definite is shifted, in `slack` too."""
    a, b = share.matrices[0], share.matrices[1]
    for k in range(len(share.blocks)):
        c, at, diagonal = share.blocks[k, 0], share.blocks[k, 1], share.blocks[k, 2]
        unpack(slack[at:], 1.0, a, c)
        if not cholesky(a, c):
            unpack(slack[at:], 1.0, a, c)
            eigh(a, b, share.reals, c)
            for i in range(c):
                share.reals[i] = max(abs(share.reals[i]), 1.0)
            pack_spectrum(b, share.reals, slack[at:], c)
            unpack(slack[at:], 1.0, a, c)
            cholesky(a, c)
        for i in range(c):
            for j in range(c):
                b[i, j] = 0.0
            b[i, i] = math.sqrt(math.sqrt(mu))
            lam[diagonal + i] = math.sqrt(mu)
        solve_lower_rows(a, b, c)
        for i in range(c):
            for j in range(c):
                t[at + i * c + j] = b[j, i].conjugate()


@bare_kernel
def congruence(share: Share, t: Complexes, adjoint: bool, source: Floats, out: Floats) -> None:
    """out = T X Tᴴ, or Tᴴ X T for the adjoint."""
    a, x, half = share.matrices[0], share.matrices[1], share.matrices[2]
    for k in range(len(share.blocks)):
        c, at = share.blocks[k, 0], share.blocks[k, 1]
        if adjoint:
            _load_adjoint(t[at:], a, c)
        else:
            _load(t[at:], a, c)
        unpack(source[at:], 1.0, x, c)
        times_adjoint(a, x, half, c)
        pack_times_adjoint(half, a, x, out[at:], c)


@bare_kernel
def longest_step(share: Share, lam: Floats, direction: Floats, step: float) -> float:
    """The largest α ≤ step with Λ + α D ⪰ 0. Most blocks pass one Cholesky test at the running minimum."""
    a = share.matrices[0]
    for k in range(len(share.blocks)):
        c, at, diagonal = share.blocks[k, 0], share.blocks[k, 1], share.blocks[k, 2]
        inside, outside, trial = 0.0, step, step
        while outside - inside > _STEP_PRECISION * outside + _SMALLEST_STEP:
            unpack_step(lam[diagonal:], direction[at:], trial, a, c)
            if cholesky(a, c):
                inside = trial
            else:
                outside = trial
            trial = 0.5 * (inside + outside)
        step = inside
    return step


@inner_kernel
def _add_divided(lam: Floats, change: Floats, out: Floats, c: int) -> None:
    """Add the X that solves Λ ∘ X = change."""
    p = 0
    for j in range(c):
        out[p] += change[p] / lam[j]
        p += 1
        for i in range(j + 1, c):
            factor = 2.0 / (lam[i] + lam[j])
            out[p] += factor * change[p]
            out[p + 1] += factor * change[p + 1]
            p += 2


@bare_kernel
def correct(share: Share, lam: Floats, mu: float, ds: Floats, dz: Floats) -> None:
    """Add to dz Mehrotra's change of target, the X that solves Λ ∘ X = μ I − dS ∘ dZ."""
    a, b, product = share.matrices[0], share.matrices[1], share.matrices[2]
    for k in range(len(share.blocks)):
        c, at, diagonal = share.blocks[k, 0], share.blocks[k, 1], share.blocks[k, 2]
        unpack(ds[at:], 1.0, a, c)
        unpack(dz[at:], 1.0, b, c)
        times_adjoint(a, b, product, c)
        p = at
        for j in range(c):
            dz[p] += (mu - product[j, j].real) / lam[diagonal + j]
            p += 1
            for i in range(j + 1, c):
                factor = 1.0 / (lam[diagonal + i] + lam[diagonal + j])
                dz[p] -= factor * (product[i, j].real + product[j, i].real)
                dz[p + 1] -= factor * (product[i, j].imag - product[j, i].imag)
                p += 2


@bare_kernel
def recentre(
    share: Share,
    lam: Floats,
    steps: tuple[float, float],
    limits: tuple[float, float],
    ds: Floats,
    dz: Floats,
    spare: Floats,
) -> None:
    """Add to dz Gondzio's change of target: pull the eigenvalues of the trial S ∘ Z between the limits."""
    a, b, product = share.matrices[0], share.matrices[1], share.matrices[2]
    for k in range(len(share.blocks)):
        c, at, diagonal = share.blocks[k, 0], share.blocks[k, 1], share.blocks[k, 2]
        unpack_step(lam[diagonal:], ds[at:], steps[0], a, c)
        unpack_step(lam[diagonal:], dz[at:], steps[1], b, c)
        times_adjoint(a, b, product, c)
        largest = 0.0
        for i in range(c):
            for j in range(c):
                a[i, j] = 0.5 * (product[i, j] + product[j, i].conjugate())
                b[i, j] = a[i, j]
            b[i, i] -= limits[0]
            largest = max(largest, a[i, i].real)
        if largest <= limits[1] and cholesky(b, c):
            continue
        eigh(a, b, share.reals, c)
        for i in range(c):
            share.reals[i] = pull_into_range(share.reals[i], limits[0], limits[1])
        pack_spectrum(b, share.reals, spare[at:], c)
        _add_divided(lam[diagonal:], spare[at:], dz[at:], c)


@bare_kernel
def advance(share: Share, t: Complexes, lam: Floats, steps: tuple[float, float], ds: Floats, dz: Floats) -> bool:
    """Take the steps and rescale: with Λ + α dS = L Lᴴ and Q Lᴴ (Λ + β dZ) L Qᴴ = Λ′², T′ = √Λ′ Q L⁻¹ T."""
    factor, z, upper = share.matrices[0], share.matrices[1], share.matrices[2]
    half, vectors, values = share.matrices[3], share.matrices[4], share.reals
    for k in range(len(share.blocks)):
        c, at, diagonal = share.blocks[k, 0], share.blocks[k, 1], share.blocks[k, 2]
        unpack_step(lam[diagonal:], ds[at:], steps[0], factor, c)
        unpack_step(lam[diagonal:], dz[at:], steps[1], z, c)
        if not cholesky(factor, c):
            return False
        for i in range(c):
            for j in range(c):
                upper[i, j] = factor[j, i].conjugate() if j >= i else 0.0j
        times_adjoint(upper, z, half, c)
        times_adjoint(half, upper, z, c)
        eigh(z, vectors, values, c)
        for i in range(c):
            for j in range(c):
                half[j, i] = t[at + i * c + j]
        solve_lower_rows(factor, half, c)
        times_adjoint(vectors, half, z, c)
        for i in range(c):
            if not values[i] > 0.0:
                return False
            lam[diagonal + i] = math.sqrt(values[i])
            root = math.sqrt(lam[diagonal + i])
            for j in range(c):
                t[at + i * c + j] = complex(root * z[i, j].real, root * z[i, j].imag)
    return True


@bare_kernel
def gram(share: Share, t: Complexes, out: Complexes) -> None:
    """out = Tᴴ T, column by column."""
    a, product = share.matrices[0], share.matrices[1]
    for k in range(len(share.blocks)):
        c, at = share.blocks[k, 0], share.blocks[k, 1]
        _load_adjoint(t[at:], a, c)
        times_adjoint(a, a, product, c)
        for j in range(c):
            for i in range(c):
                out[at + j * c + i] = product[i, j]
