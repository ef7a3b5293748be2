"""Checks a stored result against its case, and turns it back into a case."""

import math
import os
from collections.abc import Iterable
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from ropf.errors import InputError
from ropf.flow import share_out
from ropf.io import write_state
from ropf.network import Network, State
from ropf.problem.definition import Problem
from ropf.problem.lifted import OperatingPoint
from ropf.problem.posing import restate
from ropf.problem.settings import available_threads
from ropf.problem.verify import cost_of, violations
from ropf.results.points import numbered, stored_point
from ropf.results.result import Result, is_within_gap, relative_gap
from ropf.results.table import Table
from ropf.results.tabulate import tabulate
from ropf.results.wording import is_least_violation

if TYPE_CHECKING:
    from ropf.results.schedule.result import Schedule

# Stored numbers pass through degrees and megawatts, so they match recomputed ones only this closely.
_AGREEMENT = 1e-9
_TABLE_AGREEMENT = 1e-4
_FIGURE_AGREEMENT = 1e-6
# Labels, and what follows from other points than the stored one.
_UNCHECKED = ("name", "id", "elements", "worth", "needed", "price_per_mw", "price_per_mvar")
_UNCHECKED_OF_ACTIONS = ("order", "name", "worth", "relief", "needed", "violation_after")
_CHECKED_OF_OUTAGES = ("outage", "converged", "violation", "worst_loading_percent", "violation_before", "lost_load_mw")
_FAULTS_SHOWN = 5
_FIGURES = ("violation", "as_operated_objective", "as_operated_violation", "as_operated_losses_mw")
# What a problem's statement marks, and why a result without the mark was for another problem.
_REVISIONS = {
    "curves": "the units' capability curves now hold at their solved outputs",
    "share_by_island": "each island now has its own share of the plan",
}


def check(network: Network | Iterable[Network], result: "Result | Schedule") -> list[str]:
    """Everything that is wrong with a result, or with a schedule for its networks; empty if it holds.

    The point is verified again from the case data, its outages are run again, and the objective, the gap, the status
    and the tables are recomputed. The lower bound's proof is not stored, nor the points behind the cost as it stands,
    the moves' worth and the price of security, so those are only compared with the objective or taken as they are.
    """
    if not isinstance(result, Result):
        from ropf.results.schedule.audit import check_schedule

        return check_schedule(network, result)
    if not isinstance(network, Network):
        return [f"a result is for one network from read_case, not for a {type(network).__name__}"]
    found: list[str] = []
    try:
        problem = stated_problem(network, result)
        found = [] if problem.case_fingerprint == result.case.get("fingerprint") else [_other_data(network, result)]
        found += [
            f"the release that wrote the result solved another problem: {reason}; solve it again"
            for mark, reason in _REVISIONS.items()
            if mark in problem.stated and mark not in result.problem
        ]
        if result.status in ("infeasible", "unknown"):
            claims = result.objective is not None or result.gap is not None or len(result.buses) > 0
            return found + [f"the status is '{result.status}', but the result has a solution"] * claims
        point = stored_point(problem, result)
    except InputError as error:
        return [*found, str(error)]
    with np.errstate(all="ignore"):
        found += [str(violation) for violation in violations(problem, point)]
        found += _check_claims(problem, result, cost_of(problem, point))
        if found:
            return found
        expected = tabulate(problem, point)
        if problem.outages:
            expected, found = _check_outages(problem, point, result, expected)
        return found + _check_tables(result, expected) + _check_advice(result, expected)


def save_case(network: Network, result: Result, path: str | os.PathLike[str]) -> None:
    """Write the case with the result's voltages, outputs and device positions, in the format of the file's suffix."""
    write_state(solved_state(network, result), path)


def solved_state(network: Network, result: Result) -> State:
    """The result's point over the network's own elements. Raises `InputError` unless the result holds."""
    if result.objective is None:
        raise InputError(f"the result is {result.status}, so it has no solved state to save")
    if faults := check(network, result):
        raise InputError(f"the result does not hold for {network.name}: {faults[0]}")
    problem = stated_problem(network, result)
    return state_of(problem, stored_point(problem, result))


