"""`ropf.solve`: runs one method on one problem, and writes up the result."""

import os
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from ropf.api.posing import PosingCutShort, pose_problem, split_arguments
from ropf.api.writeup import write_up
from ropf.arrays import Ints
from ropf.bnb import Outcome
from ropf.conic.backends import check_solver
from ropf.errors import InputError
from ropf.io.devices import Devices
from ropf.local.solver import LocalSolver
from ropf.network import Network
from ropf.options.table import Cuts, FlowLimit, Merge, Method, Model, Objective, SolverName
from ropf.problem.definition import Problem
from ropf.problem.domain import root_domains
from ropf.problem.equipment import TapRange
from ropf.problem.shunts import Switchable, switched
from ropf.problem.variants import Variant
from ropf.problem.verify import cost_of, violations
from ropf.results.points import stored_point
from ropf.results.result import Result
from ropf.search import published
from ropf.search.advice import advise
from ropf.search.checkpoint import Checkpoint
from ropf.search.default import branch_and_bound
from ropf.search.session import Progress, Session

_PUBLISHED = {"paper": published.paper, "rounding": published.round_once, "local": published.local_only}


def solve(
    network: Network,
    *variants: Variant,
    model: Model = "matpower",
    flow_limit: FlowLimit | None = None,
    objective: Objective | None = None,
    switchable: Switchable = None,
    taps: bool = False,
    tap_range: TapRange | None = None,
    devices: Devices | None = None,
    method: Method = "bnb",
    cuts: Cuts = "auto",
    solver: SolverName = "native",
    solver_parameters: Mapping[str, Any] | None = None,
    merge: Merge = "auto",
    k_max: int = 1,
    gap: float = 1e-4,
    time_limit: float | None = None,
    threads: int | None = None,
    verbose: bool = False,
    known: Result | Mapping[Any, bool] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    progress: Callable[[Progress], None] | None = None,
    stop: threading.Event | None = None,
) -> Result:
    """Choose the positions of shunts and taps, and a dispatch at least cost, with a proved gap.

    The keywords are described in the reference of the options, and by `ropf solve --help`.

    Args:
        network: From `read_case`.
        variants: At most one of `MaxShunts`, `MaxMoves` and `FixedShunts`, and at most one `GenMoves`.
            Where taps can move, `FixedShunts` combines with `MaxMoves`.

    Raises:
        InputError: If an argument, a file or the installation is at fault.
    """
    settings, choices = split_arguments(locals())
    began = time.monotonic()
    check_solver(solver, solver_parameters)
    saved = None if checkpoint is None else Checkpoint(checkpoint)
    try:
        problem = pose_problem(network, variants, choices, settings.time_limit, stop)
    except PosingCutShort as cut:
        session = Session(cut.problem, settings, began=began, progress=progress, stop=stop)
        return write_up(session, Outcome("stopped" if session.stopped() else "time_limit", None, -np.inf, 0), {})
    if method != "bnb" and problem.stepped.any():
        kind = "tap changers" if problem.network.taps else "stepped shunt banks"
        raise InputError(f"the method {method!r} knows only shunts that are on or off: for {kind}, use 'bnb'")
    with Session(problem, settings, began=began, progress=progress, stop=stop) as session:
        hint = _take_known(session, known)
        if method == "bnb":
            outcome = branch_and_bound(session, hint=hint, checkpoint=saved, executor=executor)
        else:
            outcome = _PUBLISHED[method](session)
            session.solve_as_it_stands()
        worth = advise(session, outcome.bound)
        if session.best is None and session.least_lacking is None and outcome.reason in ("closed", "exhausted"):
            for domain in root_domains(session.formulation):
                session.wait_for(session.local_job(LocalSolver.diagnose, domain))
        return write_up(session, outcome, worth)


def _take_known(session: Session, known: Result | Mapping[Any, bool] | None) -> Ints | None:
    """Verify a known result and make it the incumbent, or turn known states into a setting to try."""
    problem = session.problem
    if isinstance(known, Result):
        point = stored_point(problem, known)
        if faults := violations(problem, point):
            raise InputError(f"the known solution is not feasible for this problem: {faults[0]}")
        session.offer(cost_of(problem, point), point)
    elif known is not None:
        return _known_setting(session, problem, known)
    return None


def _known_setting(session: Session, problem: Problem, known: Mapping[Any, bool]) -> Ints:
    if not isinstance(known, Mapping) or session.settings.method != "bnb":
        raise InputError("known must be a Result or, for the method 'bnb', a mapping from bus numbers to on or off")
    banks, taps = problem.positions(problem.controls.initial)
    setting = problem.setting(switched(problem.network, banks, known, "the known state"), taps)
    if problem.budget and not problem.allows(setting):
        raise InputError(f"the known states break {problem.budget.kind} = {problem.budget.k}")
    return setting
