"""The nonconvex problem as a Pyomo model, in rectangular voltages v = vr + j·vi.

The lifted vector's entries are variables, and quadratic equalities define them from v. The physics is then
the formulation's own linear rows, and a global solver sees bounded products. Units are per unit.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Ints
from ropf.errors import InputError
from ropf.export.components import Components, assign, pyomo
from ropf.export.pyomo_devices import Devices, tap_pairs
from ropf.export.pyomo_further import further_variables, load_sides, state_further_rows
from ropf.problem.costs import ConvexCost
from ropf.problem.definition import Problem
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import Domain, OperatingPoint, parts, scaled

_ENDS = ("from", "to")


def minlp(problem: Problem) -> Any:
    """The problem as a `ConcreteModel`, from the case's state. `docs/reference/exported-problems.md` has its parts."""
    for option, is_given in (("limits 'soft'", problem.is_soft), ("a price of moves", problem.controls.price.any())):
        if is_given:
            raise InputError(f"the Pyomo model does not take {option}")
    builder = _Builder(problem)
    builder.state_voltages()
    builder.devices.state(builder, builder.box)
    builder.state_balance()
    builder.state_flow_limits()
    builder.state_angle_limits()
    builder.state_units()
    builder.state_links()
    state_further_rows(builder, builder.formulation, builder.box)
    builder.state_cost()
    _load(builder.model, builder.formulation, _first_guess(problem))
    for variable in builder.model.component_data_objects(pyomo().Var):
        variable.set_value(min(max(variable.value, variable.lb), variable.ub))
    return builder.model


def load_point(model: Any, problem: Problem, point: OperatingPoint) -> None:
    """Set every variable of `minlp(problem)` from this point, turned so that references have angle 0."""
    _load(model, Formulation(problem), point)


def _lifted_variables(formulation: Formulation, devices: Devices) -> list[tuple[str, list[Any], Ints]]:
    """The name, the keys and the places in the lifted vector of each family of variables."""
    problem, layout, network = formulation.problem, formulation.layout, formulation.problem.network
    buses, own = network.names("bus"), problem.units.own
    units, plain, tapped = problem.units.row[own].tolist(), layout.pair_second < layout.buses, tap_pairs(formulation)
    pairs = list(zip(buses.of(layout.pair_first[plain]), buses.of(layout.pair_second[plain]), strict=True))
    switches = buses.of(problem.controls.bus[devices.switches])
    taps = network.branches.row[[tap.branch for tap in formulation.grid.taps]].tolist()
    converters = [(link.row, end) for link in network.links for end in _ENDS]
    where_present = [
        ("w_tap", taps, layout.inner),
        ("wr_tap", taps, layout.re[tapped]),
        ("wi_tap", taps, layout.im[tapped]),
        ("p_link", converters, layout.pg[own.stop :]),
        ("q_link", converters, layout.qg[own.stop :]),
    ]
    return [
        ("w", buses.keys, layout.w),
        ("wr", pairs, layout.re[plain]),
        ("wi", pairs, layout.im[plain]),
        ("pg", units, layout.pg[own]),
        ("qg", units, layout.qg[own]),
        ("on", switches, layout.u[devices.switches]),
        ("w_on", switches, formulation.devices.variable[devices.switches]),
        ("move", ["down", "up"][: len(layout.share)], layout.share),
        *(family for family in where_present if family[1]),
        *further_variables(formulation),
    ]


def _outputs(model: Any, problem: Problem) -> list[tuple[tuple[str, int], Any, ConvexCost]]:
    """The key, the variable and the cost of each unit's pg and qg."""
    units = problem.units
    return [
        ((name, row), model.component(name)[row], cost)
        for name, costs in (("pg", units.active_cost), ("qg", units.reactive_cost))
        for row, cost in zip(units.row[units.own].tolist(), costs[units.own], strict=True)
    ]


def _measured_ends(formulation: Formulation) -> Ints:
    """The limited ends whose limit is stated on their power. In front of a ratio that moves, a current limit is."""
    ends, kind = formulation.ends, formulation.problem.flow_limit
    return np.flatnonzero(np.isfinite(ends.rate) & ((kind == "mva") | (ends.is_inner & (kind == "current"))))