def state_of(problem: Problem, point: OperatingPoint) -> State:
    generators, units = problem.network.generators, problem.units
    pg = share_out(point.pg[units.own], units.of_generator, generators.pmin, generators.pmax)
    qg = share_out(point.qg[units.own], units.of_generator, generators.qmin, generators.qmax)
    links = (point.pg + 1j * point.qg)[units.own.stop :].reshape(-1, 2)
    changed = [action for action in problem.actions(point) if action.set_point >= 0] if len(point.set_points) else []
    new = {action.bus: float(point.set_points[action.set_point]) for action in changed}
    positions = problem.positions(point.setting)
    set_points, closed = (
        new if problem.set_points.regulation else None,
        problem.network_at(point.setting).branches.closed,
    )
    return State(problem.network, point.vm, point.va, pg, qg, *positions, links, set_points, closed)


def stated_problem(network: Network, result: Result) -> Problem:
    """The problem that the result says it solves, on this network."""
    try:
        scale = result.case.get("load_scale", 1.0)
        return restate(network if scale == 1 else network.with_load_scale(scale), result.problem)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError, AttributeError) as error:
        raise InputError(f"the result's statement of its problem is damaged ({error})") from None


def _other_data(network: Network, result: Result) -> str:
    text = f"the result is for other data than that of {network.name}"
    stated = {key: result.case[key] for key in ("voltage_limits", "dc_lines") if key in result.case}
    if stated != dict(network.read_with):
        return f"{text}: its case was read with the options {stated}, and this one with {dict(network.read_with)}"
    # Results have stated their absolute gap for as long as networks have had these features.
    if "absolute_gap" not in result.options and (features := network.features()):
        return (
            f"{text}: the release that wrote it did not model this network's {' and '.join(features)}; solve it again"
        )
    if revisions := network.source.revisions(network):
        return f"{text}: if an earlier release wrote it, solve it again, because {'; and '.join(revisions)}"
    return text


def claim_faults(result: Any, cost: float) -> list[str]:
    """What is wrong with the verdict of a result or a schedule whose solution has this cost."""
    found = []
    if not agree(result.objective, cost, _AGREEMENT):
        found.append(f"the objective is {result.objective}, but the point costs {cost}")
    if result.lower_bound is not None and result.lower_bound > cost + _AGREEMENT * max(abs(cost), 1.0):
        found.append(f"the lower bound {result.lower_bound} is above the cost of a feasible point")
    gap = relative_gap(result.objective, result.lower_bound)
    if not agree(result.gap, gap, _AGREEMENT):
        found.append(f"the gap is {result.gap}, but the objective and the bound give {gap}")
    if result.status == "optimal" and not is_within_gap(result.objective, result.lower_bound, result.options):
        found.append(f"the status is 'optimal', but the gap is not within {result.options.get('gap')}")
    if result.status == "optimal" and not is_least_violation(result):
        found.append("the status is 'optimal', but the violation is not proved least")
    if (result.violation_bound or 0.0) > (result.violation or 0.0) + _AGREEMENT:
        found.append(f"the bound {result.violation_bound} on the violation is above that of a point")
    return found


def _check_claims(problem: Problem, result: Result, cost: float) -> list[str]:
    found, as_is = claim_faults(result, cost), result.as_is_objective
    if (
        as_is is not None
        and problem.allows(problem.controls.initial)
        and as_is < cost - _AGREEMENT * max(abs(cost), 1.0)
    ):
        found.append(f"the grid as it stands is said to cost {as_is}, which is less than the solution")
    return found


