"""The nonconvex problem as a Pyomo model, in rectangular voltages v = vr + j·vi.

The lifted vector's entries are variables, and quadratic equalities define them from v. The physics is then
the formulation's own linear rows, and a global solver sees bounded products. Units are per unit.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats, Ints
from ropf.errors import InputError, require
from ropf.problem.costs import ConvexCost
from ropf.problem.definition import Problem
from ropf.problem.domain import Domain
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import OperatingPoint, parts, scaled
from ropf.relaxation.box import implied_box


def minlp(problem: Problem) -> Any:
    """The problem as a `ConcreteModel`, started from the case's state. `docs/export.md` lists its parts."""
    if problem.stepped.any() or problem.network.links:
        raise InputError("the Pyomo model has only shunts that are on or off, and no DC links")
    builder = _Builder(problem)
    builder.state_voltages()
    builder.state_balance()
    builder.state_flow_limits()
    builder.state_angle_limits()
    builder.state_shunts()
    builder.state_units()
    builder.state_cost()
    _load(builder.model, builder.formulation, _first_guess(problem))
    for variable in builder.model.component_data_objects(_pyomo().Var):
        variable.set_value(min(max(variable.value, variable.lb), variable.ub))
    return builder.model


def load_point(model: Any, problem: Problem, point: OperatingPoint) -> None:
    """Set every variable of `minlp(problem)` from this point, turned so that references have angle 0."""
    _load(model, Formulation(problem), point)


def _pyomo() -> ModuleType:
    return require("pyomo.environ", "pyomo", "the Pyomo model")


def _lifted_variables(formulation: Formulation) -> list[tuple[str, list[Any], Ints]]:
    """The name, the keys and the places in the lifted vector of each family of variables."""
    problem, layout = formulation.problem, formulation.layout
    number, units = problem.network.buses.number, problem.units.row.tolist()
    pairs = list(zip(number[layout.pair_first].tolist(), number[layout.pair_second].tolist(), strict=True))
    controls = number[problem.controls.bus].tolist()
    return [
        ("w", number.tolist(), layout.w),
        ("wr", pairs, layout.re),
        ("wi", pairs, layout.im),
        ("pg", units, layout.pg),
        ("qg", units, layout.qg),
        ("on", controls, layout.u),
        ("w_on", controls, layout.xi),
        ("move", ["down", "up"][: len(layout.move)], layout.move),
    ]


def _outputs(model: Any, problem: Problem) -> list[tuple[tuple[str, int], Any, ConvexCost]]:
    """The key, the variable and the cost of each unit's pg and qg."""
    units = problem.units
    return [
        ((name, row), model.component(name)[row], cost)
        for name, costs in (("pg", units.active_cost), ("qg", units.reactive_cost))
        for row, cost in zip(units.row.tolist(), costs, strict=True)
    ]


