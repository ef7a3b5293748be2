"""The nonconvex problem with only some of its constraints."""

from dataclasses import replace

import numpy as np

from ropf.arrays import Bools, Floats, Ints
from ropf.local.ipopt import Iterate
from ropf.local.nlp import Nlp


class Watched:
    """The callbacks of `Nlp` for the constraints in a mask. The others have multiplier zero."""

    def __init__(self, nlp: Nlp, mask: Bools) -> None:
        self._nlp, self._mask = nlp, mask
        self._entries = np.flatnonzero(mask[nlp.jacobianstructure()[0]])
        self.size, self.objective, self.gradient = nlp.size, nlp.objective, nlp.gradient
        self.hessianstructure = nlp.hessianstructure

    def constraints(self, y: Floats) -> Floats:
        return self._nlp.constraints(y)[self._mask]

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        rows, columns = self._nlp.jacobianstructure()
        return (np.cumsum(self._mask) - 1)[rows[self._entries]], columns[self._entries]

    def jacobian(self, y: Floats) -> Floats:
        return self._nlp.jacobian(y)[self._entries]

    def hessian(self, y: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        return self._nlp.hessian(y, self._spread(multipliers), objective_factor)

    def narrow(self, iterate: Iterate) -> Iterate:
        """An iterate of the whole problem as one of this."""
        given = iterate.multipliers
        return replace(iterate, multipliers=given and (given[0][self._mask], given[1], given[2]))

    def widen(self, iterate: Iterate) -> Iterate:
        """An iterate of this problem as one of the whole."""
        given = iterate.multipliers
        return replace(iterate, multipliers=given and (self._spread(given[0]), given[1], given[2]))

    def _spread(self, multipliers: Floats) -> Floats:
        spread = np.zeros(len(self._mask))
        spread[self._mask] = multipliers
        return spread
