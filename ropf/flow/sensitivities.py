"""First derivatives of a power flow's solution, from the factors of its Jacobian. Every source stays in its mode.

An injection is power that is added at a bus, such as a load that falls. All arrays may have a second axis, with one
column for each right-hand side.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Complexes, Floats
from ropf.flow.lu import solve_each, solve_each_transposed
from ropf.flow.records import HOLDING, Iterate
from ropf.flow.system import System, Workspace


@dataclass(frozen=True, eq=False)
class Change:
    """Of each bus's voltage, each source's reactive output, and each island's share and imbalance."""

    vm: Floats
    va: Floats
    source_q: Floats
    share: Floats
    imbalance: Floats


@dataclass(frozen=True, eq=False)
class Gradient:
    """By each bus's active and reactive injection, and by each group's set point."""

    p: Floats
    q: Floats
    set_point: Floats


class Sensitivities:
    """Inside, a right-hand side is a row over the nodes, which holds P + j·Q or va + j·log vm."""

    def __init__(self, system: System, x: Iterate) -> None:
        space, grid, groups = Workspace(system), system.grid, system.groups
        space.factor(system, x)
        self._system, self._lu, self._response = system, space.lu, space.work.response
        self._node, self._vm = system.pattern.node, x.vm[system.pattern.node]
        size, room, islands = len(x.v), system.supply.participation, len(x.imbalance)

        self._holding = np.flatnonzero(x.mode == HOLDING)
        self._voltage_row = np.where(groups.node < 0, groups.regulated, groups.node)[self._holding]
        self._alive = np.flatnonzero(grid.reference >= 0)
        self._members = sp.csr_array((np.ones(size), (np.arange(size), grid.island)), shape=(size, islands))
        whole = np.where(x.imbalance >= 0, *(np.bincount(room.island, r, islands) for r in (room.up, room.down)))
        self._per_room = np.divide(1.0, whole, out=np.zeros(islands), where=whole > 0)

        y = sp.csr_array((grid.y, grid.column.astype(np.int64), grid.start.astype(np.int64)), shape=(size, size))
        terms, own = sp.diags_array(x.v) @ (y @ sp.diags_array(x.v)).conj(), sp.diags_array(space.work.power)
        self._by_angle, self._by_magnitude = (1j * (own - terms)).tocsr(), (own + terms).tocsr()

        # A source at the bus that it holds gives what the bus lacks. Any other follows its group's total and its curve.
        group, sources = system.supply.regulation.source_group, np.arange(len(groups.key))
        local, remote = (groups.node[group] < 0) & (x.mode[group] == HOLDING), groups.node[group] >= 0
        shape = (len(sources), size)
        self._q_by_lack = sp.csr_array((1.0 * local, (sources, groups.source_node)), shape=shape)
        by_total = sp.csr_array((space.sources.weight * remote, (sources, groups.node[group].clip(0))), shape=shape)
        self._q_by_angle = self._q_by_lack @ self._by_angle.imag
        self._q_by_magnitude = self._q_by_lack @ self._by_magnitude.imag + by_total
        slopes = (space.sources.slope, (sources, groups.island[group]))
        self._q_by_imbalance = sp.csr_array(slopes, shape=(len(sources), islands))

    def forward(self, p: Floats | None = None, q: Floats | None = None, set_point: Floats | None = None) -> Change:
        """The change of the solution for these changes of the buses' injections and of the groups' set points."""
        buses, grid = len(self._node), self._system.grid
        (p, q, set_point), tail = _as_rows((p, q, set_point), (buses, buses, len(self._system.groups.node)))
        x = self._on_nodes(p + 1j * q)
        source_q = -(x.imag @ self._q_by_lack.T)
        x.imag[:, self._voltage_row] = set_point[:, self._holding]
        solve_each(self._lu, x)
        imbalance, reference = np.zeros((len(x), len(grid.reference))), grid.reference[self._alive]
        imbalance[:, self._alive] = -x.real[:, reference] / self._response.real[reference]
        x += imbalance[:, grid.island] * self._response
        source_q += x.real @ self._q_by_angle.T + x.imag @ self._q_by_magnitude.T + imbalance @ self._q_by_imbalance.T
        parts = (x.imag[:, self._node] * self._vm, x.real[:, self._node], source_q, imbalance * self._per_room)
        return Change(*_as_columns((*parts, imbalance), tail))

    def adjoint(
        self,
        vm: Floats | None = None,
        va: Floats | None = None,
        source_q: Floats | None = None,
        share: Floats | None = None,
    ) -> Gradient:
        """The gradient of a function of the solution, from its partial derivatives by these parts of the solution."""
        buses, grid, groups = len(self._node), self._system.grid, self._system.groups
        sizes = (buses, buses, len(groups.key), len(grid.reference))
        (vm, va, source_q, share), tail = _as_rows((vm, va, source_q, share), sizes)
        x = self._on_nodes(va + 1j * vm * self._vm)
        x += source_q @ self._q_by_angle + 1j * (source_q @ self._q_by_magnitude)
        by_imbalance = (x.conj() * self._response).real @ self._members
        by_imbalance += share * self._per_room + source_q @ self._q_by_imbalance
        reference = grid.reference[self._alive]
        x[:, reference] -= by_imbalance[:, self._alive] / self._response.real[reference]
        solve_each_transposed(self._lu, x)
        set_point = np.zeros((len(x), len(groups.node)))
        set_point[:, self._holding] = x.imag[:, self._voltage_row]
        x.imag[:, self._voltage_row] = 0
        x = (x - 1j * (source_q @ self._q_by_lack)) * grid.live
        return Gradient(*_as_columns((x.real[:, self._node], x.imag[:, self._node], set_point), tail))

    def loss_derivatives(self) -> tuple[Floats, Floats]:
        """The partial derivatives of the losses by vm and by va, as `adjoint` takes them."""
        by_log, by_angle = (matrix.real.sum(axis=0)[self._node] for matrix in (self._by_magnitude, self._by_angle))
        by_vm = np.divide(by_log, self._vm, out=np.zeros(len(by_log)), where=self._vm > 0)
        return by_vm - 2 * self._system.shunts.real * self._vm, by_angle

    def losses(self) -> Gradient:
        """The marginal losses."""
        return self.adjoint(*self.loss_derivatives())

    def _on_nodes(self, rows: np.ndarray) -> Complexes:
        x = np.zeros((len(rows), self._system.pattern.size), complex)
        x[:, self._node] = rows * self._system.supply.energised
        return x


def _as_rows(given: tuple[Floats | None, ...], sizes: tuple[int, ...]) -> tuple[list[Floats], tuple[int, ...]]:
    """Each argument with a row for each right-hand side, zero if it was left out; and the shape of the second axis."""
    tail = next((np.shape(values)[1:] for values in given if values is not None), ())
    rows = []
    for values, size in zip(given, sizes, strict=True):
        if values is not None and np.shape(values) != (size, *tail):
            raise ValueError(f"expected an array of shape {(size, *tail)}, not {np.shape(values)}")
        columns = np.zeros((size, *tail)) if values is None else np.asarray(values, dtype=float)
        rows.append(columns.T if tail else columns[None])
    return rows, tail


def _as_columns(parts: tuple[Floats, ...], tail: tuple[int, ...]) -> list[Floats]:
    return [part.T if tail else part[0] for part in parts]