class _Builder(Components):
    """Adds one family of constraints at a time."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.network.name)
        self.pyomo, self.problem = pyomo(), problem
        self.formulation = formulation = Formulation(problem)
        self.buses, self.devices = problem.network.names("bus").keys, Devices(formulation)
        self.box = box = formulation.box(Domain(formulation.lower, formulation.upper))
        for name, keys, places in _lifted_variables(formulation, self.devices):
            variables = self.variables(name, keys, box.lower[places], box.upper[places])
            self.lifted.update(zip(places.tolist(), variables.values(), strict=True))

    def state_voltages(self) -> None:
        model, network = self.model, self.formulation.grid
        vmin, vmax = network.buses.vmin, network.buses.vmax
        reference = np.isin(np.arange(len(vmax)), network.references)
        vr = self.variables("vr", self.buses, np.where(reference, vmin, -vmax), vmax)
        vi = self.variables("vi", self.buses, np.where(reference, 0.0, -vmax), np.where(reference, 0.0, vmax))
        self.constraints("define_w", {i: model.w[i] == vr[i] ** 2 + vi[i] ** 2 for i in self.buses})
        self.constraints("define_wr", {(i, j): model.wr[i, j] == vr[i] * vr[j] + vi[i] * vi[j] for i, j in model.wr})
        self.constraints("define_wi", {(i, j): model.wi[i, j] == vi[i] * vr[j] - vr[i] * vi[j] for i, j in model.wi})

    def state_balance(self) -> None:
        rows, count = self.formulation.rows, len(self.buses)
        for name, part in (("active_balance", slice(count)), ("reactive_balance", slice(count, 2 * count))):
            sides = zip(self.buses, self.sums(rows.matrix[part]), rows.lower[part].tolist(), strict=True)
            self.constraints(name, {bus: supply == demand for bus, supply, demand in sides})

    def state_flow_limits(self) -> None:
        ends, layout, kind = self.formulation.ends, self.formulation.layout, self.problem.flow_limit
        keys = [(row, end) for end in _ENDS for row in self.problem.network.branches.row.tolist()]
        measured, squared, limits = _measured_ends(self.formulation), (ends.rate**2).tolist(), {}
        if kind == "current":
            plain = np.flatnonzero(np.isfinite(ends.rate) & ~ends.is_inner)
            currents = zip(plain, self.sums(ends.current_squared(layout)[plain]), strict=True)
            limits = {keys[k]: current <= squared[k] for k, current in currents}
        if kind == "mva" or len(measured):
            most = (ends.rate * (1.0 if kind == "mva" else self.formulation.grid.buses.vmax[ends.bus]))[measured]
            for name, rows in zip(("p_flow", "q_flow"), parts(ends.power(layout)[measured]), strict=True):
                flow = self.variables(name, [keys[k] for k in measured], -most, most)
                sums = zip(flow, self.sums(rows), strict=True)
                self.constraints(f"define_{name}", {key: flow[key] == total for key, total in sums})
            for k in measured:
                size = 1.0 if kind == "mva" else self.model.w[self.buses[ends.bus[k]]]
                limits[keys[k]] = self.model.p_flow[keys[k]] ** 2 + self.model.q_flow[keys[k]] ** 2 <= squared[k] * size
        self.constraints(f"{kind}_limit", limits)

    def state_angle_limits(self) -> None:
        """A range no wider than π is a wedge in the plane of W_ij. Any other needs the angles themselves."""
        branches, angles = self.problem.network.branches, self.formulation.angles
        if not len(angles.first):
            return
        keys = branches.row[np.isfinite(branches.angle_min) | np.isfinite(branches.angle_max)].tolist()
        if (angles.upper - angles.lower > np.pi).any():
            self._state_angles(keys)
            return
        entry = self.formulation.layout.entries(angles.first, angles.second)
        along, above = parts(scaled(np.exp(-1j * angles.lower), entry))
        below = -parts(scaled(np.exp(-1j * angles.upper), entry))[1]
        for name, rows in (("angle_min", above), ("angle_max", below)):
            self.constraints(name, {key: side >= 0 for key, side in zip(keys, self.sums(rows), strict=True)})
        # Equal limits leave a whole line, of which only one half has the right angle.
        sides = zip(keys, self.sums(along), angles.lower == angles.upper, strict=True)
        self.constraints("angle_side", {key: side >= 0 for key, side, pinned in sides if pinned})

    def _state_angles(self, keys: list[int]) -> None:
        model, angles, names = self.model, self.formulation.angles, self.problem.network.names("bus")
        first, second = self.formulation.layout.bus_of[np.array([angles.first, angles.second])]
        ends = names.of(np.union1d(first, second))
        # A gap between the sorted angles that exceeds every limit by a full turn can be closed by one.
        limits = np.abs(np.concatenate((angles.lower, angles.upper)))
        reach = np.full(len(ends), len(ends) * (2 * np.pi + limits[np.isfinite(limits)].max()))
        va = self.variables("va", ends, -reach, reach)
        for name, part, wave in (
            ("polar_vr", model.vr, self.pyomo.cos),
            ("polar_vi", model.vi, self.pyomo.sin),
        ):
            self.constraints(name, {i: part[i] == self.pyomo.sqrt(model.w[i]) * wave(va[i]) for i in ends})
        columns = (names.of(first), names.of(second), angles.lower.tolist(), angles.upper.tolist())
        ranges = list(zip(keys, *columns, strict=True))
        self.constraints("angle_min", {k: va[i] - va[j] >= low for k, i, j, low, _ in ranges if low > -math.inf})
        self.constraints("angle_max", {k: va[i] - va[j] <= high for k, i, j, _, high in ranges if high < math.inf})

    def state_units(self) -> None:
        model, units, plan = self.model, self.problem.units, self.problem.plan
        ratios = zip(units.row.tolist(), units.power_ratio.tolist(), strict=True)
        self.constraints("power_factor", {g: model.qg[g] == r * model.pg[g] for g, r in ratios if math.isfinite(r)})
        if plan is None:
            return
        down, up = model.move["down"], model.move["up"]
        model.upward = self.pyomo.Var(domain=self.pyomo.Binary)
        self.constraints("one_direction", {"down": down <= 1 - model.upward, "up": up <= model.upward})
        shares, planned = self.formulation.shares, {}
        for k, p, variables, room in zip(
            shares.units, shares.plan.tolist(), shares.variables.T, shares.room.T, strict=True
        ):
            moved = sum(part * self.lifted[j] for part, j in zip(room.tolist(), variables.tolist(), strict=True))
            planned[int(units.row[k])] = model.pg[int(units.row[k])] == p + moved
        self.constraints("plan", planned)

    def state_links(self) -> None:
        if links := self.problem.network.links:
            p = self.model.p_link
            losses = {k.row: p[k.row, "to"] + (1 - k.loss_rate) * p[k.row, "from"] == -k.loss for k in links}
            self.constraints("link_balance", losses)

    def state_cost(self) -> None:
        if self.problem.objective == "losses":
            (lost,) = self.sums(sp.csr_array(self.formulation.cost[None, :]))
            self.model.cost = self.pyomo.Objective(expr=lost + self.formulation.offset)
            return
        outputs = _outputs(self.model, self.problem)
        pieced = [(key, p, cost) for key, p, cost in outputs if len(cost.slopes) > 1]
        # Each segment is least at an end of the range, and their maximum is greatest at one.
        least = [max(min(m * p.lb, m * p.ub) + b for m, b in _segments(cost)) for _, p, cost in pieced]
        most = [max(cost(p.lb), cost(p.ub)) for _, p, cost in pieced]
        top = self.variables("piecewise_cost", [key for key, _, _ in pieced], np.array(least), np.array(most))
        self.constraints(
            "cost_segment",
            {
                (*key, k): top[key] >= m * p + b
                for key, p, cost in pieced
                for k, (m, b) in enumerate(_segments(cost), start=1)
            },
        )
        terms = [cost.quadratic * p**2 for _, p, cost in outputs if cost.quadratic]
        terms += [cost.slopes[0] * p + cost.intercepts[0] for _, p, cost in outputs if len(cost.slopes) == 1]
        self.model.cost = self.pyomo.Objective(expr=sum(terms) + sum(top.values()))


def _segments(cost: ConvexCost) -> Iterable[tuple[float, float]]:
    return zip(cost.slopes, cost.intercepts, strict=True)


def _first_guess(problem: Problem) -> OperatingPoint:
    buses, units = problem.network.buses, problem.units
    pg = np.clip(units.pg, units.pmin, units.pmax) if problem.plan is None else problem.plan
    setting = np.where(problem.budgets.reference < 0, problem.controls.initial, problem.budgets.reference)
    qg = np.clip(units.qg, units.qmin, units.qmax)
    return OperatingPoint(
        np.clip(buses.vm, buses.vmin, buses.vmax), buses.va, pg, qg, setting, problem.set_points.initial
    )


def _load(model: Any, formulation: Formulation, point: OperatingPoint) -> None:
    problem, network = formulation.problem, formulation.problem.network
    point = replace(point, va=point.va - point.va[network.references][network.island])
    x, devices = formulation.lift(point), Devices(formulation)
    devices.load(model, point.setting, point.vm * np.exp(1j * point.va))
    for name, _, places in _lifted_variables(formulation, devices):
        assign(model, name, x[places])
    load_sides(model, formulation, x)
    assign(model, "vr", point.vm * np.cos(point.va))
    assign(model, "vi", point.vm * np.sin(point.va))
    assign(model, "piecewise_cost", [cost(p.value) for _, p, cost in _outputs(model, problem) if len(cost.slopes) > 1])
    power = (formulation.ends.power(formulation.layout) @ x)[_measured_ends(formulation)]
    assign(model, "p_flow", power.real)
    assign(model, "q_flow", power.imag)
    if problem.plan is not None:
        assign(model, "upward", [model.move["up"].value > 0])
    if model.component("va") is not None:
        assign(model, "va", point.va[network.bus_index(list(model.va))])
