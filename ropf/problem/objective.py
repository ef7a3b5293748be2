"""The objective as linear in the lifted vector, with an epigraph variable for each other cost term."""

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats
from ropf.problem.definition import Problem
from ropf.problem.lifted import Cones, Layout, Rows, scaled


class Epigraphs:
    """An *output* is a unit's pg or qg, numbered with all pg first.

    A quadratic term has t ≥ (output/reach)², and a piecewise-linear cost has t ≥ segment/steepest for each
    segment. These scales keep t, and its cost coefficient, like those of the outputs.
    """

    def __init__(self, problem: Problem) -> None:
        units = problem.units
        self._costs = units.active_cost + units.reactive_cost
        self._squared = np.array([k for k, cost in enumerate(self._costs) if cost.quadratic], dtype=np.int64)
        self._pieced = np.array([k for k, cost in enumerate(self._costs) if len(cost.slopes) > 1], dtype=np.int64)
        self.output = np.concatenate((self._squared, self._pieced))
        limit = np.maximum(np.abs([units.pmin, units.qmin]), np.abs([units.pmax, units.qmax])).ravel()
        load = np.abs(problem.network.buses.pd).sum() or 1.0
        self._reach = np.where(limit > 0, np.minimum(limit, load), 1.0)[self._squared]
        pieced = [self._costs[k] for k in self._pieced]
        self._steepest = np.array([max(map(abs, cost.slopes)) or 1.0 for cost in pieced])
        self._curve = np.repeat(np.arange(len(pieced)), [len(cost.slopes) for cost in pieced])
        self._slope = np.array([m for cost in pieced for m in cost.slopes]) / self._steepest[self._curve]
        self._intercept = np.array([b for cost in pieced for b in cost.intercepts]) / self._steepest[self._curve]

    def __len__(self) -> int:
        return len(self.output)

    def square_of(self, output: int) -> tuple[int, float] | None:
        """The number and the reach of an output's quadratic term, if it has one."""
        found = np.flatnonzero(self._squared == output)
        return (int(found[0]), float(self._reach[found[0]])) if len(found) else None

    def cost(self, layout: Layout) -> tuple[Floats, float]:
        """The coefficients of the objective, and its constant term."""
        cost = np.zeros(layout.size)
        cost[_outputs(layout)] = [c.slopes[0] if len(c.slopes) == 1 else 0.0 for c in self._costs]
        curvature = np.array([self._costs[k].quadratic for k in self._squared])
        cost[layout.epigraph] = np.concatenate((curvature * self._reach**2, self._steepest))
        return cost, sum(c.intercepts[0] for c in self._costs if len(c.slopes) == 1)

    def rows(self, layout: Layout) -> Rows:
        t = layout.select(layout.epigraph[len(self._squared) + self._curve])
        output = layout.select(_outputs(layout)[self._pieced][self._curve])
        return Rows.of(t - scaled(self._slope, output), lower=self._intercept)

    def cones(self, layout: Layout) -> Cones:
        t = layout.select(layout.epigraph[: len(self._squared)])
        output = scaled(1.0 / self._reach, layout.select(_outputs(layout)[self._squared]))
        nothing = sp.csr_array(t.shape)
        return Cones.of((t, 0.0), (output, 0.0), (nothing, 0.0), (nothing, 1.0))

    def values(self, outputs: Floats) -> Floats:
        """The least value of each epigraph variable at these outputs."""
        pieces = np.full(len(self._pieced), -np.inf)
        np.maximum.at(pieces, self._curve, self._slope * outputs[self._pieced][self._curve] + self._intercept)
        return np.concatenate(((outputs[self._squared] / self._reach) ** 2, pieces))

    def box(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Bounds on those least values, for outputs between these finite limits."""
        ends = (self._slope * limit[self._pieced][self._curve] for limit in (lower, upper))
        least = np.full(len(self._pieced), -np.inf)
        np.maximum.at(least, self._curve, np.minimum(*ends) + self._intercept)
        most = np.maximum(self.values(lower), self.values(upper))
        # The margin outweighs rounding, and leaves room inside the box where an output is fixed.
        return np.concatenate((np.zeros(len(self._squared)), least - 1e-6)), most + 1e-6 * (1 + np.abs(most))


def _outputs(layout: Layout) -> np.ndarray:
    return np.concatenate((layout.pg, layout.qg))
