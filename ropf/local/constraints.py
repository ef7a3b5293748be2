"""The constraints of the nonconvex problem and their derivatives, by the chain rule from the lifted rows.

They are the formulation's rows, a·d − b² − c² ≥ 0 for each cone, and the angle limits. Most are branch limits that
never bind, so any subset can be taken, and it costs only what its own entries cost.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Bools, Floats, Ints, offsets, segments
from ropf.local.polar import PolarMap
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import Cones

# The cone's function is ½ Σ weight·part[first]·part[second] over these (first, second, weight).
_CONE_TERMS = ((0, 3, 1.0), (3, 0, 1.0), (1, 1, -2.0), (2, 2, -2.0))


@dataclass(frozen=True, eq=False)
class Entries:
    """The entries of a sparse matrix, by rows, whose values are `map` times the entries of Dφ."""

    rows: Ints
    columns: Ints
    map: sp.csr_array

    def only(self, kept: Bools) -> Entries:
        """Those in the rows that are kept, with the rows numbered anew."""
        chosen = np.flatnonzero(kept[self.rows])
        return Entries(_numbers(kept)[self.rows[chosen]], self.columns[chosen], self.map[chosen])


@dataclass(frozen=True, eq=False)
class Constraints:
    """The values are matrix·φ(y), then the cones' functions, then zeros; and linear·y is added to them all.

    `entries` is the Jacobian's pattern, with the part that comes from `matrix`; `constant` is that from `linear`.
    `inner` is the Jacobian of the cones' four parts, and `slots` says to which entry each of its own adds.
    Product k is weight[k]·inner[left[k]]·inner[right[k]], and adds to the Hessian's entry `targets[k]`.
    """

    matrix: sp.csr_array
    cones: Cones
    linear: sp.csr_array
    entries: Entries
    constant: Floats
    inner: Entries
    slots: Ints
    left: Ints
    right: Ints
    weight: Floats
    targets: Ints

    @staticmethod
    def of(formulation: Formulation, polar: PolarMap, linear: sp.coo_array) -> Constraints:
        """The caller sets `targets`, since the Hessian has other terms too."""
        matrix, cones = formulation.rows.matrix, formulation.cones
        outer, inner = _chain(matrix, polar), _chain(cones.matrix, polar)
        rows, columns, slots = merge_entries(
            np.concatenate((outer.rows, matrix.shape[0] + inner.rows // 4, linear.row)),
            np.concatenate((outer.columns, inner.columns, linear.col)),
            linear.shape[1],
        )
        of_outer, of_inner, of_linear = np.split(slots, np.cumsum((len(outer.rows), len(inner.rows))))
        direct = outer.map.tocoo()
        spread = sp.csr_array((direct.data, (of_outer[direct.row], direct.col)), (len(rows), len(polar.rows)))
        entries, constant = (
            Entries(rows, columns, spread),
            np.bincount(of_linear, linear.data, len(rows)).astype(np.float64),
        )
        left, right, weight = _cone_products(inner, len(cones))
        return Constraints(matrix, cones, linear.tocsr(), entries, constant, inner, of_inner, left, right, weight, left)

    def only(self, kept: Bools) -> Constraints:
        on_rows, on_parts = kept[: self._cone_rows.start], np.repeat(kept[self._cone_rows], 4)
        on_entries, on_inner = kept[self.entries.rows], on_parts[self.inner.rows]
        products, numbers = np.flatnonzero(on_inner[self.left]), _numbers(on_inner)
        return replace(
            self,
            matrix=self.matrix[np.flatnonzero(on_rows)],
            cones=Cones(self.cones.matrix[np.flatnonzero(on_parts)], self.cones.constant[on_parts]),
            linear=self.linear[np.flatnonzero(kept)],
            entries=self.entries.only(kept),
            constant=self.constant[on_entries],
            inner=self.inner.only(on_parts),
            slots=_numbers(on_entries)[self.slots[on_inner]],
            left=numbers[self.left[products]],
            right=numbers[self.right[products]],
            weight=self.weight[products],
            targets=self.targets[products],
        )

    def values(self, y: Floats, x: Floats) -> Floats:
        a, b, c, d = self._cone_parts(x)
        values = self.linear @ y
        values[: self._cone_rows.stop] += np.concatenate((self.matrix @ x, a * d - b * b - c * c))
        return values

    def jacobian(self, x: Floats, derivative: Floats) -> Floats:
        values = self.entries.map @ derivative + self.constant
        np.add.at(values, self.slots, self._cone_gradient(x)[self.inner.rows] * (self.inner.map @ derivative))
        return values

    def curvature(self, x: Floats, derivative: Floats, multipliers: Floats) -> tuple[Floats, Floats]:
        """The weights of the second derivatives of φ in Σ multiplier·∇²c, and the products that it has besides."""
        on_parts, (rows, cones) = np.repeat(multipliers[self._cone_rows], 4), self._transposes
        weights = rows @ multipliers[: self._cone_rows.start] + cones @ (on_parts * self._cone_gradient(x))
        inner = self.inner.map @ derivative
        return weights, self.weight * (on_parts[self.inner.rows] * inner)[self.left] * inner[self.right]

    @cached_property
    def _cone_rows(self) -> slice:
        return slice(self.matrix.shape[0], self.matrix.shape[0] + len(self.cones))

    @cached_property
    def _transposes(self) -> tuple[sp.csc_array, sp.csc_array]:
        return self.matrix.T, self.cones.matrix.T

    def _cone_parts(self, x: Floats) -> Floats:
        return (self.cones.matrix @ x + self.cones.constant).reshape(-1, 4).T

    def _cone_gradient(self, x: Floats) -> Floats:
        a, b, c, d = self._cone_parts(x)
        return np.column_stack((d, -2 * b, -2 * c, a)).ravel()


def merge_entries(rows: Ints, columns: Ints, width: int) -> tuple[Ints, Ints, Ints]:
    """The distinct entries by rows, and which of them each given entry is."""
    keys, slots = np.unique(rows.astype(np.int64) * width + columns, return_inverse=True)
    return keys // width, keys % width, slots


def _numbers(kept: Bools) -> Ints:
    return np.cumsum(kept) - 1


def _chain(matrix: sp.csr_array, polar: PolarMap) -> Entries:
    """matrix·Dφ."""
    entries, by_row = matrix.tocoo(), np.argsort(polar.rows, kind="stable")
    count = np.bincount(polar.rows, minlength=matrix.shape[1])
    entry, place = segments(count[entries.col])
    factor = by_row[offsets(count)[entries.col[entry]] + place]
    rows, columns, slots = merge_entries(entries.row[entry], polar.columns[factor], polar.size)
    return Entries(rows, columns, sp.csr_array((entries.data[entry], (slots, factor)), (len(rows), len(polar.rows))))


def _cone_products(inner: Entries, cones: int) -> tuple[Ints, Ints, Floats]:
    """The pairs of entries of the cones' Jacobian whose products lie in the Hessian's lower triangle."""
    count = np.bincount(inner.rows, minlength=4 * cones)
    start, found = offsets(count), []
    for first, second, weight in _CONE_TERMS:
        cone, place = segments(count[first::4] * count[second::4])
        down, across = np.divmod(place, np.maximum(count[4 * cone + second], 1))
        left, right = start[4 * cone + first] + down, start[4 * cone + second] + across
        lower = inner.columns[left] >= inner.columns[right]
        found.append((left[lower], right[lower], np.full(lower.sum(), weight)))
    left, right, weights = (np.concatenate(part) for part in zip(*found, strict=True))
    return left, right, weights
