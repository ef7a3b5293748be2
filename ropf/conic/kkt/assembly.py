"""Kernels that add elements and children's updates to a front.

`columns[j] + i` is where entry (i, j) of the front lives in the store. Indices are unsigned in the inner
loops, which spares numba's check for negative ones.
"""

from typing import TYPE_CHECKING

from ropf.arrays import Complexes, Floats, Ints
from ropf.jit import bare_kernel

if TYPE_CHECKING:
    from builtins import int as unsigned
else:
    from numba import uint64 as unsigned

_VECTOR_RUN = 16


@bare_kernel
def add_outer(store: Floats, columns: Ints, place: Ints, value: Floats, p: Ints, q: Ints, weight: float) -> None:
    """Add the lower triangle of weight × a bᵀ, where a and b are the sparse rows p[0]:p[1] and q[0]:q[1]."""
    for b in range(q[0], q[1]):
        factor = weight * value[b]
        for a in range(p[0], p[1]):
            if place[a] >= place[b]:
                store[unsigned(columns[place[b]] + place[a])] += factor * value[a]


@bare_kernel
def add_general_block(
    store: Floats, columns: Ints, row_start: Ints, place: Ints, value: Floats, v: Complexes, c: int
) -> None:
    """Add Fᵀ K F, where F maps variables to the packed block and K is the matrix of dS ↦ V dS V."""
    q = 0
    for j in range(c):
        for entry in range(2 * (c - j) - 1):
            i = j + (entry + 1) // 2
            unit = 0.5 + 0.0j if entry == 0 else (1.0 + 0.0j if entry % 2 == 1 else 1.0j)
            if row_start[q] < row_start[q + 1]:
                p = 0
                for n in range(c):
                    for m in range(n, c):
                        image = unit * v[i * c + m] * v[j * c + n].conjugate()
                        image += v[j * c + m] * (unit * v[i * c + n]).conjugate()
                        for part in range(1 if m == n else 2):
                            weight = image.real if m == n else 2.0 * (image.imag if part else image.real)
                            add_outer(store, columns, place, value, row_start[p:], row_start[q:], weight)
                            p += 1
            q += 1


@bare_kernel
def add_contiguous_block(store: Floats, columns: Ints, place: Ints, v: Complexes, c: int) -> None:
    """Add K itself, for a block whose columns are runs of the front's rows.

    With u = V[m,i] conj(V[n,j]) and w = V[m,j] conj(V[n,i]), entry (m, n) of V dS V is u + w for a unit change
    of Re S[i,j], and i(u − w) for one of Im S[i,j].
    """
    for j in range(c):
        head = place[j * (2 * c - j)]
        vj = v[j * c :]
        for n in range(j, c):
            at = columns[head] + place[n * (2 * c - n)]
            right = vj[n].conjugate()
            store[unsigned(at)] += (vj[n] * right).real
            right += right
            for m in range(n + 1, c):
                u = vj[unsigned(m)] * right
                store[unsigned(at + 2 * (m - n) - 1)] += u.real
                store[unsigned(at + 2 * (m - n))] += u.imag
        for i in range(j + 1, c):
            vi = v[i * c :]
            real, imaginary = columns[head + 2 * (i - j) - 1], columns[head + 2 * (i - j)]
            for n in range(j, c):
                row = place[n * (2 * c - n)]
                a, b = (vj[n] + vj[n]).conjugate(), (vi[n] + vi[n]).conjugate()
                if n > j:
                    u = vi[n] * a
                    store[unsigned(real + row)] += u.real
                    store[unsigned(imaginary + row)] -= u.imag
                for m in range(n + 1 if n > j else i, c):
                    u, w = vi[unsigned(m)] * a, vj[unsigned(m)] * b
                    at = row + 2 * (m - n) - 1
                    store[unsigned(real + at)] += u.real + w.real
                    store[unsigned(real + at + 1)] += u.imag + w.imag
                    if m > i or n > j:
                        store[unsigned(imaginary + at)] += w.imag - u.imag
                    store[unsigned(imaginary + at + 1)] += u.real - w.real


@bare_kernel
def extend_add(store: Floats, columns: Ints, place: Ints, update: int) -> None:
    """Add a child's update, whose rows are the front's rows `place`. Long runs of rows are added as vectors."""
    m = len(place)
    run = m
    while run > 0 and place[run - 1] - place[m - 1] == run - m:
        run -= 1
    for j in range(m):
        target, source = columns[place[j]], update + j * m
        tail = max(run, j) if m - max(run, j) >= _VECTOR_RUN else m
        if tail < m:
            into, out_of = store[target + place[tail] :], store[source + tail :]
            for i in range(m - tail):
                into[i] += out_of[i]
        for i in range(j, tail):
            store[unsigned(target + place[unsigned(i)])] += store[unsigned(source + i)]
