"""The lifted model as it is put together. Each family of constraints, and each kind of control, adds its own part.

The relaxation, the local solver, the duals and the checkpoints follow from what is declared here alone.
Rows may be narrower than the final x: they are widened at the end.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Bools, Complexes, Floats, Ints
from ropf.problem.controls.controls import ByPosition
from ropf.problem.disjunctions import Disjunctions
from ropf.problem.grid import Grid, joined
from ropf.problem.layout import NONE, Block, Layout
from ropf.problem.lifted import Cones, Domain, OperatingPoint, Rows
from ropf.problem.openings import Openings
from ropf.problem.physics import Ends
from ropf.problem.products import DeviceProducts, Envelope, Products, Ratios

if TYPE_CHECKING:
    from ropf.problem.definition import Problem

Limit = Floats | float
# Narrows lower and upper limits in place, to what holds at some optimal point between them.
Implication = Callable[[Floats, Floats], None]


@dataclass(frozen=True, eq=False)
class RowBlock:
    """Rows that were declared together.

    `is_idle` marks those that a domain has decided. Such a row has no interior, so the solvers loosen it. A block that
    `only_counts` is loosened by the local solver alone, whose points need not keep a budget. One that `is_implied` by
    the relaxation's own hulls is left out there.
    """

    name: str
    rows: Rows
    is_idle: Callable[[Domain], Bools] | None = None
    only_counts: bool = False
    is_implied: bool = False


@dataclass(frozen=True, eq=False)
class Followers:
    """Variables whose limits follow from the position of a control."""

    variables: Ints
    low: ByPosition
    high: ByPosition


class LiftedModel:
    """Minimise cost·x + offset, with lower ≤ x ≤ upper, the rows, the cones, the products and the disjunctions.

    `hulls` give rows that only the relaxation has, for a finite box. Their pattern is the same for every box.
    `hull_cones` are only the relaxation's too. Each comes with a variable, and is idle where a domain fixes that.
    `propagators` state as bounds what a domain implies, where the solvers would otherwise find no interior.
    """

    def __init__(self, problem: Problem, grid: Grid) -> None:
        self.problem, self.grid, self.units = problem, grid, problem.all_units
        self.layout, self.ends = Layout(grid), Ends.of(grid)
        self.lower, self.upper = np.full(self.layout.size, -np.inf), np.full(self.layout.size, np.inf)
        self.lower[self.layout.w], self.upper[self.layout.w] = grid.buses.vmin**2, grid.buses.vmax**2
        self.cost, self.offset = np.zeros(self.layout.size), 0.0
        self.followers: list[Followers] = []
        self.implications: list[Implication] = []
        self.hulls: list[Callable[[Domain], Rows]] = []
        self.hull_cones: list[tuple[Cones, Ints]] = []
        self.propagators: list[Callable[[Domain], Domain]] = []
        self.envelopes: list[Envelope] = []
        self.supplies: list[sp.csr_array] = []
        self.products, self.devices, self.ratios = Products(NONE, NONE, NONE), DeviceProducts.none(), Ratios.none()
        self.disjunctions, self.openings = Disjunctions.none(), Openings.none()
        self._row_blocks: list[RowBlock] = []
        self._cone_blocks: list[tuple[str, Cones]] = []

    def add_variables(
        self,
        name: str,
        bus: Ints,
        lower: Limit = -np.inf,
        upper: Limit = np.inf,
        *,
        value: Callable[[OperatingPoint, Floats], Floats],
        box: Callable[[Floats, Floats], tuple[Limit, Limit]] | None = None,
        start: Callable[[Floats, Domain], Floats] | None = None,
    ) -> Ints:
        """One variable for each entry of `bus`, as a `Block`.

        A certified bound needs finite limits. Where those are not imposed, `box` derives them from the limits of
        earlier variables.
        """
        indices = np.arange(self.layout.size, self.layout.size + len(bus))
        if not len(indices):
            return indices
        self.layout.add(Block(name, indices, bus, value, start))
        self.lower = np.append(self.lower, np.broadcast_to(lower, len(bus)))
        self.upper = np.append(self.upper, np.broadcast_to(upper, len(bus)))
        self.cost = np.append(self.cost, np.zeros(len(bus)))
        if box is not None:
            self.implications.append(lambda low, high: narrow(low, high, indices, *box(low, high)))
        return indices

    def add_followers(
        self, name: str, bus: Ints, values: ByPosition, start: Callable[[Floats, Domain], Floats] | None = None
    ) -> Ints:
        """Variables that a control's position fixes."""
        variables = self.add_variables(
            name, bus, *values.extremes(), value=lambda point, _: values.at(point.setting), start=start
        )
        if len(variables):
            self.followers.append(Followers(variables, values, values))
        return variables

    def add_products(self, name: str, bus: Ints, factor: Ints, other: Ints, *, room: Limit = 0.0) -> Ints:
        """Variables x[factor]·x[other]. No factor is an entry of W, and neither is itself a product.

        The relaxation knows nothing of them but their box, which is widened by `room`, until they get an `Envelope`.
        """

        def box(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
            corners = [one[factor] * two[other] for one in (lower, upper) for two in (lower, upper)]
            return np.min(corners, axis=0) - room, np.max(corners, axis=0) + room

        variables = self.add_variables(
            name, bus, value=lambda _, x: x[factor] * x[other], box=box, start=lambda x, _: x[factor] * x[other]
        )
        self.products = joined([self.products, Products(variables, factor, other)])
        return variables

    def add_device_products(
        self, bus: Ints, values: ByPosition, admittance: Complexes, *, is_level: bool = True, room: Limit = 0.0
    ) -> Ints:
        """The products ξ = f·W_ii by which devices act, each of which draws the power conj(admittance)·ξ at its bus.

        The factor f takes these values. If it `is_level` it stays near its control's level, and is that very
        variable if their values are the same. Returns the places of the products among `devices`.
        """
        controls, factor = self.problem.controls, self.layout.u[values.control]
        offset = values.with_values(values.values - controls.level[values.flat])
        least, most = offset.extremes()
        own = np.flatnonzero((least != 0) | (most != 0) | (not is_level))
        if len(own):
            level, factor[own] = factor[own], self.add_followers("factor", bus[own], values.of_items(own))
            if is_level:
                near = Rows.of(self.layout.linear((1.0, factor[own]), (-1.0, level)), least[own], most[own])
                self.add_rows("common level", near, is_idle=lambda domain: ~domain.is_free(level))
        variables = self.add_products("device product", bus, factor, bus, room=room)
        first, levels = len(self.devices), np.full(len(bus), is_level)
        self.devices = self.devices.extended(DeviceProducts(variables, factor, bus, admittance, levels, values))
        return np.arange(first, len(self.devices))

    def add_supply(self, rows: sp.csr_array) -> None:
        """Complex rows, one for each bus, for power that comes from elsewhere than the units. They need a box."""
        self.supplies.append(rows)

    def add_rows(
        self,
        name: str,
        rows: Rows,
        *,
        is_idle: Callable[[Domain], Bools] | None = None,
        only_counts: bool = False,
        is_implied: bool = False,
    ) -> None:
        """As a `RowBlock`."""
        if len(rows):
            self._row_blocks.append(RowBlock(name, rows, is_idle, only_counts, is_implied))

    def add_cones(self, name: str, cones: Cones) -> None:
        if len(cones):
            self._cone_blocks.append((name, cones))

    def add_disjunctions(self, disjunctions: Disjunctions) -> None:
        self.disjunctions = self.disjunctions.extended(disjunctions)


def narrow(lower: Floats, upper: Floats, indices: Ints, least: Limit, most: Limit) -> None:
    lower[indices], upper[indices] = np.maximum(lower[indices], least), np.minimum(upper[indices], most)
