"""The sections about the network's state. Charts hold every element, and tables the ones that matter most."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from ropf.network.names import Key
from ropf.report.chart import Axis, Series, axis, chart
from ropf.report.markup import Html, change, counted, folded, joined, section, table, tag
from ropf.report.naming import bus_names, named
from ropf.results.moves import name_of
from ropf.results.result import Result
from ropf.results.table import Row

# This many rows are in view in a table of extremes, and in a table of things to do.
EXTREMES = 10
ACTIONS = 25
# Up to this many elements fit along an axis with their own numbers.
_LABELLED = 30
_HEAVY_PERCENT = 90
_QUANTITIES = {
    "vm": "voltage",
    "pg_mw": "active power",
    "qg_mvar": "reactive power",
    "flow_mva": "flow",
    "angle_deg": "angle difference",
}


def voltages(result: Result) -> list[Html]:
    names = bus_names(result)
    rows = sorted(result.buses, key=lambda row: (limits_of(row), row["vm"]))
    points = [(k, row["vm"]) for k, row in enumerate(rows, 1)]
    x = rank_axis("buses, by their limits and then by voltage", [row["bus"] for row in rows])
    series = [*limit_series(rows), Series("voltage", "value", "dots", points)]
    y = axis("voltage (per unit)", (value for one in series for _, value in one.points))
    lowest, highest = (pick(rows, key=lambda row: row["vm"]) for pick in (min, max))
    text = (
        f"The {counted(len(rows), 'bus', 'buses')} lie between {lowest['vm']:.4f} (bus {lowest['bus']}) "
        f"and {highest['vm']:.4f} per unit (bus {highest['bus']})."
    )
    columns = [("Bus", ""), ("Name", ""), *((h, "z.4f") for h in ("Min", "Voltage", "Max", "Margin"))]
    closest = [
        (row["bus"], names.get(row["bus"]), row["vm_min"], row["vm"], row["vm_max"], margin_of(row))
        for row in sorted(rows, key=margin_of)[:EXTREMES]
    ]
    drawn = chart("Each bus's voltage between its limits", x, y, series)
    return [section("Voltages", tag("p", text), drawn, table("Closest to a limit", columns, closest))]


def loading(result: Result) -> list[Html]:
    branches, names, flow_limit = result.branches, bus_names(result), result.problem["flow_limit"]
    rated = [row for row in branches if row["loading_percent"] is not None]
    if not branches:
        return [section("Branch loading", tag("p", "The network has no branches."))]
    if rated:
        rows = sorted(rated, key=lambda row: -row["loading_percent"])
        values, title, limit = [row["loading_percent"] for row in rows], "loading (% of rating)", [100.0]
        heavy = sum(value > _HEAVY_PERCENT for value in values)
        text = f"Rated branches: {len(rated):,} of {len(branches):,}. Above {_HEAVY_PERCENT}%: {heavy:,}."
        text += " Ratings are not enforced in this problem." * (flow_limit == "none")
    else:
        rows = sorted(branches, key=lambda row: -_flow(row))
        values, title, limit = list(map(_flow, rows)), "flow (MVA)", []
        text = "No branch has a rating, so flows are shown in MVA."
    x = rank_axis("branches, from the most loaded", [name_of(row, "branch") for row in rows])
    series = [
        Series("rating", "limit", "line", [(end, level) for level in limit for end in (x.low, x.high)]),
        Series("loading" if rated else "flow", "value", "dots", list(enumerate(values, 1))),
    ]
    columns = [
        ("Branch", ""),
        ("From bus", ""),
        ("To bus", ""),
        ("Flow (MVA)", ",.1f"),
        ("Loading (%)", "s"),
    ]
    top = [
        (
            named(row.get("name"), name_of(row, "branch")),
            *(named(names.get(row[end]), row[end]) for end in ("from_bus", "to_bus")),
            _flow(row),
            change(row.get("loading_before_percent"), row["loading_percent"], ".1f"),
        )
        for row in rows[:EXTREMES]
    ]
    drawn = chart("Branches in the order of their loading", x, axis(title, [0, *values, *limit]), series)
    return [section("Branch loading", tag("p", text), drawn, table("Most loaded", columns, top))]


def binding(result: Result) -> list[Html]:
    groups = defaultdict(list)
    for row in result.binding:
        groups[f"{row['side']} {_QUANTITIES[row['quantity']]}", row["element"]].append(name_of(row, "number"))
    rows = [
        (limit, len(where), folded(f"{element} {joined(where[:EXTREMES])}, …", joined(where[EXTREMES:])))
        if len(where) > EXTREMES
        else (limit, len(where), f"{element} {joined(where)}")
        for (limit, element), where in groups.items()
    ]
    columns = [("Limit", ""), ("Count", ",d"), ("Where", "")]
    return [section("Binding limits", table("", columns, rows) if rows else tag("p", "No limit binds."))]


def shortfall(result: Result) -> list[Html]:
    if not (lacking := result.shortfall):
        return [section("Where support is lacking", tag("p", "The local solver's slacks point to no bus."))]
    text = (
        f"The closest setting that was tried needs extra power at {counted(len(lacking), 'bus', 'buses')}. "
        "A negative amount is a surplus. This is a hint from the local solver's slacks, not a proof."
    )
    columns = [("Bus", ""), ("Active (MW)", "+,.3f"), ("Reactive (MVAr)", "+,.3f")]
    rows = [(row["bus"], row["p_mw"] or None, row["q_mvar"] or None) for row in lacking[:ACTIONS]]
    caption = f"The {ACTIONS} largest" if len(lacking) > ACTIONS else ""
    return [section("Where support is lacking", tag("p", text), table(caption, columns, rows))]


def limit_series(buses: Sequence[Row], scale: float = 1.0) -> list[Series]:
    """The lower and the upper limits of buses that stand along an axis in this order."""
    lower, upper = (
        [(k + side, scale * row[key]) for k, row in enumerate(buses, 1) for side in (-0.5, 0.5) if row[key]]
        for key in ("vm_min", "vm_max")
    )
    return [
        Series("limits", "limit", "steps", _corners(lower)),
        Series("" if lower else "limits", "limit", "steps", _corners(upper)),
    ]


def limits_of(bus: Row) -> tuple[float, float]:
    return bus["vm_min"] or 0.0, bus["vm_max"] or math.inf


def margin_of(bus: Row) -> float:
    lower, upper = limits_of(bus)
    return min(bus["vm"] - lower, upper - bus["vm"])


def _flow(branch: Row) -> float:
    return max(math.hypot(branch["pf_mw"], branch["qf_mvar"]), math.hypot(branch["pt_mw"], branch["qt_mvar"]))


def _corners(steps: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    """Only the ends of each level stretch."""
    stretches = [list(points) for _, points in groupby(steps, key=lambda point: point[1])]
    return [end for stretch in stretches for end in (stretch[0], stretch[-1])]


def rank_axis(title: str, keys: Sequence[Key], room: int = _LABELLED) -> Axis:
    """Elements in a row. They have their own numbers if there is `room` for that many."""
    ranks = axis(f"number of {title}", (1, len(keys)), least_step=1)
    if len(keys) > room or max(len(str(key)) for key in keys) > 3 * room // len(keys):
        return ranks
    return replace(ranks, title=title, ticks=[(k, str(key)) for k, key in enumerate(keys, 1)])
