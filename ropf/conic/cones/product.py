"""The orthant and the Hermitian blocks as one cone, over vectors that hold the orthant's part first."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ropf.arrays import Floats
from ropf.conic.cones.batches import Batches
from ropf.conic.cones.hermitian import HermitianCone, HermitianRun
from ropf.conic.cones.orthant import Orthant, OrthantRun
from ropf.conic.lanes.memory import whole_lanes
from ropf.conic.team import Team

_Result = TypeVar("_Result")
Run = OrthantRun | HermitianRun


class ProductCone:
    """Each thread has a run of the orthant and a run of blocks. The blocks begin at the next whole lanes."""

    def __init__(self, inequalities: int, batches: Batches, team: Team) -> None:
        self.orthant, self.blocks, self._team = Orthant(inequalities), HermitianCone(batches), team
        self._inequalities, self._first_block = inequalities, whole_lanes(inequalities)
        cuts = [whole_lanes(inequalities * k // team.size) for k in range(team.size + 1)]
        self._runs: list[tuple[Run, Run]] = [
            (OrthantRun(self.orthant, slice(cuts[k], cuts[k + 1])), HermitianRun(self.blocks, *run, self._first_block))
            for k, run in enumerate(batches.runs(team.size))
        ]

    def each(self, operation: Callable[[Run], _Result]) -> list[_Result]:
        """Let each thread apply an operation to its runs."""
        if self._team.size == 1:
            return list(map(operation, self._runs[0]))
        shares = self._team.run(lambda k: [operation(run) for run in self._runs[k]])
        return [result for share in shares for result in share]

    def degree(self) -> int:
        """The number of complementary pairs."""
        return int(np.count_nonzero(self.orthant.lam) + self.blocks.batches.sizes.sum())

    def complementarity(self) -> float:
        """⟨s, z⟩."""
        return float(self.orthant.lam @ self.orthant.lam + self.blocks.lam @ self.blocks.lam)

    def point(self, out: Floats) -> None:
        """Write λ into a vector that is zero elsewhere."""
        out[: self._inequalities] = self.orthant.lam
        self.blocks.point(out[self._first_block :])

    def hessian_size(self, out: Floats) -> None:
        """About the Hessian's diagonal."""
        out[: self._inequalities] = self.orthant.hessian
        self.blocks.hessian_size(out[self._first_block :])
