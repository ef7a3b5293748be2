"""Each pair of nodes that a branch joins, seen from one end of one of its branches.

A search can limit three *quantities* of a pair: the active and the reactive power that enter that end,

    P + jQ = conj(own)·W_nn + conj(mutual)·W_nf,

and the angle of W_nf. Quantities are numbered on from the variables of the lifted vector, which are quantities too.
"""

import numpy as np

from ropf.arrays import Complexes, Floats, Ints
from ropf.problem.layout import Layout
from ropf.problem.physics import Ends


class Pairs:
    """In the layout's order. `end` is the strongest end between the two nodes, and not an inner one if it can be.

    `rest` is the angle at which no current passes. An angle is taken between `least_angle` and `most_angle`: the limits
    of the pair's branches if they leave less than a turn, and otherwise the turn around `rest`.
    """

    def __init__(self, layout: Layout, ends: Ends, angle_limits: tuple[Floats, Floats]) -> None:
        joins = np.flatnonzero(ends.near != ends.far)
        pair = layout.pair_of(ends.near[joins], ends.far[joins])
        order = np.lexsort((ends.is_inner[joins], -np.abs(ends.mutual[joins]).astype(np.float32), pair))
        self.end: Ints = joins[order[np.unique(pair[order], return_index=True)[1]]]
        self.near, self.far = ends.near[self.end], ends.far[self.end]
        self.own, self.mutual = ends.own[self.end], ends.mutual[self.end]
        self.strength = np.abs(self.mutual)
        self.p, self.q, self.angle = layout.size + np.arange(3 * len(self.end)).reshape(3, -1)
        self.quantities = layout.size + 3 * len(self.end)
        # The lifted variables of W_nn, W_ff, Re W_nf and, up to `sign`, Im W_nf.
        self.variables = np.column_stack((self.near, self.far, layout.re, layout.im))
        self.sign = np.sign(self.far - self.near)

        low, high = np.full(len(self.end), -np.inf), np.full(len(self.end), np.inf)
        alike = ends.near[joins] == self.near[pair]
        np.maximum.at(low, pair[alike], np.concatenate((angle_limits[0], -angle_limits[1]))[joins[alike]])
        np.minimum.at(high, pair[alike], np.concatenate((angle_limits[1], -angle_limits[0]))[joins[alike]])
        self.rest = np.angle(-self.own.conj() / self.mutual.conj())
        is_limited = high - low < 2 * np.pi
        self.least_angle = np.where(is_limited, low, self.rest - np.pi)
        self.most_angle = np.where(is_limited, high, self.rest + np.pi)

    def __len__(self) -> int:
        return len(self.end)

    def entries(self, x: Floats) -> Complexes:
        """W_nf in a lifted vector."""
        return np.asarray(x[self.variables[:, 2]] + 1j * self.sign * x[self.variables[:, 3]])

    def values(self, x: Floats) -> Floats:
        """Every quantity at a lifted vector."""
        entry, middle = self.entries(x), 0.5 * (self.least_angle + self.most_angle)
        power = self.own.conj() * x[self.near] + self.mutual.conj() * entry
        return np.concatenate((x, power.real, power.imag, middle + np.angle(entry * np.exp(-1j * middle))))

    def defects(self, x: Floats) -> Floats:
        """W_nn·W_ff − |W_nf|², which is zero for true voltages."""
        return np.asarray(np.maximum(x[self.near] * x[self.far] - np.abs(self.entries(x)) ** 2, 0.0))
