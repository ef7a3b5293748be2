"""The relaxation as a conic program.

Its variables are the entries of W on a chordal pattern, the rest of the lifted vector, and one more for each product
of a bank. A shunt of two positions has η = W_ii − ξ, the part of W_ii for which it is at level 0. McCormick's envelope
of ξ = u·W_ii is then

    vmin²·u ≤ ξ ≤ vmax²·u,    vmin²·(1 − u) ≤ η ≤ vmax²·(1 − u),

and fixing it changes bounds alone: level 0 fixes ξ = 0, and level 1 fixes η = 0. A stepped bank has ξ = a·W_ii + δ·ζ,
as in `steps`. Tap changers and anchors are as in `substitution`. A stepped control's level is read off as ξ/W_ii.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats, Ints
from ropf.chordal import CliqueTree
from ropf.conic import Blocks, ConicProgram
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import Cones, Domain, Rows, combine, parts, scaled
from ropf.relaxation.model.anchors import AnchoredTree, Anchors
from ropf.relaxation.model.cliques import NO_BUSES
from ropf.relaxation.model.narrowing import matrix_on
from ropf.relaxation.model.steps import StepRows, stepped_products
from ropf.relaxation.model.substitution import Substitution
from ropf.relaxation.recovery import idle_angles

# Solutions are near rank one, and a start that is too takes a third fewer iterations than a diagonal one.
_START_CORRELATION = 0.99
# What rounding can leave of terms that cancel, as a share of their size: 24 roundings.
_CANCELLED = 24 * 2.0**-53


class SdpModel:
    """States the relaxation on one clique tree.

    `lift` takes its variables to the lifted vector, once the substitution has been made. Further rows are stated before
    that substitution too, as if each node's vertex held its voltage. `switches` are the devices' products that have η.

    The rows are the formulation's, the angle limits, the `envelope_rows` of the switches, the formulation's other
    envelopes and its hulls, any cuts from `first_cut` on, and last those of `steps`.
    """

    def __init__(self, formulation: Formulation, tree: CliqueTree) -> None:
        self.formulation = formulation
        self.matrix = matrix_on(tree)
        layout, matrix, nodes = formulation.layout, self.matrix, np.arange(formulation.layout.nodes)
        self.switches = np.flatnonzero(~formulation.problem.stepped[formulation.devices.control])
        self._products = stepped_products(formulation)
        others = layout.size - layout.matrix_entries
        self.size = matrix.count + others + len(self.switches) + len(self._products)
        self.eta, self.zeta = np.split(np.arange(matrix.count + others, self.size), [len(self.switches)])
        imaginary, sign = matrix.imaginary_part(layout.pair_first, layout.pair_second)
        pairs = matrix.real_part(layout.pair_first, layout.pair_second)
        self.column = np.concatenate(
            (matrix.real_part(nodes, nodes), pairs, imaginary, matrix.count + np.arange(others))
        )
        self._signs = np.ones(layout.size)
        self._signs[layout.im] = sign
        self.lift = scaled(self._signs, self.select(self.column))
        self._phases = idle_angles(formulation)[layout.bus_of]
        self.anchors = anchors = tree.anchors if isinstance(tree, AnchoredTree) else Anchors.at(formulation, NO_BUSES)
        self._tied = anchors.differ[anchors.differ < layout.buses]
        self._substitution = Substitution(formulation, anchors, matrix, self.size) if len(anchors.differ) else None
        self.steps = StepRows(formulation, self._step_columns(), self.column[layout.flag], self.size)

        rows = Rows.stack(self.restate(formulation.rows[: formulation.relaxed_rows]), self._angle_limits())
        envelope = self._envelope()
        self.envelope_rows = slice(len(rows), len(rows) + len(envelope))
        self._rows = Rows.stack(rows, envelope)
        self.first_cut = len(self._rows) + sum(
            map(len, self._hulls(Domain(np.zeros(layout.size), np.ones(layout.size))))
        )
        cones = Cones.stack(formulation.cones, *(own for own, _ in formulation.hull_cones))
        self._cliques = matrix.blocks(self.size)
        self._cones = Blocks.of(np.full(len(cones), 2), cones.matrix @ self.lift, cones.constant)
        self._fixed_part = ConicProgram.of(
            self.lift.T @ formulation.cost,
            offset=formulation.offset,
            blocks=Blocks.join([self._cliques, self._cones]),
            stages=matrix.stages(self._attached_bus()),
        )

    @cached_property
    def felt(self) -> Floats:
        """For each bus, the sum of its branches' admittances as the solver feels them."""
        ends = self.formulation.ends
        sizes = self.anchors.felt(ends.near, ends.far, np.maximum(np.abs(ends.own), np.abs(ends.mutual)))
        return np.bincount(ends.bus, sizes, self.formulation.layout.buses).astype(np.float64)

    @property
    def closing_rows(self) -> int:
        """How many rows follow the cuts."""
        return len(self._tied) + (len(self._products) + len(self.steps) if len(self.steps) else 0)

    def program(self, domain: Domain, cuts: Rows | None = None) -> ConicProgram:
        """The relaxation over a domain."""
        layout, matrix, box = self.formulation.layout, self.matrix, self.formulation.box(domain)
        u, xi, bus = self._switch_variables
        lower, upper = self._spread(domain)
        implied_lower, implied_upper = self._spread(box)
        diagonal = np.where(self.anchors.size > 0, self.anchors.size**2, box.upper[layout.bus_of])
        implied_lower[: matrix.count], implied_upper[: matrix.count] = matrix.box(diagonal)
        implied_lower[self.eta], implied_upper[self.eta] = 0.0, domain.upper[bus]
        implied_upper[self.zeta] = domain.upper[self.formulation.devices.bus[self._products]]
        implied_lower[self.zeta] = -implied_upper[self.zeta]
        # An inner node's vertex is in phase with its bus.
        in_phase = matrix.imaginary_part(layout.inner, layout.bus_of[layout.inner])[0]
        for zero in (self.column[xi[domain.upper[u] == 0]], self.eta[domain.lower[u] == 1], in_phase):
            lower[zero] = upper[zero] = 0.0
        rows = Rows.stack(self._rows, *self._hulls(box), *([cuts] if cuts else []))
        own = slice(self.formulation.relaxed_rows)
        rows.lower[own], rows.upper[own] = (end[own] for end in self.formulation.row_limits(domain, keeps_budgets=True))
        cost, blocks = self._fixed_part.cost, self._fixed_part.blocks
        errors: dict[str, Any] = {}
        if len(self._tied):
            tied = self.column[self._tied]
            rows = Rows.stack(rows, Rows(self.select(tied), lower[tied], upper[tied]))
            lower[tied], upper[tied], cost = -np.inf, np.inf, self.objective(self.formulation.cost, domain)
            of_cones = np.append(np.zeros(len(self._cliques.constant)), self._errors(self._cones.matrix, box))
            errors = {"row_error": self._errors(rows.matrix, box), "block_error": of_cones}
        cones = self._eased_cones(domain)
        if self._substitution:
            rows = replace(rows, matrix=self._substitution.restate(rows.matrix, domain))
            cones = replace(cones, matrix=self._substitution.restate(cones.matrix, domain))
        if cones is not self._cones and len(cones.sizes):
            blocks = Blocks.join([self._cliques, cones])
        if len(self.steps):
            rows = Rows.stack(rows, self._stepped_products(domain), self.steps.rows(domain))
        return replace(
            self._fixed_part,
            cost=cost,
            lower=lower,
            upper=upper,
            rows=rows.matrix,
            row_lower=rows.lower,
            row_upper=rows.upper,
            blocks=blocks,
            implied_lower=implied_lower,
            implied_upper=implied_upper,
            start=self._start(domain, box),
            **errors,
        )

    def lifted(self, variables: Floats, domain: Domain) -> Floats:
        """The lifted vector of a solution over this domain."""
        devices = self.formulation.devices
        x = self.lift @ (self._substitution.matrix(domain) @ variables if self._substitution else variables)
        stepped = self.formulation.problem.stepped[devices.control]
        factor, of_device = np.unique(devices.factor[stepped], return_inverse=True)
        mean = np.bincount(of_device, devices.factors_in(x)[stepped]) / np.bincount(of_device)
        x[factor] = np.clip(mean, domain.lower[factor], domain.upper[factor])
        return np.asarray(x)

    def looseness(self, x: Floats, duals: Floats) -> Floats:
        """For each lifted variable, what its width costs the bound through the envelopes in which it is a factor."""
        result, first = np.zeros(len(x)), self.envelope_rows.stop
        for envelope in self.formulation.envelopes:
            np.add.at(result, envelope.products.factor, envelope.looseness(x, duals[first : first + len(envelope)]))
            first += len(envelope)
        result[self.formulation.devices.factor] = result[self.formulation.layout.u] = 0.0
        return result

    def objective(self, form: Floats, domain: Domain) -> Floats:
        """A row in the lifted vector, as a cost for the program over this domain."""
        cost = self.lift.T @ form
        return np.asarray(self._substitution.matrix(domain).T @ cost if self._substitution else cost)

    def restate(self, rows: Rows) -> Rows:
        """Rows in the lifted vector, as rows in this program's variables. Zeros keep their places."""
        own = rows.matrix
        arrays = (own.data * self._signs[own.indices], self.column[own.indices], own.indptr.copy())
        return Rows(sp.csr_array(arrays, shape=(len(rows), self.size)).sorted_indices(), rows.lower, rows.upper)

    def select(self, indices: Ints) -> sp.csr_array:
        count = len(indices)
        return sp.csr_array((np.ones(count), indices, np.arange(count + 1)), shape=(count, self.size))

    def substitution(self, domain: Domain) -> sp.csr_array:
        """The matrix that gives the variables as they are before the substitution."""
        return self._substitution.matrix(domain) if self._substitution else sp.eye_array(self.size, format="csr")

    @cached_property
    def _switch_variables(self) -> tuple[Ints, Ints, Ints]:
        """The lifted u, ξ and W_ii of each switch."""
        devices = self.formulation.devices
        return devices.factor[self.switches], devices.variable[self.switches], devices.bus[self.switches]

    def _hulls(self, box: Domain) -> list[Rows]:
        formulation = self.formulation
        hulls = [envelope.rows(box) for envelope in formulation.envelopes] + [hull(box) for hull in formulation.hulls]
        hulls += [formulation.disjunctions.hull(formulation.layout, box)] if len(formulation.disjunctions) else []
        return [self.restate(rows) for rows in hulls]

    def _eased_cones(self, domain: Domain) -> Blocks:
        """An idle cone would have no interior, so it gets a unit more on its diagonal."""
        if not (hulls := self.formulation.hull_cones):
            return self._cones
        is_idle = [np.zeros(len(self.formulation.cones)), *(~domain.is_free(variable) for _, variable in hulls)]
        return replace(self._cones, constant=self._cones.constant + np.kron(np.concatenate(is_idle), [1, 0, 0, 1]))

    def _errors(self, rows: sp.csr_array, box: Domain) -> Floats:
        """The terms of a row that an anchor's substitution sums may cancel, and leave their rounding behind."""
        matrix, of_nodes = self.matrix, box.upper[self.formulation.layout.bus_of]
        is_tied = np.isin(matrix.row, self._tied) | np.isin(matrix.column, self._tied)
        sizes = np.append(matrix.box(of_nodes)[1] * is_tied, np.zeros(self.size - matrix.count))
        return np.asarray(_CANCELLED * (abs(rows) @ sizes))

    def _spread(self, domain: Domain) -> tuple[Floats, Floats]:
        lower, upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        lower[self.column], upper[self.column] = domain.lower, domain.upper
        return lower, upper

    def _step_columns(self) -> Ints:
        layout = self.formulation.layout
        w, bus = self.column[self.formulation.devices.bus[self._products]], layout.bus_of[layout.inner]
        taps = (self.column[bus], self.matrix.real_part(layout.inner, bus), self.column[layout.inner])
        return np.hstack(([w, self.zeta, w], taps)).astype(np.int64)

    def _stepped_products(self, domain: Domain) -> Rows:
        devices, count = self.formulation.devices, len(self._products)
        middle, half = (part[:count] for part in self.steps.ranges(domain))
        columns = (self.column[devices.variable[self._products]], self.column[devices.bus[self._products]], self.zeta)
        terms = zip((np.ones(count), -middle, -half), columns, strict=True)
        return Rows.of(combine(*((factor, self.select(column).tocoo()) for factor, column in terms)), 0.0, 0.0)

    def _angle_limits(self) -> Rows:
        """Two half planes for W_ij. A range that is open or wider than π has the whole plane as its hull."""
        angles = self.formulation.angles
        narrow = angles.upper - angles.lower <= np.pi
        entry = self.formulation.layout.entries(angles.first[narrow], angles.second[narrow])
        above, below = (parts(scaled(np.exp(-1j * limit[narrow]), entry))[1] for limit in (angles.lower, angles.upper))
        pinned = (angles.lower == angles.upper)[narrow]
        sides = Rows.of(above, 0.0, np.where(pinned, 0.0, np.inf)), Rows.of(below[~pinned], upper=0.0)
        return self.restate(Rows.stack(*sides))

    def _envelope(self) -> Rows:
        low, high = (limit[self._switch_variables[2]] for limit in (self.formulation.lower, self.formulation.upper))
        u, xi, w = (self.select(self.column[k]) for k in self._switch_variables)
        eta, wide = self.select(self.eta), low < high
        # Where the voltage is fixed, the envelope is the equality ξ = W_ii·u.
        return Rows.stack(
            Rows.of(w - xi - eta, 0.0, 0.0),
            Rows.of(xi - scaled(low, u), 0.0, np.where(wide, np.inf, 0.0)),
            Rows.of((xi - scaled(high, u))[wide], upper=0.0),
            Rows.of((eta + scaled(low, u))[wide], lower=low[wide]),
            Rows.of((eta + scaled(high, u))[wide], upper=high[wide]),
        )

    def _attached_bus(self) -> Ints:
        blocks, bus = self.formulation.layout.blocks, self.formulation.devices.bus
        return np.concatenate((*(block.bus for block in blocks), bus[self.switches], bus[self._products]))

    def _start(self, domain: Domain, box: Domain) -> Floats:
        layout, matrix, x = self.formulation.layout, self.matrix, self.formulation.start(domain, box)
        start, (_, xi, bus) = self.lift.T @ x, self._switch_variables
        start[self.eta] = x[bus] - x[xi]
        # An inner node's vertex starts with s = 0 on average, and s² at a half.
        diagonal = np.append(x[layout.w], 0.5 * x[layout.bus_of[layout.inner]])
        diagonal[self._tied] = 1 - _START_CORRELATION
        is_whole = self.anchors.of == np.arange(layout.nodes)
        between_buses = is_whole[matrix.row] & is_whole[matrix.column]
        correlation = np.where(matrix.row == matrix.column, 1.0, _START_CORRELATION * between_buses)
        turn = np.exp(1j * (self._phases[matrix.row] - self._phases[matrix.column]))
        correlation *= np.where(matrix.imaginary, turn.imag, turn.real)
        start[: matrix.count] = correlation * np.sqrt(diagonal[matrix.row] * diagonal[matrix.column])
        return start
