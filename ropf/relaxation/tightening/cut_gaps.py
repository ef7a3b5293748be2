"""Which ranges let a solution of the relaxation stay away from rank one.

At a solution, each family of a pair's cuts allows more current than the truth. That *allowance* is a sum of terms, each
of which vanishes with one range. If the pair's cuts are in force, its excess is at most the smaller allowance.
"""

import numpy as np

from ropf.arrays import Floats
from ropf.problem.formulation import Formulation
from ropf.relaxation.cuts.pairs import has_flow_cuts, product_planes, quotient_planes
from ropf.relaxation.model.ranges import LEAST_SQUARE, Ranges


class CutGaps:
    """`allowances` has a row for the flow cuts and one for the angle cuts, in units of the squared current."""

    def __init__(self, formulation: Formulation, ranges: Ranges, x: Floats) -> None:
        self._formulation, pairs, limits = formulation, formulation.pairs, ranges.limits
        at = np.clip(pairs.values(x), *limits)
        w, w_far = np.maximum(at[pairs.near], LEAST_SQUARE), np.maximum(at[pairs.far], 0.0)
        secants, of_voltage = [], 0.0
        for power in (pairs.p, pairs.q):
            value, (low, high) = at[power], limits[:, power]
            planes = quotient_planes(limits[:, power], limits[:, pairs.near])
            envelope = np.min([a * value + b * w + c for a, b, c in planes], axis=0)
            secants.append((value - low) * (high - value) / w)
            of_voltage += envelope - value**2 / w - secants[-1]

        (low, high), scale, product = limits[:, pairs.angle], 2 * pairs.strength**2, np.sqrt(w * w_far)
        cosine = np.where(high - low < np.pi, np.cos(0.5 * (high - low)), -1.0)
        below = np.array([a * w + b * w_far + c for a, b, c in product_planes(formulation, ranges)])
        of_angle = scale * product * (np.cos(at[pairs.angle] - 0.5 * (low + high)) - cosine)
        of_voltages = scale * np.maximum(cosine, 0.0) * (product - below.max(axis=0))
        near, far = (limits[1, end] - limits[0, end] + 1e-300 for end in (pairs.near, pairs.far))
        # Where the flows limit the ratio of the voltages better than the box does, they take the blame.
        by_ratio = below[2] > below[:2].max(axis=0)
        flow = np.where(np.abs(pairs.mutual.imag) >= np.abs(pairs.mutual.real), pairs.q, pairs.p)
        bus_of = formulation.layout.bus_of
        self._quantities = np.array(
            [
                [pairs.p, pairs.q, bus_of[pairs.near]],
                [pairs.angle, *(np.where(by_ratio, flow, bus_of[end]) for end in (pairs.near, pairs.far))],
            ]
        )
        by_width = [of_voltages * width / (near + far) for width in (near, far)]
        self._terms = np.maximum(np.nan_to_num([[*secants, of_voltage], [of_angle, *by_width]]), 0.0)
        self.allowances, self.has_flow_cuts = self._terms.sum(axis=1), has_flow_cuts(formulation, ranges)

    def priced(self, multipliers: Floats) -> Floats:
        """For each quantity, the sum of its terms times their family's multiplier."""
        weights = (self._terms * multipliers[:, None]).ravel()
        return np.bincount(self._quantities.ravel(), weights, self._formulation.pairs.quantities).astype(np.float64)

    def shared(self, amounts: Floats) -> Floats:
        """For each quantity, its part of an amount for each family of each pair."""
        return self.priced(amounts / np.maximum(self.allowances, 1e-100))
