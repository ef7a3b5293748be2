"""Dense kernels for one small complex matrix, held in the top left c × c corner of a square scratch array."""

import math

import numpy as np

from ropf.arrays import Complexes, Floats
from ropf.conic.blas import CONJUGATE, LOWER, NO, VECTORS, zgemm, zheev
from ropf.jit import bare_kernel, inner_kernel

# From these sizes on, a library call costs less than it saves.
_GEMM_FROM = 7
_LAPACK_FROM = 10
# An off-diagonal entry this small beside its diagonal entries is rounding error.
_NEGLIGIBLE_SQUARED = 1e-31
_MAX_SWEEPS = 30


def scratch(size: int) -> tuple[Complexes, Floats]:
    """Five matrices and a real vector: what one thread needs for blocks up to this size."""
    side = max(size, 2)
    return np.zeros((5, side, side), dtype=np.complex128), np.zeros(4 * side + 1)


@bare_kernel
def unpack(packed: Floats, factor: float, a: Complexes, c: int) -> None:
    """a = factor × the packed Hermitian matrix."""
    p = 0
    for j in range(c):
        a[j, j] = factor * packed[p]
        p += 1
        for i in range(j + 1, c):
            real, imaginary = factor * packed[p], factor * packed[p + 1]
            a[i, j] = complex(real, imaginary)
            a[j, i] = complex(real, -imaginary)
            p += 2


@bare_kernel
def unpack_step(diagonal: Floats, packed: Floats, step: float, a: Complexes, c: int) -> None:
    """a = diag(diagonal) + step × the packed Hermitian matrix."""
    unpack(packed, step, a, c)
    for i in range(c):
        a[i, i] += diagonal[i]


@bare_kernel
def times_adjoint(a: Complexes, b: Complexes, out: Complexes, c: int) -> None:
    """out = a bᴴ."""
    if c >= _GEMM_FROM:
        side = a.shape[1]
        zgemm((CONJUGATE, NO, c, c, c, 1.0 + 0.0j, b, side, a, side, 0.0j, out, side))
        return
    for i in range(c):
        for j in range(c):
            total = 0.0j
            for k in range(c):
                total += a[i, k] * b[j, k].conjugate()
            out[i, j] = total


@bare_kernel
def pack_times_adjoint(a: Complexes, b: Complexes, spare: Complexes, packed: Floats, c: int) -> None:
    """packed = a bᴴ, for a product that is Hermitian."""
    if c >= _GEMM_FROM:
        times_adjoint(a, b, spare, c)
    p = 0
    for j in range(c):
        for i in range(j, c):
            if c >= _GEMM_FROM:
                total = spare[i, j]
            else:
                total = 0.0j
                for k in range(c):
                    total += a[i, k] * b[j, k].conjugate()
            packed[p] = total.real
            p += 1
            if i > j:
                packed[p] = total.imag
                p += 1


@bare_kernel
def cholesky(a: Complexes, c: int) -> bool:
    """Overwrite the lower triangle with L, where a = L Lᴴ. False if a is not positive definite."""
    for j in range(c):
        pivot = a[j, j].real
        for k in range(j):
            pivot -= a[j, k].real ** 2 + a[j, k].imag ** 2
        if not pivot > 0.0:
            return False
        root = math.sqrt(pivot)
        a[j, j] = root
        inverse = 1.0 / root
        for i in range(j + 1, c):
            total = a[i, j]
            for k in range(j):
                total -= a[i, k] * a[j, k].conjugate()
            a[i, j] = complex(total.real * inverse, total.imag * inverse)
    return True


@bare_kernel
def solve_lower_rows(factor: Complexes, b: Complexes, c: int) -> None:
    """Replace each row r of b with L⁻¹ r conjugated, so that b becomes (L⁻¹ bᵀ)ᴴ."""
    for r in range(c):
        for i in range(c):
            total = b[r, i].conjugate()
            for k in range(i):
                total -= factor[i, k].conjugate() * b[r, k]
            inverse = 1.0 / factor[i, i].real
            b[r, i] = complex(total.real * inverse, total.imag * inverse)


@bare_kernel
def eigh(a: Complexes, vectors: Complexes, values: Floats, c: int) -> None:
    """Diagonalise a Hermitian matrix: vectors · a · vectorsᴴ = diag(values). Destroys a."""
    if c < _LAPACK_FROM:
        _jacobi(a, vectors, values, c)
        return
    # Fortran sees the transpose, whose eigenvectors are the conjugates: exactly the rows wanted here.
    for i in range(c):
        for j in range(c):
            vectors[i, j] = a[i, j]
    side = a.shape[1]
    zheev((VECTORS, LOWER, c, vectors, side, values, a, side * side, values[c:], 0))


@inner_kernel
def _jacobi(a: Complexes, vectors: Complexes, values: Floats, c: int) -> None:
    for i in range(c):
        values[i] = a[i, i].real
        for j in range(i):
            a[j, i] = a[i, j].conjugate()
            vectors[i, j] = 0.0
            vectors[j, i] = 0.0
        vectors[i, i] = 1.0
    for _ in range(_MAX_SWEEPS):
        rotated = False
        for q in range(c):
            for p in range(q):
                entry = a[p, q]
                size = entry.real**2 + entry.imag**2
                if size <= _NEGLIGIBLE_SQUARED * abs(values[p] * values[q]):
                    continue
                rotated = True
                half = 0.5 * (values[q] - values[p])
                ratio = 1.0 / (half + math.copysign(math.sqrt(half * half + size), half))
                shift = ratio * size
                cosine = 1.0 / math.sqrt(1.0 + ratio * shift)
                sine = complex(entry.real * ratio * cosine, entry.imag * ratio * cosine)
                values[p] -= shift
                values[q] += shift
                a[p, q] = 0.0
                a[q, p] = 0.0
                for k in range(c):
                    vectors[p, k], vectors[q, k] = _rotate(vectors[p, k], vectors[q, k], cosine, sine)
                    if k != p and k != q:
                        first, second = _rotate(a[p, k], a[q, k], cosine, sine)
                        a[p, k], a[k, p] = first, first.conjugate()
                        a[q, k], a[k, q] = second, second.conjugate()
        if not rotated:
            return


@inner_kernel
def _rotate(x: complex, y: complex, cosine: float, sine: complex) -> tuple[complex, complex]:
    return (
        complex(cosine * x.real, cosine * x.imag) - sine * y,
        complex(cosine * y.real, cosine * y.imag) + sine.conjugate() * x,
    )


@bare_kernel
def pack_spectrum(vectors: Complexes, values: Floats, packed: Floats, c: int) -> None:
    """packed = vectorsᴴ · diag(values) · vectors."""
    for p in range(c * c):
        packed[p] = 0.0
    for k in range(c):
        if values[k] == 0.0:
            continue
        p = 0
        for j in range(c):
            right = values[k] * vectors[k, j]
            packed[p] += (vectors[k, j].conjugate() * right).real
            p += 1
            for i in range(j + 1, c):
                term = vectors[k, i].conjugate() * right
                packed[p] += term.real
                packed[p + 1] += term.imag
                p += 2
