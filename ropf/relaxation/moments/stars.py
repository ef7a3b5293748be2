"""A *star* is a bus with a few coordinates: its voltage, the currents into some of its branches, and its whole current.

Voltages would do in exact arithmetic, but their fourth powers differ only in digits that a double does not have.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Complexes, Floats, Ints
from ropf.problem.constraints.balance import generation
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import Domain, gather, over_box, parts
from ropf.problem.physics import node_admittance
from ropf.relaxation.model.ranges import LEAST_SQUARE, Ranges

# A current is measured in units of its limit, but of this many per unit at most, unless that leaves it this large.
_LARGEST_UNIT = 100.0
_LARGEST_COORDINATE = 20.0
# No unit is smaller than this, nor than this share of the admittances that give the current.
_LEAST_UNIT = 0.1
_LEAST_SHARE = 1e-4
# Derived limits are widened by this share of their terms, which outweighs their rounding.
_OUTWARDS = 1e-12


@dataclass(frozen=True, eq=False)
class Star:
    """z = `coordinates`·v over the `nodes`, of which the centre is the first, and |z| ≤ `largest`.

    `units` are those of z, in per unit. `voltages` has v = row·z for each node whose voltage the coordinates give,
    and `current` is the row of the centre's whole current.
    """

    nodes: Ints
    coordinates: Complexes
    largest: Floats
    units: Floats
    voltages: dict[int, Complexes]
    current: Complexes

    @property
    def centre(self) -> int:
        return int(self.nodes[0])

    @property
    def size(self) -> int:
        return len(self.largest)


class Surroundings:
    """What the stars need of a grid in one box.

    `admittance` includes the shunts that are fixed. `injection` has the least and the greatest P + jQ that it can be
    given at each bus, by units, loads and the other shunts. `is_plain` is false on both sides of a tap changer,
    and where the voltage may vanish.
    """

    def __init__(self, formulation: Formulation, box: Domain) -> None:
        devices, layout, ends = formulation.devices, formulation.layout, formulation.ends
        self.formulation, self.box, self.ranges = formulation, box, Ranges.of(formulation, box)
        shunts, at_bus = devices.admittance, gather(devices.bus, layout.nodes)
        is_free = box.is_free(devices.factor)
        fixed = sp.diags_array(at_bus @ (shunts * box.lower[devices.factor] * ~is_free))
        self.admittance = sp.csr_array(node_admittance(formulation.grid, ends) + fixed)
        self.injection = self._injection(-(shunts * is_free).conj())
        self.is_plain = box.lower[: layout.nodes] >= LEAST_SQUARE
        self.is_plain[np.concatenate((layout.inner, ends.bus[ends.is_inner]))] = False
        self._ends = gather(ends.near, layout.nodes)
        self._largest = self._largest_currents()

    def ends_at(self, node: int) -> Ints:
        return self._ends.indices[self._ends.indptr[node] : self._ends.indptr[node + 1]].astype(np.int64)

    def neighbours(self, node: int) -> list[int]:
        return sorted(set(self.formulation.ends.far[self.ends_at(node)].tolist()) - {node})

    def admittances(self, node: int, nodes: Ints | list[int]) -> Complexes:
        """The node's row of the admittance matrix, in these columns."""
        entries = slice(*self.admittance.indptr[node : node + 2])
        return np.asarray(self.admittance.data[entries] @ np.equal.outer(self.admittance.indices[entries], nodes))

    def branch_current(self, near: int, far: int) -> tuple[complex, complex, float, float]:
        """For all branches from one node to another: own and mutual admittance, the current's limit, and its unit."""
        ends, at = self.formulation.ends, self.ends_at(near)
        at = at[ends.far[at] == far]
        largest = float(self._largest[at].sum())
        return ends.own[at].sum(), ends.mutual[at].sum(), largest, _unit(largest, np.abs(ends.mutual[at]).sum())

    def star(self, centre: int, size: int, excess: Floats) -> Star | None:
        """With at most `size` coordinates, for the ends with the most `excess`. None if it is of no use."""
        at, neighbours = self.ends_at(centre), self.neighbours(centre)
        branches = {j: self.branch_current(centre, j) for j in neighbours}
        if not (self.is_plain[centre] and neighbours) or any(abs(b[1]) < _LEAST_SHARE for b in branches.values()):
            return None
        power = float(np.hypot(*(np.abs(part[:, centre]).max() for part in (self.injection.real, self.injection.imag))))
        room = size - 1 - (power > 0)
        # The whole current and all branches but one give that one too, so a star that can hold all leaves one out.
        if is_whole := len(neighbours) - 1 <= room:
            neighbours.sort(key=lambda j: branches[j][3])
        else:
            neighbours.sort(key=lambda j: -excess[at[self.formulation.ends.far[at] == j]].sum())
        kept, nodes = neighbours[: min(room, len(neighbours) - 1)], np.array([centre, *neighbours])
        count, total = 1 + len(kept) + (power > 0), self.admittances(centre, nodes)
        if count == 1:
            return None

        coordinates, unit = np.zeros((count, len(nodes)), dtype=complex), np.eye(count, dtype=complex)
        largest, units = np.full(count, np.sqrt(self.box.upper[centre])), np.ones(count)
        coordinates[0, 0], voltages = 1.0, {centre: unit[0]}
        for k, j in enumerate(kept, 1):
            own, mutual, largest[k], units[k] = branches[j]
            coordinates[k, [0, k]] = own, mutual
            voltages[j] = (units[k] * unit[k] - own * unit[0]) / mutual
        if power > 0:
            shunt = abs(total[0] - sum(branch[0] for branch in branches.values())) * largest[0]
            by_branches = shunt + sum(branch[2] for branch in branches.values())
            rounding = _OUTWARDS * np.abs(total) @ np.sqrt(self.box.upper[nodes])
            largest[-1] = min(power / np.sqrt(self.box.lower[centre]), by_branches) + rounding
            coordinates[-1], units[-1] = total, _unit(largest[-1], np.abs(total).max())
        current = (power > 0) * units[-1] * unit[-1]
        if is_whole:
            known = sum(y * voltage for y, voltage in zip(total, voltages.values(), strict=False))
            voltages[neighbours[-1]] = (current - known) / total[-1]
        coordinates /= units[:, None]
        return Star(nodes, coordinates, largest / units * (1 + _OUTWARDS), units, voltages, current)

    def _injection(self, by_products: Complexes) -> Complexes:
        formulation, devices, limits = (
            self.formulation,
            self.formulation.devices,
            np.array([self.box.lower, self.box.upper]),
        )
        buses, of_shunts = formulation.grid.buses, gather(devices.bus, formulation.layout.buses).T
        active, reactive = (
            np.array(over_box(rows, *limits)) + np.sort(part * limits[:, devices.variable], axis=0) @ of_shunts - load
            for rows, part, load in zip(
                parts(generation(formulation)), (by_products.real, by_products.imag), (buses.pd, buses.qd), strict=True
            )
        )
        return np.asarray(active + 1j * reactive)

    def _largest_currents(self) -> Floats:
        """At each end, by the ranges of the voltages and of their angle, and by the rating."""
        formulation, ends, pairs = self.formulation, self.formulation.ends, self.formulation.pairs
        near, far = (np.sqrt(np.maximum(self.ranges.limits[:, end], 0.0)) for end in (ends.near, ends.far))
        own, mutual, joins = np.abs(ends.own) * near, np.abs(ends.mutual) * far, ends.near != ends.far
        pair = formulation.layout.pair_of(ends.near[joins], ends.far[joins])
        angles = self.ranges.limits[:, pairs.angle[pair]] * np.where(ends.near[joins] == pairs.near[pair], 1, -1)
        turn = np.full(len(joins), np.pi)
        turn[joins] = np.abs(angles + np.angle(-ends.own * ends.mutual.conj())[joins]).max(axis=0)
        chord = 2 * np.sin(0.5 * np.minimum(turn, np.pi))
        largest = np.hypot(np.abs(own - mutual[::-1]).max(axis=0), np.sqrt(own[1] * mutual[1]) * chord)
        if (kind := formulation.problem.flow_limit) != "none":
            rated = ends.rate / (np.maximum(near[0], 1e-100) if kind == "mva" else 1.0)
            largest = np.where(ends.is_inner, largest, np.minimum(largest, rated))
        return np.asarray(largest + _OUTWARDS * (own[1] + mutual[1]))


def _unit(largest: float, admittance: float) -> float:
    return max(min(largest, _LARGEST_UNIT), largest / _LARGEST_COORDINATE, _LEAST_UNIT, _LEAST_SHARE * admittance)
