"""The problem in the lifted vector: the physics, stated once for the relaxation and the local solver.

    minimise cost·x + offset  such that  lower ≤ x ≤ upper,  the rows,  the cones,  the angle limits.

The relaxation adds W ⪰ 0 and envelopes for the products; the local solver substitutes W = v vᴴ and ξ = u·W_ii.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats, Ints
from ropf.problem.budget_rows import budget_row, flag_rows
from ropf.problem.definition import Problem
from ropf.problem.lifted import Cones, Layout, OperatingPoint, Rows, gather, parts, scaled
from ropf.problem.objective import Epigraphs
from ropf.problem.pairs import Pairs
from ropf.problem.physics import Ends, shunt_power


@dataclass(frozen=True, eq=False)
class AngleLimits:
    """lower ≤ angle(first) − angle(second) ≤ upper, between nodes. Only a narrow range is linear in x."""

    first: Ints
    second: Ints
    lower: Floats
    upper: Floats


class Formulation:
    """The first rows are each bus's active balance, and then each bus's reactive balance.

    The last are the `budget_rows` and the `flag_rows`. `followers` are the variables that a control's position fixes,
    beside its level: for each kind their indices, their controls, and their value at each flat position.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.epigraphs = Epigraphs(problem)
        self.layout = layout = Layout(problem, len(self.epigraphs))
        self.ends = Ends.of(problem.network)
        self.followers = self._followers()
        self.cost, self.offset = self._objective()
        self.cost_scale = float(np.abs(self.cost).max(initial=0.0)) or 1.0
        self.lower, self.upper = self._bounds()
        currents, powers = self._current_limits(), self._power_limits()
        budget, flags = budget_row(problem, layout), flag_rows(problem, layout)
        self.rows = Rows.stack(
            self._balance(),
            currents,
            self._ratios(),
            self._links(),
            self._power_factors(),
            self._plan(),
            self.epigraphs.rows(layout),
            budget,
            flags,
        )
        self.current_rows = slice(2 * layout.buses, 2 * layout.buses + len(currents))
        self.power_cones = len(powers)
        self.flag_rows = slice(len(self.rows) - len(flags), len(self.rows))
        self.budget_rows = slice(self.flag_rows.start - len(budget), self.flag_rows.start)
        self.cones = Cones.stack(powers, self.epigraphs.cones(layout))
        self.angles = self._angle_limits()

    @cached_property
    def pairs(self) -> Pairs:
        return Pairs(self.layout, self.ends, self._branch_angles())

    def lift(self, point: OperatingPoint) -> Floats:
        """The lifted vector of an operating point."""
        layout, controls, x = self.layout, self.problem.controls, np.zeros(self.layout.size)
        x[layout.u] = controls.levels(point.setting)
        for variables, owners, values in self.followers:
            x[variables] = values[controls.flat(point.setting)[owners]]
        vm = self.magnitudes(point.vm, x[layout.u])
        v = vm * np.exp(1j * point.va[layout.bus_of])
        product = v[layout.pair_first] * v[layout.pair_second].conj()
        x[: layout.nodes], x[layout.re], x[layout.im] = vm**2, product.real, product.imag
        x[layout.pg], x[layout.qg] = point.pg, point.qg
        x[layout.product] = x[layout.factor] * x[layout.product_bus]
        x[layout.epigraph] = self.epigraphs.values(np.concatenate((point.pg, point.qg)))
        if self.problem.plan is not None:
            change = (point.pg - self.problem.plan).sum()
            for k, room in enumerate(self.plan_room().sum(axis=1)):
                x[layout.move[k]] = max(change / room, 0.0) if room else 0.0
        return x

    def magnitudes(self, vm: Floats, levels: Floats) -> Floats:
        """The magnitude at every node, from those at the buses."""
        return np.concatenate((vm, self.inverse_ratios(levels) * vm[self.layout.bus_of[self.layout.inner]]))

    def inverse_ratios(self, levels: Floats) -> Floats:
        """For each tap changer, its inner node's voltage over its bus's."""
        controls = self.problem.controls
        return np.sqrt((controls.base + controls.span * np.clip(levels, 0.0, 1.0)).real[controls.is_tap])

    def plan_room(self) -> Floats:
        """Each unit's change of output at the full move down, and at the full move up.

        The paper's λ is (1 − down)/2 on the way down and (1 + up)/2 on the way up.
        """
        units, plan = self.problem.units, self.problem.plan
        assert plan is not None
        return np.array([units.pmin - plan, units.pmax - plan])

    def _followers(self) -> list[tuple[Ints, Ints, Floats]]:
        layout, controls, budget = self.layout, self.problem.controls, self.problem.budget
        kinds = [(layout.skew, controls.skewed, controls.skew)]
        if budget is not None:
            kinds.append((layout.flag, layout.flagged, 1.0 * (controls.rank != budget.reference[controls.owner])))
        return [kind for kind in kinds if len(kind[0])]

    def _objective(self) -> tuple[Floats, float]:
        """The losses are what the units produce beyond what the loads and the shunts take."""
        (cost, offset), network = self.epigraphs.cost(self.layout), self.problem.network
        if self.problem.objective != "losses":
            return cost, offset
        taken = shunt_power(self.problem, self.layout).sum(axis=0).real
        return cost - network.base_mva * taken, offset - network.base_mva * float(network.buses.pd.sum())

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
        for variables, owners, values in self.followers:
            least, most = self.problem.controls.extremes(values, np.ones(len(values), dtype=bool))
            lower[variables], upper[variables] = least[owners], most[owners]
        return lower, upper

    def _balance(self) -> Rows:
        problem, layout, buses = self.problem, self.layout, self.problem.network.buses
        generated = gather(problem.units.bus, len(buses)) @ (layout.select(layout.pg) + 1j * layout.select(layout.qg))
        drawn = gather(self.ends.bus, len(buses)) @ self.ends.power(layout) + shunt_power(problem, layout)
        demand = np.concatenate((buses.pd, buses.qd))
        return Rows.of(sp.vstack(parts(generated - drawn)), demand, demand)

    def _current_limits(self) -> Rows:
        ends = self.ends
        limited = np.flatnonzero(np.isfinite(ends.rate) & ~ends.is_inner & (self.problem.flow_limit == "current"))
        return Rows.of(scaled(1.0 / ends.rate[limited] ** 2, ends.current_squared(self.layout)[limited]), upper=1.0)

    def _power_limits(self) -> Cones:
        """|S|² ≤ rate². In front of a ratio that can move, a current limit is |S|² ≤ rate²·W_ii."""
        ends, kind = self.ends, self.problem.flow_limit
        limited = np.flatnonzero(np.isfinite(ends.rate) & ((kind == "mva") | (ends.is_inner & (kind == "current"))))
        active, reactive = parts(scaled(1.0 / ends.rate[limited], ends.power(self.layout)[limited]))
        one = (sp.csr_array(active.shape), 1.0)
        first = (self.layout.select(ends.bus[limited]), 0.0) if kind == "current" else one
        return Cones.of(first, (active, 0.0), (reactive, 0.0), one)

    def _ratios(self) -> Rows:
        layout, controls = self.layout, self.problem.controls
        taps = np.flatnonzero(controls.is_tap)
        outer = scaled(controls.base[taps].real, layout.select(controls.bus[taps]))
        moved = scaled(controls.span[taps].real, layout.select(layout.xi[taps]))
        return Rows.of(layout.select(layout.inner) - outer - moved, 0.0, 0.0)

    def _links(self) -> Rows:
        layout, units, links = self.layout, self.problem.units, self.problem.network.links
        free = (units.pmin < units.pmax)[units.sending]
        loss, rate = np.array([(link.loss, link.loss_rate) for link in links]).reshape(-1, 2)[free].T
        sent = layout.pg[units.sending[free]]
        return Rows.of(layout.select(sent + 1) + scaled(1 - rate, layout.select(sent)), -loss, -loss)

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

    def _branch_angles(self) -> tuple[Floats, Floats]:
        branches, is_limited = self.problem.network.branches, self.problem.model == "matpower"
        return np.where(is_limited, branches.angle_min, -np.inf), np.where(is_limited, branches.angle_max, np.inf)

    def _angle_limits(self) -> AngleLimits:
        lower, upper = self._branch_angles()
        limited = np.isfinite(lower) | np.isfinite(upper)
        first, second = self.ends.near.reshape(2, -1)[:, limited]
        return AngleLimits(first, second, lower[limited], upper[limited])
