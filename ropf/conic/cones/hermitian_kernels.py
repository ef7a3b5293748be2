"""Kernels over a run of batches. `ropf.conic.cones.hermitian` has the symbols, and `Batches` the layout.

`t` holds each T as a full matrix, and `lam` the diagonal of each Λ. Both are zero in the padding, and stay so.
"""

from ropf.arrays import Floats, Ints
from ropf.conic.cones.dense import (
    add_diagonal,
    cholesky,
    hermitian_product,
    identity,
    row_product,
    solve_lower,
    times_adjoint,
    unpack,
)
from ropf.conic.cones.spectrum import diagonalise, tridiagonalise
from ropf.conic.lanes.arithmetic import WIDTH, conj, every, pair, sqrt, where
from ropf.conic.lanes.memory import Square, Strip, at, square, strip, transposed
from ropf.jit import inner_kernel, plain_kernel

# The step to the boundary is found to this relative precision; the solver stays further away than that.
_STEP_PRECISION = 0.004
_SMALLEST_STEP = 1e-12
# A centrality corrector only aims, so it needs the eigenvalues to no more than this share of the lower limit.
_AIM = 0.01
# The floats in one entry of a full matrix.
_ENTRY = 2 * WIDTH


@plain_kernel
def invert_factors(table: Ints, scratch: Floats, packed: Floats, present: Floats, t: Floats, definite: Floats) -> None:
    """T = L⁻¹, where X = L Lᴴ. `definite` says by seat where that worked. `present` is 1, and 0 in the padding."""
    for k in range(len(table)):
        c, start, real = table[k, 0], table[k, 1], strip(at(present, table[k, 2]))
        a, inverse = square(at(scratch, 0), c), square(at(t, 2 * start), c)
        unpack(strip(at(packed, start)), 1.0, a, c)
        identity(inverse, c)
        for i in range(c):
            # A sum with 1 − real[i] may be reordered, which would round a small diagonal entry away.
            a[i, i] = pair(where(real[i] > 0.0, a[i, i].real, 1.0), 0.0 * real[i])
            inverse[i, i] *= real[i]
        strip(definite)[k] = cholesky(a, c)
        solve_lower(a, inverse, c)


@plain_kernel
def congruence(table: Ints, scratch: Floats, t: Floats, adjoint: bool, source: Floats, out: Floats) -> None:
    """out = T X Tᴴ, or for the adjoint Tᴴ X T, which is the conjugate of Tᵀ Xᵀ conj(T)."""
    sign = -1.0 if adjoint else 1.0
    for k in range(len(table)):
        c, start = table[k, 0], table[k, 1]
        a, x, half = square(at(t, 2 * start), c), square(at(scratch, 0), c), square(at(scratch, _ENTRY * c * c), c)
        unpack(strip(at(source, start)), 1.0, transposed(x) if adjoint else x, c)
        if adjoint:
            a = transposed(a)
        times_adjoint(a, x, half, c)
        packed, p = strip(at(out, start)), 0
        for j in range(c):
            for i in range(j, c):
                entry = row_product(half, i, a, j, c)
                packed[p] = entry.real
                p += 1
                if i > j:
                    packed[p] = sign * entry.imag
                    p += 1


@plain_kernel
def longest_step(table: Ints, scratch: Floats, lam: Floats, direction: Floats, step: float) -> float:
    """The largest α ≤ step with Λ + α D ⪰ 0. Most batches pass one Cholesky test at the running minimum."""
    for k in range(len(table)):
        c = table[k, 0]
        a = square(at(scratch, 0), c)
        inside, outside, trial = 0.0, step, step
        while outside - inside > _STEP_PRECISION * outside + _SMALLEST_STEP:
            unpack(strip(at(direction, table[k, 1])), trial, a, c)
            add_diagonal(strip(at(lam, table[k, 2])), 1.0, a, c)
            if every(cholesky(a, c) > 0.0):
                inside = trial
            else:
                outside = trial
            trial = 0.5 * (inside + outside)
        step = inside
    return step


@inner_kernel
def _add_divided(lam: Strip, change: Square, out: Strip, c: int) -> None:
    """Add the X for which Λ ∘ X is the Hermitian part of `change`."""
    p = 0
    for j in range(c):
        for i in range(j, c):
            entry = (change[i, j] + conj(change[j, i])) * where(lam[i] > 0.0, 1.0 / (lam[i] + lam[j]), 0.0)
            out[p] += entry.real
            p += 1
            if i > j:
                out[p] += entry.imag
                p += 1


