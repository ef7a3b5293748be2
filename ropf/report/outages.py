"""The section on outages: what security costs, which outages bind or fail, and how each compares with before."""

from collections import defaultdict
from collections.abc import Sequence

from ropf.report.markup import Cell, Html, change, figures, long_table, number, section, tag
from ropf.results.outage_summary import outage_text, price_of, price_text, verdict_text
from ropf.results.result import Result
from ropf.results.table import Row
from ropf.results.wording import unit_of

_IN_VIEW, _SPELLED_OUT = 15, 10
_NOTE = (
    "After an outage nobody acts, and the emergency limits hold. An outage binds if it comes right up to one of them. "
    "The worst voltage is the one that is nearest to its limit, or furthest beyond."
)
_COLUMNS = [("Outage", ""), ("Outcome", ""), ("Worst voltage (p.u.)", "s"), ("At bus", "")]
_COLUMNS += [("Worst loading (%)", "s"), ("On branch", ""), ("Violation", "s"), ("Load cut off (MW)", ",.1f")]


def outages(result: Result) -> list[Html]:
    if not result.outages:
        return []
    rows, broken = sorted(result.outages, key=_rank), defaultdict(list)
    for row in result.outage_violations:
        broken[row["outage"]].append(row)
    before = None if result.as_operated_outage_violation is None else sum(_fails(row, "_before") for row in rows)
    numbers = [
        ("Outages", f"{len(rows):,}"),
        ("That fail", change(before, sum(map(_fails, rows)), ",d")),
        ("That bind", f"{sum(row['binds'] and not _fails(row) for row in rows):,}"),
        ("Price of security", number(price_of(result), "z,.4g", unit_of(result))),
    ]
    failing = [tag("li", outage_text(row, broken[row["outage"]])) for row in rows[:_SPELLED_OUT] if _fails(row)]
    parts = [figures(numbers, class_="cards"), tag("p", f"{verdict_text(result)} {price_text(result)}")]
    parts += [tag("ul", *failing)] * bool(failing)
    parts += long_table("As operated → after; the worst come first", _COLUMNS, list(map(_cells, rows)), _IN_VIEW)
    return [section("Outages", *parts, tag("p", _NOTE, class_="aside"))]


def _fails(row: Row, suffix: str = "") -> bool:
    return row[f"converged{suffix}"] is False or bool(row[f"violation{suffix}"])


def _rank(row: Row) -> tuple[bool, float, bool, bool, float]:
    loading = row["worst_loading_percent"] or 0.0
    return row["converged"], -(row["violation"] or 0.0), not row["binds"], not _fails(row, "_before"), -loading


def _cells(row: Row) -> Sequence[Cell]:
    if _fails(row):
        outcome = tag("span", "breaks limits" if row["converged"] else "no solution", class_="bad")
    else:
        words = ["cured"] * _fails(row, "_before") + ["binds"] * row["binds"]
        outcome = tag("span", ", ".join(words) or "secure", class_="good")
    voltage, loading, violation = (
        change(row[f"{name}_before"], row[name], spec)
        for name, spec in (("worst_vm", ".4f"), ("worst_loading_percent", ".1f"), ("violation", ".3g"))
    )
    bus, branch = (None if row[name] is None else str(row[name]) for name in ("worst_bus", "worst_branch"))
    return (
        row["outage"],
        outcome,
        voltage,
        bus,
        loading,
        branch,
        None if violation == "0" else violation,
        row["lost_load_mw"] or None,
    )
