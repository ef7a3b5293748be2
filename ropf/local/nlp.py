"""The nonconvex problem in polar voltages, by the chain rule from the lifted rows.

Its variables are those of `PolarMap`, and then two slacks, for power lacking and in surplus, in each
*elastic* balance row. Slacks have a price. They keep the problem feasible for any shunt setting, on which Ipopt can
otherwise run for minutes, and they show where support is lacking.

Its constraints are the formulation's rows, a·d − b² − c² ≥ 0 for each cone, and the angle limits.
"""

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats, Ints, offsets, segments
from ropf.local.polar import PolarMap
from ropf.problem.domain import Domain, may_stay
from ropf.problem.formulation import Formulation

# The cone's function is ½ Σ weight·part[first]·part[second] over these (first, second, weight).
_CONE_TERMS = ((0, 3, 1.0), (3, 0, 1.0), (1, 1, -2.0), (2, 2, -2.0))


class _Pattern:
    """Sums values that are listed with repeats into a fixed sparse pattern."""

    def __init__(self, rows: Ints, columns: Ints, width: int) -> None:
        keys, self._slot = np.unique(rows.astype(np.int64) * width + columns, return_inverse=True)
        self.rows, self.columns = np.divmod(keys, width)

    def sum(self, *values: Floats) -> Floats:
        return np.bincount(self._slot, np.concatenate(values), len(self.rows)).astype(np.float64)


class _Chain:
    """The entries of matrix·Dφ, as a linear function of the entries of Dφ."""

    def __init__(self, matrix: sp.csr_array, polar: PolarMap) -> None:
        entries, by_row = matrix.tocoo(), np.argsort(polar.rows, kind="stable")
        count = np.bincount(polar.rows, minlength=matrix.shape[1])
        entry, place = segments(count[entries.col])
        factor = by_row[offsets(count)[entries.col[entry]] + place]
        keys, slot = np.unique(
            entries.row[entry].astype(np.int64) * polar.size + polar.columns[factor], return_inverse=True
        )
        self.rows, self.columns = np.divmod(keys, polar.size)
        self.map = sp.csr_array((entries.data[entry], (slot, factor)), shape=(len(keys), len(polar.rows)))