def _check_tables(result: Result, expected: dict[str, Any]) -> list[str]:
    found = []
    if not agree(result.losses_mw, expected["losses_mw"], _TABLE_AGREEMENT):
        found.append(f"the losses are {result.losses_mw} MW, but the point gives {expected['losses_mw']}")
    for name in ("buses", "generators", "shunts", "taps", "links", "branches"):
        stored = getattr(result, name)
        key = next(iter(expected[name].columns), "")
        rows = dict(zip(numbered(str(row.get(key)) for row in stored), stored, strict=True))
        wrong = (
            f"'{column}' of {key} {row[key]} in '{name}' should be {value}"
            for place, row in zip(numbered(str(row[key]) for row in expected[name]), expected[name], strict=True)
            for column, value in row.items()
            # An earlier release, which stated no violation, wrote fewer columns.
            if column not in _UNCHECKED
            and (result.violation is not None or column in stored.columns or not stored)
            and not agree(rows.get(place, {}).get(column), value, _TABLE_AGREEMENT)
        )
        found += [fault for fault in [next(wrong, None)] if fault]
        if len(stored) != len(expected[name]):
            found.append(f"'{name}' has {len(stored)} rows, and should have {len(expected[name])}")
    if _limits(result.binding) != _limits(expected["binding"]):
        found.append("'binding' does not list the limits that the point is at")
    return found


def _check_outages(
    problem: Problem, point: OperatingPoint, result: Result, expected: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """Run every outage again. Returns all that the result should have, and what is wrong with its outages."""
    from ropf.problem.security import Security
    from ropf.results.outages import OutageAudit, with_outages

    audit = OutageAudit(Security(problem, available_threads()), point)
    expected, found = with_outages(expected, audit), [str(fault) for fault in audit.faults[:_FAULTS_SHOWN]]
    if audit.violation > 0 and not problem.is_soft:
        found.append(f"the outages break their limits by {audit.violation:.3g} in all")
    found += [
        f"'{name}' is {getattr(result, name)}, and should be {expected.get(name)}"
        for name in ("secure", "outage_violation", "as_operated_outage_violation")
        if not agree(getattr(result, name), expected.get(name), _TABLE_AGREEMENT)
    ]
    rows = expected.get("outages", ())
    if len(result.outages) != len(rows):
        return expected, [*found, f"'outages' has {len(result.outages)} rows, and should have {len(rows)}"]
    wrong = (
        f"'{column}' of the outage {row['outage']} should be {row[column]}"
        for stored, row in zip(result.outages, rows, strict=True)
        for column in _CHECKED_OF_OUTAGES
        if not agree(stored.get(column), row[column], _TABLE_AGREEMENT)
    )
    return expected, found + list(islice(wrong, 1))


def _check_advice(result: Result, expected: dict[str, Any]) -> list[str]:
    if result.violation is None and not result.actions:
        return []
    found = [
        f"'{name}' is {getattr(result, name)}, and should be {expected[name]}"
        for name in _FIGURES
        if not agree(getattr(result, name), expected[name], _FIGURE_AGREEMENT)
    ]
    for name, key, unchecked in (
        ("actions", ("kind", "id"), _UNCHECKED_OF_ACTIONS),
        ("violations", ("element", "at", "side"), ()),
    ):
        stored = {tuple(str(row.get(part)) for part in key): row for row in getattr(result, name)}
        wanted = {tuple(str(row[part]) for part in key): row for row in expected[name]}
        if len(stored) < len(getattr(result, name)) and len(getattr(result, name)) != len(expected[name]):
            found.append(f"'{name}' has a row twice")
        for place in stored | wanted:
            row, other = wanted.get(place, {}), stored.get(place, {})
            is_same = all(c in unchecked or agree(other.get(c), v, _FIGURE_AGREEMENT) for c, v in row.items())
            if not (row and other and is_same):
                found.append(f"'{name}' {'is wrong about' if other else 'lacks'} the {' '.join(place[:2])}")
                break
    return found


def _limits(binding: Table) -> list[str]:
    return sorted(str([row.get(key) for key in ("quantity", "side", "number")]) for row in binding)


def agree(stored: Any, value: Any, precision: float) -> bool:
    if isinstance(stored, int | float) and isinstance(value, float):
        # A whole number in JSON can be too large for a float.
        return abs(stored) < 1e308 and math.isclose(stored, value, rel_tol=precision, abs_tol=precision)
    return stored == value
