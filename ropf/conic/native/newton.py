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
from ropf.conic.cones.product import Run
from ropf.conic.kkt.multifrontal import Values
from ropf.conic.kkt.system import KktSystem
from ropf.conic.lanes.memory import aligned_zeros
from ropf.conic.native.iterate import Iterate
from ropf.conic.native.progress import weighted_size

# A diagonal entry this large pins an unknown to zero, and leaves the others as if it were not there.
_PINNED = 1e100
# Keeps a pivot from vanishing when a variable is in no constraint, or when equalities are dependent.
_REGULARISATION = 1e-14
# A variable that no cone holds has only the regularisation as its pivot. Eliminating it adds the inverse of that to
# every equality that it is in, and with two of them those terms must cancel again. This leaves them half their digits,
# and refinement removes its effect. Anything from 1e-10 to 1e-4 takes the same iterations.
_UNHELD_REGULARISATION = 1e-7
# A few roundings' worth: added to the diagonal, it keeps one lost pivot from ruining those after it.
_CUSHION = 4e-16
KRYLOV_VECTORS = 16
# An error that is still this many times its goal would stall the solve. It gets more vectors, while they take no more
# than so many bytes.
_HARMFUL = 30.0
_MOST_VECTORS = 96
_MOST_BYTES = 5e8


class Direction:
    """ds, dz and the unknowns of `Equations`, as parts of one vector."""

    def __init__(self, point: Iterate) -> None:
        length = len(point.z)
        self.all = aligned_zeros(2 * length + len(point.shortfall))
        self.s, self.z, self.unknowns = self.all[:length], self.all[length : 2 * length], self.all[2 * length :]


class Newton:
    """Factors the system at a point, and solves with it. Vectors of unknowns are in the order of elimination."""

    def __init__(self, point: Iterate, kkt: KktSystem) -> None:
        self._point, self._kkt, self._equations = point, kkt, point.equations
        form, size = point.form, len(point.shortfall)
        self._error, self._mask, self._price, self._base, self._diagonal, self._zero = np.zeros((6, size))
        self._change = aligned_zeros(len(point.z))
        # Most solves need few of these, so they are made when they are first needed.
        self._basis: list[Direction] = []
        self._images: list[Floats] = []
        self._known, self.is_cushioned, self._damping = 0, False, 0.0
        self._may_cushion = True
        hessians = (point.cone.orthant.hessian, point.cone.blocks.hessian)
        self._values = Values(self._diagonal, form.equalities.data, form.cones.data, *hessians)

    def reset(self, damping: float = 0.0, may_cushion: bool = True) -> None:
        """Take note of the box and the masks of the program that is now loaded.

        `damping` times μ is added to the pivot of every variable, which makes the factor more stable and less exact.
        So does the cushion, which comes once a pivot has been lost.
        """
        form = self._point.form
        self._mask[:] = self._equations.ordered(form.free, form.binding)
        self._least_pivots = np.where(form.free, _REGULARISATION, _PINNED)
        self._least_pivots[form.unheld()] = _UNHELD_REGULARISATION
        self._base[:] = self._equations.ordered(self._least_pivots, -np.where(form.binding, _REGULARISATION, _PINNED))
        self._diagonal[:] = self._base
        self.is_cushioned, self._damping, self._may_cushion = False, damping, may_cushion
        width = form.box_upper - form.box_lower
        self._price[self._equations.variables] = np.where(np.isfinite(width) & (width > 0), width, 1.0)

    def factor(self) -> bool:
        """Factor at the current point. True if the factor is known to be inexact."""
        point = self._point
        point.cone.each(lambda run: run.update_hessian())
        self._known = 0
        self._price[self._equations.multipliers] = np.abs(point.y) + 1.0
        if self._damping:
            self._base[self._equations.variables] = self._least_pivots + self._damping * point.mu
            self._diagonal[:] = self._base
        if (lost := self._factor()) and self._may_cushion and not self.is_cushioned:
            self.is_cushioned = True
            self._factor()
        return self.is_cushioned or lost > 0

    def _factor(self) -> int:
        """Returns the number of pivots that were replaced."""
        if self.is_cushioned:
            self._point.cone.hessian_size(self._equations.cone_vector)
            self._equations.cone_vector *= _CUSHION
            self._equations.gram_diagonal(self._base, self._diagonal)
        return self._kkt.factor(self._values)

    def aim_at_optimum(self, direction: Direction) -> None:
        """Begin the predictor, whose target is −λ."""
        point = self._point

        def aim(run: Run) -> None:
            run.scale(point.cone_residual, direction.s)
            z = np.add(point.lam[run.rows], direction.s[run.rows], out=direction.z[run.rows])
            np.negative(z, out=z)

        direction.unknowns[:] = 0.0
        point.cone.each(aim)

    def improve(self, direction: Direction) -> None:
        self._effect(direction, self._point.shortfall, self._error)
        self._correct(direction)

    def refine(self, direction: Direction, goal: float) -> int:
        """Reduce what the error can cost the objective to `goal`, if possible, and count the solves."""
        self._effect(direction, self._point.shortfall, self._error)
        before = self._known
        for k in range(max(KRYLOV_VECTORS, min(_MOST_VECTORS, int(_MOST_BYTES / direction.all.nbytes)))):
            worth = weighted_size(self._error, self._price)[0]
            if worth <= goal * (1.0 if k < KRYLOV_VECTORS else _HARMFUL) or (
                k == self._known and not self._extend_basis()
            ):
                break
            self._error *= self._price
            share = -float(self._images[k] @ self._error)
            daxpy(self._images[k], self._error, a=share)
            daxpy(self._basis[k].all, direction.all, a=share)
            self._error /= self._price
        return self._known - before

    def _extend_basis(self) -> bool:
        """Add the correction for the current error, with its effect on the error made orthonormal to the others."""
        if self._known == len(self._basis):
            self._basis.append(Direction(self._point))
            self._images.append(np.zeros_like(self._error))
        new, image = self._basis[self._known], self._images[self._known]
        new.all[:] = 0.0
        self._correct(new)
        self._effect(new, self._zero, image)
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

    def _effect(self, direction: Direction, base: Floats, out: Floats) -> None:
        """out = base + (Aᵀ dy + Mᵀ unscale(dz), −A dx), where not masked."""
        self._point.cone.each(lambda run: run.unscale(direction.z, self._equations.cone_vector))
        self._equations.effect(direction.unknowns, base, out)
        out *= self._mask

    def _correct(self, direction: Direction) -> None:
        """Add the correction that would cancel the error if the factor were exact."""
        unknowns, plain = self._kkt.solve(self._error), self._equations.cone_vector
        unknowns *= self._mask
        direction.unknowns += unknowns

        def follow(run: Run) -> None:
            self._equations.to_cone(unknowns, run.rows, plain)
            run.scale(plain, self._change)
            s, z, change = direction.s[run.rows], direction.z[run.rows], self._change[run.rows]
            s += change
            z -= change

        self._point.cone.each(follow)
