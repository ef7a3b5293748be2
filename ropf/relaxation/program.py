"""The relaxation as a conic program.

Its variables are the entries of W on a chordal pattern, the rest of the lifted vector, and for each discrete
control η = W_ii − ξ, the part of W_ii for which it is off. McCormick's envelope of ξ = u·W_ii is then

    vmin²·u ≤ ξ ≤ vmax²·u,    vmin²·(1 − u) ≤ η ≤ vmax²·(1 − u),

and fixing a control changes bounds alone: off fixes ξ = 0, and on fixes η = 0.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats, Ints
from ropf.chordal import CliqueTree
from ropf.conic import Blocks, ConicProgram, MatrixVariable
from ropf.problem.domain import Domain
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import Rows, parts, scaled
from ropf.relaxation.box import implied_box

# Solutions are near rank one, and a start that is too takes a third fewer iterations than a diagonal one.
_START_CORRELATION = 0.99


class SdpModel:
    """States the relaxation on one clique tree. `lift` takes its variables to the lifted vector."""

    def __init__(self, formulation: Formulation, tree: CliqueTree) -> None:
        self.formulation = formulation
        self.matrix = MatrixVariable(tree)
        layout, matrix = formulation.layout, self.matrix
        others = layout.size - layout.matrix_entries
        self.size = matrix.count + others + len(layout.u)
        self.eta = np.arange(self.size - len(layout.u), self.size)
        imaginary, sign = matrix.imaginary_part(layout.pair_first, layout.pair_second)
        self.column = np.concatenate(
            (
                matrix.real_part(layout.w, layout.w),
                matrix.real_part(layout.pair_first, layout.pair_second),
                imaginary,
                matrix.count + np.arange(others),
            )
        )
        signs = np.ones(layout.size)
        signs[layout.im] = sign
        self.lift = scaled(signs, self.select(self.column))

        rows = Rows.stack(self.restate(formulation.rows), self.restate(self._angle_limits()))
        envelope = self._envelope()
        self.envelope_rows = slice(len(rows), len(rows) + len(envelope))
        self._rows = Rows.stack(rows, envelope)
        cones = formulation.cones
        small = Blocks.of(np.full(len(cones), 2), cones.matrix @ self.lift, cones.constant)
        self._fixed_part = ConicProgram.of(
            self.lift.T @ formulation.cost,
            offset=formulation.offset,
            blocks=Blocks.join([matrix.blocks(self.size), small]),
            stages=matrix.stages(self._attached_bus()),
        )

    def program(self, domain: Domain, cuts: Rows | None = None) -> ConicProgram:
        """The relaxation over a domain, with any further rows at the end."""
        layout, bus = self.formulation.layout, self.formulation.problem.control_bus
        box = implied_box(self.formulation, domain)
        lower, upper = self._spread(domain)
        implied_lower, implied_upper = self._spread(box)
        implied_lower[: self.matrix.count], implied_upper[: self.matrix.count] = self.matrix.box(box.upper[layout.w])
        implied_lower[self.eta], implied_upper[self.eta] = 0.0, domain.upper[bus]
        off, on = domain.upper[layout.u] == 0, domain.lower[layout.u] == 1
        for zero in (self.column[layout.xi[off]], self.eta[on]):
            lower[zero] = upper[zero] = 0.0
        rows = Rows.stack(self._rows, cuts) if cuts else self._rows
        return replace(
            self._fixed_part,
            lower=lower,
            upper=upper,
            rows=rows.matrix,
            row_lower=rows.lower,
            row_upper=rows.upper,
            implied_lower=implied_lower,
            implied_upper=implied_upper,
            start=self._start(domain, box),
        )

    def restate(self, rows: Rows) -> Rows:
        """Rows in the lifted vector, as rows in this program's variables."""
        return Rows(rows.matrix @ self.lift, rows.lower, rows.upper)

    def select(self, indices: Ints) -> sp.csr_array:
        count = len(indices)
        return sp.csr_array((np.ones(count), indices, np.arange(count + 1)), shape=(count, self.size))

    def _spread(self, domain: Domain) -> tuple[Floats, Floats]:
        lower, upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        lower[self.column], upper[self.column] = domain.lower, domain.upper
        return lower, upper

    def _angle_limits(self) -> Rows:
        """Two half planes for W_ij. A range that is open or wider than π has the whole plane as its hull."""
        angles = self.formulation.angles
        narrow = angles.upper - angles.lower <= np.pi
        entry = self.formulation.layout.entries(angles.first[narrow], angles.second[narrow])
        above, below = (parts(scaled(np.exp(-1j * limit[narrow]), entry))[1] for limit in (angles.lower, angles.upper))
        pinned = (angles.lower == angles.upper)[narrow]
        return Rows.stack(Rows.of(above, 0.0, np.where(pinned, 0.0, np.inf)), Rows.of(below[~pinned], upper=0.0))

    def _envelope(self) -> Rows:
        formulation, layout = self.formulation, self.formulation.layout
        bus = formulation.problem.control_bus
        low, high = formulation.lower[bus], formulation.upper[bus]
        w, u, xi = (self.select(self.column[indices]) for indices in (bus, layout.u, layout.xi))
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
        problem, epigraphs = self.formulation.problem, self.formulation.epigraphs
        outputs, controls = np.tile(problem.units.bus, 2), problem.control_bus
        moves = np.full(len(self.formulation.layout.move), -1)
        return np.concatenate((outputs, controls, controls, moves, outputs[epigraphs.output], controls))

    def _start(self, domain: Domain, box: Domain) -> Floats:
        formulation, layout, matrix = self.formulation, self.formulation.layout, self.matrix
        problem, bus = formulation.problem, formulation.problem.control_bus
        x = np.where(np.isfinite(domain.lower) & np.isfinite(domain.upper), 0.5 * (box.lower + box.upper), 0.0)
        if problem.plan is not None:
            x[layout.pg] = problem.plan + x[layout.move] @ formulation.plan_room()
        if problem.budget:
            free = domain.is_free(layout.u)
            share = min(0.5, (problem.budget.k + 0.1) / (free.sum() + 1.0) * 0.9)
            x[layout.u[free]] = np.where(problem.budget.reference[free], 1 - share, share)
        x[layout.xi] = x[layout.u] * x[bus]
        x[layout.epigraph] = formulation.epigraphs.values(x[np.concatenate((layout.pg, layout.qg))]) + 1.0
        start = self.lift.T @ x
        start[self.eta] = x[bus] - x[layout.xi]
        correlation = np.where(matrix.row == matrix.column, 1.0, _START_CORRELATION) * ~matrix.imaginary
        start[: matrix.count] = correlation * np.sqrt(x[matrix.row] * x[matrix.column])
        return start
