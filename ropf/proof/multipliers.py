"""A point with its multipliers, and the Lagrangian that they give.

The Lagrangian is linear in the lifted vector, so its terms in W are vᴴ·H·v for a Hermitian H on the grid's own pattern.
The limits of W_ii may take any part of H's diagonal, and take the part that leaves H·v = 0 at a stationary point.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Complexes, Floats, Ints
from ropf.local.ipopt import Iterate
from ropf.local.polar import PolarMap
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import Domain, Rows

# A limit that is worked out here is eased by this share of its terms, which outweighs their rounding.
ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class PricedPoint:
    """A lifted vector, the voltages of its nodes, and multipliers that are positive where a lower limit binds.

    A bound holds whatever these are. It is tight only if they are those of a local optimum.
    """

    x: Floats
    v: Complexes
    rows: Floats
    cones: Floats
    angles: Floats

    @staticmethod
    def of(formulation: Formulation, end: Iterate) -> "PricedPoint":
        """Where the local solver ended."""
        assert end.multipliers is not None
        polar, y = PolarMap(formulation.layout, formulation.products), end.y
        counts = np.cumsum((len(formulation.rows), len(formulation.cones)))
        v = y[polar.vm] * np.exp(1j * y[polar.va][formulation.layout.bus_of])
        return PricedPoint(polar.value(y), v, *np.split(-formulation.cost_scale * end.multipliers[0], counts))


class Lagrangian:
    """The multipliers of a point as those of linear rows and cones that hold everywhere in a box.

    Attributes:
        rows: The formulation's rows, the half planes of its angle limits, and one row for each product.
        row_duals: Their multipliers.
        cone_duals: A packed block for each cone.
        first: With `second`, the nodes of the entries above or below H's diagonal. Each is given once. The layout's
            pairs come first, and then each inner node with its bus, whose W is real.
        entries: H[first, second].
        diagonal: H's diagonal.
        reduced: What is left of the cost of each lifted variable. At a stationary point only its own limits hold it.
    """

    def __init__(self, formulation: Formulation, box: Domain, point: PricedPoint) -> None:
        layout, rows, cones, v = formulation.layout, formulation.rows, formulation.cones, point.v
        duals = np.where(np.isfinite(np.where(point.rows > 0, rows.lower, rows.upper)), point.rows, 0.0)
        a, b, c, d = (cones.matrix @ point.x + cones.constant).reshape(-1, 4).T
        blocks = np.maximum(point.cones, 0.0)[:, None] * np.column_stack((d, -b, -c, a))
        reduced = formulation.cost - duals @ rows.matrix - (blocks * [1, 2, 2, 1]).ravel() @ cones.matrix
        further = [_half_planes(formulation, point)] if point.angles.any() else []
        further += [_products(formulation, box, point, reduced)] if len(formulation.products.variable) else []
        for part in further:
            reduced -= part.matrix.sum(axis=0)
        self.rows = Rows.stack(rows, *further) if further else rows
        self.row_duals, self.cone_duals = np.append(duals, np.ones(len(self.rows) - len(rows))), blocks.ravel()

        inner, bus = layout.inner, layout.bus_of[layout.inner]
        self.first, self.second = np.append(layout.pair_first, inner), np.append(layout.pair_second, bus)
        self.entries = np.append(0.5 * (reduced[layout.re] + 1j * reduced[layout.im]), np.zeros(len(inner)))
        # The ideal transformer passes on whatever would turn its inner node's angle.
        self.entries[len(layout.re) :] = -1j * self._weighted_sums(v).imag[inner] / np.abs(v[inner] * v[bus])
        self.diagonal = -self._weighted_sums(v).real / np.abs(v) ** 2
        reduced[: layout.nodes] -= self.diagonal
        reduced[layout.re] = reduced[layout.im] = 0.0
        self.reduced = reduced

    def _weighted_sums(self, v: Complexes) -> Complexes:
        """conj(v_i)·(H·v)_i without the diagonal."""
        terms = v[self.first].conj() * self.entries * v[self.second]
        return complex_sums(np.append(self.first, self.second), np.append(terms, terms.conj()), len(v))


def complex_sums(targets: Ints, values: Complexes, count: int) -> Complexes:
    return np.bincount(targets, values.real, count) + 1j * np.bincount(targets, values.imag, count)


def _half_planes(formulation: Formulation, point: PricedPoint) -> Rows:
    """Im(W·e^(−iφ)) has the sign of θ − φ within a range of at most π. Each row is scaled to the multiplier 1."""
    angles = formulation.angles
    held = np.flatnonzero((point.angles != 0) & (angles.upper - angles.lower <= np.pi))
    first, second, price = angles.first[held], angles.second[held], point.angles[held]
    turn = np.exp(-1j * np.where(price > 0, angles.lower[held], angles.upper[held]))
    rows = formulation.layout.entries(first, second)
    factors = np.repeat(price * turn / np.abs(point.v[first] * point.v[second]), np.diff(rows.indptr))
    return Rows.of(sp.csr_array(((factors * rows.data).imag, rows.indices, rows.indptr), rows.shape), lower=0.0)


def _products(formulation: Formulation, box: Domain, point: PricedPoint, reduced: Floats) -> Rows:
    """With ξ = u·w, the terms r·u + s·(ξ − u*·w) are bilinear, and so least at a corner of the box.

    The products of one factor share what its own limits hold.
    """
    products, size = formulation.products, formulation.layout.size
    u, w, on_product = products.factor, products.other, reduced[products.variable]
    level, by_factor = point.x[u], on_product * point.x[w]
    held = reduced + np.bincount(u, by_factor, size) + np.bincount(w, on_product * level, size)
    on_level = held[u] / np.bincount(u)[u] - by_factor
    limits = np.array([box.lower, box.upper])
    corners = np.array([on_level * a[u] + on_product * (a[u] - level) * b[w] for a in limits for b in limits])
    reach = np.abs(limits).max(axis=0)
    rounding = ROUNDING * (np.abs(on_level) + np.abs(on_product) * reach[w]) * (reach[u] + np.abs(level))
    matrix = formulation.layout.linear((on_level, u), (on_product, products.variable), (-on_product * level, w))
    return Rows.of(matrix, lower=corners.min(axis=0) - rounding)
