"""When a node is solved again with more cuts.

Such a solve starts cold: the last one's voltages and outputs save one iteration in twenty at best.
"""

import math

from ropf.problem.formulation import Formulation
from ropf.relaxation.cuts.separation import CutPool, excess_power
from ropf.search.rules.devices import fractions
from ropf.search.rules.rule import Children, Visit
from ropf.search.tasks import Origin

# Rounds of cuts go on while a round closes this share of the gap, or the buses without cuts hold this share of
# the excess power.
_ROUND_GAIN = 0.1
_UNCUT_SHARE = 0.2
# In the tree, less excess than this, in per unit, waits until the controls are settled.
_LARGE_EXCESS = 0.05


class AddCuts:
    """Three rules that share the record of what the last round gained."""

    def __init__(self, formulation: Formulation, pool: CutPool) -> None:
        self._formulation, self._pool = formulation, pool
        self._round_gain = 0.0

    def refresh(self, visit: Visit) -> Children | None:
        """A node that was solved for the sake of cuts must have all of them before its gain is judged."""
        step = visit.node.step
        return visit.again(step.origin) if self.is_stale(visit) and step and not step.origin.shrinks_domain else None

    def if_effective(self, visit: Visit) -> Children | None:
        return self._grow(visit) if self._is_effective(visit) else None

    def at_leaf(self, visit: Visit) -> Children | None:
        """A leaf would hold the bound below the cutoff for good, so any cut that is left is worth its price."""
        return self._grow(visit) if math.isfinite(visit.cutoff - visit.relaxed.bound) else None

    def is_stale(self, visit: Visit) -> bool:
        return visit.solved.cuts < self._pool.version

    def _grow(self, visit: Visit) -> Children | None:
        self._round_gain, origin = 0.0, Origin.ROOT_CUTS if visit.node.is_root else Origin.CUTS
        return visit.again(origin) if self._pool.grow(visit.relaxed.x) else None

    def _is_effective(self, visit: Visit) -> bool:
        relaxed, step = visit.relaxed, visit.node.step
        if self.is_stale(visit) or not math.isfinite(relaxed.bound):
            return False
        if step is None:
            return True
        uncut, total = self._pool.uncut_excess(relaxed.x).sum(), excess_power(self._formulation, relaxed.x).sum()
        if step.origin in (Origin.ROOT_CUTS, Origin.CUTS):
            self._round_gain = relaxed.bound - step.parent_bound
            return self._round_gain > _ROUND_GAIN * visit.gap_above(relaxed.bound) or uncut > _UNCUT_SHARE * total
        # The last round may have been judged against a gap that a later incumbent has shown to be far smaller.
        if self._round_gain > _ROUND_GAIN * visit.gap_above(visit.least_bound):
            return True
        is_settled = not fractions(self._formulation, visit.node.domain, relaxed.x).any()
        return bool(uncut > _UNCUT_SHARE * total and (uncut > _LARGE_EXCESS or is_settled))
