"""The lifted vector as a function x = φ(y) of polar voltages, with exact sparse derivatives.

y holds each node's magnitude m, each bus's angle θ, and then the lifted variables that are not products. An inner
node has the angle of its bus. With δ = θ_i − θ_j:

    W_ii = m_i²,  Re W_ij = m_i m_j cos δ,  Im W_ij = m_i m_j sin δ.

A product is a variable of y times any of those, or times another variable of y.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import numpy as np

from ropf.arrays import Floats, offsets, segments
from ropf.problem.layout import Layout
from ropf.problem.products import Products

_Result = TypeVar("_Result")


def _once_a_point(method: Callable[["PolarMap", Floats], _Result]) -> Callable[["PolarMap", Floats], _Result]:
    """A solver asks for values and derivatives at one point in turn, and they share most of their work."""

    @wraps(method)
    def remembered(self: "PolarMap", y: Floats) -> _Result:
        if not np.array_equal(y, self._point):
            self._point, self._known = y.copy(), {}
        if method not in self._known:
            self._known[method] = method(self, y)
        result: _Result = self._known[method]
        return result

    return remembered


class PolarMap:
    """`rows` and `columns` give the pattern of Dφ, and `second_rows` and `second_columns` that of Σ w_k ∇²φ_k.

    `plain` has the lifted variables that y holds as they are, at its places `others`. `place` gives that of each.
    The arrays that it returns are shared between calls, and must not be changed.
    """

    def __init__(self, layout: Layout, products: Products) -> None:
        self._layout, self._products = layout, products
        self.plain = np.setdiff1d(np.arange(layout.matrix_entries, layout.size), products.variable)
        self.size = layout.nodes + layout.buses + len(self.plain)
        self.vm, self.va, self.others = np.split(np.arange(self.size), [layout.nodes, layout.nodes + layout.buses])
        self.place = np.full(layout.size, -1)
        self.place[self.plain] = self.others
        self.u, self._factor = self.place[layout.u], self.place[products.factor]
        i, j = layout.pair_first, layout.pair_second
        self._angles = a, b = self.va[layout.bus_of[i]], self.va[layout.bus_of[j]]
        rows = np.concatenate((self.vm, *[layout.re] * 4, *[layout.im] * 4, self.plain))
        columns = np.concatenate((self.vm, *(i, j, a, b) * 2, self.others))
        # A product has a term for each entry of the derivative of its other variable.
        count = np.bincount(rows, minlength=layout.size)
        self._product, within = segments(count[products.other])
        self._entry = np.argsort(rows, kind="stable")[offsets(count)[products.other[self._product]] + within]
        crossed = np.array([columns[self._entry], self._factor[self._product]])
        self._twice = 1.0 + (crossed[0] == crossed[1])
        self.rows = np.concatenate((rows, products.variable[self._product], products.variable))
        self.columns = np.concatenate((columns, crossed[0], self._factor))
        self.second_rows = np.concatenate((self.vm, j, a, b, a, b, a, b, np.maximum(a, b), crossed.max(axis=0)))
        self.second_columns = np.concatenate((self.vm, i, i, i, j, j, a, b, np.minimum(a, b), crossed.min(axis=0)))
        self._point = np.zeros(0)
        self._known: dict[object, Any] = {}

    @_once_a_point
    def value(self, y: Floats) -> Floats:
        layout, products, x = self._layout, self._products, np.empty(self._layout.size)
        first, second, cos, sin = self._pairs(y)
        x[self.vm], x[layout.re], x[layout.im] = y[self.vm] ** 2, first * second * cos, first * second * sin
        x[self.plain] = y[self.others]
        x[products.variable] = x[products.factor] * x[products.other]
        return x

    @_once_a_point
    def derivative(self, y: Floats) -> Floats:
        first, second, cos, sin = self._pairs(y)
        re, im = first * second * cos, first * second * sin
        by_pair = (second * cos, first * cos, -im, im, second * sin, first * sin, re, -re)
        own = np.concatenate((2 * y[self.vm], *by_pair, np.ones(len(self.plain))))
        by_other = y[self._factor[self._product]] * own[self._entry]
        return np.concatenate((own, by_other, self.value(y)[self._products.other]))

    def second_derivative(self, y: Floats, weight: Floats) -> Floats:
        layout, products = self._layout, self._products
        first, second, cos, sin = self._pairs(y)
        on_products = weight[products.variable]
        weight = weight + np.bincount(products.other, on_products * y[self._factor], len(weight))
        along = weight[layout.re] * cos + weight[layout.im] * sin
        across = weight[layout.im] * cos - weight[layout.re] * sin
        mixed = (second * across, -second * across, first * across, -first * across)
        curvature = first * second * along
        crossed = self._twice * on_products[self._product] * self.derivative(y)[self._entry]
        return np.concatenate((2 * weight[self.vm], along, *mixed, -curvature, -curvature, curvature, crossed))

    @_once_a_point
    def _pairs(self, y: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        difference = y[self._angles[0]] - y[self._angles[1]]
        return y[self._layout.pair_first], y[self._layout.pair_second], np.cos(difference), np.sin(difference)
