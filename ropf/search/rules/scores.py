"""Scores for the ranges of a node: what narrowing each is expected to gain, and how true that has been."""

from functools import cached_property

import numpy as np

from ropf.arrays import Floats
from ropf.problem.formulation import Formulation
from ropf.problem.verify import TOLERANCE
from ropf.relaxation.model.ranges import Ranges
from ropf.relaxation.tightening.cut_gaps import CutGaps
from ropf.search.rules.rule import Visit

# Cuts that are slack or absent have no multipliers. So this share of the gap is shared among the pairs by how far
# each is from rank one.
_UNPRICED_SHARE = 0.5
# Flow cuts gain more from tightening than angle cuts do, which also need narrow voltages.
_FAMILIES = np.array([[1.0], [0.3]])
# A pair with a smaller defect has rank one as far as the solver can tell.
_LEAST_DEFECT = 1e-9
# A range this narrow, in per unit or radians, is left alone.
_LEAST_WIDTH = 1e-7
# The weight of the latest step in the moving averages of expected and real gains.
_WEIGHT = 0.25


class RangeScores:
    """Each array has a gain in the bound for every quantity, to first order."""

    def __init__(self, formulation: Formulation, visit: Visit) -> None:
        self._formulation, self._visit, pairs = formulation, visit, formulation.pairs
        self.gap = max(visit.gap, 0.0)
        self._ranges = Ranges.of(formulation, formulation.box(formulation.propagated(visit.domain)))
        self.limits, self.x = self._ranges.limits, np.nan_to_num(visit.relaxed.x, posinf=0.0, neginf=0.0)
        defects = pairs.defects(self.x)
        self._excess = pairs.strength * defects * (defects > _LEAST_DEFECT)

    @cached_property
    def priced(self) -> Floats:
        """By the multipliers of the cuts alone."""
        layout, relaxed = self._formulation.layout, self._visit.relaxed
        gains = (
            np.zeros(self.limits.shape[1])
            if relaxed.pair_prices is None
            else self._cut_gaps.priced(relaxed.pair_prices)
        )
        gains[: layout.size] += relaxed.looseness
        # An output that follows a share has no range of its own.
        shares = self._formulation.shares
        np.add.at(gains, shares.variables.ravel(), np.tile(gains[layout.pg[shares.units]], 2))
        gains[layout.pg[shares.units]] = 0.0
        return self._where_wide(gains)

    @cached_property
    def for_splitting(self) -> Floats:
        """A pair's excess is laid on the family of cuts that limits it most, since that alone need become exact."""
        flow, angle = self._cut_gaps.allowances
        by_flow = (flow <= angle) & self._cut_gaps.has_flow_cuts
        gains = self._with_unpriced(np.array([by_flow, ~by_flow]))
        gains[self._broken_angles()] += self.gap
        return gains

    @cached_property
    def for_tightening(self) -> Floats:
        return self._with_unpriced(_FAMILIES)

    @cached_property
    def _cut_gaps(self) -> CutGaps:
        return CutGaps(self._formulation, self._ranges, self.x)

    def _broken_angles(self) -> list[int]:
        """Limits wider than half a turn have no rows until their range is split, so even rank one can break them."""
        pairs, (low, high) = self._formulation.pairs, self.limits
        angles = pairs.values(self.x)[pairs.angle]
        is_broken = np.maximum(pairs.least_angle - angles, angles - pairs.most_angle) > TOLERANCE
        broken = pairs.angle[is_broken & (pairs.most_angle - pairs.least_angle > np.pi)].tolist()
        return [k for k in broken if k not in self._visit.domain.ranges or high[k] - low[k] > np.pi]

    def _with_unpriced(self, weights: Floats) -> Floats:
        amounts = _UNPRICED_SHARE * self.gap * self._excess / (self._excess.sum() or 1.0)
        return self.priced + self._where_wide(self._cut_gaps.shared(weights * amounts))

    def _where_wide(self, gains: Floats) -> Floats:
        return np.where(self.limits[1] - self.limits[0] > _LEAST_WIDTH, gains, 0.0)


class GainRatio:
    """Real over expected gain of late, both as shares of their node's gap. The first guess counts as a small step."""

    def __init__(self, guess: float) -> None:
        self._expected, self._gained = 0.1 * _WEIGHT, 0.1 * _WEIGHT * guess

    @property
    def value(self) -> float:
        return self._gained / self._expected

    def learn(self, expected: float, gained: float) -> None:
        self._expected += _WEIGHT * (expected - self._expected)
        self._gained += _WEIGHT * (gained - self._gained)
