"""Turns the end of a search into a result."""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from ropf.bnb import Outcome
from ropf.results import remarks
from ropf.results.result import Result, Status, finite, is_within_gap, relative_gap
from ropf.results.table import Table
from ropf.results.tabulate import shortfall, tabulate
from ropf.search.session import Session

# A point may miss its limits by the tolerance, and so cost less than the exact optimum, but hardly by this share.
_SLIP = 1e-4


def write_up(session: Session, outcome: Outcome, worth: Mapping[int, float]) -> Result:
    problem, network, best, settings = session.problem, session.problem.network, session.best, session.settings
    objective = best.objective if best else None
    bound = finite(min(outcome.bound, math.inf if objective is None else objective))
    if objective is not None and outcome.bound > objective + _SLIP * max(
        abs(objective), session.formulation.cost_scale
    ):
        bound, outcome = None, replace(outcome, bound=-math.inf)
        session.notice(
            "the proved bound lies above a verified point, so it is withheld: either the problem is feasible only "
            "within the tolerance of 1e-6 per unit, or ropf is at fault"
        )
    parameters = {name: v if isinstance(v, str | int) else str(v) for name, v in settings.solver_parameters.items()}
    options = {**vars(settings), "solver_parameters": parameters, "absolute_gap": session.absolute_gap}
    status: Status = "infeasible" if outcome.bound == math.inf else "unknown"
    details: dict[str, Any] = {}
    said: list[str] = []
    if best:
        status = "optimal" if is_within_gap(objective, bound, options) else "feasible"
        details = tabulate(problem, best.value, worth)
        said += remarks.shed_load(problem, best.value)
    elif session.least_lacking:
        details = {"shortfall": shortfall(problem, session.least_lacking.lacking)}
    # The state in a MATPOWER case is often a mere start, which is worth a word only if the grid has no solution.
    if network.source.format != "matpower" or not (session.as_is or best or session.is_over()):
        said += remarks.broken_limits(problem)
    if status == "infeasible" and not (session.as_is or session.least_lacking):
        said += remarks.imbalance(problem)
    session.report(outcome.nodes, 0, outcome.bound)
    return Result(
        status=status,
        objective=objective,
        lower_bound=bound,
        gap=relative_gap(objective, bound),
        as_is_objective=session.as_is.objective if session.as_is else None,
        nodes=session.earlier_nodes + outcome.nodes,
        seconds=session.seconds(),
        ending="finished" if outcome.reason in ("closed", "exhausted") else outcome.reason,
        gave_up=session.gave_up if status in ("feasible", "unknown") else None,
        case={"name": network.name, "fingerprint": problem.case_fingerprint, "load_scale": 1.0, **network.read_with},
        problem=problem.statement(),
        options=options,
        warnings=(*network.warnings, *problem.warnings, *session.notices, *said),
        history=Table(map(asdict, session.history)),
        **details,
    )
