"""The lifted vector as a function x = φ(y) of polar voltages, with exact sparse derivatives.

y holds each bus's magnitude m and angle θ, and then the lifted variables that are not products. With
δ = θ_i − θ_j:  W_ii = m_i²,  Re W_ij = m_i m_j cos δ,  Im W_ij = m_i m_j sin δ,  ξ = u m².
"""

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.problem.lifted import Layout


class PolarMap:
    """`rows` and `columns` give the pattern of Dφ, and `second_rows` and `second_columns` that of Σ w_k ∇²φ_k."""

    def __init__(self, layout: Layout, control_bus: Ints) -> None:
        n = layout.buses
        self._layout, self._bus = layout, control_bus
        self.plain = np.concatenate((layout.pg, layout.qg, layout.u, layout.move, layout.epigraph))
        self.size = 2 * n + len(self.plain)
        self.vm, self.va, self.others = np.split(np.arange(self.size), [n, 2 * n])
        self.u = self.others[2 * len(layout.pg) :][: len(layout.u)]
        i, j = layout.pair_first, layout.pair_second
        pair = (i, j, n + i, n + j)
        self.rows = np.concatenate((layout.w, *[layout.re] * 4, *[layout.im] * 4, layout.xi, layout.xi, self.plain))
        self.columns = np.concatenate((self.vm, *pair, *pair, control_bus, self.u, self.others))
        self.second_rows = np.concatenate(
            (self.vm, j, n + i, n + j, n + i, n + j, n + i, n + j, n + j, control_bus, self.u)
        )
        self.second_columns = np.concatenate((self.vm, i, i, i, j, j, n + i, n + j, n + i, control_bus, control_bus))

    def value(self, y: Floats) -> Floats:
        layout, x = self._layout, np.empty(self._layout.size)
        first, second, cos, sin = self._pairs(y)
        x[layout.w], x[layout.re], x[layout.im] = y[self.vm] ** 2, first * second * cos, first * second * sin
        x[layout.xi], x[self.plain] = y[self.u] * y[self._bus] ** 2, y[self.others]
        return x

    def derivative(self, y: Floats) -> Floats:
        first, second, cos, sin = self._pairs(y)
        re, im, m = first * second * cos, first * second * sin, y[self._bus]
        by_pair = (second * cos, first * cos, -im, im, second * sin, first * sin, re, -re)
        return np.concatenate((2 * y[self.vm], *by_pair, 2 * y[self.u] * m, m * m, np.ones(len(self.plain))))

    def second_derivative(self, y: Floats, weight: Floats) -> Floats:
        layout = self._layout
        first, second, cos, sin = self._pairs(y)
        along = weight[layout.re] * cos + weight[layout.im] * sin
        across = weight[layout.im] * cos - weight[layout.re] * sin
        mixed = (second * across, -second * across, first * across, -first * across)
        curvature, on_xi = first * second * along, 2 * weight[layout.xi]
        return np.concatenate(
            (
                2 * weight[layout.w],
                along,
                *mixed,
                -curvature,
                -curvature,
                curvature,
                on_xi * y[self.u],
                on_xi * y[self._bus],
            )
        )

    def _pairs(self, y: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        i, j, n = self._layout.pair_first, self._layout.pair_second, self._layout.buses
        difference = y[n + i] - y[n + j]
        return y[i], y[j], np.cos(difference), np.sin(difference)
