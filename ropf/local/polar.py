"""The lifted vector as a function x = φ(y) of polar voltages, with exact sparse derivatives.

y holds each node's magnitude m, each bus's angle θ, and then the lifted variables that are not products. An inner
node has the angle of its bus. With δ = θ_i − θ_j:

    W_ii = m_i²,  Re W_ij = m_i m_j cos δ,  Im W_ij = m_i m_j sin δ,  ξ = u m².
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import numpy as np

from ropf.arrays import Floats
from ropf.problem.lifted import Layout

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

    The arrays that it returns are shared between calls, and must not be changed.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout, self._bus = layout, layout.product_bus
        self.plain = np.concatenate((layout.pg, layout.qg, layout.factor, layout.flag, layout.move, layout.epigraph))
        self.size = layout.nodes + layout.buses + len(self.plain)
        self.vm, self.va, self.others = np.split(np.arange(self.size), [layout.nodes, layout.nodes + layout.buses])
        self.factor = self.others[2 * len(layout.pg) :][: len(layout.factor)]
        self.u = self.factor[: len(layout.u)]
        i, j, bus = layout.pair_first, layout.pair_second, self._bus
        self._angles = a, b = self.va[layout.bus_of[i]], self.va[layout.bus_of[j]]
        self.rows = np.concatenate((self.vm, *[layout.re] * 4, *[layout.im] * 4, *[layout.product] * 2, self.plain))
        self.columns = np.concatenate((self.vm, *(i, j, a, b) * 2, bus, self.factor, self.others))
        self.second_rows = np.concatenate((self.vm, j, a, b, a, b, a, b, np.maximum(a, b), bus, self.factor))
        self.second_columns = np.concatenate((self.vm, i, i, i, j, j, a, b, np.minimum(a, b), bus, bus))
        self._point = np.zeros(0)
        self._known: dict[object, Any] = {}

    @_once_a_point
    def value(self, y: Floats) -> Floats:
        layout, x = self._layout, np.empty(self._layout.size)
        first, second, cos, sin = self._pairs(y)
        x[self.vm], x[layout.re], x[layout.im] = y[self.vm] ** 2, first * second * cos, first * second * sin
        x[layout.product], x[self.plain] = y[self.factor] * y[self._bus] ** 2, y[self.others]
        return x

    @_once_a_point
    def derivative(self, y: Floats) -> Floats:
        first, second, cos, sin = self._pairs(y)
        re, im, m = first * second * cos, first * second * sin, y[self._bus]
        by_pair = (second * cos, first * cos, -im, im, second * sin, first * sin, re, -re)
        return np.concatenate((2 * y[self.vm], *by_pair, 2 * y[self.factor] * m, m * m, np.ones(len(self.plain))))

    def second_derivative(self, y: Floats, weight: Floats) -> Floats:
        layout = self._layout
        first, second, cos, sin = self._pairs(y)
        along = weight[layout.re] * cos + weight[layout.im] * sin
        across = weight[layout.im] * cos - weight[layout.re] * sin
        mixed = (second * across, -second * across, first * across, -first * across)
        curvature, on_xi = first * second * along, 2 * weight[layout.product]
        return np.concatenate(
            (
                2 * weight[self.vm],
                along,
                *mixed,
                -curvature,
                -curvature,
                curvature,
                on_xi * y[self.factor],
                on_xi * y[self._bus],
            )
        )

    @_once_a_point
    def _pairs(self, y: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        difference = y[self._angles[0]] - y[self._angles[1]]
        return y[self._layout.pair_first], y[self._layout.pair_second], np.cos(difference), np.sin(difference)
