"""The nonconvex problem in polar voltages, as the callbacks of an interior-point method.

Its variables are those of `PolarMap`, and then two slacks, for power lacking and in surplus, in each
*elastic* balance row. Slacks have a price. They keep the problem feasible for any shunt setting, on which Ipopt can
otherwise run for minutes, and they show where support is lacking.
"""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Self

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Bools, Floats, Ints
from ropf.local.constraints import Constraints, merge_entries
from ropf.local.polar import PolarMap
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import Domain


class Nlp:
    """The callbacks of an Ipopt-class solver. The objective is divided by `cost_scale`.

    `slack_price` prices the slacks, `penalty` prices Σ u(1 − u), and `reluctance` prices Σ (u − initial level)², all
    in units of `cost_scale`. The derivatives of an `earlier` problem serve again if only limits and costs differ.
    """

    def __init__(self, formulation: Formulation, elastic: Ints, earlier: "Nlp | None" = None) -> None:
        self.formulation, self.elastic = formulation, elastic
        self.polar = polar = PolarMap(formulation.layout, formulation.products)
        self.slack_price = self.penalty = self.reluctance = 0.0
        self._initial = formulation.problem.controls.levels(formulation.problem.controls.initial)
        self.cost_scale = formulation.cost_scale
        self._cost = formulation.cost / self.cost_scale
        self._cost_is_linear = not np.delete(self._cost, polar.plain).any()
        self.size = polar.size + 2 * len(elastic)
        self.slacks = np.arange(polar.size, self.size)

        rows, cones, angles = formulation.rows, formulation.cones, formulation.angles
        self._first_cone, self._first_angle = len(rows), len(rows) + len(cones)
        self._lower = np.concatenate((rows.lower, np.zeros(len(cones)), angles.lower))
        self._upper = np.concatenate((rows.upper, np.full(len(cones), np.inf), angles.upper))
        self._hessian_rows: Ints
        self._hessian_columns: Ints
        self._of_polar: Ints
        self._of_levels: Ints
        self._rows: Constraints
        if earlier and all(map(np.array_equal, self._coefficients(), earlier._coefficients())):
            self._hessian_rows, self._hessian_columns = earlier.hessianstructure()
            self._of_polar, self._of_levels, self._rows = earlier._of_polar, earlier._of_levels, earlier._rows
        else:
            self._differentiate()

    def _coefficients(self) -> Iterator[np.ndarray]:
        formulation, polar = self.formulation, self.polar
        for matrix in (formulation.rows.matrix, formulation.cones.matrix):
            yield from (matrix.indptr, matrix.indices, matrix.data)
        yield from (formulation.cones.constant, formulation.angles.first, formulation.angles.second)
        yield from (self.elastic, polar.rows, polar.columns, polar.u)

    def _differentiate(self) -> None:
        formulation, angles, polar, elastic = self.formulation, self.formulation.angles, self.polar, self.elastic
        limit = self._first_angle + np.arange(len(angles.lower))
        linear_rows = np.concatenate((limit, limit, np.tile(elastic, 2)))
        linear_columns = np.concatenate(
            (*polar.va[formulation.layout.bus_of[[angles.first, angles.second]]], self.slacks)
        )
        signs = np.repeat([1.0, -1.0, 1.0, -1.0], [len(limit), len(limit), len(elastic), len(elastic)])
        linear = sp.coo_array((signs, (linear_rows, linear_columns)), (len(self._lower), self.size))
        whole = Constraints.of(formulation, polar, linear)
        self._hessian_rows, self._hessian_columns, slots = merge_entries(
            np.concatenate((polar.second_rows, polar.u, whole.inner.columns[whole.left])),
            np.concatenate((polar.second_columns, polar.u, whole.inner.columns[whole.right])),
            self.size,
        )
        self._of_polar, self._of_levels, targets = np.split(slots, np.cumsum((len(polar.second_rows), len(polar.u))))
        self._rows = replace(whole, targets=targets)

    def watching(self, rows: Bools) -> Self:
        """A copy whose callbacks have only these constraints. Its Hessian has the same pattern."""
        view = copy.copy(self)
        view._rows = self._rows if rows.all() else self._rows.only(rows)
        return view

    def constraint_limits(self, domain: Domain) -> tuple[Floats, Floats]:
        """A row that the domain decides is loosened, since a tight one has no interior."""
        lower, upper, rows = self._lower.copy(), self._upper.copy(), slice(self._first_cone)
        lower[rows], upper[rows] = self.formulation.row_limits(domain, keeps_budgets=False)
        return lower, upper

    def loading(self, y: Floats) -> Floats:
        """For each branch limit, the share of it that is used; infinity for every other constraint."""
        values, formulation = self.constraints(y), self.formulation
        loading = np.full(len(values), np.inf)
        currents, angles = formulation.rows_of("current"), slice(self._first_angle, None)
        powers = self._first_cone + formulation.cones_of("power")
        loading[currents], loading[powers] = (
            np.sqrt(np.abs(values[currents])),
            np.sqrt(np.abs(1 - values[powers])),
        )
        lower, upper = self._lower[angles], self._upper[angles]
        ranged = np.isfinite(lower) & np.isfinite(upper) & (lower < upper)
        loading[angles][ranged] = (
            np.abs(2 * values[angles][ranged] - lower[ranged] - upper[ranged]) / (upper - lower)[ranged]
        )
        return loading

    def objective(self, y: Floats) -> float:
        polar, u = self.polar, y[self.polar.u]
        cost = self._cost[polar.plain] @ y[polar.others] if self._cost_is_linear else self._cost @ polar.value(y)
        on_levels = self.penalty * (u @ (1 - u)) + self.reluctance * ((u - self._initial) ** 2).sum()
        return float(cost + self.slack_price * y[self.slacks].sum() + on_levels)

    def gradient(self, y: Floats) -> Floats:
        polar, u, gradient = self.polar, y[self.polar.u], np.zeros(self.size)
        if self._cost_is_linear:
            gradient[polar.others] = self._cost[polar.plain]
        else:
            gradient += np.bincount(polar.columns, self._cost[polar.rows] * polar.derivative(y), self.size)
        gradient[self.slacks] = self.slack_price
        gradient[polar.u] += self.penalty * (1 - 2 * u) + 2 * self.reluctance * (u - self._initial)
        return gradient

    def constraints(self, y: Floats) -> Floats:
        return self._rows.values(y, self.polar.value(y))

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return self._rows.entries.rows, self._rows.entries.columns

    def jacobian(self, y: Floats) -> Floats:
        return self._rows.jacobian(self.polar.value(y), self.polar.derivative(y))

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return self._hessian_rows, self._hessian_columns

    def hessian(self, y: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        """The lower triangle of the Lagrangian's Hessian."""
        weights, products = self._rows.curvature(self.polar.value(y), self.polar.derivative(y), multipliers)
        values = np.zeros(len(self._hessian_rows))
        values[self._of_levels] = 2 * (self.reluctance - self.penalty) * objective_factor
        np.add.at(values, self._of_polar, self.polar.second_derivative(y, weights + objective_factor * self._cost))
        np.add.at(values, self._rows.targets, products)
        return values
