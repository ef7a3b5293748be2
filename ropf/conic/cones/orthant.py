"""The nonnegative orthant, under Nesterov-Todd scaling.

A pair s, z > 0 is held as t = √(z/s) and λ = √(sz), so that t·s = λ and z = t·λ. A row that has left the
problem has t = λ = 0.
"""

import math

import numpy as np

from ropf.arrays import Bools, Floats
from ropf.jit import bare_kernel


@bare_kernel
def _longest_step(lam: Floats, direction: Floats, step: float) -> float:
    for i in range(len(lam)):
        if lam[i] + step * direction[i] < 0.0:
            step = -lam[i] / direction[i]
    return step


@bare_kernel
def _correct(lam: Floats, mu: float, ds: Floats, dz: Floats) -> None:
    for i in range(len(lam)):
        if lam[i] > 0.0:
            dz[i] += (mu - ds[i] * dz[i]) / lam[i]


@bare_kernel
def _recentre(lam: Floats, steps: tuple[float, float], limits: tuple[float, float], ds: Floats, dz: Floats) -> None:
    for i in range(len(lam)):
        if lam[i] > 0.0:
            product = (lam[i] + steps[0] * ds[i]) * (lam[i] + steps[1] * dz[i])
            # A very large product is only eased.
            dz[i] += max(min(max(product, limits[0]), limits[1]) - product, -limits[1]) / lam[i]


@bare_kernel
def _advance(t: Floats, lam: Floats, steps: tuple[float, float], ds: Floats, dz: Floats) -> bool:
    for i in range(len(lam)):
        if lam[i] > 0.0:
            s, z = lam[i] + steps[0] * ds[i], lam[i] + steps[1] * dz[i]
            if not (s > 0.0 and z > 0.0):
                return False
            t[i] *= math.sqrt(z / s)
            lam[i] = math.sqrt(s * z)
    return True


class Orthant:
    """The scaling of `size` linear inequalities."""

    def __init__(self, size: int) -> None:
        self.t = np.zeros(size)
        self.lam = np.zeros(size)
        self.hessian = np.zeros(size)

    def place(self, slack: Floats, dual: Floats, active: Bools) -> None:
        """Start the active rows from these positive values."""
        self.t[:] = self.lam[:] = 0.0
        self.t[active] = np.sqrt(dual[active] / slack[active])
        self.lam[active] = np.sqrt(dual[active] * slack[active])


class OrthantRun:
    """One thread's `rows`, with the operations of `HermitianRun`. Rows beyond the orthant's end are left alone."""

    def __init__(self, orthant: Orthant, rows: slice) -> None:
        self.rows, self._own = rows, slice(rows.start, min(rows.stop, len(orthant.t)))
        self._t, self._lam, self._hessian = orthant.t[rows], orthant.lam[rows], orthant.hessian[rows]

    def scale(self, source: Floats, out: Floats) -> None:
        np.multiply(self._t, source[self._own], out=out[self._own])

    unscale = scale

    def update_hessian(self) -> None:
        np.square(self._t, out=self._hessian)

    def longest_step(self, direction: Floats, step: float) -> float:
        return _longest_step(self._lam, direction[self._own], step)

    def correct(self, mu: float, ds: Floats, dz: Floats) -> None:
        _correct(self._lam, mu, ds[self._own], dz[self._own])

    def recentre(self, steps: tuple[float, float], limits: tuple[float, float], ds: Floats, dz: Floats) -> None:
        _recentre(self._lam, steps, limits, ds[self._own], dz[self._own])

    def advance(self, steps: tuple[float, float], ds: Floats, dz: Floats) -> bool:
        return _advance(self._t, self._lam, steps, ds[self._own], dz[self._own])
