"""The π model of a branch, as rows in the lifted vector.

Each branch has two *ends*: all from ends come first, then all to ends. The current into the branch at an end is
I = own·v_near + mutual·v_far, where near and far are nodes. An end whose ratio can move lies at the inner node behind
its ideal transformer, which passes the power on to the end's `bus` without loss.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Bools, Complexes, Floats, Ints
from ropf.problem.grid import Grid, end_nodes
from ropf.problem.layout import Layout
from ropf.problem.lifted import parts, scaled


@dataclass(frozen=True, eq=False)
class Ends:
    """Both ends of every branch. `terminal` is an admittance at the bus, in front of a ratio that can move."""

    bus: Ints
    near: Ints
    far: Ints
    own: Complexes
    mutual: Complexes
    terminal: Complexes
    rate: Floats

    @staticmethod
    def of(grid: Grid) -> "Ends":
        branches, nodes = grid.branches, end_nodes(grid)
        moving = nodes >= len(grid.buses)
        tap = np.where(moving, 1.0, [branches.tap, branches.to_tap])
        series = 1.0 / (branches.r + 1j * branches.x)
        ratio = tap[0] * tap[1] * np.exp(1j * branches.shift)
        own = (series + 0.5j * branches.b + np.array([branches.y_from, branches.y_to])) / tap**2
        terminal = np.array([branches.y_terminal, np.zeros(len(branches))])
        return Ends(
            np.concatenate((branches.from_bus, branches.to_bus)),
            nodes.ravel(),
            nodes[::-1].ravel(),
            (own + terminal * ~moving).ravel(),
            np.concatenate((-series / ratio.conj(), -series / ratio)),
            (terminal * moving).ravel(),
            branches.rates.ravel(),
        )

    @property
    def is_inner(self) -> Bools:
        return self.near != self.bus

    def power(self, layout: Layout) -> sp.csr_array:
        """Complex rows for the power that enters from the bus."""
        own, mutual = layout.entries(self.near, self.near), layout.entries(self.near, self.far)
        power = scaled(self.own.conj(), own) + scaled(self.mutual.conj(), mutual)
        return power + scaled(self.terminal.conj(), layout.select(self.bus)) if self.terminal.any() else power

    def current_squared(self, layout: Layout) -> sp.csr_array:
        """Rows for |I|² at the near node."""
        return parts(
            scaled(np.abs(self.own) ** 2, layout.entries(self.near, self.near))
            + scaled(np.abs(self.mutual) ** 2, layout.entries(self.far, self.far))
            + scaled(2 * self.own * self.mutual.conj(), layout.entries(self.near, self.far))
        )[0]


def node_admittance(grid: Grid, ends: Ends) -> sp.csr_array:
    """Y over the nodes, with every bank at level zero, and without the ideal transformers that can move."""
    every, nodes = np.arange(len(grid.buses)), len(grid.buses) + len(grid.taps)
    values = np.concatenate((ends.own, ends.mutual, ends.terminal, grid.buses.gs + 1j * grid.buses.bs))
    rows = np.concatenate((ends.near, ends.near, ends.bus, every))
    return sp.csr_array((values, (rows, np.concatenate((ends.near, ends.far, ends.bus, every)))), shape=(nodes, nodes))
