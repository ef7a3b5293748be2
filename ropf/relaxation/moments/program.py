"""The relaxation with the moments of some stars: what holds in each, and what ties them to W and to each other."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.linalg import qr

from ropf.arrays import Complexes, Floats, Ints
from ropf.conic import ConicProgram
from ropf.problem.lifted import scaled
from ropf.relaxation.cuts.injection import easing
from ropf.relaxation.model.program import SdpModel
from ropf.relaxation.moments.algebra import Algebra, algebra_of, packed, places
from ropf.relaxation.moments.extension import Extension
from ropf.relaxation.moments.limits import Limits
from ropf.relaxation.moments.stars import Star, Surroundings

# Each polynomial is eased by this much, and by this share of the size that its terms can reach. That leaves an
# interior, and outweighs the rounding of coefficients, which loses at most five digits to cancellation.
_ROOM = 1e-7
_ROOM_SHARE = 1e-9
# A term that can reach less than this is left out, which the room covers too.
_NEGLIGIBLE = 1e-11
# The terms of a product of two currents are exact to this share.
_ROUNDING = 1e-15
# Beside the two ends of each range, the limits that are nearest to binding are multiplied with each other.
_NEAREST = 10


@dataclass(frozen=True, eq=False)
class _Moments:
    """The `columns` of a star's moments, and the `reach` of (1, Z, Y)."""

    star: Star
    algebra: Algebra
    stage: int
    columns: Ints
    reach: Floats

    def eased(self, quartics: Floats) -> tuple[Floats, Floats, Floats]:
        """Their coefficients, their constants, and their room."""
        terms = np.abs(quartics) * self.reach
        room = _ROOM + _ROOM_SHARE * terms.sum(axis=1)
        return np.where(terms > _NEGLIGIBLE, quartics, 0.0)[:, 1:], quartics[:, 0], room


def with_moments(
    model: SdpModel, program: ConicProgram, around: Surroundings, stars: Sequence[Star], x: Floats
) -> ConicProgram:
    """The model's program over the box of `around`, extended. The solution `x` only chooses among valid limits."""
    builder, formulation = _Builder(model, program, around), model.formulation
    powers = formulation.ends.power(formulation.layout) @ x
    held = {star.centre: builder.add(star, Limits(around, star, powers), x) for star in stars}
    for near, moments in held.items():
        for far in moments.star.voltages:
            if far > near and far in held and near in held[far].star.voltages:
                builder.link(moments, held[far])
    return builder.extension.program()


