"""The orthant and the Hermitian blocks as one cone, over vectors that hold the orthant's part first."""

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.conic.cones.hermitian import HermitianCone
from ropf.conic.cones.orthant import Orthant
from ropf.conic.team import Team


class ProductCone:
    """Each operation is that of `HermitianCone`, applied to both parts."""

    def __init__(self, inequalities: int, sizes: Ints, team: Team) -> None:
        self.orthant = Orthant(inequalities)
        self.blocks = HermitianCone(sizes, team)
        self._parts: tuple[tuple[Orthant | HermitianCone, slice], ...] = (
            (self.orthant, slice(0, inequalities)),
            (self.blocks, slice(inequalities, None)),
        )

    def degree(self) -> int:
        """The number of complementary pairs."""
        return int(np.count_nonzero(self.orthant.lam)) + len(self.blocks.lam)

    def complementarity(self) -> float:
        """⟨s, z⟩."""
        return sum(float(cone.lam @ cone.lam) for cone, _ in self._parts)

    def point(self, out: Floats) -> None:
        for cone, part in self._parts:
            cone.point(out[part])

    def scale(self, source: Floats, out: Floats) -> None:
        for cone, part in self._parts:
            cone.scale(source[part], out[part])

    def unscale(self, source: Floats, out: Floats) -> None:
        for cone, part in self._parts:
            cone.unscale(source[part], out[part])

    def update_hessian(self) -> None:
        for cone, _ in self._parts:
            cone.update_hessian()

    def hessian_size(self, out: Floats) -> None:
        for cone, part in self._parts:
            cone.hessian_size(out[part])

    def longest_step(self, direction: Floats, step: float) -> float:
        for cone, part in self._parts:
            step = cone.longest_step(direction[part], step)
        return step

    def correct(self, mu: float, ds: Floats, dz: Floats) -> None:
        for cone, part in self._parts:
            cone.correct(mu, ds[part], dz[part])

    def recentre(self, steps: tuple[float, float], limits: tuple[float, float], ds: Floats, dz: Floats) -> None:
        for cone, part in self._parts:
            cone.recentre(steps, limits, ds[part], dz[part])

    def advance(self, steps: tuple[float, float], ds: Floats, dz: Floats) -> bool:
        return all(cone.advance(steps, ds[part], dz[part]) for cone, part in self._parts)
