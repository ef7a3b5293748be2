"""Clarabel, which minimises q·x such that b − A·x lies in a product of cones."""

from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np
import scipy.sparse as sp

from ropf.conic.foreign.affine import Affine, AffineForm
from ropf.conic.foreign.driver import GAP_SHARE, RESIDUAL_SHARE, Ending, ForeignSolver, Run, Watch, cost_scale
from ropf.conic.foreign.embedding import CONE_SIZE, selection
from ropf.conic.program import ConicProgram
from ropf.conic.team import blas_threads
from ropf.errors import InputError, require

# At its default of 1e-8, Clarabel ends short of a certified 1e-6 even on networks of 30 buses.
_REGULARISATION = 1e-6
# Every other status is a failure. An "almost" solved run is judged by its residual and its certified gap.
_ENDINGS: dict[str, Ending] = {
    "Solved": "converged",
    "PrimalInfeasible": "ray",
    "AlmostPrimalInfeasible": "ray",
    "MaxTime": "limit",
    "MaxIterations": "limit",
    "CallbackTerminated": "limit",
}
_UNBOUNDED = ("DualInfeasible", "AlmostDualInfeasible")
_TRUTH = {"true": True, "false": False}


class ClarabelSolver(ForeignSolver):
    """Fixed variables leave the problem, so its shape varies and each solve sets Clarabel up anew."""

    def __init__(self, program: ConicProgram, threads: int = 1, parameters: Mapping[str, object] | None = None) -> None:
        super().__init__(program, threads)
        self._parameters = dict(parameters or {})

    def update(self, program: ConicProgram) -> None:
        """Take another program."""
        self.program = program

    def run(self, tolerance: float, watch: Watch) -> Run:
        """Run Clarabel once."""
        clarabel, scale = _package(), cost_scale(self.program)
        form = AffineForm(self.program, self.program.blocks.sizes == 2)
        parts = Affine.stack(form.zero, form.nonnegative, form.cones, form.semidefinite)
        layout = _layout(form)
        matrix, constant = parts.through(layout)
        cones = [
            clarabel.ZeroConeT(form.zero.size),
            clarabel.NonnegativeConeT(form.nonnegative.size),
            *[clarabel.SecondOrderConeT(CONE_SIZE)] * (form.cones.size // CONE_SIZE),
            *map(clarabel.PSDTriangleConeT, form.triangles.sizes.tolist()),
        ]
        ours = {
            "max_threads": self._threads,
            "time_limit": watch.seconds_left(),
            "tol_gap_rel": GAP_SHARE * tolerance,
            "tol_gap_abs": RESIDUAL_SHARE * tolerance,
            "tol_feas": RESIDUAL_SHARE * tolerance,
        }
        settings = _settings(ours | self._parameters)
        quadratic = sp.csc_array((len(form.cost),) * 2)

        def interrupts(info: Any) -> bool:
            primal, dual = (value * scale + form.offset for value in (info.cost_primal, info.cost_dual))
            return watch.interrupts(primal, dual, info.res_dual)

        # The blocks are too small for threads in BLAS; those of the factorisation are Clarabel's own.
        with blas_threads(1):
            solver = clarabel.DefaultSolver(quadratic, form.cost / scale, -matrix.tocsc(), constant, cones, settings)
            solver.set_termination_callback(interrupts)
            result = solver.solve()
        status = str(result.status)
        if status in _UNBOUNDED:
            return Run.without_result(self.program, "failed")
        duals = form.multipliers(scale * (layout.T @ np.array(result.z)))
        point = form.point(np.array(result.x))
        return Run(_ENDINGS.get(status, "failed"), point, result.r_prim, *duals, result.iterations)


def check_clarabel(parameters: Mapping[str, object]) -> None:
    """Raise `InputError` if Clarabel is missing or refuses these settings."""
    clarabel, settings, one = _package(), _settings(parameters), sp.csc_array([[1.0]])
    try:
        clarabel.DefaultSolver(one, np.ones(1), one, np.ones(1), [clarabel.NonnegativeConeT(1)], settings)
    except Exception as error:  # Clarabel raises no narrower class.
        raise InputError(f"Clarabel refuses its parameters: {error}") from None


def _package() -> ModuleType:
    return require("clarabel", "clarabel", "the solver 'clarabel'")


def _settings(parameters: Mapping[str, object]) -> Any:
    """Clarabel's settings. A value may be given as text, as it is on a command line."""
    settings = _package().DefaultSettings()
    settings.verbose = False
    settings.direct_solve_method = "faer"
    settings.static_regularization_constant = _REGULARISATION
    # The blocks are cliques already.
    settings.chordal_decomposition_enable = False
    for name, value in parameters.items():
        default = getattr(settings, name, None)
        if name.startswith("_") or default is None or callable(default):
            raise InputError(f"Clarabel has no parameter {name!r}")
        try:
            if isinstance(value, str):
                setattr(
                    settings,
                    name,
                    _TRUTH[value.lower()] if isinstance(default, bool) else type(default)(value),
                )
            else:
                setattr(settings, name, value)
        except (KeyError, TypeError, ValueError, OverflowError):
            raise InputError(f"Clarabel's parameter {name} takes a value like {default!r}, not {value!r}") from None
    return settings


def _layout(form: AffineForm) -> sp.csr_array:
    """The map from the form's entries to Clarabel's: triangles row by row, with √2 off the diagonal.

    Each linear row is divided by the square root of its largest entry, as in the native solver.
    """
    triangles = form.triangles
    order = np.lexsort((triangles.column, triangles.row, triangles.block))
    by_rows = selection(order, len(order)) @ sp.diags_array(triangles.off_diagonal(np.sqrt(2.0)))
    rows = sp.vstack((form.zero.matrix, form.nonnegative.matrix), format="coo")
    largest = np.zeros(rows.shape[0])
    np.maximum.at(largest, rows.row, np.abs(rows.data))
    linear = sp.diags_array(np.where(largest > 0, largest, 1.0) ** -0.5)
    return sp.csr_array(sp.block_diag((linear, sp.eye_array(form.cones.size), by_rows)))
