"""The section on voltages before and after, in kV, by voltage level."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from ropf.flow.limits import TOLERANCE
from ropf.report.chart import HALF, Series, axis, chart
from ropf.report.markup import Cell, Html, change, counted, section, table, tag
from ropf.report.naming import bus_names, named
from ropf.report.state import EXTREMES, limit_series, limits_of, margin_of, rank_axis
from ropf.results.result import Result
from ropf.results.table import Row

# The levels with most buses get a chart, if they have enough for one.
_CHARTS, _FEWEST = 6, 2
# A grid of up to this many buses has them all in its table.
_ALL = 20


@dataclass(frozen=True)
class Level:
    """The buses of one nominal voltage. Where the file states none, `kv` is None and voltages are in per unit."""

    kv: float | None
    buses: Sequence[Row] = ()

    @property
    def title(self) -> str:
        return f"{self.kv:g} kV" if self.kv else "no nominal voltage"

    @property
    def unit(self) -> str:
        return "kV" if self.kv else "p.u."

    def text(self, before: float | None, after: float | None) -> str:
        """Voltages in per unit, written in the level's unit to about a ten-thousandth of it."""
        scale = self.kv or 1.0
        before, after = (None if value is None else value * scale for value in (before, after))
        return change(before, after, f"z.{max(4 - math.floor(math.log10(scale)), 1)}f")


def voltage_levels(result: Result) -> list[Html]:
    groups = defaultdict(list)
    for row in result.buses:
        # A power flow without a solution has no voltages to compare with.
        groups[row.get("base_kv")].append(
            row if result.as_operated_objective is not None else row | {"vm_before": None}
        )
    levels = [Level(kv, groups[kv]) for kv in sorted(groups, key=lambda kv: -(kv or 0))]
    largest = sorted(levels, key=lambda level: -len(level.buses))[:_CHARTS]
    charted = [level for level in levels if level in largest and len(level.buses) >= _FEWEST]
    columns = [("Level", ""), ("Buses", ",d"), ("Unit", ""), ("Limits", "s"), ("Lowest", "s"), ("Highest", "s")]
    caption = "An arrow leads from the value as operated to the value after the actions" * bool(result.actions)
    summary = table(caption, [*columns, ("Beyond limits", "s")], list(map(_summary, levels)))
    charts = tag("div", *(_chart(level, is_alone=len(charted) == 1) for level in charted), class_="charts")
    return [section("Voltages", summary, charts, _closest(result, levels))]


def _summary(level: Level) -> Sequence[Cell]:
    has_before = level.buses[0].get("vm_before") is not None
    before, after = [row["vm_before"] for row in level.buses] if has_before else [], [row["vm"] for row in level.buses]
    limits = list(map(limits_of, level.buses))
    beyond = [
        sum(not low - TOLERANCE <= vm <= high + TOLERANCE for vm, (low, high) in zip(values, limits, strict=False))
        for values in (before, after)
    ]
    return (
        *(level.title, len(after), level.unit),
        _range(level, level.buses[0]) if len(set(limits)) == 1 else "vary by bus",
        *(level.text(pick(before, default=None), pick(after)) for pick in (min, max)),
        change(beyond[0] if has_before else None, beyond[1], ",d"),
    )


def _range(level: Level, bus: Row) -> str:
    low, high = (level.text(None, bus[key] or None) for key in ("vm_min", "vm_max"))
    return f"{low} to {high}" if low and high else f"from {low}" if low else f"up to {high}" if high else "none"


def _chart(level: Level, *, is_alone: bool) -> Html:
    rows, scale = sorted(level.buses, key=lambda row: (limits_of(row), row["vm"])), level.kv or 1.0
    before, after = (
        [(k, scale * row[key]) for k, row in enumerate(rows, 1) if row.get(key) is not None]
        for key in ("vm_before", "vm")
    )
    has_moved = any(abs(a - b) > TOLERANCE * scale for (_, a), (_, b) in zip(before, after, strict=False))
    series = [
        *limit_series(rows, scale),
        Series("as operated", "before", "dots", before if has_moved else []),
        Series("after" if has_moved else "voltage", "value", "dots", after),
    ]
    x = rank_axis("buses, by voltage", [row["bus"] for row in rows], 30 if is_alone else 14)
    y = axis(level.unit, (value for one in series for _, value in one.points))
    title = f"{level.title.capitalize() if level.kv is None else level.title}: {counted(len(rows), 'bus', 'buses')}"
    drawn = chart(title, x, y, series) if is_alone else chart(title, x, y, series, HALF)
    return tag("figure", tag("figcaption", title), drawn)


def _closest(result: Result, levels: Sequence[Level]) -> Html:
    names, rows = bus_names(result), [(level, row) for level in levels for row in level.buses]
    if len(rows) > _ALL:
        rows = sorted(rows, key=lambda pair: margin_of(pair[1]))[:EXTREMES]
    cells = [
        (
            named(names.get(row["bus"]), row["bus"]),
            *(level.unit, _range(level, row), level.text(row.get("vm_before"), row["vm"])),
            level.text(None, margin_of(row)) if math.isfinite(margin_of(row)) else None,
        )
        for level, row in rows
    ]
    columns = [("Bus", ""), ("Unit", ""), ("Limits", "s"), ("Voltage", "s"), ("Room to the nearer limit", "s")]
    return table("Every bus" if len(result.buses) <= _ALL else "Closest to a limit", columns, cells)
