"""Newton directions. With all cone vectors in the scaled space, a direction satisfies

    A dx = −equality residual,      ds = scale(M dx + cone residual),
    Aᵀ dy + Mᵀ unscale(dz) = dual residual,      ds + dz = target.

A `Direction` always satisfies the second and the fourth equation. `improve` measures the error in the other two
and removes it with one solve, so it serves as the first solve and as the corrector after any change of target.

Near the optimum a few pivots lose all their digits, and repeating that solve no longer converges. The error then
lies in a few directions, which `refine` finds by the generalised conjugate residual method on the unreduced
equations. What it has found is kept for all directions at the same point.
"""

import numpy as np
from scipy.linalg.blas import daxpy

from ropf.arrays import Floats
from ropf.conic.kkt.multifrontal import Values
from ropf.conic.kkt.system import KktSystem
from ropf.conic.native.iterate import Iterate
from ropf.conic.native.progress import weighted_size

# A diagonal entry this large pins an unknown to zero, and leaves the others as if it were not there.
_PINNED = 1e100
# Keeps a pivot from vanishing when a variable is in no constraint, or when equalities are dependent.
_REGULARISATION = 1e-14
# A few roundings' worth: added to the diagonal, it keeps one lost pivot from ruining those after it.
_CUSHION = 4e-16
KRYLOV_VECTORS = 16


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
        form, size = point.form, len(point.x) + len(point.y)
        self._error, self._change, self._mask, self._price, self._base, self._diagonal = np.zeros((6, size))
        self._plain = np.zeros(len(point.z))
        self._basis = [Direction(point) for _ in range(KRYLOV_VECTORS + 1)]
        self._images = np.zeros((KRYLOV_VECTORS, size))
        self._known, self._cushioned = 0, False
        matrices = (form.equalities.matrix.data, form.cones.matrix.data)
        self._values = Values(self._diagonal, *matrices, point.cone.orthant.hessian, point.cone.blocks.hessian)

    def reset(self) -> None:
        """Take note of the box and the masks of the program that is now loaded."""
        form = self._point.form
        self._mask[:] = np.concatenate((form.free, form.binding))
        diagonal = (
            np.where(form.free, _REGULARISATION, _PINNED),
            -np.where(form.binding, _REGULARISATION, _PINNED),
        )
        self._base[:] = np.concatenate(diagonal)
        self._cushioned = False
        width = form.box_upper - form.box_lower
        self._price[: form.size] = np.where(np.isfinite(width) & (width > 0), width, 1.0)

    def factor(self) -> bool:
        """Factor at the current point. True if the factor is known to be inexact."""
        point = self._point
        point.cone.update_hessian()
        self._known = 0
        primal_price = self._price[len(point.x) :]
        np.abs(point.y, out=primal_price)
        primal_price += 1.0
        if self._factor() and not self._cushioned:
            self._cushioned = True
            self._factor()
        return self._cushioned

    def _factor(self) -> int:
        """Returns the number of pivots that were replaced."""
        self._change[:] = 0.0
        if self._cushioned:
            self._point.cone.hessian_size(self._plain)
            self._point.form.cones.add_gram_diagonal(self._plain, self._change)
            self._change *= _CUSHION
        self._change += self._base
        np.take(self._change, self._kkt.analysis.order, out=self._diagonal, mode="clip")
        return self._kkt.factor(self._values)

    def aim_at_optimum(self, direction: Direction) -> None:
        """Begin the predictor, whose target is −λ."""
        point = self._point
        direction.all[:] = 0.0
        point.cone.scale(point.cone_residual, direction.s)
        direction.z -= point.lam
        direction.z -= direction.s

    def improve(self, direction: Direction) -> None:
        self._measure(direction)
        self._solve(self._basis[-1])
        direction.all += self._basis[-1].all

    def refine(self, direction: Direction, goal: float) -> int:
        """Reduce what the error can cost the objective to `goal`, if possible, and count the solves."""
        self._measure(direction)
        before = self._known
        for k in range(KRYLOV_VECTORS):
            worth = weighted_size(self._error, self._price)[0]
            if worth <= goal or (k == self._known and not self._extend_basis()):
                break
            self._error *= self._price
            share = -float(self._images[k] @ self._error)
            daxpy(self._images[k], self._error, a=share)
            daxpy(self._basis[k].all, direction.all, a=share)
            self._error /= self._price
        return self._known - before

    def _extend_basis(self) -> bool:
        """Add the correction for the current error, with its effect on the error made orthonormal to the others."""
        new, image = self._basis[self._known], self._images[self._known]
        self._solve(new)
        self._effect(new, image)
        image *= self._mask
        image *= self._price
        for k in range(self._known):
            share = -float(self._images[k] @ image)
            daxpy(self._images[k], image, a=share)
            daxpy(self._basis[k].all, new.all, a=share)
        length = np.sqrt(image @ image)
        if not 0.0 < length < np.inf:
            return False
        image /= length
        new.all /= length
        self._known += 1
        return True

    def _measure(self, direction: Direction) -> None:
        n = len(direction.x)
        self._effect(direction, self._error)
        self._error[:n] -= self._point.dual_residual
        self._error[n:] -= self._point.equality_residual
        self._error *= self._mask

    def _effect(self, direction: Direction, out: Floats) -> None:
        """out = (Aᵀ dy + Mᵀ unscale(dz), −A dx)."""
        form, n = self._point.form, len(direction.x)
        self._point.cone.unscale(direction.z, self._plain)
        out[:n] = 0.0
        form.equalities.add_adjoint(1.0, direction.y, out[:n])
        form.cones.add_adjoint(1.0, self._plain, out[:n])
        form.equalities.apply_linear(direction.x, out[n:])
        out[n:] *= -1.0

    def _solve(self, correction: Direction) -> None:
        """The correction that would cancel the error if the factor were exact."""
        point, n = self._point, len(correction.x)
        self._kkt.solve(self._error, self._change)
        self._change *= self._mask
        correction.x[:] = self._change[:n]
        np.negative(self._change[n:], out=correction.y)
        point.form.cones.apply_linear(correction.x, self._plain)
        point.cone.scale(self._plain, correction.s)
        np.negative(correction.s, out=correction.z)