@plain_kernel
def correct(table: Ints, scratch: Floats, lam: Floats, mu: float, ds: Floats, dz: Floats) -> None:
    """Add to dz Mehrotra's change of target, the X that solves Λ ∘ X = μ I − dS ∘ dZ."""
    for k in range(len(table)):
        c, start = table[k, 0], table[k, 1]
        size = _ENTRY * c * c
        a, b, product = square(at(scratch, 0), c), square(at(scratch, size), c), square(at(scratch, 2 * size), c)
        unpack(strip(at(ds, start)), -1.0, a, c)
        unpack(strip(at(dz, start)), 1.0, b, c)
        times_adjoint(a, b, product, c)
        for i in range(c):
            product[i, i] += mu
        _add_divided(strip(at(lam, table[k, 2])), product, strip(at(dz, start)), c)


@plain_kernel
def recentre(
    table: Ints,
    scratch: Floats,
    lam: Floats,
    steps: tuple[float, float],
    limits: tuple[float, float],
    ds: Floats,
    dz: Floats,
) -> None:
    """Add to dz Gondzio's change of target: pull the eigenvalues of the trial S ∘ Z between the limits."""
    low, high = limits
    for k in range(len(table)):
        c, start, diagonal = table[k, 0], table[k, 1], strip(at(lam, table[k, 2]))
        size = _ENTRY * c * c
        a, b, product = square(at(scratch, 0), c), square(at(scratch, size), c), square(at(scratch, 2 * size), c)
        values, beside = strip(at(scratch, 3 * size)), strip(at(scratch, 3 * size + WIDTH * c))
        unpack(strip(at(ds, start)), steps[0], a, c)
        add_diagonal(diagonal, 0.0, a, c)
        unpack(strip(at(dz, start)), steps[1], b, c)
        add_diagonal(diagonal, 0.0, b, c)
        times_adjoint(a, b, product, c)
        moderate = True
        for i in range(c):
            for j in range(c):
                a[i, j] = b[i, j] = 0.5 * (product[i, j] + conj(product[j, i]))
            b[i, i] += where(diagonal[i] > 0.0, -low, 1.0)
            moderate &= every(a[i, i].real < high)
        if moderate and every(cholesky(b, c) > 0.0):
            continue
        identity(b, c)
        tridiagonalise(a, b, values, beside, c)
        diagonalise(b, values, beside, _AIM * low, c)
        for i in range(c):
            value = values[i]
            # A very large product is only eased.
            pull = where(
                value < low, low - value, where(value > 2.0 * high, -high, where(value > high, high - value, 0.0))
            )
            for j in range(c):
                a[i, j] = pull * b[i, j]
        hermitian_product(transposed(a), transposed(b), transposed(product), c)
        _add_divided(diagonal, product, strip(at(dz, start)), c)


@plain_kernel
def advance(
    table: Ints, scratch: Floats, t: Floats, lam: Floats, steps: tuple[float, float], ds: Floats, dz: Floats
) -> bool:
    """Take the steps and rescale: with Λ + α dS = L Lᴴ and Q Lᴴ (Λ + β dZ) L Qᴴ = Λ′², T′ = √Λ′ Q L⁻¹ T."""
    for k in range(len(table)):
        c, start, diagonal = table[k, 0], table[k, 1], strip(at(lam, table[k, 2]))
        size, scaling = _ENTRY * c * c, square(at(t, 2 * start), c)
        factor, z, half = square(at(scratch, 0), c), square(at(scratch, size), c), square(at(scratch, 2 * size), c)
        values, beside = strip(at(scratch, 3 * size)), strip(at(scratch, 3 * size + WIDTH * c))
        unpack(strip(at(ds, start)), steps[0], factor, c)
        add_diagonal(diagonal, 1.0, factor, c)
        unpack(strip(at(dz, start)), steps[1], z, c)
        add_diagonal(diagonal, 0.0, z, c)
        if not every(cholesky(factor, c) > 0.0):
            return False
        solve_lower(factor, scaling, c)
        for i in range(c):
            factor[i, i] = pair(factor[i, i].real, 0.0)
            for j in range(i):
                factor[j, i] = conj(factor[i, j])
                factor[i, j] = pair(0.0, 0.0)
        times_adjoint(factor, z, half, c)
        hermitian_product(half, factor, z, c)
        tridiagonalise(z, scaling, values, beside, c)
        diagonalise(scaling, values, beside, 0.0, c)
        for i in range(c):
            if not every(where(diagonal[i] > 0.0, values[i], 1.0) > 0.0):
                return False
            diagonal[i] = where(diagonal[i] > 0.0, sqrt(values[i]), 0.0)
            root = sqrt(diagonal[i])
            for j in range(c):
                scaling[i, j] *= root
    return True


@plain_kernel
def gram(table: Ints, t: Floats, out: Floats) -> None:
    """out = Tᴴ T."""
    for k in range(len(table)):
        c, start = table[k, 0], 2 * table[k, 1]
        a = transposed(square(at(t, start), c))
        hermitian_product(a, a, transposed(square(at(out, start), c)), c)
