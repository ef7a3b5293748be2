"""Dense kernels for eight complex c × c matrices at once, one in each lane."""

from ropf.conic.lanes.arithmetic import Lanes, conj, pair, splat, sqrt, where
from ropf.conic.lanes.memory import Square, Strip
from ropf.jit import inner_kernel


@inner_kernel
def unpack(packed: Strip, factor: float, a: Square, c: int) -> None:
    """a = factor × the packed Hermitian matrix."""
    p = 0
    for j in range(c):
        a[j, j] = pair(factor * packed[p], 0.0)
        p += 1
        for i in range(j + 1, c):
            entry = factor * pair(packed[p], packed[p + 1])
            a[i, j] = entry
            a[j, i] = conj(entry)
            p += 2


@inner_kernel
def add_diagonal(diagonal: Strip, padding: float, a: Square, c: int) -> None:
    """a += diag(diagonal), with `padding` in place of its zeros."""
    for i in range(c):
        a[i, i] += where(diagonal[i] > 0.0, diagonal[i], padding)


@inner_kernel
def row_product(a: Square, i: int, b: Square, j: int, count: int) -> Lanes:
    """Σ a[i, k]·conj(b[j, k]) over the first `count` columns."""
    total = pair(0.0, 0.0)
    for k in range(count):
        total += a[i, k] * conj(b[j, k])
    return total


@inner_kernel
def times_adjoint(a: Square, b: Square, out: Square, c: int) -> None:
    """out = a bᴴ."""
    for i in range(c):
        for j in range(c):
            out[i, j] = row_product(a, i, b, j, c)


@inner_kernel
def hermitian_product(a: Square, b: Square, out: Square, c: int) -> None:
    """out = a bᴴ, for a product that is Hermitian."""
    for i in range(c):
        for j in range(i + 1):
            entry = row_product(a, i, b, j, c)
            out[j, i] = conj(entry)
            out[i, j] = entry


@inner_kernel
def cholesky(a: Square, c: int) -> Lanes:
    """Overwrite the lower triangle with L, where a = L Lᴴ. Gives 1 where a is positive definite, and 0 elsewhere.

    The imaginary part of each diagonal entry holds the inverse of its real part.
    """
    definite = splat(1.0)
    for j in range(c):
        pivot = a[j, j].real - row_product(a, j, a, j, j).real
        definite = where(pivot > 0.0, definite, 0.0)
        root = sqrt(pivot)
        inverse = 1.0 / root
        a[j, j] = pair(root, inverse)
        for i in range(j + 1, c):
            a[i, j] = (a[i, j] - row_product(a, i, a, j, j)) * inverse
    return definite


@inner_kernel
def solve_lower(factor: Square, b: Square, c: int) -> None:
    """b = L⁻¹ b, for the L of `cholesky`."""
    for i in range(c):
        for j in range(c):
            total = b[i, j]
            for k in range(i):
                total -= factor[i, k] * b[k, j]
            b[i, j] = total * factor[i, i].imag


@inner_kernel
def identity(a: Square, c: int) -> None:
    for i in range(c):
        for j in range(c):
            a[i, j] = pair(1.0 if i == j else 0.0, 0.0)
