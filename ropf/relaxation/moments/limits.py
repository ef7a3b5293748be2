"""The limits of the grid and of a node that a star's coordinates can state, as polynomials in them."""

from itertools import combinations

import numpy as np

from ropf.arrays import Complexes, Floats
from ropf.relaxation.cuts.injection import FAR
from ropf.relaxation.moments.algebra import algebra_of
from ropf.relaxation.moments.stars import Star, Surroundings

# A rating gets its tangent if the relaxation loads it by this share.
_LOADED = 0.9
# A range of power that is narrower than this, in per unit, is taken for rounding around one value.
_FIXED = 1e-13


class Limits:
    """Every operating point in the box makes each of `zeros` vanish, and makes none of the others negative.

    `ranges` has two quadratics for each quantity with two ends. `sides` are further quadratics, and `ratings` are
    quartics. `squares` has a quartic that is at most the lifted variable which is its key.
    """

    def __init__(self, around: Surroundings, star: Star, powers: Complexes) -> None:
        """`powers` are those that enter the branches' ends in the relaxation."""
        self._around, self._star, self._algebra = around, star, algebra_of(star.size)
        self.ranges: list[tuple[Floats, Floats]] = []
        self.zeros: list[Floats] = []
        self.sides: list[Floats] = []
        self.ratings: list[Floats] = []
        self.squares: dict[int, Floats] = {}
        for unit, largest in zip(np.eye(star.size, dtype=complex)[1:], star.largest[1:], strict=True):
            self._at_most(self._square(unit), largest**2)
        for node, voltage in star.voltages.items():
            self._between(self._square(voltage), *around.ranges.limits[:, node])
            if node == star.centre:
                if star.current.any():
                    self._injection(node, star.current)
            elif around.is_plain[node] and set(around.neighbours(node)) <= star.voltages.keys():
                self._injection(node, around.admittances(node, list(star.voltages)) @ list(star.voltages.values()))
            self._ratings(node, powers)
        for first, second in combinations(star.voltages, 2):
            if second in around.neighbours(first):
                self._pair(first, second)

    def _injection(self, bus: int, current: Complexes) -> None:
        around, formulation = self._around, self._around.formulation
        limits, units = around.injection[:, bus], np.flatnonzero(formulation.units.bus == bus)
        power = self._algebra.quadratic(self._star.voltages[bus], current)
        self._between(power.real, *limits.real)
        self._between(power.imag, *limits.imag)
        layout, devices = formulation.layout, formulation.devices
        is_switched = around.box.is_free(devices.factor[devices.bus == bus]).any() or bool(formulation.supplies)
        if len(units) == 1 and not is_switched and (square := formulation.epigraphs.square_of(int(units[0]))):
            output = (power.real + self._algebra.constant(formulation.grid.buses.pd[bus])) / square[1]
            self.squares[int(layout["epigraph"][square[0]])] = self._algebra.product(output, output)

    def _ratings(self, node: int, powers: Complexes) -> None:
        formulation, algebra, voltages = self._around.formulation, self._algebra, self._star.voltages
        ends, kind = formulation.ends, formulation.problem.flow_limit
        for end in self._around.ends_at(node).tolist():
            if kind == "none" or ends.bus[end] != node or ends.far[end] not in voltages or not ends.rate[end] < FAR:
                continue
            current = self._current(end) / ends.rate[end]
            if kind == "current":
                if abs(powers[end]) > _LOADED**2 * ends.rate[end]:
                    self._at_most(self._square(current), 1.0)
                continue
            power, one = algebra.quadratic(voltages[node], current), algebra.constant(1.0)
            self.ratings.append(algebra.product(one, one) - algebra.product(power, power.conj()).real)
            if abs(powers[end]) > _LOADED * ends.rate[end]:
                self._at_most((power * powers[end].conjugate()).real, abs(powers[end]))

    def _pair(self, first: int, second: int) -> None:
        around, voltages, pairs = self._around, self._star.voltages, self._around.formulation.pairs
        pair = int(around.formulation.layout.pair_of(np.array(first), np.array(second)))
        near, far = voltages[int(pairs.near[pair])], voltages[int(pairs.far[pair])]
        low, high = around.ranges.limits[:, pairs.angle[pair]]
        if high - low < np.pi:
            entry = self._algebra.quadratic(near, far) * pairs.strength[pair]
            self.ranges.append(((entry * np.exp(-1j * low)).imag, -(entry * np.exp(-1j * high)).imag))
        power = self._algebra.quadratic(near, self._current(int(pairs.end[pair])))
        for quantity, part in ((int(pairs.p[pair]), power.real), (int(pairs.q[pair]), power.imag)):
            if quantity in around.box.ranges:
                self._between(part, *around.ranges.limits[:, quantity])

    def _current(self, end: int) -> Complexes:
        ends, voltages = self._around.formulation.ends, self._star.voltages
        return ends.own[end] * voltages[int(ends.near[end])] + ends.mutual[end] * voltages[int(ends.far[end])]

    def _square(self, row: Complexes) -> Floats:
        return self._algebra.quadratic(row, row).real

    def _between(self, quantity: Floats, low: float, high: float) -> None:
        constant = self._algebra.constant
        if abs(high - low) <= _FIXED:
            self.zeros.append(quantity - constant(low))
        elif max(abs(low), abs(high)) < FAR:
            self.ranges.append((quantity - constant(low), constant(high) - quantity))

    def _at_most(self, quantity: Floats, high: float) -> None:
        self.sides.append(self._algebra.constant(high) - quantity)
