"""Checks a stored result against its case, and turns it back into a case."""

import math
import os
from typing import Any

import numpy as np

from ropf.errors import InputError
from ropf.io import write_state
from ropf.network import Network, State
from ropf.problem.definition import Problem, restate
from ropf.problem.units import share_out
from ropf.problem.verify import cost_of, violations
from ropf.results.result import Result, relative_gap, stored_point
from ropf.results.table import Table
from ropf.results.tabulate import tabulate

# Stored numbers pass through degrees and megawatts, so they match recomputed ones only this closely.
_AGREEMENT = 1e-9
_TABLE_AGREEMENT = 1e-4


def check(network: Network, result: Result) -> list[str]:
    """Everything that is wrong with a result; empty if it holds.

    The point is verified again from the case data, and the objective, the gap, the status and the tables are
    recomputed. The lower bound's proof is not stored, so it is checked only against those.
    """
    try:
        problem = stated_problem(network, result)
        found = []
        if problem.network.fingerprint() != result.case.get("fingerprint"):
            found.append(f"the result is for other data than that of {network.name}")
        if result.status in ("infeasible", "unknown"):
            claims = result.objective is not None or result.gap is not None or len(result.buses) > 0
            return found + [f"the status is '{result.status}', but the result has a solution"] * claims
        point = stored_point(problem, result)
    except InputError as error:
        return [str(error)]
    with np.errstate(all="ignore"):
        found += [str(violation) for violation in violations(problem, point)]
        found += _check_claims(result, cost_of(problem, point))
        return found or _check_tables(result, tabulate(problem, point))


def save_case(network: Network, result: Result, path: str | os.PathLike[str]) -> None:
    """Write the case with the result's voltages, outputs and shunt states, as `.m` or `.mat`."""
    if result.objective is None:
        raise InputError(f"the result is {result.status}, so it has no solved state to save")
    if faults := check(network, result):
        raise InputError(f"the result does not hold for {network.name}: {faults[0]}")
    problem = stated_problem(network, result)
    point, generators, unit = (
        stored_point(problem, result),
        problem.network.generators,
        problem.units.of_generator,
    )
    pg = share_out(point.pg, unit, generators.pmin, generators.pmax)
    qg = share_out(point.qg, unit, generators.qmin, generators.qmax)
    banks, taps = problem.shunts.state(point.on).astype(np.int64), np.zeros(0, dtype=np.int64)
    write_state(State(problem.network, point.vm, point.va, pg, qg, banks, taps, np.zeros((0, 2), complex)), path)


def stated_problem(network: Network, result: Result) -> Problem:
    """The problem that the result says it solves, on this network."""
    try:
        scale = result.case.get("load_scale", 1.0)
        return restate(network if scale == 1 else network.with_load_scale(scale), result.problem)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the result's statement of its problem is damaged ({error})") from None


def _check_claims(result: Result, cost: float) -> list[str]:
    found = []
    if not _agree(result.objective, cost, _AGREEMENT):
        found.append(f"the objective is {result.objective}, but the point costs {cost}")
    if result.lower_bound is not None and result.lower_bound > cost + _AGREEMENT * max(abs(cost), 1.0):
        found.append(f"the lower bound {result.lower_bound} is above the cost of a feasible point")
    gap = relative_gap(result.objective, result.lower_bound)
    if not _agree(result.gap, gap, _AGREEMENT):
        found.append(f"the gap is {result.gap}, but the objective and the bound give {gap}")
    wanted = result.options.get("gap")
    if result.status == "optimal" and not (gap is not None and isinstance(wanted, int | float) and gap <= wanted):
        found.append(f"the status is 'optimal', but the gap is not within {wanted}")
    return found


def _check_tables(result: Result, expected: dict[str, Any]) -> list[str]:
    found = []
    if not _agree(result.losses_mw, expected["losses_mw"], _TABLE_AGREEMENT):
        found.append(f"the losses are {result.losses_mw} MW, but the point gives {expected['losses_mw']}")
    for name in ("buses", "generators", "shunts", "branches"):
        stored = getattr(result, name)
        key = next(iter(expected[name].columns), "")
        rows = {str(row.get(key)): row for row in stored}
        wrong = (
            f"'{column}' of {key} {row[key]} in '{name}' should be {value}"
            for row in expected[name]
            for column, value in row.items()
            if column not in ("name", "elements")
            and not _agree(rows.get(str(row[key]), {}).get(column), value, _TABLE_AGREEMENT)
        )
        found += [fault for fault in [next(wrong, None)] if fault]
        if len(stored) != len(expected[name]):
            found.append(f"'{name}' has {len(stored)} rows, and should have {len(expected[name])}")
    if _limits(result.binding) != _limits(expected["binding"]):
        found.append("'binding' does not list the limits that the point is at")
    return found


def _limits(binding: Table) -> list[str]:
    return sorted(str([row.get(key) for key in ("quantity", "side", "number")]) for row in binding)


def _agree(stored: Any, value: Any, precision: float) -> bool:
    if isinstance(stored, int | float) and isinstance(value, float):
        # A whole number in JSON can be too large for a float.
        return abs(stored) < 1e308 and math.isclose(stored, value, rel_tol=precision, abs_tol=precision)
    return stored == value
