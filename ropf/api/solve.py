"""`ropf.solve`: runs one method on one problem, and writes up the result."""

import math
import os
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import asdict
from typing import Any

from ropf.api.posing import ModelChoices, pose_problem
from ropf.arrays import Bools
from ropf.bnb import Outcome
from ropf.conic.backends import check_solver
from ropf.errors import InputError
from ropf.local.solver import LocalSolver
from ropf.network import Network
from ropf.problem.definition import FlowLimit, Model, Objective, Problem, shunt_positions
from ropf.problem.domain import root_domains
from ropf.problem.settings import Cuts, Merge, Method, Settings, SolverName, available_threads
from ropf.problem.variants import Variant
from ropf.problem.verify import cost_of, violations
from ropf.results.result import Result, Status, finite, relative_gap, stored_point
from ropf.results.table import Table
from ropf.results.tabulate import shortfall, tabulate
from ropf.search import published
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
    switchable: Iterable[int] | None = None,
    method: Method = "bnb",
    cuts: Cuts = "auto",
    solver: SolverName = "native",
    solver_parameters: Mapping[str, Any] | None = None,
    merge: Merge = "auto",
    k_max: int = 1,
    gap: float = 1e-4,
    time_limit: float | None = None,
    threads: int | None = None,
    known: Result | Mapping[int, bool] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    progress: Callable[[Progress], None] | None = None,
    stop: threading.Event | None = None,
) -> Result:
    """Choose shunt states and a dispatch at least cost, with a proved gap.

    Args:
        network: From `read_case`.
        variants: At most one of `MaxShunts`, `MaxMoves` and `FixedShunts`, and at most one `GenMoves`.
        model: "matpower" takes the case as its file states it; "paper" is the paper's simplification.
        flow_limit: "mva", "current" or "none", in place of the model's choice.
        objective: "cost", or "generation" for the total active output in MW.
        switchable: The buses whose shunts may be switched. The others stay in their initial state.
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
    problem = pose_problem(network, variants, choices, settings.time_limit, stop)
    with Session(problem, settings, began=began, progress=progress, stop=stop) as session:
        hint = _take_known(session, known)
        if method == "bnb":
            outcome = branch_and_bound(session, hint=hint, checkpoint=saved, executor=executor)
        else:
            outcome = _PUBLISHED[method](session)
        if session.best is None and session.least_lacking is None and outcome.reason in ("closed", "exhausted"):
            for domain in root_domains(session.formulation):
                session.wait_for(session.local_job(LocalSolver.diagnose, domain))
        return _write_up(session, outcome)


def _take_known(session: Session, known: Result | Mapping[int, bool] | None) -> Bools | None:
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


def _known_setting(session: Session, problem: Problem, known: Mapping[int, bool]) -> Bools:
    if not isinstance(known, Mapping) or session.settings.method != "bnb":
        raise InputError("known must be a Result or, for the method 'bnb', a mapping from bus numbers to on or off")
    state = problem.shunts.initial.copy()
    state[shunt_positions(problem.network, problem.shunts.bus, list(known), "the known states")] = list(known.values())
    setting = state[problem.shunts.switchable]
    if problem.budget and (setting != problem.budget.reference).sum() > problem.budget.k:
        raise InputError(f"the known states break {problem.budget.kind} = {problem.budget.k}")
    return setting


def _write_up(session: Session, outcome: Outcome) -> Result:
    problem, best, settings = session.problem, session.best, session.settings
    objective = best.objective if best else None
    # A point may miss its limits by the tolerance, and so cost a hair less than the exact optimum.
    bound = finite(min(outcome.bound, math.inf if objective is None else objective))
    gap = relative_gap(objective, bound)
    status: Status = "infeasible" if outcome.bound == math.inf else "unknown"
    details: dict[str, Any] = {}
    if best:
        status = "optimal" if gap is not None and gap <= settings.gap else "feasible"
        details = tabulate(problem, best.value)
    elif session.least_lacking:
        details = {"shortfall": shortfall(problem, session.least_lacking.lacking)}
    session.report(outcome.nodes, 0, outcome.bound)
    parameters = {name: v if isinstance(v, str | int) else str(v) for name, v in settings.solver_parameters.items()}
    return Result(
        status=status,
        objective=objective,
        lower_bound=bound,
        gap=gap,
        nodes=session.earlier_nodes + outcome.nodes,
        seconds=session.seconds(),
        ending="finished" if outcome.reason in ("closed", "exhausted") else outcome.reason,
        case={"name": problem.network.name, "fingerprint": problem.network.fingerprint(), "load_scale": 1.0},
        problem=problem.statement(),
        options={**vars(settings), "solver_parameters": parameters},
        warnings=problem.network.warnings + problem.warnings,
        history=Table(map(asdict, session.history)),
        **details,
    )
