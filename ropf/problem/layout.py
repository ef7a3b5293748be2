"""The lifted vector x, in which the physics is linear.

The *nodes* are the buses, and then an inner node behind each tap changer, at its bus's voltage divided by the ratio.
With W = v vᴴ over the nodes, x begins with W_ii for each node, and Re W_ij and Im W_ij for each pair i < j that a
branch joins. All further variables come in named *blocks*, which the constraints and the kinds of control declare.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats, Ints
from ropf.problem.grid import Grid, end_nodes
from ropf.problem.lifted import Domain, OperatingPoint

NONE = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Block:
    """Variables that were declared together. Its functions may read the entries of W and all earlier blocks.

    Attributes:
        bus: The bus with which the conic solver eliminates each, or −1 for one that waits until the end.
        value: Their values at an operating point, given x so far.
        start: Their start inside a domain, given x so far. None for the middle of their range.
    """

    name: str
    indices: Ints
    bus: Ints
    value: Callable[[OperatingPoint, Floats], Floats]
    start: Callable[[Floats, Domain], Floats] | None


class Layout:
    """Where each variable is in x. A node's W_ii has the node's own index, and `bus_of` gives each node's bus.

    `layout[name]` has the indices of all blocks of that name.
    """

    def __init__(self, grid: Grid) -> None:
        first, second = nodes = end_nodes(grid)
        self.buses = len(grid.buses)
        self.nodes = self.buses + len(grid.taps)
        self.bus_of = np.arange(self.nodes)
        self.bus_of[nodes] = grid.branches.from_bus, grid.branches.to_bus
        self._pair_keys = np.unique(self._key(first, second)[first != second])
        self.pair_first, self.pair_second = np.divmod(self._pair_keys, self.nodes)
        self.size = self.matrix_entries = self.nodes + 2 * len(self._pair_keys)
        starts = (self.buses, self.nodes, self.nodes + len(self._pair_keys))
        self.w, self.inner, self.re, self.im = np.split(np.arange(self.size), starts)
        self.blocks: list[Block] = []
        self._named = {"w": self.w, "inner w": self.inner, "re": self.re, "im": self.im}

    def add(self, block: Block) -> None:
        self.blocks.append(block)
        self._named[block.name] = np.concatenate((self[block.name], block.indices))
        self.size += len(block.indices)

    def __getitem__(self, name: str) -> Ints:
        return self._named.get(name, NONE)

    @property
    def names(self) -> list[str]:
        return list(self._named)

    @property
    def pg(self) -> Ints:
        return self["pg"]

    @property
    def qg(self) -> Ints:
        return self["qg"]

    @property
    def u(self) -> Ints:
        """Each control's level."""
        return self["level"]

    @property
    def flag(self) -> Ints:
        """For each of the problem's `flagged` controls, whether it has left the budgets' reference."""
        return self["flag"]

    @property
    def share(self) -> Ints:
        """How far the main island's units leave their plan, downwards and upwards."""
        return self["share"]

    def select(self, indices: Ints) -> sp.csr_array:
        """One row for each index, which picks that variable."""
        count = len(indices)
        return sp.csr_array((np.ones(count), indices, np.arange(count + 1)), shape=(count, self.size))

    def linear(self, *terms: tuple[Floats | float, Ints]) -> sp.csr_array:
        """Rows Σ factor·x[indices], one for each index of a term. A factor of zero keeps its place in the pattern."""
        count = len(terms[0][1])
        values = np.concatenate([np.broadcast_to(factor, count) for factor, _ in terms])
        where = (np.tile(np.arange(count), len(terms)), np.concatenate([indices for _, indices in terms]))
        return sp.csr_array((values, where), shape=(count, self.size))

    def pair_of(self, i: Ints, j: Ints) -> Ints:
        """The place among the pairs of each two nodes that a branch joins."""
        return np.searchsorted(self._pair_keys, self._key(i, j))

    def entries(self, i: Ints, j: Ints) -> sp.csr_array:
        """Complex rows whose values are W[i, j]."""
        off = np.flatnonzero(i != j)
        pair = self.pair_of(i[off], j[off])
        real = i.copy()
        real[off] = self.re[pair]
        imaginary = sp.csr_array((1j * np.sign(j - i)[off], (off, self.im[pair])), shape=(len(i), self.size))
        return self.select(real) + imaginary

    def _key(self, i: Ints, j: Ints) -> Ints:
        return np.minimum(i, j) * self.nodes + np.maximum(i, j)
