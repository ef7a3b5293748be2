"""MOSEK's interior-point optimiser: its parameters, its callback and its statuses."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from ropf.conic.foreign.driver import GAP_SHARE, RESIDUAL_SHARE, Ending, ForeignSolver, Run, Watch
from ropf.conic.foreign.mosek_task import MosekTask, describe, environment, mosek_package
from ropf.conic.program import ConicProgram
from ropf.errors import InputError

# Termination codes for a limit of ours or of the user's. The others, `trm_stall` among them, are failures
# unless the solution's status says better.
_LIMITS = (
    "trm_max_time",
    "trm_max_iterations",
    "trm_user_callback",
    "trm_objective_range",
    "trm_server_max_time",
)
# Solution statuses whose multipliers are a ray, and those whose primal part is one. The problem status only
# repeats what these say.
_DUAL_RAYS = ("prim_infeas_cer", "prim_illposed_cer")
_PRIMAL_RAYS = ("dual_infeas_cer", "dual_illposed_cer")


class MosekSolver(ForeignSolver):
    """One task serves all programs of a search. Only `solve` needs a licence."""

    def __init__(self, program: ConicProgram, threads: int = 1, parameters: Mapping[str, object] | None = None) -> None:
        super().__init__(program, threads)
        self._mosek, self._parameters = mosek_package(), dict(parameters or {})
        self._model = MosekTask(program)

    @property
    def task(self) -> Any:
        """The `mosek.Task`."""
        return self._model.task

    def update(self, program: ConicProgram) -> None:
        """Take another program. This is cheap if only bounds and rows changed."""
        self._model.update(program)
        self.program = program

    def run(self, tolerance: float, watch: Watch) -> Run:
        """Run MOSEK once."""
        self.prepare(tolerance, watch)
        try:
            termination = self.task.optimize()
        except self._mosek.Error as error:
            raise InputError(f"MOSEK could not run: {describe(error)}") from error
        return self.collect(termination)

    def prepare(self, tolerance: float, watch: Watch) -> None:
        """Set the parameters and the callback for a run, and discard the solution of the last."""
        mosek, task, seconds = self._mosek, self.task, watch.seconds_left()
        task.putintparam(mosek.iparam.num_threads, self._threads)
        task.putdouparam(mosek.dparam.optimizer_max_time, seconds if math.isfinite(seconds) else -1.0)
        task.putdouparam(mosek.dparam.intpnt_co_tol_rel_gap, min(GAP_SHARE * tolerance, 1.0))
        for residual in (mosek.dparam.intpnt_co_tol_pfeas, mosek.dparam.intpnt_co_tol_dfeas):
            task.putdouparam(residual, min(RESIDUAL_SHARE * tolerance, 1.0))
        _put_parameters(task, self._parameters)
        task.deletesolution(mosek.soltype.itr)
        task.set_InfoCallback(callback(watch))

    def collect(self, termination: Any) -> Run:
        """Read the run that ended with this termination code."""
        mosek, task, which = self._mosek, self.task, self._mosek.soltype.itr
        ending: Ending = "limit" if _is_among(termination, mosek.rescode, _LIMITS) else "failed"
        if not task.solutiondef(which) or _is_among(task.getsolsta(which), mosek.solsta, _PRIMAL_RAYS):
            return Run.without_result(self.program, ending)
        if task.getsolsta(which) == mosek.solsta.optimal:
            ending = "converged"
        elif _is_among(task.getsolsta(which), mosek.solsta, _DUAL_RAYS):
            ending = "ray"
        x, row_duals, block_duals = self._model.solution()
        # After the objective come the violations of constraints, bounds, matrices and both kinds of cone.
        violation = max(task.getsolutioninfonew(which)[1:6])
        return Run(ending, x, violation, row_duals, block_duals, task.getintinf(mosek.iinfitem.intpnt_iter))


def callback(watch: Watch) -> Any:
    """MOSEK's information callback for this watch. It calls nothing in MOSEK, which forbids that."""
    mosek = mosek_package()
    iterations, item = (mosek.callbackcode.intpnt, mosek.callbackcode.conic), mosek.dinfitem
    items = [int(k) for k in (item.intpnt_primal_obj, item.intpnt_dual_obj, item.intpnt_dual_feas)]

    def interrupts(code: Any, reals: Sequence[float], *_: object) -> int:
        if code in iterations:
            return int(watch.interrupts(*(reals[k] for k in items)))
        return int(watch.reason is not None or not watch.seconds_left())

    return interrupts


def check_mosek(parameters: Mapping[str, object]) -> None:
    """Raise `InputError` if MOSEK is missing, refuses these parameters or has no licence.

    The process keeps the tokens, for all its tasks. Asking again takes no more.
    """
    mosek = mosek_package()
    with mosek.Task(environment()) as task:
        _put_parameters(task, parameters)
    try:
        # The base system, and its extension to conic problems.
        environment().checkoutlicense(mosek.feature.pts)
        environment().checkoutlicense(mosek.feature.pton)
    except mosek.Error as error:
        with suppress(mosek.Error):
            environment().checkinall()
        if error.errno == mosek.rescode.err_license_max:
            raise InputError(
                "all of MOSEK's licence tokens are in use, and each worker needs its own: use fewer threads or workers"
            ) from None
        raise InputError(
            f"the solver 'mosek' needs a licence ({describe(error)}): install one, or use the native solver"
        ) from None


def _put_parameters(task: Any, parameters: Mapping[str, object]) -> None:
    for name, value in parameters.items():
        try:
            task.putparam(name, str(int(value) if isinstance(value, int) else value))
        except mosek_package().Error as error:
            raise InputError(f"MOSEK refuses the parameter {name} = {value!r}: {describe(error)}") from None


def _is_among(value: Any, enumeration: Any, names: Sequence[str]) -> bool:
    return any(value == getattr(enumeration, name, None) for name in names)
