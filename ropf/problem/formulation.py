"""The problem in the lifted vector: the physics, stated once for the relaxation and the local solver.

    minimise cost·x + offset  such that  lower ≤ x ≤ upper,  the rows,  the cones,  the angle limits,  the disjunctions.

The relaxation adds W ⪰ 0, and hulls for the products and the disjunctions. The local solver substitutes W = v vᴴ and
the products themselves, and takes one side of each disjunction.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats, offsets
from ropf.problem.constraints.balance import add_balance, bound_entries
from ropf.problem.constraints.counting import add_budgets, add_levels
from ropf.problem.constraints.curves import add_curves
from ropf.problem.constraints.dispatch import add_outputs
from ropf.problem.constraints.limits import add_limits, angle_limits, branch_angles
from ropf.problem.constraints.objective import add_objective
from ropf.problem.constraints.pickup import add_pickups
from ropf.problem.constraints.regulation import add_regulation
from ropf.problem.controls.kind import Placement
from ropf.problem.definition import Problem
from ropf.problem.lifted import Cones, Domain, OperatingPoint, Rows, widened
from ropf.problem.model import LiftedModel
from ropf.problem.pairs import Pairs


class Formulation(LiftedModel):
    """The `rows` begin with the balance, and end with those that the relaxation leaves out, from `relaxed_rows` on."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, problem.grid)
        self.shares = add_outputs(self)
        add_pickups(self, self.shares)
        add_levels(self)
        add_regulation(self, add_curves(self))
        for state, place, controls in zip(problem.states, problem.places, problem.control_of, strict=True):
            for kind, control in zip(state.kinds, controls, strict=True):
                kind.state(self, Placement(control, place))
        add_budgets(self)
        bound_entries(self)
        add_limits(self)
        add_balance(self)
        self.epigraphs = add_objective(self)
        self.angles = angle_limits(self)
        self._close()

    def _close(self) -> None:
        size = self.layout.size
        self.cost_scale = float(np.abs(self.cost).max(initial=0.0)) or 1.0
        blocks = sorted(self._row_blocks, key=lambda block: (block.name != "balance", block.is_implied))
        start = offsets(np.array([len(block.rows) for block in blocks])).tolist()
        self.row_blocks = [(block, slice(*start[k : k + 2])) for k, block in enumerate(blocks)]
        self.relaxed_rows = sum(len(block.rows) for block in blocks if not block.is_implied)
        rows = Rows.stack(*(block.rows for block in blocks))
        self.rows = replace(rows, matrix=widened(rows.matrix, size))
        self.cones = Cones.stack(Cones(sp.csr_array((0, size)), np.zeros(0)), *(c for _, c in self._cone_blocks))
        # SciPy would do this when it pleases, perhaps while another thread reads the matrix.
        self.rows.matrix.sum_duplicates()
        self.cones.matrix.sum_duplicates()

    def __reduce__(self) -> tuple[Any, ...]:
        """It travels as its problem."""
        return Formulation, (self.problem.without_source(),)

    def rows_of(self, name: str) -> np.ndarray:
        """The places among `rows` of all blocks of this name."""
        found = [np.arange(part.start, part.stop) for block, part in self.row_blocks if block.name == name]
        return np.concatenate([np.zeros(0, dtype=np.int64), *found])

    def cones_of(self, name: str) -> np.ndarray:
        """The same among `cones`."""
        names = [own == name for own, _ in self._cone_blocks]
        return np.flatnonzero(np.repeat(names, [len(cones) for _, cones in self._cone_blocks]) if names else ())

    def row_limits(self, domain: Domain, *, keeps_budgets: bool) -> tuple[Floats, Floats]:
        """The limits of the rows, with those loosened that the domain leaves idle."""
        lower, upper = self.rows.lower.copy(), self.rows.upper.copy()
        for block, part in self.row_blocks:
            if block.is_idle and not (block.only_counts and keeps_budgets):
                room = block.is_idle(domain) * (1.0 + block.only_counts * self.problem.controls.moves.sum())
                lower[part], upper[part] = lower[part] - room, upper[part] + room
        return lower, upper

    @cached_property
    def pairs(self) -> Pairs:
        return Pairs(self.layout, self.ends, branch_angles(self))

    def box(self, domain: Domain) -> Domain:
        """Finite limits within the domain that hold some optimal point of it, if it has any point."""
        lower, upper = domain.lower.copy(), domain.upper.copy()
        for imply in self.implications:
            imply(lower, upper)
        return Domain(lower, upper, domain.ranges)

    def propagated(self, domain: Domain) -> Domain:
        """The same points, with the sides of the disjunctions that they must take stated as bounds."""
        while len(self.disjunctions):
            before, domain = domain, self.disjunctions.propagate(domain, self.box(domain))
            if domain is before:
                break
        return domain

    def with_interior(self, domain: Domain) -> Domain:
        """The same, with every variable fixed that a row leaves no room: a conic solver needs some."""
        domain = self.propagated(domain)
        for propagate in self.propagators:
            domain = propagate(domain)
        return domain

    def lift(self, point: OperatingPoint) -> Floats:
        """The lifted vector of an operating point."""
        layout, x = self.layout, np.zeros(self.layout.size)
        x[self.devices.factor] = self.devices.values.at(point.setting)
        vm = self.magnitudes(point.vm, x)
        v = vm * np.exp(1j * point.va[layout.bus_of])
        product = v[layout.pair_first] * v[layout.pair_second].conj()
        x[: layout.nodes], x[layout.re], x[layout.im] = vm**2, product.real, product.imag
        for block in layout.blocks:
            x[block.indices] = block.value(point, x)
        return x

    def point(self, vm: Floats, va: Floats, x: Floats) -> OperatingPoint:
        """The inverse of `lift`, with each control at its nearest position."""
        problem, layout = self.problem, self.layout
        setting, pg, qg = problem.controls.nearest(x[layout.u]), x[layout.pg], x[layout.qg]
        for state, place in zip(problem.states, problem.places, strict=True):
            if state.voltage_control:
                qg[place.units] = state.voltage_control.shared_out(state.units, pg[place.units], qg[place.units])
        ranges = problem.set_points
        solved = np.clip(np.sqrt(np.maximum(x[layout["set point"]], 0.0)), ranges.lower, ranges.upper)
        return OperatingPoint(vm, va, pg, qg, setting, np.where(problem.may_change(setting), solved, ranges.initial))

    def start(self, domain: Domain, box: Domain) -> Floats:
        """A vector well inside the domain, whose pairs are left at zero."""
        x = np.where(np.isfinite(domain.lower) & np.isfinite(domain.upper), 0.5 * (box.lower + box.upper), 0.0)
        for block in self.layout.blocks:
            if block.start:
                x[block.indices] = block.start(x, domain)
        return x

    def magnitudes(self, vm: Floats, x: Floats) -> Floats:
        """The magnitude at every node, from those at the buses and from the factors in x."""
        return np.concatenate((vm, self.inverse_ratios(x) * vm[self.layout.bus_of[self.layout.inner]]))

    def inverse_ratios(self, x: Floats) -> Floats:
        """For each inner node, its voltage over its bus's, at the factors in x."""
        ratios = self.ratios
        return np.sqrt(ratios.base + ratios.span * np.clip(x[self.devices.factor[ratios.device]], 0.0, 1.0))

    def strays(self, x: Floats) -> Floats:
        """For each control, how many steps the furthest of its devices is from the position nearest to its level."""
        controls, devices = self.problem.controls, self.devices
        strays, setting = np.zeros(len(controls)), controls.nearest(np.nan_to_num(x[self.layout.u], nan=0.5))
        distance = np.nan_to_num(np.abs(devices.factors_in(x) - devices.values.at(setting)))
        is_plain = np.bincount(devices.control, minlength=len(controls))[devices.control] == 1
        np.maximum.at(strays, devices.control[~is_plain], distance[~is_plain])
        return strays * (controls.count - 1)
