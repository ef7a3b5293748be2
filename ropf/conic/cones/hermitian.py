"""The cone of positive semidefinite Hermitian blocks, under Nesterov-Todd scaling.

A pair S, Z ≻ 0 is held as a matrix T and a positive diagonal Λ with T S Tᴴ = Λ and Z = Tᴴ Λ T. Directions
live in the scaled space, dS̃ = T dS Tᴴ and dZ = Tᴴ dZ̃ T, where both S and Z are Λ and well conditioned. Steps
are taken there too, so no factorisation ever meets the nearly singular S itself. X ∘ Y is (XY + YX)/2.
"""

import numpy as np

from ropf.arrays import Bools, Floats, Ints
from ropf.conic.cones import hermitian_kernels as kernels
from ropf.conic.cones.batches import Batches
from ropf.conic.cones.mending import change_spectra, invert_factors
from ropf.conic.lanes.memory import aligned_zeros


def _well_inside(eigenvalues: Floats) -> Floats:
    return np.maximum(np.abs(eigenvalues), 1.0)


class HermitianCone:
    """The scaling of all blocks. Vectors are packed, in the layout of `Batches`."""

    def __init__(self, batches: Batches) -> None:
        self.batches = batches
        self.t, self.hessian = aligned_zeros(2 * batches.length), aligned_zeros(2 * batches.length)
        self.lam = aligned_zeros(len(batches.diagonal))

    def move_inwards(self, slack: Floats, chosen: Bools, margin: float) -> None:
        """Mend in place each chosen block that is not definite without this share of its diagonal."""
        reduced = aligned_zeros(len(slack))
        reduced[:] = slack
        reduced[self.batches.diagonal] *= 1.0 - margin
        near = invert_factors(self.batches, reduced, self.t)
        change_spectra(self.batches, slack, near[chosen[near]], _well_inside)

    def centre(self, slack: Floats, mu: float) -> None:
        """Start from S = slack, mended in place where it is not inside the cone, and Z = μ S⁻¹."""
        outside = invert_factors(self.batches, slack, self.t)
        if len(outside):
            change_spectra(self.batches, slack, outside, _well_inside)
            invert_factors(self.batches, slack, self.t)
        self.t *= mu**0.25
        self.lam[:] = mu**0.5 * self.batches.present

    def point(self, out: Floats) -> None:
        """Write Λ into a vector whose off-diagonal entries are zero."""
        out[self.batches.diagonal] = self.lam

    def hessian_size(self, out: Floats) -> None:
        """V_ii·V_jj for each packed entry, which is the size of the Hessian's diagonal."""
        np.prod(self.hessian[self.batches.corners], axis=0, out=out)


class HermitianRun:
    """One thread's batches. It takes vectors whose blocks begin at `first`, and works on its own `rows` of them."""

    def __init__(self, cone: HermitianCone, table: Ints, entries: slice, first: int) -> None:
        self.rows = slice(first + entries.start, first + entries.stop)
        self._cone, self._first = cone, first
        self._share = (table, cone.batches.scratch())

    def scale(self, source: Floats, out: Floats) -> None:
        """Take a primal direction into the scaled space."""
        kernels.congruence(*self._share, self._cone.t, False, source[self._first :], out[self._first :])

    def unscale(self, source: Floats, out: Floats) -> None:
        """Bring a dual direction back from the scaled space."""
        kernels.congruence(*self._share, self._cone.t, True, source[self._first :], out[self._first :])

    def update_hessian(self) -> None:
        """Compute V = Tᴴ T; the Hessian is dS ↦ V dS V."""
        kernels.gram(self._share[0], self._cone.t, self._cone.hessian)

    def longest_step(self, direction: Floats, step: float) -> float:
        """The longest step, up to `step`, that stays in the cone."""
        return kernels.longest_step(*self._share, self._cone.lam, direction[self._first :], step)

    def correct(self, mu: float, ds: Floats, dz: Floats) -> None:
        """Turn the predictor's target into Mehrotra's."""
        kernels.correct(*self._share, self._cone.lam, mu, ds[self._first :], dz[self._first :])

    def recentre(self, steps: tuple[float, float], limits: tuple[float, float], ds: Floats, dz: Floats) -> None:
        """Change the target so that the products at the trial steps move between the limits."""
        kernels.recentre(*self._share, self._cone.lam, steps, limits, ds[self._first :], dz[self._first :])

    def advance(self, steps: tuple[float, float], ds: Floats, dz: Floats) -> bool:
        """Take the primal and the dual step. False if rounding left the cone."""
        cone = self._cone
        return kernels.advance(*self._share, cone.t, cone.lam, steps, ds[self._first :], dz[self._first :])
