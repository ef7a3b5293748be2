"""Newton directions. With all cone vectors in the scaled space, a direction satisfies

    A dx = −equality residual,      ds = scale(M dx + cone residual),
    Aᵀ dy + Mᵀ unscale(dz) = dual residual,      ds + dz = target.

A `Direction` always satisfies the second and the fourth equation. `improve` measures the error in the other two
and removes it with one solve. So one operation serves as the first solve, as a corrector after the target has
changed, and as iterative refinement on the unreduced equations.
"""

import numpy as np

from ropf.arrays import Floats
from ropf.conic.kkt.multifrontal import Values
from ropf.conic.kkt.system import KktSystem
from ropf.conic.native.iterate import Iterate
from ropf.conic.native.tune import P

# A diagonal entry this large pins an unknown to zero, and leaves the others as if it were not there.
_PINNED = 1e100


class Direction:
    """dx, dy, ds and dz, as parts of one vector."""

    def __init__(self, point: Iterate) -> None:
        lengths = [len(point.x), len(point.y), len(point.z), len(point.z)]
        self.all = np.zeros(sum(lengths))
        self.x, self.y, self.s, self.z = np.split(self.all, np.cumsum(lengths)[:-1])


class Newton:
    """Factors the system at a point, and solves with it."""

    def __init__(self, point: Iterate, kkt: KktSystem) -> None:
        self._point, self._kkt = point, kkt
        form, n = point.form, len(point.x)
        self._error, self._change, self._mask, self._diagonal = np.zeros((4, n + len(point.y)))
        self._dual_error, self._primal_error = np.split(self._error, [n])
        self._plain, self._scaled = np.zeros((2, len(point.z)))
        self._values = Values(
            self._diagonal,
            form.equalities.matrix.data,
            form.cones.matrix.data,
            point.cone.orthant.hessian,
            point.cone.blocks.hessian,
        )

    def reset(self) -> None:
        """Take note of the variables and equalities that the current program masks."""
        form = self._point.form
        self._mask[:] = np.concatenate((form.free, form.binding))
        diagonal = (np.where(form.free, P["preg"], _PINNED), -np.where(form.binding, P["dreg"], _PINNED))
        self._diagonal[:] = np.concatenate(diagonal)[self._kkt.analysis.order]

    def factor(self) -> None:
        self._point.cone.update_hessian()
        self.replaced = self._kkt.factor(self._values)

    def aim_at_optimum(self, direction: Direction) -> None:
        """Begin the predictor, whose target is −λ."""
        point = self._point
        direction.all[:] = 0.0
        point.cone.scale(point.cone_residual, direction.s)
        direction.z -= point.lam
        direction.z -= direction.s

    def measure(self, direction: Direction) -> tuple[Floats, Floats]:
        """The direction's error in the dual and in the primal equations."""
        point, form = self._point, self._point.form
        point.cone.unscale(direction.z, self._plain)
        np.negative(point.dual_residual, out=self._dual_error)
        form.equalities.add_adjoint(1.0, direction.y, self._dual_error)
        form.cones.add_adjoint(1.0, self._plain, self._dual_error)
        form.equalities.apply_linear(direction.x, self._primal_error)
        self._primal_error += point.equality_residual
        self._primal_error *= -1.0
        self._error *= self._mask
        return self._dual_error, self._primal_error

    def remove_error(self, direction: Direction) -> None:
        """Remove the error that was measured last."""
        point, n = self._point, len(direction.x)
        self._kkt.solve(self._error, self._change)
        self._change *= self._mask
        direction.x += self._change[:n]
        direction.y -= self._change[n:]
        point.form.cones.apply_linear(self._change[:n], self._plain)
        point.cone.scale(self._plain, self._scaled)
        direction.s += self._scaled
        direction.z -= self._scaled

    def improve(self, direction: Direction) -> None:
        self.measure(direction)
        self.remove_error(direction)