class _Builder:
    def __init__(self, model: SdpModel, program: ConicProgram, around: Surroundings) -> None:
        self._model, self._around, self.extension = model, around, Extension(program)
        self._start, self._substitution = program.start, model.substitution(around.box)

    def add(self, star: Star, limits: Limits, x: Floats) -> _Moments:
        algebra, extension = algebra_of(star.size), self.extension
        columns, entries = self._entries(star.nodes)
        t = star.coordinates
        second = t @ np.tensordot(self._start[columns], entries, 1) @ t.conj().T
        stage, reach = extension.leaf(extension.stage_of(columns)), algebra.reach(star.largest)
        moments = _Moments(star, algebra, stage, extension.variables(stage, algebra.start(second), reach[1:]), reach)
        self._tie(moments, columns, entries)
        zeros = np.array([_normalised(zero) for zero in limits.zeros]).reshape(-1, algebra.quadratics)
        self._squares(moments, zeros)
        for zero in zeros:
            matrix, constant, room = moments.eased(algebra.multiples(zero)[1:])
            extension.between(stage, moments.columns, matrix, -constant - room, -constant + room)
        self._products(moments, limits, self._at(star, x))
        for variable, square in limits.squares.items():
            matrix, constant, room = moments.eased(square[None])
            columns = np.append(moments.columns, self._model.column[variable])
            extension.at_least(columns, np.append(-matrix, 1.0)[None], constant - room)
        return moments

    def link(self, first: _Moments, second: _Moments) -> None:
        """Two neighbours agree on the fourth moments of the voltage and the current between them."""
        near, far, edge = first.star.centre, second.star.centre, algebra_of(2)
        own, mutual, largest, unit = self._around.branch_current(near, far)
        reach = edge.reach(np.array([first.star.largest[0], largest / unit]))[edge.quadratics :]
        columns, entries = self._entries(np.array([near, far]))
        stage = self.extension.stage_of(columns)
        w, t = np.tensordot(self._start[columns], entries, 1), np.array([[1.0, 0.0], [own / unit, mutual / unit]])
        shared = self.extension.variables(stage, edge.start(t @ w @ t.conj().T)[edge.quadratics - 1 :], reach)
        self.extension.block(shared, np.eye(len(shared)), np.zeros(len(shared)))
        for moments in (first, second):
            algebra, voltages = moments.algebra, moments.star.voltages
            z = (voltages[near], (own * voltages[near] + mutual * voltages[far]) / unit)
            factors, quadratic = [(z[0], z[0]), (z[0], z[1]), (z[1], z[1])], algebra.quadratic
            fourth = [[algebra.product(quadratic(a, c), quadratic(b, d)) for c, d in factors] for a, b in factors]
            matrix, _, room = moments.eased(packed(np.array(fourth)))
            both = np.append(moments.columns, shared), np.hstack((matrix, -np.eye(len(shared))))
            self.extension.between(moments.stage, *both, -room, room)

    def _entries(self, nodes: Ints) -> tuple[Ints, Complexes]:
        """The variables that make W on these nodes, and the matrix that each stands for."""
        matrix, (i, j) = self._model.matrix, np.indices((len(nodes),) * 2).reshape(2, -1)
        imaginary, sign = matrix.imaginary_part(nodes[i], nodes[j])
        w = self._substitution[matrix.real_part(nodes[i], nodes[j])] + scaled(1j * sign, self._substitution[imaginary])
        columns = np.unique(w.indices).astype(np.int64)
        return columns, w[:, columns].toarray().T.reshape(len(columns), len(nodes), len(nodes))

    def _tie(self, moments: _Moments, columns: Ints, entries: Complexes) -> None:
        """Z = T·W·Tᴴ, but for a semidefinite rest whose currents are as large as their cuts are eased."""
        star, count = moments.star, moments.star.size**2
        t, reach = star.coordinates, moments.algebra.reach
        matrix = packed(np.moveaxis(t @ entries @ t.conj().T, 0, -1))
        rounding = _ROOM + _ROUNDING * reach(np.abs(t) @ np.sqrt(self._around.box.upper[star.nodes]))[1 : 1 + count]
        admittances = np.abs(t[1:, 1:]) * star.units[1:, None]
        felt = self._model.anchors.felt(np.full(len(star.nodes) - 1, star.centre), star.nodes[1:], admittances)
        rest = np.append(0.0, np.sqrt(easing(admittances.max(axis=1), felt.max(axis=1)))) / star.units
        most, is_diagonal = reach(rest)[1 : 1 + count], packed(np.eye(star.size))
        both = np.append(columns, moments.columns[:count]), np.hstack((matrix, -np.eye(count)))
        self.extension.between(moments.stage, *both, -rounding - most * (1 - is_diagonal), rounding + most)

    def _squares(self, moments: _Moments, zeros: Floats) -> None:
        """No square of a quadratic is negative, nor is |q·y|². Quadratics that vanish would leave no interior."""
        algebra = moments.algebra
        basis = _complement(zeros) if len(zeros) else np.eye(algebra.quadratics)
        self._block(moments, packed(np.array([basis @ algebra.multiples(row) for row in basis])))
        count = algebra.pairs**2
        self.extension.block(moments.columns[-count:], np.eye(count), np.zeros(count))

    def _products(self, moments: _Moments, limits: Limits, at: Floats) -> None:
        """Each limit times z·zᴴ, and times some other limits."""
        algebra = moments.algebra
        sides = np.array(
            [_normalised(side) for side in (*(end for both in limits.ranges for end in both), *limits.sides)]
        )
        multiples, ends = [algebra.multiples(side) for side in sides], 2 * len(limits.ranges)
        for rows in multiples:
            self._block(moments, rows[1:])
        values = np.maximum(sides @ at, 0.0)
        widths = np.append(np.repeat(values[:ends].reshape(-1, 2).sum(axis=1), 2), sides[ends:, 0])
        nearest = np.sort(np.argsort(values / np.maximum(widths, _ROOM), kind="stable")[:_NEAREST]).tolist()
        chosen = sorted({*((k, k + 1) for k in range(0, ends, 2)), *combinations(nearest, 2)})
        products = [*(sides[b] @ multiples[a] for a, b in chosen), *map(_normalised, limits.ratings)]
        matrix, constant, room = moments.eased(np.array(products).reshape(-1, algebra.quartics))
        self.extension.at_least(moments.columns, matrix, -constant - room)

    def _block(self, moments: _Moments, entries: Floats) -> None:
        """Its diagonal takes the room of all entries in its row."""
        matrix, constant, room = moments.eased(entries)
        self.extension.block(moments.columns, matrix, constant + _on_diagonal(room))

    def _at(self, star: Star, x: Floats) -> Floats:
        """(1, Z) for the voltages that a lifted vector suggests."""
        w = self._model.formulation.layout.entries(star.nodes, np.full(len(star.nodes), star.centre)) @ x
        algebra = algebra_of(star.size)
        return algebra.moments(star.coordinates @ w / np.sqrt(max(w[0].real, _ROOM)))[: algebra.quadratics]


def _normalised(polynomial: Floats) -> Floats:
    return polynomial / max(float(np.abs(polynomial).max()), 1e-3)


def _complement(zeros: Floats) -> Floats:
    """Monomials that span the quadratics together with these. Keeping whole monomials keeps the block sparse."""
    pivots = qr(zeros[:, 1:], mode="r", pivoting=True)[1][: np.linalg.matrix_rank(zeros)]
    return np.delete(np.eye(zeros.shape[1]), 1 + pivots, axis=0)


def _on_diagonal(room: Floats) -> Floats:
    """Packed entries whose diagonal has the sum of these in its row and its column."""
    size = round(len(room) ** 0.5)
    row, column, _ = places(size)
    return packed(np.diag(np.bincount(row, room, size) + np.bincount(column, room * (row != column), size)))
