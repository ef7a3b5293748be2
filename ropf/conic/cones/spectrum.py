"""The eigenvalues of eight Hermitian matrices at once: Householder's reduction, then QR steps in lockstep.

The shifts are explicit, because an implicit one is lost at a zero beside the diagonal, and each lane has its zeros
elsewhere. Trailing rows that are zero never mix with the others, so a smaller matrix can be padded with them.
"""

from ropf.conic.lanes.arithmetic import conj, every, pair, splat, sqrt, where, with_sign
from ropf.conic.lanes.memory import Square, Strip
from ropf.jit import inner_kernel

_ROUNDOFF_SQUARED = 2.0**-106
# A squared length below this counts as zero, so that its own square does not underflow.
_TINY = 1e-140
# Two or three steps find an eigenvalue. The limit is for numbers that are not finite.
_MAX_STEPS = 30


@inner_kernel
def tridiagonalise(a: Square, b: Square, diagonal: Strip, beside: Strip, c: int) -> None:
    """Find a unitary G for which G a Gᴴ is real and tridiagonal, and replace b by G b. Destroys a.

    Step k is I − γ u uᴴ. It keeps u in column k of a, and in row k the w with G a Gᴴ = a − w uᴴ − u wᴴ.
    """
    for k in range(c - 1):
        size = splat(0.0)
        for i in range(k + 1, c):
            size += (a[i, k] * conj(a[i, k])).real
        head = a[k + 1, k]
        beside[k] = image = with_sign(sqrt(size), -head.real)
        a[k + 1, k] = head - image
        divisor = size - image * head
        gamma = conj(divisor) * where(size > _TINY, 1.0 / (divisor * conj(divisor)).real, 0.0)
        along = pair(0.0, 0.0)
        for i in range(k + 1, c):
            total = pair(0.0, 0.0)
            for j in range(k + 1, c):
                total += a[i, j] * a[j, k]
            a[k, i] = total = conj(gamma) * total
            along += conj(a[i, k]) * total
        half = 0.5 * (gamma * along).real
        for i in range(k + 1, c):
            u = a[i, k]
            a[k, i] = w = a[k, i] - half * u
            for j in range(k + 1, i + 1):
                entry = a[i, j] - w * conj(a[j, k]) - u * conj(a[k, j])
                a[j, i] = conj(entry)
                a[i, j] = entry
        for j in range(c):
            total = pair(0.0, 0.0)
            for i in range(k + 1, c):
                total += conj(a[i, k]) * b[i, j]
            total *= gamma
            for i in range(k + 1, c):
                b[i, j] -= a[i, k] * total
    for k in range(c):
        diagonal[k] = a[k, k].real


@inner_kernel
def diagonalise(b: Square, diagonal: Strip, beside: Strip, negligible: float, c: int) -> None:
    """Turn `diagonal` into the eigenvalues of a tridiagonal matrix, and apply the same rotations to the rows of b.

    An entry beside the diagonal is dropped once it is below `negligible`, or is rounding error.
    """
    floor = diagonal[c - 1] * diagonal[c - 1]
    for k in range(c - 1):
        floor += diagonal[k] * diagonal[k] + beside[k] * beside[k]
    floor = _ROUNDOFF_SQUARED * floor + (negligible * negligible + _TINY)
    for last in range(c - 1, 0, -1):
        for _ in range(_MAX_STEPS):
            corner = beside[last - 1] * beside[last - 1]
            if every(corner < floor):
                break
            half = 0.5 * (diagonal[last - 1] - diagonal[last])
            shift = diagonal[last] - corner / (half + with_sign(sqrt(half * half + corner + _TINY), half))
            pivot, cosine, sine = diagonal[0] - shift, splat(1.0), splat(0.0)
            for i in range(last):
                below = where(beside[i] * beside[i] < floor, 0.0, beside[i])
                size = pivot * pivot + below * below
                length = sqrt(size)
                if i > 0:
                    beside[i - 1] = sine * length
                right, kept, following = cosine * below, cosine * pivot, diagonal[i + 1] - shift
                inverse = 1.0 / length
                cosine, sine = where(size > _TINY, pivot * inverse, 1.0), where(size > _TINY, below * inverse, 0.0)
                pivot = cosine * following - sine * right
                diagonal[i] = kept + sine * (cosine * right + sine * following) + shift
                for j in range(c):
                    x, y = b[i, j], b[i + 1, j]
                    b[i, j] = cosine * x + sine * y
                    b[i + 1, j] = cosine * y - sine * x
            beside[last - 1] = sine * pivot
            diagonal[last] = cosine * pivot + shift
