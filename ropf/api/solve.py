"""`ropf.solve`: runs one method on one problem, and writes up the result."""

import os
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from ropf.api.posing import ModelChoices, PosingCutShort, pose_problem
from ropf.api.writeup import write_up
from ropf.arrays import Ints
from ropf.bnb import Outcome
from ropf.conic.backends import check_solver
from ropf.errors import InputError
from ropf.io.devices import Devices
from ropf.local.solver import LocalSolver
from ropf.network import Network
from ropf.problem.definition import FlowLimit, Model, Objective, Problem
from ropf.problem.domain import root_domains
from ropf.problem.equipment import TapRange
from ropf.problem.settings import Cuts, Merge, Method, Settings, SolverName, available_threads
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
    known: Result | Mapping[Any, bool] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    progress: Callable[[Progress], None] | None = None,
    stop: threading.Event | None = None,
) -> Result:
    """Choose the positions of shunts and taps, and a dispatch at least cost, with a proved gap.

    Args:
        network: From `read_case`.
        variants: At most one of `MaxShunts`, `MaxMoves` and `FixedShunts`, and at most one `GenMoves`.
            Where taps can move, `FixedShunts` combines with `MaxMoves`.
        model: "matpower" takes the case as its file states it; "paper" is the paper's simplification.
        flow_limit: "mva", "current" or "none", in place of the model's choice.
        objective: "cost"; or, in MW, "generation" for the total active output or "losses".
        switchable: The buses whose shunts may be switched, or "reactive" for all but those that have only
            conductance. The others stay in their initial state.
        taps: Whether the tap changers that the case declares may move.
        tap_range: (low, high, step) of the ratio of every transformer, for a case that declares no tap changer.
        devices: A CSV file of tap changers and banks, or a list of dicts with its columns as their keys.
        method: "bnb" searches everything. "paper", "rounding" and "local" are the paper's three methods.
        cuts: "auto" tightens the relaxation where a gap remains; "none" does not.
        solver: The conic solver. `solver_parameters` are passed on to MOSEK or Clarabel.
        merge: The clique merging rule. `k_max` belongs to "sliwak".
        gap: The relative gap at which the search ends.
        time_limit: Seconds, after which the best result so far is returned.
        threads: How many processors to use; all by default. With an `executor`, how many nodes run at once.
        known: An earlier result, whose point must be feasible here, or shunt states by bus to try first.
        checkpoint: A file from which the search resumes, if it exists, and to which it saves itself.
        executor: Runs the nodes after the root, in place of local processes.
        progress: Called in this thread whenever there is news, and every so often without any.
        stop: Set it from any thread, or from `progress`, to get the best result so far.

    Raises:
        InputError: If an argument, a file or the installation is at fault.
    """
    began = time.monotonic()
    threads = available_threads() if threads is None else threads
    settings = Settings(method, cuts, solver, merge, k_max, gap, time_limit, threads, solver_parameters or {})
    if method != "bnb" and (checkpoint is not None or executor is not None):
        raise InputError(f"a checkpoint or an executor needs the method 'bnb', not {method!r}")
    check_solver(solver, solver_parameters)
    saved = None if checkpoint is None else Checkpoint(checkpoint)
    choices = ModelChoices(model=model, flow_limit=flow_limit, objective=objective, switchable=switchable)
    choices |= ModelChoices(taps=taps, tap_range=tap_range, devices=devices)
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
