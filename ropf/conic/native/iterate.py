"""The primal-dual point of the native solver, its residuals, and the ways to start it.

With s the slack in the cone, z its dual and y the multipliers of the equalities, the residuals are

    equality = A x + a,    cone = M x + m − s,    dual = c − Aᵀ y − Mᵀ z.

The pair s, z lives in the cone's scaling. The cone residual is carried along, not recomputed, so that a block
which starts equal to its entries of x stays exactly equal to them.
"""

from dataclasses import dataclass

import numpy as np

from ropf.arrays import Complexes, Floats
from ropf.conic.cones.product import ProductCone
from ropf.conic.native.standard_form import StandardForm
from ropf.conic.native.tune import P


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A point well inside the cone, from which a nearby program can start."""

    x: Floats
    y: Floats
    slack: Floats
    orthant_dual: Floats
    block_t: Complexes
    block_lam: Floats
    mu: float

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in vars(self).values() if isinstance(part, np.ndarray))


class Iterate:
    """Owns the point and the buffers for its residuals."""

    def __init__(self, form: StandardForm, cone: ProductCone) -> None:
        self.form, self.cone = form, cone
        equalities, length = len(form.equalities.constant), len(form.cones.constant)
        self.x, self.dual_residual = np.zeros((2, form.size))
        self.y, self.equality_residual = np.zeros((2, equalities))
        self.z, self.lam, self.cone_residual = np.zeros((3, length))
        self.mu = 1.0

    def start_cold(self) -> None:
        """Start perfectly centred, at the program's guess moved into its bounds."""
        form, rows = self.form, self.form.inequalities
        margin = P["margin"] * np.minimum(form.upper - form.lower, 1.0 + np.abs(form.start))
        self.x[:] = np.clip(form.start, form.lower + margin, form.upper - margin)
        self.y[:] = 0.0
        value = self._cone_value()
        slack = value.copy()
        slack[form.bounds : rows] = np.maximum(P["viol"] * np.abs(value[form.bounds : rows]), P["floor"])
        mu = P["mu0"]
        self.cone.orthant.place(slack[:rows], mu / np.where(form.active, slack[:rows], 1.0), form.active)
        self.cone.blocks.centre(slack[rows:], mu)
        self._begin(value - slack)

    def start_warm(self, old: Snapshot) -> None:
        """Start from another program's point. An inequality whose value changed is centred again."""
        form, rows = self.form, self.form.inequalities
        self.x[:] = np.where(form.free, old.x, form.lower)
        self.y[:] = old.y * form.binding
        value = self._cone_value()
        slack, dual = old.slack.copy(), old.orthant_dual.copy()
        change = np.abs(value - slack)[:rows]
        moved = form.active & ((dual == 0) | (change > P["moved"] * slack[:rows]))
        slack[:rows][moved] = np.maximum(np.maximum(slack, value)[:rows], P["wfloor"] * change + 1e-9)[moved]
        dual[moved] = old.mu / slack[:rows][moved]
        self.cone.orthant.place(slack[:rows], dual, form.active)
        self.cone.blocks.t[:], self.cone.blocks.lam[:] = old.block_t, old.block_lam
        self._begin(value - slack)

    def accepts(self, old: object) -> bool:
        """Whether this is a snapshot of a program with the same dimensions."""
        return isinstance(old, Snapshot) and all(
            a.shape == b.shape
            for a, b in (
                (old.x, self.x),
                (old.y, self.y),
                (old.slack, self.z),
                (old.block_t, self.cone.blocks.t),
            )
        )

    def snapshot(self) -> Snapshot:
        blocks, dual = self.cone.blocks, self.z[: self.form.inequalities].copy()
        slack = self._cone_value() - self.cone_residual
        return Snapshot(
            self.x.copy(), self.y.copy(), slack, dual, blocks.t.copy(), blocks.lam.copy(), self.mu
        )

    def refresh(self) -> None:
        """Compute z, μ and the residuals of the current point."""
        form = self.form
        self.cone.point(self.lam)
        self.cone.unscale(self.lam, self.z)
        self.mu = self.cone.complementarity() / self.degree
        form.equalities.apply(self.x, self.equality_residual)
        self.dual_residual[:] = form.cost
        form.equalities.add_adjoint(-1.0, self.y, self.dual_residual)
        form.cones.add_adjoint(-1.0, self.z, self.dual_residual)

    def _cone_value(self) -> Floats:
        value = np.empty_like(self.z)
        self.form.cones.apply(self.x, value)
        return value

    def _begin(self, cone_residual: Floats) -> None:
        self.cone_residual[:] = cone_residual
        self.cone_residual[: self.form.inequalities] *= self.form.active
        self.degree = max(self.cone.degree(), 1)
        self.refresh()
