"""What the rest of the lifted model must know of the branches that may be open."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats, Ints
from ropf.problem.layout import NONE

# An open branch carries nothing, but is allowed this share of its limits, so that they keep an interior.
SLIVER = 1e-3


@dataclass(frozen=True, eq=False)
class Openings:
    """Each `branch` is open if the variable `level` is 1. Closed, it has two rows of `rates` and two of `angles`.

    The variable `copy` is that level times the `entry` of W, for the branch `copied`.
    """

    branch: Ints
    level: Ints
    rates: Floats
    angles: Floats
    copied: Ints
    entry: Ints
    copy: Ints

    @staticmethod
    def none() -> Openings:
        return Openings(NONE, NONE, np.zeros((2, 0)), np.zeros((2, 0)), NONE, NONE, NONE)

    def __len__(self) -> int:
        return len(self.branch)

    def extended(self, more: Openings) -> Openings:
        return Openings(*(np.hstack(pair) for pair in zip(vars(self).values(), vars(more).values(), strict=True)))

    def opened(self, rows: sp.csr_array, branch: Ints) -> sp.csr_array:
        """Each row is in the entries of W of its `branch`. The same times that branch's level, if it has one."""
        width, terms = rows.shape[1], rows.tocoo()
        known, wanted = self.copied * width + self.entry, branch[terms.row] * width + terms.col
        order = np.argsort(known)
        place = order[np.minimum(np.searchsorted(known, wanted, sorter=order), len(known) - 1)]
        found = known[place] == wanted
        return sp.csr_array((terms.data[found], (terms.row[found], self.copy[place[found]])), shape=rows.shape)

    def carried(self, rows: sp.csr_array) -> sp.csr_array:
        """Rows in W for each end of the grid, made zero for a branch that is open."""
        return rows - self.opened(rows, np.tile(np.arange(rows.shape[0] // 2), 2)) if len(self) else rows

    def lost_room(self, ends: int, width: int) -> sp.csr_array:
        """For each end of the grid, a row for the share of its limit that it loses by being open."""
        where = (np.append(self.branch, self.branch + ends // 2), np.tile(self.level, 2))
        return sp.csr_array((np.full(2 * len(self), 1 - SLIVER), where), shape=(ends, width))
