"""How the summaries and the reports judge and write a result's numbers."""

from collections.abc import Sequence
from decimal import ROUND_CEILING, Context
from typing import Any

LISTED = 8
# A violation counts as at least this much when a share of it is taken, as for a gap.
LEAST_VIOLATION = 0.1


def unit_of(result: Any) -> str:
    """The objective's unit with a space before it, or nothing for a cost."""
    is_power = result.problem.get("objective") in ("generation", "losses")
    return (" MWh" if "hours" in result.problem else " MW") * is_power


def amount(value: float) -> str:
    """A difference of objectives, to four digits or to a tenth."""
    return f"{value:z.4g}" if abs(value) < 1000 else f"{value:.1f}"


def at_most(value: float) -> str:
    """The same rounded up, so that a proved limit stays one."""
    digits = max(4, len(str(int(value))) + 1)
    return amount(float(Context(digits, ROUND_CEILING).create_decimal(f"{value:.12g}")))


def is_useful(bound: float, objective: float | None) -> bool:
    """Whether a bound tells a reader anything. Those of a solver's first iterations hold, but can be absurdly low.

    One is of no use if it leaves room to save more than the whole objective or, without a solution, is negative.
    """
    return bound >= 0 if objective is None else objective - bound <= abs(objective)


def has_useless_bound(result: Any) -> bool:
    is_open = result.status != "optimal" and result.lower_bound is not None
    return is_open and not is_useful(result.lower_bound, result.objective)


def is_least_violation(result: Any) -> bool:
    """Whether the bound on the violation proves it least, within the gap."""
    if not result.violation:
        return True
    gap = result.options.get("gap", 0) * max(result.violation, LEAST_VIOLATION * sum(result.problem.get("hours", [1])))
    return bool(result.violation - (result.violation_bound or 0.0) <= gap)


def listed(items: Sequence[object]) -> str:
    text = ", ".join(map(str, items[:LISTED]))
    return f"{text} and {len(items) - LISTED} more" if len(items) > LISTED else text
