"""The Newton system of one solve:

    ⎡ H + Σ   Jᵀ ⎤ ⎡ dy ⎤
    ⎣ J      −E  ⎦ ⎣ dλ ⎦ = right-hand side,

with Σ and E diagonal. A fixed variable keeps its place in the factors, as a row and column of the identity.
"""

import numpy as np

from ropf.arrays import Bools, Floats, Ints
from ropf.jit import bare_kernel
from ropf.local.newton.ldl import Indices, Ldl
from ropf.local.newton.ordering import Ordering

# These keep pivots from vanishing. They damp a step, but do not move the point that the steps lead to.
_LEAST_SHIFT, _ROW_SHIFT = 1e-10, 1e-13
# A residual this small beside the right-hand side leaves Newton's convergence as it is.
_ACCURACY, _REFINEMENTS = 1e-8, 4


class Kkt:
    """The system for the `watched` rows and the `free` variables. The patterns are those of the watched problem."""

    def __init__(
        self, ordering: Ordering, jacobian: tuple[Ints, Ints], hessian: tuple[Ints, Ints], watched: Bools, free: Bools
    ) -> None:
        size, pattern = len(free), ordering.pattern
        self._size, self._count, self._free = size, int(watched.sum()), free
        self._place = ordering.place[np.concatenate((np.ones(size, bool), watched))]
        live = np.ones(pattern.nodes, bool)
        live[ordering.place[size:][ordering.condensed & ~watched] // 2] = False
        self._ldl, self._vector = Ldl(pattern, live), np.zeros(2 * pattern.nodes)

        idle = np.repeat(live, 2)
        idle[self._place] = False
        diagonal = np.concatenate((self._place, np.flatnonzero(idle)))
        self._slots = np.concatenate(
            (
                ordering.hessian_slots,
                ordering.jacobian_slots[watched[ordering.jacobian_rows]],
                (4 * pattern.start[diagonal // 2] + 3 * (diagonal % 2)).astype(np.uint32),
            )
        )
        unknowns = np.arange(len(self._place))
        self._rows = np.concatenate((hessian[0], size + jacobian[0], unknowns)).astype(np.uint32)
        self._columns = np.concatenate((hessian[1], jacobian[1], unknowns)).astype(np.uint32)
        self._masked = np.flatnonzero(~np.concatenate((free[hessian[0]] & free[hessian[1]], free[jacobian[1]])))
        self._entries = np.ones(len(self._slots))
        self._hessian, self._jacobian, self._diagonal, _ = np.split(
            self._entries, np.cumsum((len(hessian[0]), len(jacobian[0]), len(unknowns)))
        )

    def factor(self, hessian: Floats, jacobian: Floats, sigma: Floats, softness: Floats) -> bool:
        """Factor with Σ = `sigma` and E = `softness`. True if H + Σ is positive definite along the constraints."""
        self._hessian[:], self._jacobian[:] = hessian, jacobian
        self._entries[self._masked] = 0.0
        self._diagonal[: self._size] = np.where(self._free, sigma + _LEAST_SHIFT, 1.0)
        self._diagonal[self._size :] = -softness - _ROW_SHIFT
        return self._ldl.factor(self._slots, self._entries) == self._count

    def estimate(self, right: Floats) -> Floats:
        """The solution without refinement."""
        self._vector[self._place] = right
        self._ldl.solve(self._vector)
        return self._vector[self._place]

    def solve(self, right: Floats) -> Floats:
        """The solution, refined while that helps."""
        solution, goal = self.estimate(right), _ACCURACY * np.abs(right).max()
        residual = self._residual(right, solution)
        error = np.abs(residual).max()
        for _ in range(_REFINEMENTS):
            if error <= goal:
                break
            refined = solution + self.estimate(residual)
            residual = self._residual(right, refined)
            if not (smaller := np.abs(residual).max()) < error:
                break
            solution, error = refined, smaller
        return solution

    def _residual(self, right: Floats, solution: Floats) -> Floats:
        residual = right.copy()
        _subtract_product(self._rows, self._columns, self._entries, solution, residual)
        return residual


@bare_kernel
def _subtract_product(rows: Indices, columns: Indices, entries: Floats, x: Floats, out: Floats) -> None:
    """For a symmetric matrix that is given by one triangle."""
    for k in range(len(rows)):
        i, j = rows[k], columns[k]
        out[i] -= entries[k] * x[j]
        if i != j:
            out[j] -= entries[k] * x[i]
