"""The change to the Hessian that makes a Newton step lead downhill.

Among the angles, and among the magnitudes, the Hessian is close to a Laplacian: a sum of w·(y_i − y_j)² over the
branches, with w = −H_ij. A branch has w < 0 where losses pay, as they do where reactive power is in surplus. One
shift δI that outweighs the worst of those branches damps all other directions too, and the iterates then creep for
hundreds of steps. So each such term is dropped by itself, and a shift has only to make up for what is left.
"""

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.local.newton.kkt import Kkt

_FIRST_SHIFT, _MOST_SHIFT = 1e-6, 1e10
_GROWTH, _DECAY = 8.0, 3.0


class Convexifier:
    """Variables with the same positive number in `kinds` are alike, as all angles are. `shift` is the δ in use."""

    def __init__(self, kkt: Kkt, hessian: tuple[Ints, Ints], kinds: Ints) -> None:
        rows, columns = hessian
        self._kkt = kkt
        self._links = np.flatnonzero((rows != columns) & (kinds[rows] == kinds[columns]) & (kinds[rows] > 0))
        self._ends = np.concatenate((rows[self._links], columns[self._links]))
        self._lone = np.flatnonzero((rows == columns) & (kinds[rows] == 0))
        self.shift = self._last_shift = 0.0

    def factor(self, hessian: Floats, jacobian: Floats, sigma: Floats, softness: Floats) -> bool:
        """Factor the exact matrix if its inertia is right, and else a convex one. False if none is found."""
        self.shift = 0.0
        if self._kkt.factor(hessian, jacobian, sigma, softness):
            return True
        hessian, concave = hessian.copy(), np.maximum(hessian[self._links], 0.0)
        hessian[self._links] -= concave
        hessian[self._lone] = np.maximum(hessian[self._lone], 0.0)
        sigma = sigma + np.bincount(self._ends, np.tile(concave, 2), len(sigma))
        shift = max(self._last_shift / _DECAY, _FIRST_SHIFT)
        while shift < _MOST_SHIFT:
            if self._kkt.factor(hessian, jacobian, sigma + shift, softness):
                self.shift = self._last_shift = shift
                return True
            shift *= _GROWTH
        return False