class _Builder:
    """Adds one family of constraints at a time."""

    def __init__(self, problem: Problem) -> None:
        self.pyomo, self.problem = _pyomo(), problem
        self.formulation = formulation = Formulation(problem)
        self.model = self.pyomo.ConcreteModel(name=problem.network.name)
        self.buses = problem.network.buses.number.tolist()
        box = implied_box(formulation, Domain(formulation.lower, formulation.upper))
        self._lifted: dict[int, Any] = {}
        for name, keys, places in _lifted_variables(formulation):
            variables = self._variables(name, keys, box.lower[places], box.upper[places])
            self._lifted.update(zip(places.tolist(), variables.values(), strict=True))

    def state_voltages(self) -> None:
        model, network = self.model, self.problem.network
        vmin, vmax = network.buses.vmin, network.buses.vmax
        reference = np.isin(np.arange(len(vmax)), network.references)
        vr = self._variables("vr", self.buses, np.where(reference, vmin, -vmax), vmax)
        vi = self._variables("vi", self.buses, np.where(reference, 0.0, -vmax), np.where(reference, 0.0, vmax))
        self._constraints("define_w", {i: model.w[i] == vr[i] ** 2 + vi[i] ** 2 for i in self.buses})
        self._constraints("define_wr", {(i, j): model.wr[i, j] == vr[i] * vr[j] + vi[i] * vi[j] for i, j in model.wr})
        self._constraints("define_wi", {(i, j): model.wi[i, j] == vi[i] * vr[j] - vr[i] * vi[j] for i, j in model.wi})

    def state_balance(self) -> None:
        rows, count = self.formulation.rows, len(self.buses)
        for name, part in (("active_balance", slice(count)), ("reactive_balance", slice(count, 2 * count))):
            sides = zip(self.buses, self._sums(rows.matrix[part]), rows.lower[part].tolist(), strict=True)
            self._constraints(name, {bus: supply == demand for bus, supply, demand in sides})

    def state_flow_limits(self) -> None:
        ends, layout = self.formulation.ends, self.formulation.layout
        limited = np.flatnonzero(np.isfinite(ends.rate))
        every = [(row, end) for end in ("from", "to") for row in self.problem.network.branches.row.tolist()]
        keys, rate = [every[k] for k in limited], ends.rate[limited]
        if self.problem.flow_limit == "current":
            squares = zip(keys, self._sums(ends.current_squared(layout)[limited]), (rate**2).tolist(), strict=True)
            self._constraints("current_limit", {key: square <= most for key, square, most in squares})
        elif self.problem.flow_limit == "mva":
            for name, rows in zip(("p_flow", "q_flow"), parts(ends.power(layout)[limited]), strict=True):
                flow = self._variables(name, keys, -rate, rate)
                sums = zip(keys, self._sums(rows), strict=True)
                self._constraints(f"define_{name}", {key: flow[key] == total for key, total in sums})
            p, q = self.model.p_flow, self.model.q_flow
            self._constraints("mva_limit", {key: p[key] ** 2 + q[key] ** 2 <= p[key].ub ** 2 for key in keys})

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
            self._constraints(name, {key: side >= 0 for key, side in zip(keys, self._sums(rows), strict=True)})
        # Equal limits leave a whole line, of which only one half has the right angle.
        sides = zip(keys, self._sums(along), angles.lower == angles.upper, strict=True)
        self._constraints("angle_side", {key: side >= 0 for key, side, pinned in sides if pinned})

    def _state_angles(self, keys: list[int]) -> None:
        model, angles, number = self.model, self.formulation.angles, self.problem.network.buses.number
        ends = number[np.union1d(angles.first, angles.second)].tolist()
        # A gap between the sorted angles that exceeds every limit by a full turn can be closed by one.
        limits = np.abs(np.concatenate((angles.lower, angles.upper)))
        reach = np.full(len(ends), len(ends) * (2 * np.pi + limits[np.isfinite(limits)].max()))
        va = self._variables("va", ends, -reach, reach)
        for name, part, wave in (
            ("polar_vr", model.vr, self.pyomo.cos),
            ("polar_vi", model.vi, self.pyomo.sin),
        ):
            self._constraints(name, {i: part[i] == self.pyomo.sqrt(model.w[i]) * wave(va[i]) for i in ends})
        columns = (number[angles.first], number[angles.second], angles.lower, angles.upper)
        ranges = list(zip(keys, *(column.tolist() for column in columns), strict=True))
        self._constraints("angle_min", {k: va[i] - va[j] >= low for k, i, j, low, _ in ranges if low > -math.inf})
        self._constraints("angle_max", {k: va[i] - va[j] <= high for k, i, j, _, high in ranges if high < math.inf})

    def state_shunts(self) -> None:
        model, budget = self.model, self.problem.budget
        model.on.domain = self.pyomo.Binary
        self._constraints("define_w_on", {i: model.w_on[i] == model.on[i] * model.w[i] for i in model.on})
        if budget is not None and len(model.on):
            states = zip(model.on.values(), budget.reference, strict=True)
            moves = sum(1 - on if was_on else on for on, was_on in states)
            model.add_component(budget.kind, self.pyomo.Constraint(expr=moves <= budget.k))

    def state_units(self) -> None:
        model, units, plan = self.model, self.problem.units, self.problem.plan
        ratios = zip(units.row.tolist(), units.power_ratio.tolist(), strict=True)
        self._constraints("power_factor", {g: model.qg[g] == r * model.pg[g] for g, r in ratios if math.isfinite(r)})
        if plan is None:
            return
        down, up = model.move["down"], model.move["up"]
        model.upward = self.pyomo.Var(domain=self.pyomo.Binary)
        self._constraints("one_direction", {"down": down <= 1 - model.upward, "up": up <= model.upward})
        rooms = zip(units.row.tolist(), plan.tolist(), *self.formulation.plan_room().tolist(), strict=True)
        self._constraints(
            "plan",
            {g: model.pg[g] == p + fall * down + rise * up for g, p, fall, rise in rooms if fall < rise},
        )

    def state_cost(self) -> None:
        outputs = _outputs(self.model, self.problem)
        pieced = [(key, p, cost) for key, p, cost in outputs if len(cost.slopes) > 1]
        # Each segment is least at an end of the range, and their maximum is greatest at one.
        least = [max(min(m * p.lb, m * p.ub) + b for m, b in _segments(cost)) for _, p, cost in pieced]
        most = [max(cost(p.lb), cost(p.ub)) for _, p, cost in pieced]
        top = self._variables("piecewise_cost", [key for key, _, _ in pieced], np.array(least), np.array(most))
        self._constraints(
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

    def _variables(self, name: str, keys: list[Any], lower: Floats, upper: Floats) -> Any:
        bounds = dict(zip(keys, zip(lower.tolist(), upper.tolist(), strict=True), strict=True))
        self.model.add_component(name, self.pyomo.Var(keys, bounds=bounds or None))
        return self.model.component(name)

    def _constraints(self, name: str, relations: dict[Any, Any]) -> None:
        if relations:
            self.model.add_component(name, self.pyomo.Constraint(list(relations), rule=relations))

    def _sums(self, rows: sp.csr_array) -> list[Any]:
        """Rows in the lifted vector as expressions. An empty row is still one, so that it can be compared."""
        terms = [a * self._lifted[j] for a, j in zip(rows.data.tolist(), rows.indices.tolist(), strict=True)]
        spans = zip(rows.indptr[:-1].tolist(), rows.indptr[1:].tolist(), strict=True)
        return [sum(terms[start:end]) if start < end else 0 * self._lifted[0] for start, end in spans]


def _segments(cost: ConvexCost) -> Iterable[tuple[float, float]]:
    return zip(cost.slopes, cost.intercepts, strict=True)


def _first_guess(problem: Problem) -> OperatingPoint:
    buses, units = problem.network.buses, problem.units
    pg = np.clip(units.pg, units.pmin, units.pmax) if problem.plan is None else problem.plan
    on = problem.budget.reference if problem.budget else problem.controls.initial
    qg = np.clip(units.qg, units.qmin, units.qmax)
    return OperatingPoint(np.clip(buses.vm, buses.vmin, buses.vmax), buses.va, pg, qg, on)


def _load(model: Any, formulation: Formulation, point: OperatingPoint) -> None:
    def assign(name: str, values: Iterable[Any]) -> None:
        for variable, value in zip(model.component(name).values(), values, strict=True):
            variable.set_value(float(value), skip_validation=True)

    problem, network = formulation.problem, formulation.problem.network
    point = replace(point, va=point.va - point.va[network.references][network.island])
    x = formulation.lift(point)
    for name, _, places in _lifted_variables(formulation):
        assign(name, x[places])
    assign("vr", point.vm * np.cos(point.va))
    assign("vi", point.vm * np.sin(point.va))
    assign("piecewise_cost", [cost(p.value) for _, p, cost in _outputs(model, problem) if len(cost.slopes) > 1])
    if problem.flow_limit == "mva":
        power = (formulation.ends.power(formulation.layout) @ x)[np.isfinite(formulation.ends.rate)]
        assign("p_flow", power.real)
        assign("q_flow", power.imag)
    if problem.plan is not None:
        assign("upward", [model.move["up"].value > 0])
    if model.component("va") is not None:
        assign("va", point.va[network.bus_index(list(model.va))])
