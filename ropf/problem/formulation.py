"""The problem in the lifted vector: the physics, stated once for the relaxation and the local solver.

    minimise cost·x + offset  such that  lower ≤ x ≤ upper,  the rows,  the cones,  the angle limits.

The relaxation adds W ⪰ 0 and envelopes for ξ; the local solver substitutes W = v vᴴ and ξ = u·W_ii.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats, Ints
from ropf.problem.definition import Problem
from ropf.problem.lifted import Cones, Layout, OperatingPoint, Rows, gather, parts, scaled
from ropf.problem.objective import Epigraphs
from ropf.problem.physics import Ends, control_admittance, fixed_shunt_admittance


@dataclass(frozen=True, eq=False)
class AngleLimits:
    """lower ≤ angle(first) − angle(second) ≤ upper. These are linear in x only if their range is narrow."""

    first: Ints
    second: Ints
    lower: Floats
    upper: Floats


class Formulation:
    """The first rows are each bus's active balance, and then each bus's reactive balance."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.epigraphs = Epigraphs(problem)
        self.layout = Layout(problem, len(self.epigraphs))
        self.ends = Ends.of(problem.network.branches)
        self.cost, self.offset = self.epigraphs.cost(self.layout)
        self.lower, self.upper = self._bounds()
        currents, powers, budget = self._current_limits(), self._apparent_power_limits(), self._budget()
        self.rows = Rows.stack(
            self._balance(),
            currents,
            self._power_factors(),
            self._plan(),
            self.epigraphs.rows(self.layout),
            budget,
        )
        self.current_rows = slice(2 * self.layout.buses, 2 * self.layout.buses + len(currents))
        self.power_cones = len(powers)
        self.budget_rows = slice(len(self.rows) - len(budget), len(self.rows))
        self.cones = Cones.stack(powers, self.epigraphs.cones(self.layout))
        self.angles = self._angle_limits()

    def lift(self, point: OperatingPoint) -> Floats:
        """The lifted vector of an operating point."""
        layout, x = self.layout, np.zeros(self.layout.size)
        v = point.vm * np.exp(1j * point.va)
        product = v[layout.pair_first] * v[layout.pair_second].conj()
        x[layout.w], x[layout.re], x[layout.im] = point.vm**2, product.real, product.imag
        x[layout.pg], x[layout.qg] = point.pg, point.qg
        x[layout.u], x[layout.xi] = point.on, point.on * point.vm[self.problem.control_bus] ** 2
        x[layout.epigraph] = self.epigraphs.values(np.concatenate((point.pg, point.qg)))
        if self.problem.plan is not None:
            change = (point.pg - self.problem.plan).sum()
            for k, room in enumerate(self.plan_room().sum(axis=1)):
                x[layout.move[k]] = max(change / room, 0.0) if room else 0.0
        return x

    def plan_room(self) -> Floats:
        """Each unit's change of output at the full move down, and at the full move up.

        The paper's λ is (1 − down)/2 on the way down and (1 + up)/2 on the way up.
        """
        units, plan = self.problem.units, self.problem.plan
        assert plan is not None
        return np.array([units.pmin - plan, units.pmax - plan])

    def _bounds(self) -> tuple[Floats, Floats]:
        layout, buses, units = self.layout, self.problem.network.buses, self.problem.units
        lower, upper = np.full(layout.size, -np.inf), np.full(layout.size, np.inf)
        lower[layout.w], upper[layout.w] = buses.vmin**2, buses.vmax**2
        lower[layout.qg], upper[layout.qg] = units.qmin, units.qmax
        # Under a plan the move's own limits imply those of pg; stating both would leave them degenerate.
        own = np.full(len(units), self.problem.plan is None) | (units.pmin == units.pmax)
        lower[layout.pg[own]], upper[layout.pg[own]] = units.pmin[own], units.pmax[own]
        for indices in (layout.u, layout.move):
            lower[indices], upper[indices] = 0.0, 1.0
        return lower, upper

    def _balance(self) -> Rows:
        problem, layout, buses = self.problem, self.layout, self.problem.network.buses
        generated = gather(problem.units.bus, len(buses)) @ (layout.select(layout.pg) + 1j * layout.select(layout.qg))
        switched = scaled(control_admittance(problem).conj(), layout.select(layout.xi))
        drawn = (
            gather(self.ends.near, len(buses)) @ self.ends.power(layout)
            + scaled(fixed_shunt_admittance(problem).conj(), layout.select(layout.w))
            + gather(problem.control_bus, len(buses)) @ switched
        )
        demand = np.concatenate((buses.pd, buses.qd))
        return Rows.of(sp.vstack(parts(generated - drawn)), demand, demand)

    def _limited(self, kind: str) -> Ints:
        return np.flatnonzero(np.isfinite(self.ends.rate) & (self.problem.flow_limit == kind))

    def _current_limits(self) -> Rows:
        limited = self._limited("current")
        rate = self.ends.rate[limited]
        return Rows.of(scaled(1.0 / rate**2, self.ends.current_squared(self.layout)[limited]), upper=1.0)

    def _apparent_power_limits(self) -> Cones:
        limited = self._limited("mva")
        active, reactive = parts(scaled(1.0 / self.ends.rate[limited], self.ends.power(self.layout)[limited]))
        one = (sp.csr_array(active.shape), 1.0)
        return Cones.of(one, (active, 0.0), (reactive, 0.0), one)

    def _power_factors(self) -> Rows:
        layout, ratio = self.layout, self.problem.units.power_ratio
        loads = np.flatnonzero(np.isfinite(ratio))
        return Rows.of(
            layout.select(layout.qg[loads]) - scaled(ratio[loads], layout.select(layout.pg[loads])), 0.0, 0.0
        )

    def _plan(self) -> Rows:
        layout, units, plan = self.layout, self.problem.units, self.problem.plan
        if plan is None:
            return Rows.of(sp.csr_array((0, layout.size)))
        moving = np.flatnonzero(units.pmin < units.pmax)
        moved = sp.csr_array(self.plan_room().T[moving]) @ layout.select(layout.move)
        return Rows.of(layout.select(layout.pg[moving]) - moved, plan[moving], plan[moving])

    def _budget(self) -> Rows:
        layout, budget = self.layout, self.problem.budget
        if budget is None or budget.k >= len(layout.u):
            return Rows.of(sp.csr_array((0, layout.size)))
        signs = sp.csr_array(np.where(budget.reference, -1.0, 1.0)[None, :])
        return Rows.of(signs @ layout.select(layout.u), upper=float(budget.k - budget.reference.sum()))

    def _angle_limits(self) -> AngleLimits:
        branches = self.problem.network.branches
        limited = np.isfinite(branches.angle_min) | np.isfinite(branches.angle_max)
        limited &= self.problem.model == "matpower"
        return AngleLimits(
            branches.from_bus[limited],
            branches.to_bus[limited],
            branches.angle_min[limited],
            branches.angle_max[limited],
        )
