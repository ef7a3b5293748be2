"""Many small quadratic programs at once, by Mehrotra's interior-point method. Each is

    minimise  g·z + ½·z·H·z + Σ max(A·z − b, 0)    over 0 ≤ z ≤ 1,

which always has a solution. The first axis of every array counts the programs. With s for the terms of the sum and
t = s − A·z + b, the complementary pairs are t and y, s and 1 − y, z and its lower price, 1 − z and its upper price.
"""

import numpy as np

from ropf.arrays import Floats

_ITERATIONS = 40
# The mean complementarity at which a program is solved. Objectives are of the order of 1.
_SOLVED = 1e-11
_TO_BOUNDARY = 0.995


def solve_penalised(h: Floats, g: Floats, a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """The solutions z, and the rows' multipliers y, which lie between 0 and 1."""
    rows, size = a.shape[1:]
    z = np.full(g.shape, 0.5)
    excess = times(a, z) - b
    spread = np.abs(a).sum(axis=2).max(axis=1, initial=0.0)[:, None] + np.abs(g).max(axis=1)[:, None] + 1e-6
    s = np.maximum(excess, 0.0) + spread
    y = s / (2 * s - excess)
    primal = np.hstack((s - excess, s, z, z))
    dual = np.hstack((y, (s - excess) / (2 * s - excess), np.tile(spread, 2 * size)))
    going = np.arange(len(g))
    for _ in range(_ITERATIONS):
        if not (is_open := (primal[going] * dual[going]).mean(axis=1) > _SOLVED).all():
            going, h, g, a = going[is_open], h[is_open], g[is_open], a[is_open]
        if not len(going):
            break
        primal[going], dual[going] = _Newton(h, g, a, primal[going], dual[going]).advanced()
    return primal[:, 2 * rows : 2 * rows + size], dual[:, :rows]


def times(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray((matrices @ vectors[..., None])[..., 0])


class _Newton:
    """The equations of one iteration, reduced to z."""

    def __init__(self, h: Floats, g: Floats, a: Floats, primal: Floats, dual: Floats) -> None:
        rows, size = a.shape[1:]
        self._a, self._transposed, self._primal, self._dual = a, a.transpose(0, 2, 1), primal, dual
        self._parts = t, s, low, high = (
            *(np.s_[:, :rows], np.s_[:, rows : 2 * rows]),
            *(np.s_[:, 2 * rows : 2 * rows + size], np.s_[:, 2 * rows + size :]),
        )
        self._ratio = ratio = primal / dual
        self._weight = 1 / (ratio[t] + ratio[s])
        self._residual = g + times(h, primal[low]) + times(self._transposed, dual[t]) - dual[low] + dual[high]
        self._matrix = h + (self._transposed * self._weight[:, None, :]) @ a
        diagonal = np.einsum("kii->ki", self._matrix)
        # Levers with one effect leave the matrix singular but for rounding.
        diagonal += 1e-13 * diagonal + 1 / ratio[low] + 1 / ratio[high]

    def advanced(self) -> tuple[Floats, Floats]:
        primal, dual = self._primal, self._dual
        gap = (primal * dual).mean(axis=1, keepdims=True)
        d_primal, d_dual, length = self._direction(-primal)
        reached = ((primal + length * d_primal) * (dual + length * d_dual)).mean(axis=1, keepdims=True)
        target = gap * (reached / gap) ** 3 - length * d_primal * d_dual
        d_primal, d_dual, length = self._direction(target / dual - primal)
        return primal + _TO_BOUNDARY * length * d_primal, dual + _TO_BOUNDARY * length * d_dual

    def _direction(self, wanted: Floats) -> tuple[Floats, Floats, Floats]:
        """With d_primal + ratio·d_dual = wanted, and the longest step up to 1 that stays positive."""
        (t, s, low, high), ratio = self._parts, self._ratio
        shift, pull = wanted[s] - wanted[t], wanted[low] / ratio[low] - wanted[high] / ratio[high]
        right = times(self._transposed, self._weight * shift) + pull - self._residual
        dz: Floats = np.linalg.solve(self._matrix, right[..., None])[..., 0].astype(float)
        dy = self._weight * (times(self._a, dz) - shift)
        d_primal = np.hstack((wanted[t] - ratio[t] * dy, wanted[s] + ratio[s] * dy, dz, -dz))
        d_dual = np.hstack((dy, -dy, (wanted[low] - dz) / ratio[low], (wanted[high] + dz) / ratio[high]))
        fastest = np.minimum(d_primal / self._primal, d_dual / self._dual).min(axis=1, keepdims=True)
        return d_primal, d_dual, 1 / np.maximum(-fastest, 1.0)
