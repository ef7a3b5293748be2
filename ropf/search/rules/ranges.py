"""Splits the range of a voltage, an output or a plan's move, where the cuts' multipliers say that this gains most."""

import math
from collections.abc import Callable

import numpy as np

from ropf.arrays import Floats
from ropf.problem.formulation import Formulation
from ropf.relaxation.box import implied_box
from ropf.search.nodes import Node, Step
from ropf.search.rules.visit import Children, Visit

# A range is split if its looseness is this share of the node's gap, and no nearer to an end than this share.
_LOOSENESS_SHARE = 0.01
_SPLIT_MARGIN = 0.2
# The weaker child of a split gains only part of the looseness; this share is set against a device's pseudocost.
_LOOSENESS_WEIGHT = 0.3
# Splitting ranges is given up when this many splits in a row have closed less than this share of the gap.
_SPLIT_WINDOW = 60
_SPLIT_PROGRESS = 0.05


class SplitRange:
    """`rival` says what branching on a device promises."""

    def __init__(self, formulation: Formulation, rival: Callable[[Visit], float]) -> None:
        self._formulation, self._rival = formulation, rival
        self._splits, self._window_gap = 0, math.inf
        self._gap_is_guessed = True
        self.has_stalled = False

    def __call__(self, visit: Visit) -> Children | None:
        if self._gap_is_guessed and math.isfinite(visit.cutoff):
            # Without an incumbent, splitting had no gap against which to show progress.
            self._gap_is_guessed, self._splits, self.has_stalled = False, 0, False
        if self.has_stalled or not math.isfinite(visit.relaxed.bound) or visit.is_inaccurate:
            return None
        looseness = self._looseness(visit)
        if looseness.max(initial=0.0) * _LOOSENESS_WEIGHT <= self._rival(visit):
            return None
        self._splits += 1
        if self._splits % _SPLIT_WINDOW == 1:
            gap = visit.cutoff - visit.least_bound
            self.has_stalled = self._splits > 1 and not gap < (1 - _SPLIT_PROGRESS) * self._window_gap
            self._window_gap = gap
        return self._split(visit, int(looseness.argmax()))

    def _looseness(self, visit: Visit) -> Floats:
        """What splitting each range promises, where that is worth a node."""
        layout, looseness = self._formulation.layout, visit.relaxed.looseness.copy()
        if len(layout.move):
            looseness[layout.move] = looseness[layout.pg].sum() * visit.domain.is_free(layout.move)
            looseness[layout.pg] = 0.0
        return np.where(looseness > _LOOSENESS_SHARE * visit.gap_above(visit.relaxed.bound), looseness, 0.0)

    def _split(self, visit: Visit, variable: int) -> Children:
        box = implied_box(self._formulation, visit.domain)
        low, high = box.lower[variable], box.upper[variable]
        margin = _SPLIT_MARGIN * (high - low)
        point = float(np.clip(visit.relaxed.x[variable], low + margin, high - margin))
        return [
            Node(
                visit.domain.narrowed(variable, *limits),
                Step("range", visit.relaxed.bound, variable, side),
                visit.solved.warm,
            )
            for side, limits in enumerate(((-np.inf, point), (point, np.inf)))
        ]
