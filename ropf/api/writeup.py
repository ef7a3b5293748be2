"""Turns the end of a search into a result."""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from ropf.advice.ordering import ordered_steps
from ropf.advice.prices import marginal_prices
from ropf.advice.security import intact_objective, nearest_to_secure
from ropf.problem.settings import Settings
from ropf.results import remarks
from ropf.results.operated import Comparison
from ropf.results.result import Result, Status, finite, is_within_gap, relative_gap
from ropf.results.table import Table
from ropf.results.tabulate import shortfall, tabulate
from ropf.results.wording import is_least_violation
from ropf.search.run import Conclusion, Run

if TYPE_CHECKING:
    from ropf.problem.security import Security

# A point may miss its limits by the tolerance, and so cost less than the exact optimum, but hardly by this share.
_SLIP = 1e-4


def write_up(
    run: Run, conclusion: Conclusion, worth: Mapping[int, float], of_violation: Conclusion | None = None
) -> Result:
    """Under soft limits, `of_violation` is how the search for the least violation ended."""
    problem, network, best, settings = run.problem, run.problem.network, run.incumbent.best, run.settings
    objective = best.objective if best else None
    bound = finite(min(conclusion.bound, math.inf if objective is None else objective))
    if objective is not None and conclusion.bound > objective + _SLIP * max(abs(objective), run.formulation.cost_scale):
        bound, conclusion = None, replace(conclusion, bound=-math.inf)
        run.notices.add(
            "the proved bound lies above a verified point, so it is withheld: either the problem is feasible only "
            "within the tolerance of 1e-6 per unit, or ropf is at fault"
        )
    options = stated_options(settings, run.absolute_gap)
    status: Status = "infeasible" if conclusion.bound == math.inf else "unknown"
    details: dict[str, Any] = {}
    said: list[str] = []
    if best:
        status = "optimal" if is_within_gap(objective, bound, options) else "feasible"
        steps = ordered_steps(problem, best.value, worth, run.security)
        details = _under_outages(run, tabulate(problem, best.value, steps, marginal_prices(run)))
        details["violation_bound"] = min(max(of_violation.bound, 0.0) if of_violation else 0.0, details["violation"])
        said += remarks.shed_load(problem, best.value)
    elif run.incumbent.least_lacking:
        details = {"shortfall": shortfall(problem, run.incumbent.least_lacking.lacking)}
    if run.security and not best:
        details |= _without_secure_point(run, run.security)
    is_regulated = problem.set_points.regulation is not None
    if is_regulated and details.get("as_operated_objective") is None:
        operated = Comparison(problem)
        details |= {} if best else {"violations": operated.violations(None), **operated.figures()}
        said += remarks.no_power_flow(operated.flow)
    # The state in a MATPOWER case is often a mere start, which is worth a word only if the grid has no solution.
    is_unsolved = not (run.incumbent.as_is or best or run.clock.is_over())
    if not is_regulated and (network.source.format != "matpower" or is_unsolved):
        said += remarks.broken_limits(problem)
    if status == "infeasible" and not (run.incumbent.as_is or run.incumbent.least_lacking):
        said += remarks.imbalance(problem)
    run.monitor.report(conclusion.nodes, 0, conclusion.bound)
    result = Result(
        status=status,
        objective=objective,
        lower_bound=bound,
        gap=relative_gap(objective, bound),
        as_is_objective=run.incumbent.as_is.objective if run.incumbent.as_is else None,
        nodes=conclusion.nodes,
        seconds=run.clock.seconds(),
        ending="finished" if conclusion.reason in ("closed", "exhausted") else conclusion.reason,
        gave_up=conclusion.gave_up if status in ("feasible", "unknown") else None,
        case={"name": network.name, "fingerprint": problem.case_fingerprint, "load_scale": 1.0, **network.read_with}
        | ({"left_out": list(network.left_out)} if network.left_out else {}),
        problem=problem.statement(),
        options=options,
        warnings=(*network.warnings, *problem.warnings, *run.notices.messages, *said),
        history=Table(map(asdict, run.monitor.history)),
        rules=Table(run.statistics.rows()),
        **details,
    )
    result = _with_least_violation(result, of_violation) if of_violation and best else result
    run.log.end(run.monitor.latest, result.status)
    return result


def stated_options(settings: Settings, absolute_gap: float) -> dict[str, Any]:
    """The settings as JSON values."""
    parameters = {name: v if isinstance(v, str | int) else str(v) for name, v in settings.solver_parameters.items()}
    options = {**vars(settings), "solver_parameters": parameters, "absolute_gap": absolute_gap}
    del options["verbose"]
    return options


def _under_outages(run: Run, details: dict[str, Any]) -> dict[str, Any]:
    if not (run.security and run.incumbent.best):
        return details
    from ropf.results.outages import OutageAudit, with_outages

    intact, audit = intact_objective(run), OutageAudit(run.security, run.incumbent.best.value)
    if audit.faults:
        run.notices.add(f"the verifier does not confirm the outages, so ropf is at fault: {audit.faults[0]}")
    price = None if intact is None else run.incumbent.objective - intact
    return with_outages(details, audit) | {"security_price": price}


def _without_secure_point(run: Run, security: "Security") -> dict[str, Any]:
    """The outages at the point that comes nearest to being secure, which names those that stand in the way."""
    from ropf.results.outages import OutageAudit

    point = nearest_to_secure(run)
    return (OutageAudit(security, point).fields() if point else {}) | {"secure": False}


def _with_least_violation(result: Result, search: Conclusion) -> Result:
    """Advice is optimal only if its violation is proved least too."""
    result = replace(result, nodes=result.nodes + search.nodes)
    if is_least_violation(result):
        return result
    if search.is_finished or result.ending != "finished":
        return replace(result, status="feasible", gave_up=result.gave_up or search.gave_up)
    why = "the proof of the least violation took its whole share of the time limit; give a longer one"
    if search.reason == "time_limit":
        return replace(result, status="feasible", ending="time_limit", gave_up=why)
    return replace(result, status="feasible", ending="stopped", gave_up=None)
