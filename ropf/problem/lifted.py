"""The lifted vector x, in which the physics is linear.

The *nodes* are the buses, and then an inner node behind each tap changer, at its bus's voltage divided by the ratio.
With W = v vᴴ over the nodes, x holds W_ii for each node; Re W_ij and Im W_ij for each pair i < j that a branch joins;
each unit's pg and qg; each control's level u, and its skew if it has one; their *products* with W_ii at the control's
bus, such as ξ = u·W_ii; the flags of a budget; how far a plan is left downwards and upwards; and one epigraph variable
for each cost that is not linear.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats, Ints, offsets
from ropf.network import Network
from ropf.problem.definition import Problem


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """Voltages, the units' outputs, and the rank of each control. Per unit and radians."""

    vm: Floats
    va: Floats
    pg: Floats
    qg: Floats
    setting: Ints


def end_nodes(network: Network) -> Ints:
    """The node at each branch's from end, and that at its to end."""
    nodes = np.array([network.branches.from_bus, network.branches.to_bus])
    for inner, changer in enumerate(network.taps, len(network.buses)):
        nodes[int(changer.side == "to"), changer.branch] = inner
    return nodes


class Layout:
    """Where each kind of variable is in x, as arrays of indices. A node's W_ii has the node's own index.

    `bus_of` gives each node's bus. `factor` and `product` join the levels with the skews, which belong to the controls
    in `product_owner`. The flags belong to the controls in `flagged`.
    """

    def __init__(self, problem: Problem, epigraphs: int) -> None:
        controls, budget, (first, second) = problem.controls, problem.budget, end_nodes(problem.network)
        self.buses = len(problem.network.buses)
        self.bus_of = np.concatenate((np.arange(self.buses), controls.bus[controls.is_tap]))
        self.nodes = len(self.bus_of)
        self._pair_keys = np.unique(self._key(first, second)[first != second])
        self.pair_first, self.pair_second = np.divmod(self._pair_keys, self.nodes)
        self.product_owner = np.concatenate((np.arange(len(controls)), controls.skewed))
        self.product_bus = controls.bus[self.product_owner]
        can_bind = budget is not None and budget.k < budget.counted.sum()
        self.flagged = np.flatnonzero(problem.stepped & budget.counted if budget and can_bind else ())
        pairs, units, products = len(self._pair_keys), len(problem.units), len(self.product_owner)
        sizes = (self.buses, self.nodes - self.buses, pairs, pairs, units, units, products, products, len(self.flagged))
        start = offsets(np.array([*sizes, 0 if problem.plan is None else 2, epigraphs]))
        self.size = int(start[-1])
        *rest, self.factor, self.product, self.flag, self.move, self.epigraph = np.split(
            np.arange(self.size), start[1:-1]
        )
        self.w, self.inner, self.re, self.im, self.pg, self.qg = rest
        (self.u, self.skew), self.xi = np.split(self.factor, [len(controls)]), self.product[: len(controls)]
        self.matrix_entries = self.nodes + 2 * pairs

    def select(self, indices: Ints) -> sp.csr_array:
        """One row for each index, which picks that variable."""
        count = len(indices)
        return sp.csr_array((np.ones(count), indices, np.arange(count + 1)), shape=(count, self.size))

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


@dataclass(frozen=True, eq=False)
class Rows:
    """lower ≤ matrix·x ≤ upper."""

    matrix: sp.csr_array
    lower: Floats
    upper: Floats

    @staticmethod
    def of(matrix: sp.sparray, lower: Floats | float = -np.inf, upper: Floats | float = np.inf) -> "Rows":
        count = matrix.shape[0]
        return Rows(sp.csr_array(matrix), np.full(count, lower, dtype=float), np.full(count, upper, dtype=float))

    @staticmethod
    def stack(*parts: "Rows") -> "Rows":
        return Rows(
            sp.vstack([part.matrix for part in parts], format="csr"),
            np.concatenate([part.lower for part in parts]),
            np.concatenate([part.upper for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, chosen: slice) -> "Rows":
        return Rows(self.matrix[chosen], self.lower[chosen], self.upper[chosen])


@dataclass(frozen=True, eq=False)
class Cones:
    """Constraints a·d ≥ b² + c², with a, d ≥ 0: the 2 × 2 Hermitian block [a, b − ic; b + ic, d].

    Each takes four consecutive rows a, b, c, d of matrix·x + constant.
    """

    matrix: sp.csr_array
    constant: Floats

    @staticmethod
    def of(*parts: tuple[sp.sparray, Floats | float]) -> "Cones":
        """From the four (matrix, constant) pairs of a, b, c and d."""
        count = parts[0][0].shape[0]
        interleaved = np.arange(4 * count).reshape(4, count).T.ravel()
        constant = np.concatenate([np.full(count, value, dtype=float) for _, value in parts])
        return Cones(sp.vstack([matrix for matrix, _ in parts], format="csr")[interleaved], constant[interleaved])

    @staticmethod
    def stack(*parts: "Cones") -> "Cones":
        return Cones(sp.vstack([p.matrix for p in parts], format="csr"), np.concatenate([p.constant for p in parts]))

    def __len__(self) -> int:
        return len(self.constant) // 4


def scaled(factor: np.ndarray, rows: sp.sparray) -> sp.csr_array:
    """Each row times its factor."""
    result = sp.csr_array(rows)
    data = result.data * np.repeat(factor, np.diff(result.indptr))
    return sp.csr_array((data, result.indices.copy(), result.indptr.copy()), shape=result.shape)


def combine(*terms: tuple[Floats, sp.coo_array]) -> sp.csr_array:
    """Σ diag(factor)·rows. Entries that come out as zero stay in the pattern."""
    values = np.concatenate([factor[rows.row] * rows.data for factor, rows in terms])
    where = tuple(np.concatenate([rows.coords[axis] for _, rows in terms]) for axis in (0, 1))
    return sp.csr_array((values, where), shape=terms[0][1].shape)


def parts(rows: sp.csr_array) -> tuple[sp.csr_array, sp.csr_array]:
    """The real and the imaginary part of complex rows."""
    real, imaginary = (
        sp.csr_array((d, rows.indices, rows.indptr), rows.shape, copy=True) for d in (rows.data.real, rows.data.imag)
    )
    real.eliminate_zeros()
    imaginary.eliminate_zeros()
    return real, imaginary


def gather(target: Ints, count: int) -> sp.csr_array:
    """The matrix that sums items into their targets."""
    return sp.csr_array((np.ones(len(target)), (target, np.arange(len(target)))), shape=(count, len(target)))
