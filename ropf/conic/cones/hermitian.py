"""The cone of positive semidefinite Hermitian blocks, under Nesterov-Todd scaling.

A pair S, Z ≻ 0 is held as a matrix T and a positive diagonal Λ with T S Tᴴ = Λ and Z = Tᴴ Λ T. Directions
live in the scaled space, dS̃ = T dS Tᴴ and dZ = Tᴴ dZ̃ T, where both S and Z are Λ and well conditioned. Steps
are taken there too, so no factorisation ever meets the nearly singular S itself. X ∘ Y is (XY + YX)/2.
"""

import numpy as np

from ropf.arrays import Floats, Ints, offsets
from ropf.conic.cones import hermitian_kernels as kernels
from ropf.conic.cones.dense import scratch
from ropf.conic.program import packed_coordinates
from ropf.conic.team import Team, even_shares


def shares(sizes: Ints, count: int) -> list[kernels.Share]:
    """Split blocks of these sizes into `count` runs of about equal work."""
    table = np.column_stack((sizes, offsets(sizes**2)[:-1], offsets(sizes)[:-1]))
    # Up to the sizes that occur, loop overhead makes the work grow more slowly than c³.
    cuts = even_shares((sizes + 1.0) ** 2.4, count)
    side = int(sizes.max(initial=1))
    return [kernels.Share(table[cuts[k] : cuts[k + 1]], *scratch(side)) for k in range(count)]


class HermitianCone:
    """Blocks of the given sizes. All vectors are packed."""

    def __init__(self, sizes: Ints, team: Team) -> None:
        block, row, column, _ = packed_coordinates(sizes)
        self._corners = offsets(sizes**2)[block] + np.array([row, column]) * (sizes[block] + 1)
        self._diagonal = np.flatnonzero(row == column)
        self._team = team
        self._shares = shares(sizes, team.size)
        self._spare = np.zeros(len(row))
        self.t = np.zeros(len(row), dtype=np.complex128)
        self.lam = np.zeros(len(self._diagonal))
        self.hessian = np.zeros_like(self.t)

    def centre(self, slack: Floats, mu: float) -> None:
        """Start from S = slack, mended in place where it is not inside the cone, and Z = μ S⁻¹."""
        self._team.run(lambda k: kernels.centre(self._shares[k], slack, mu, self.t, self.lam))

    def point(self, out: Floats) -> None:
        """Write Λ into a vector whose off-diagonal entries are zero."""
        out[self._diagonal] = self.lam

    def scale(self, source: Floats, out: Floats) -> None:
        """Take a primal direction into the scaled space."""
        self._team.run(lambda k: kernels.congruence(self._shares[k], self.t, False, source, out))

    def unscale(self, source: Floats, out: Floats) -> None:
        """Bring a dual direction back from the scaled space."""
        self._team.run(lambda k: kernels.congruence(self._shares[k], self.t, True, source, out))

    def update_hessian(self) -> None:
        """Compute V = Tᴴ T; the Hessian is dS ↦ V dS V."""
        self._team.run(lambda k: kernels.gram(self._shares[k], self.t, self.hessian))

    def hessian_size(self, out: Floats) -> None:
        """V_ii·V_jj for each packed entry, which is the size of the Hessian's diagonal."""
        np.take(self.hessian.real, self._corners[0], out=out, mode="clip")
        out *= np.take(self.hessian.real, self._corners[1], out=self._spare, mode="clip")

    def longest_step(self, direction: Floats, step: float) -> float:
        """The longest step, up to `step`, that stays in the cone."""
        return min(self._team.run(lambda k: kernels.longest_step(self._shares[k], self.lam, direction, step)))

    def correct(self, mu: float, ds: Floats, dz: Floats) -> None:
        """Turn the predictor's target into Mehrotra's."""
        self._team.run(lambda k: kernels.correct(self._shares[k], self.lam, mu, ds, dz))

    def recentre(self, steps: tuple[float, float], limits: tuple[float, float], ds: Floats, dz: Floats) -> None:
        """Change the target so that the products at the trial steps move between the limits."""
        self._team.run(lambda k: kernels.recentre(self._shares[k], self.lam, steps, limits, ds, dz, self._spare))

    def advance(self, steps: tuple[float, float], ds: Floats, dz: Floats) -> bool:
        """Take the primal and the dual step. False if rounding left the cone."""
        return all(self._team.run(lambda k: kernels.advance(self._shares[k], self.t, self.lam, steps, ds, dz)))
