"""What a result says of its outages, in a few lines."""

from typing import Any

from ropf.results.table import Row
from ropf.results.wording import amount, listed, unit_of

_WORST = 3


def verdict_text(result: Any) -> str:
    """How many outages break a limit or have no solution, before and after."""
    count, before, after = len(result.outages), _insecure(result, "_before"), _insecure(result, "")
    every = "the one outage" if count == 1 else f"all {count} outages"
    operated = "" if result.as_operated_outage_violation is None else f" As operated, {_failing(len(before))}."
    if result.objective is None:
        return f"No secure point was found. At the nearest that was, {_failing(len(after))}, of {count}."
    return (f"Secure against {every}." if result.secure else f"Of {count} outages, {_failing(len(after))}.") + operated


def price_of(result: Any) -> float | None:
    """The price of security, without the solvers' noise."""
    price: float | None = result.security_price
    return price if price is None or price > 1e-9 * abs(result.objective) else 0.0


def price_text(result: Any) -> str:
    """Empty if the price of security is not known."""
    if result.security_price is None:
        return ""
    if not price_of(result):
        return "Security costs nothing."
    return f"Security costs {amount(result.security_price)}{unit_of(result)}, against the best found without outages."


def outage_text(row: Row, broken: list[Row]) -> str:
    """One outage that is not secure. `broken` are its rows of `outage_violations`."""
    if not row["converged"]:
        return f"{row['outage']}: no power flow solution" + ", as operated neither" * (row["converged_before"] is False)
    if not broken:
        return f"{row['outage']}: only limits that the intact grid breaks too"
    worst, more = broken[0], f", and {len(broken) - 1} more" * (len(broken) > 1)
    if worst["element"] == "branch":
        return f"{row['outage']}: branch {worst['at']} is loaded to {worst['value']:.1f}%{more}"
    limit = f"{'above' if worst['side'] == 'max' else 'below'} {worst['limit']:.4g}"
    return f"{row['outage']}: bus {worst['at']} is at {worst['value']:.4f} p.u., {limit}{more}"


def outage_lines(result: Any) -> list[tuple[str, str]]:
    if not result.outages:
        return []
    insecure = _insecure(result, "")
    texts = [
        outage_text(row, [own for own in result.outage_violations if own["outage"] == row["outage"]])
        for row in insecure[:_WORST]
    ]
    texts += [f"and {len(insecure) - _WORST} more"] * (len(insecure) > _WORST)
    if binding := [row["outage"] for row in result.outages if row["binds"] and not row["violation"]]:
        texts.append(f"Binding: {listed(binding)}.")
    return [("outages", verdict_text(result)), *(("", text) for text in [*texts, price_text(result)] if text)]


def _insecure(result: Any, suffix: str) -> list[Row]:
    """The worst first."""
    rows = [row for row in result.outages if row[f"converged{suffix}"] is False or row[f"violation{suffix}"]]
    return sorted(rows, key=lambda row: -(row[f"violation{suffix}"] or float("inf")))


def _failing(count: int) -> str:
    return {0: "none fails", 1: "one fails"}.get(count, f"{count} fail")
