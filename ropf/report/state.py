"""The sections about the network's state. Charts hold every element, and tables the ones that matter most."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby

from ropf.network.names import Key
from ropf.report.chart import Axis, Series, axis, chart
from ropf.report.markup import Html, counted, folded, joined, section, table, tag
from ropf.results.moves import name_of
from ropf.results.table import Row, Table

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

Names = Mapping[Key, str]


def labelled(bus: Key, names: Names) -> str:
    """A bus's number or id, with its name if it has another."""
    return f"{bus} ({names[bus]})" if bus in names else str(bus)


def voltages(buses: Table, names: Names) -> Html:
    rows = sorted(buses, key=lambda row: (_limits(row), row["vm"]))
    points = [(k, row["vm"]) for k, row in enumerate(rows, 1)]
    lower, upper = (
        [(k + side, row[key]) for k, row in enumerate(rows, 1) for side in (-0.5, 0.5) if row[key]]
        for key in ("vm_min", "vm_max")
    )
    x = _element_axis("buses, by their limits and then by voltage", [row["bus"] for row in rows])
    y = axis("voltage (per unit)", (value for _, value in points + lower + upper))
    series = [
        Series("limits", "limit", "steps", _corners(lower)),
        Series("" if lower else "limits", "limit", "steps", _corners(upper)),
        Series("voltage", "value", "dots", points),
    ]
    lowest, highest = (pick(rows, key=lambda row: row["vm"]) for pick in (min, max))
    text = (
        f"The {counted(len(rows), 'bus', 'buses')} lie between {lowest['vm']:.4f} (bus {lowest['bus']}) "
        f"and {highest['vm']:.4f} per unit (bus {highest['bus']})."
    )
    columns = [("Bus", ""), ("Name", ""), *((h, "z.4f") for h in ("Min", "Voltage", "Max", "Margin"))]
    closest = [
        (row["bus"], names.get(row["bus"]), row["vm_min"], row["vm"], row["vm_max"], _margin(row))
        for row in sorted(rows, key=_margin)[:EXTREMES]
    ]
    return section(
        "Voltages",
        tag("p", text),
        chart("Each bus's voltage between its limits", x, y, series),
        table("Closest to a limit", columns, closest),
    )


def loading(branches: Table, names: Names, flow_limit: str) -> Html:
    rated = [row for row in branches if row["loading_percent"] is not None]
    if not branches:
        return section("Branch loading", tag("p", "The network has no branches."))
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
    x = _element_axis("branches, from the most loaded", [name_of(row, "branch") for row in rows])
    series = [
        Series("rating", "limit", "line", [(end, level) for level in limit for end in (x.low, x.high)]),
        Series("loading" if rated else "flow", "value", "dots", list(enumerate(values, 1))),
    ]
    columns = [
        ("Branch", ""),
        ("From bus", ""),
        ("To bus", ""),
        ("Flow (MVA)", ",.1f"),
        ("Loading (%)", ".1f"),
    ]
    top = [
        (
            name_of(row, "branch"),
            *(labelled(row[end], names) for end in ("from_bus", "to_bus")),
            _flow(row),
            row["loading_percent"],
        )
        for row in rows[:EXTREMES]
    ]
    return section(
        "Branch loading",
        tag("p", text),
        chart("Branches in the order of their loading", x, axis(title, [0, *values, *limit]), series),
        table("Most loaded", columns, top),
    )


def binding(limits: Table) -> Html:
    groups = defaultdict(list)
    for row in limits:
        groups[f"{row['side']} {_QUANTITIES[row['quantity']]}", row["element"]].append(name_of(row, "number"))
    rows = [
        (limit, len(where), folded(f"{element} {joined(where[:EXTREMES])}, …", joined(where[EXTREMES:])))
        if len(where) > EXTREMES
        else (limit, len(where), f"{element} {joined(where)}")
        for (limit, element), where in groups.items()
    ]
    columns = [("Limit", ""), ("Count", ",d"), ("Where", "")]
    return section("Binding limits", table("", columns, rows) if rows else tag("p", "No limit binds."))


def shortfall(lacking: Table) -> Html:
    if not lacking:
        return section("Where support is lacking", tag("p", "The local solver's slacks point to no bus."))
    text = (
        f"The closest setting that was tried needs extra power at {counted(len(lacking), 'bus', 'buses')}. "
        "A negative amount is a surplus. This is a hint from the local solver's slacks, not a proof."
    )
    columns = [("Bus", ""), ("Active (MW)", "+,.3f"), ("Reactive (MVAr)", "+,.3f")]
    rows = [(row["bus"], row["p_mw"] or None, row["q_mvar"] or None) for row in lacking[:ACTIONS]]
    caption = f"The {ACTIONS} largest" if len(lacking) > ACTIONS else ""
    return section("Where support is lacking", tag("p", text), table(caption, columns, rows))


def _limits(bus: Row) -> tuple[float, float]:
    return bus["vm_min"] or 0.0, bus["vm_max"] or math.inf


def _margin(bus: Row) -> float:
    lower, upper = _limits(bus)
    return min(bus["vm"] - lower, upper - bus["vm"])


def _flow(branch: Row) -> float:
    return max(math.hypot(branch["pf_mw"], branch["qf_mvar"]), math.hypot(branch["pt_mw"], branch["qt_mvar"]))


def _corners(steps: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    """Only the ends of each level stretch."""
    stretches = [list(points) for _, points in groupby(steps, key=lambda point: point[1])]
    return [end for stretch in stretches for end in (stretch[0], stretch[-1])]


def _element_axis(title: str, keys: Sequence[Key]) -> Axis:
    ranks = axis(f"number of {title}", (1, len(keys)), least_step=1)
    if len(keys) > _LABELLED or max(len(str(key)) for key in keys) > 3 * _LABELLED // len(keys):
        return ranks
    return replace(ranks, title=title, ticks=[(k, str(key)) for k, key in enumerate(keys, 1)])
