"""The objective as linear in the lifted vector, with an epigraph variable for each other cost term."""

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats
from ropf.problem.constraints.balance import shunt_power
from ropf.problem.lifted import Cones, Rows
from ropf.problem.model import LiftedModel


class Epigraphs:
    """An *output* is a unit's pg or qg, numbered with all pg first.

    A quadratic term has t ≥ (output/reach)², and a piecewise-linear cost has t ≥ segment/steepest for each
    segment. These scales keep t, and its cost coefficient, like those of the outputs.
    """

    def __init__(self, model: LiftedModel) -> None:
        units = model.units
        self._costs = units.active_cost + units.reactive_cost
        self._squared = np.array([k for k, cost in enumerate(self._costs) if cost.quadratic], dtype=np.int64)
        self._pieced = np.array([k for k, cost in enumerate(self._costs) if len(cost.slopes) > 1], dtype=np.int64)
        self.output = np.concatenate((self._squared, self._pieced))
        limit = np.maximum(np.abs([units.pmin, units.qmin]), np.abs([units.pmax, units.qmax])).ravel()
        load = np.abs(model.problem.network.buses.pd).sum() or 1.0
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

    def state(self, model: LiftedModel) -> None:
        layout = model.layout
        outputs = np.concatenate((layout.pg, layout.qg))
        model.cost[outputs] += [c.slopes[0] if len(c.slopes) == 1 else 0.0 for c in self._costs]
        model.offset += sum(c.intercepts[0] for c in self._costs if len(c.slopes) == 1)
        if not len(self):
            return
        t = model.add_variables(
            "epigraph",
            np.tile(model.units.bus, 2)[self.output],
            value=lambda _, x: self.values(x[outputs]),
            box=lambda lower, upper: self.box(lower[outputs], upper[outputs]),
            start=lambda x, _: self.values(x[outputs]) + 1.0,
        )
        curvature = np.array([self._costs[k].quadratic for k in self._squared])
        model.cost[t] = np.concatenate((curvature * self._reach**2, self._steepest))
        squares, pieces = np.split(t, [len(self._squared)])
        if len(pieces):
            segments = layout.linear((1.0, pieces[self._curve]), (-self._slope, outputs[self._pieced][self._curve]))
            model.add_rows("cost segment", Rows.of(segments, lower=self._intercept))
        if len(squares):
            output = layout.linear((1.0 / self._reach, outputs[self._squared]))
            nothing = sp.csr_array(output.shape)
            cones = Cones.of((layout.select(squares), 0.0), (output, 0.0), (nothing, 0.0), (nothing, 1.0))
            model.add_cones("cost", cones)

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


def add_objective(model: LiftedModel) -> Epigraphs:
    """The sum over the states, each with its weight. Losses are what the units give beyond the loads and the shunts."""
    problem, epigraphs = model.problem, Epigraphs(model)
    epigraphs.state(model)
    if problem.objective == "losses":
        weight = np.concatenate([np.full(len(s.network.buses), s.weight * s.network.base_mva) for s in problem.states])
        model.cost -= (weight @ shunt_power(model)).real
        model.offset -= float(weight @ model.grid.buses.pd)
    return epigraphs