class Nlp:
    """The callbacks of an Ipopt-class solver. The objective is divided by `cost_scale`.

    `slack_price` prices the slacks, `penalty` prices Σ u(1 − u), and `reluctance` prices Σ (u − initial level)², all
    in units of `cost_scale`.
    """

    def __init__(self, formulation: Formulation, elastic: Ints) -> None:
        self.formulation, self.elastic = formulation, elastic
        self.polar = polar = PolarMap(formulation.layout)
        self.slack_price = self.penalty = self.reluctance = 0.0
        self._initial = formulation.problem.controls.levels(formulation.problem.controls.initial)
        self.cost_scale = formulation.cost_scale
        self._cost = formulation.cost / self.cost_scale
        self._cost_is_linear = not np.delete(self._cost, polar.plain).any()
        self.size = polar.size + 2 * len(elastic)
        self.slacks = np.arange(polar.size, self.size)

        rows, cones, angles = formulation.rows, formulation.cones, formulation.angles
        self._matrix, self._cones = rows.matrix, cones
        self._first_cone, self._first_angle = len(rows), len(rows) + len(cones)
        self._lower = np.concatenate((rows.lower, np.zeros(len(cones)), angles.lower))
        self._upper = np.concatenate((rows.upper, np.full(len(cones), np.inf), angles.upper))

        limit = self._first_angle + np.arange(len(angles.lower))
        linear_rows = np.concatenate((limit, limit, np.tile(elastic, 2)))
        linear_columns = np.concatenate(
            (*polar.va[formulation.layout.bus_of[[angles.first, angles.second]]], self.slacks)
        )
        self._signs = np.repeat([1.0, -1.0, 1.0, -1.0], [len(limit), len(limit), len(elastic), len(elastic)])
        self._linear = sp.csr_array((self._signs, (linear_rows, linear_columns)), (len(self._lower), self.size))
        self._row_chain, self._cone_chain = _Chain(self._matrix, polar), _Chain(cones.matrix, polar)
        self._jacobian = _Pattern(
            np.concatenate((self._row_chain.rows, self._first_cone + self._cone_chain.rows // 4, linear_rows)),
            np.concatenate((self._row_chain.columns, self._cone_chain.columns, linear_columns)),
            self.size,
        )
        self._left, self._right, self._weight = self._cone_products()
        self._hessian = _Pattern(
            np.concatenate((polar.second_rows, self._cone_chain.columns[self._left], polar.u)),
            np.concatenate((polar.second_columns, self._cone_chain.columns[self._right], polar.u)),
            self.size,
        )

    def constraint_limits(self, domain: Domain) -> tuple[Floats, Floats]:
        """A counting row that the domain decides is loosened, since a tight one has no interior."""
        formulation, layout, upper = self.formulation, self.formulation.layout, self._upper.copy()
        upper[formulation.flag_rows] += np.tile(~domain.is_free(layout.flag), 2)
        upper[formulation.budget_rows] += 0.0 if may_stay(formulation, domain).any() else len(layout.u) + 1.0
        return self._lower, upper

    def loading(self, y: Floats) -> Floats:
        """For each branch limit, the share of it that is used; infinity for every other constraint."""
        values, formulation = self.constraints(y), self.formulation
        loading = np.full(len(values), np.inf)
        currents, angles = formulation.current_rows, slice(self._first_angle, None)
        powers = slice(self._first_cone, self._first_cone + formulation.power_cones)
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
        x = self.polar.value(y)
        a, b, c, d = self._cone_parts(x)
        values = self._linear @ y
        values[: self._first_angle] += np.concatenate((self._matrix @ x, a * d - b * b - c * c))
        return values

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return self._jacobian.rows, self._jacobian.columns

    def jacobian(self, y: Floats) -> Floats:
        derivative = self.polar.derivative(y)
        through_cones = self._cone_gradient(y)[self._cone_chain.rows] * (self._cone_chain.map @ derivative)
        return self._jacobian.sum(self._row_chain.map @ derivative, through_cones, self._signs)

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return self._hessian.rows, self._hessian.columns

    def hessian(self, y: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        """The lower triangle of the Lagrangian's Hessian."""
        on_cones = np.repeat(multipliers[self._first_cone : self._first_angle], 4)
        weight = objective_factor * self._cost + self._matrix.T @ multipliers[: self._first_cone]
        weight += self._cones.matrix.T @ (on_cones * self._cone_gradient(y))
        inner = self._cone_chain.map @ self.polar.derivative(y)
        products = self._weight * on_cones[self._cone_chain.rows[self._left]] * inner[self._left] * inner[self._right]
        penalty = np.full(len(self.polar.u), 2 * (self.reluctance - self.penalty) * objective_factor)
        return self._hessian.sum(self.polar.second_derivative(y, weight), products, penalty)

    def _cone_parts(self, x: Floats) -> Floats:
        return (self._cones.matrix @ x + self._cones.constant).reshape(-1, 4).T

    def _cone_gradient(self, y: Floats) -> Floats:
        if not len(self._cones):
            return np.zeros(0)
        a, b, c, d = self._cone_parts(self.polar.value(y))
        return np.column_stack((d, -2 * b, -2 * c, a)).ravel()

    def _cone_products(self) -> tuple[Ints, Ints, Floats]:
        """The pairs of entries of the cones' Jacobian whose products lie in the Hessian's lower triangle."""
        chain = self._cone_chain
        count = np.bincount(chain.rows, minlength=4 * len(self._cones))
        start, found = offsets(count), []
        for first, second, weight in _CONE_TERMS:
            cone, place = segments(count[first::4] * count[second::4])
            down, across = np.divmod(place, np.maximum(count[4 * cone + second], 1))
            left, right = start[4 * cone + first] + down, start[4 * cone + second] + across
            lower = chain.columns[left] >= chain.columns[right]
            found.append((left[lower], right[lower], np.full(lower.sum(), weight)))
        left, right, weights = (np.concatenate(part) for part in zip(*found, strict=True))
        return left, right, weights
