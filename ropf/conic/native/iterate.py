"""The primal-dual point of the native solver, its residuals, and the ways to start it.

With s the slack in the cone, z its dual and y the multipliers of the equalities, the residuals are

    equality = A x + a,    cone = M x + m − s,    dual = c − Aᵀ y − Mᵀ z.

The pair s, z lives in the cone's scaling. The cone residual is carried along, not recomputed, so that a block
which starts equal to its entries of x stays exactly equal to them.
"""

from dataclasses import dataclass

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.conic.cones.product import ProductCone
from ropf.conic.lanes.memory import aligned_zeros
from ropf.conic.native.equations import Equations
from ropf.conic.native.standard_form import StandardForm

# A cold start keeps this share of each variable's range away from its bounds.
_MARGIN = 0.1
# The same for a second-order cone's radius. The guess may be at its boundary by chance, and the centred multiplier
# would then be so large that the first steps diverge. Other blocks stay at the guess wherever it is definite.
_CONE_MARGIN = 0.5
# An inequality whose value changed by less than this multiple of its slack keeps its multiplier, which may be large.
_MOVED = 10.0


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A point well inside the cone, from which a nearby program can start."""

    x: Floats
    y: Floats
    sizes: Ints
    keys: Ints
    orthant_slack: Floats
    orthant_dual: Floats
    block_slack: Floats
    block_t: Floats
    block_lam: Floats
    mu: float

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in vars(self).values() if isinstance(part, np.ndarray))


class Iterate:
    """Owns the point and its residuals. `infeasibility` is the share of the first primal residual that is left."""

    def __init__(self, form: StandardForm, cone: ProductCone, equations: Equations) -> None:
        self.form, self.cone, self.equations = form, cone, equations
        self.x, self.y = np.zeros(form.size), np.zeros(len(form.equality_constant))
        self.z, self.lam, self.cone_residual = (aligned_zeros(len(form.weight)) for _ in range(3))
        # The negative of the next two, in the order of elimination.
        self.shortfall = np.zeros(len(self.x) + len(self.y))
        self.dual_residual, self.equality_residual = np.zeros_like(self.x), np.zeros_like(self.y)
        self.mu = 1.0

    def start_cold(self, mu: float = 1.0) -> None:
        """Start perfectly centred with this μ, at the program's guess moved into its bounds."""
        form, rows = self.form, self.form.inequalities
        margin = _MARGIN * np.minimum(form.upper - form.lower, 1.0 + np.abs(form.start))
        self.x[:] = np.clip(form.start, form.lower + margin, form.upper - margin)
        self.y[:] = 0.0
        value = self._cone_value()
        slack = value.copy()
        slack[form.bounds : rows] = np.maximum(np.abs(value[form.bounds : rows]), 1.0)
        self.cone.orthant.place(slack[:rows], mu / np.where(form.active, slack[:rows], 1.0), form.active)
        if form.is_second_order.any():
            self.cone.blocks.move_inwards(slack[form.first_block :], form.is_second_order, _CONE_MARGIN)
        self.cone.blocks.centre(slack[form.first_block :], mu)
        self._begin(value - slack)

    def start_warm(self, old: Snapshot) -> None:
        """Start from another program's point. An inequality that is new, or whose value jumped, is centred again."""
        form, rows = self.form, self.form.inequalities
        self.x[:] = np.where(form.free, old.x, form.lower)
        self.y[:] = old.y * form.binding
        value = self._cone_value()
        slack, dual = np.concatenate((value[: form.first_block], old.block_slack)), np.zeros(rows)
        _, ours, theirs = np.intersect1d(form.keys, old.keys, assume_unique=True, return_indices=True)
        slack[ours], dual[ours] = old.orthant_slack[theirs], old.orthant_dual[theirs]
        change = np.where(dual == 0, np.maximum(np.abs(value[:rows]), 1e-2), np.abs(value - slack)[:rows])
        moved = form.active & ((dual == 0) | (change > _MOVED * slack[:rows]))
        slack[:rows][moved] = np.maximum(np.maximum(slack, value)[:rows], change)[moved]
        dual[moved] = old.mu / slack[:rows][moved]
        self.cone.orthant.place(slack[:rows], dual, form.active)
        self.cone.blocks.t[:], self.cone.blocks.lam[:] = old.block_t, old.block_lam
        self._begin(value - slack)

    def accepts(self, old: Snapshot) -> bool:
        """Whether this is a snapshot of a program with the same dimensions."""
        same_sizes = np.array_equal(old.sizes, self.form.batches.sizes)
        return same_sizes and old.x.shape == self.x.shape and old.y.shape == self.y.shape

    def snapshot(self) -> Snapshot:
        form, blocks = self.form, self.cone.blocks
        slack = self._cone_value() - self.cone_residual
        active = np.flatnonzero(form.active)
        return Snapshot(
            self.x.copy(),
            self.y.copy(),
            form.batches.sizes,
            form.keys[active],
            slack[active],
            self.z[active],
            slack[form.first_block :].copy(),
            blocks.t.copy(),
            blocks.lam.copy(),
            self.mu,
        )

    def refresh(self) -> None:
        """Compute z, μ and the residuals of the current point."""
        equations = self.equations
        self.cone.point(self.lam)
        self.cone.each(lambda run: run.unscale(self.lam, equations.cone_vector))
        self.z[:] = equations.cone_vector
        self.mu = self.cone.complementarity() / self.degree
        equations.effect(equations.ordered(self.x, -self.y), self._demand, self.shortfall)
        self.dual_residual, self.equality_residual = equations.split(-self.shortfall)

    def _cone_value(self) -> Floats:
        value = np.empty_like(self.z)
        self.equations.to_cone(self.equations.ordered(self.x, self.y), slice(0, len(value)), value)
        value += self.form.cone_constant
        return value

    def _begin(self, cone_residual: Floats) -> None:
        self.cone_residual[:] = cone_residual
        self.cone_residual[: self.form.inequalities] *= self.form.active
        self.infeasibility = 1.0
        self._demand = -self.equations.ordered(self.form.cost, self.form.equality_constant)
        self.degree = max(self.cone.degree(), 1)
        self.refresh()
