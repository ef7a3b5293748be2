"""The sections about what to do: each device's move, and the power on the DC links."""

import math
from collections.abc import Sequence

from ropf.report.markup import Cell, Html, counted, folded, joined, section, table, tag
from ropf.report.naming import Names, bus_names, labelled
from ropf.report.state import ACTIONS, EXTREMES
from ropf.results.moves import can_move, moved, name_of, shunt_action, shunt_move, tap_move
from ropf.results.result import Result
from ropf.results.table import Row, Table
from ropf.results.wording import amount, unit_of

_WORTH = (
    "A move's worth is what undoing it alone costs, with the dispatch solved again. Moves interact, so their worths "
    "need not add up to the gain."
)
_NEEDED = " Without a move that is needed, no solution was found."


def moves(result: Result) -> list[Html]:
    if not can_move(result):
        text = "Every device is fixed in this problem." if result.shunts else "The problem has no device that can move."
        return [section("Moves", tag("p", text))]
    unit, names = unit_of(result), bus_names(result)
    worth = (f"Worth ({unit.strip()})" if unit else "Worth", "s")
    parts = [*_shunts(result.shunts, names, worth), *_taps(result.taps, names, worth)]
    rows = [*result.shunts, *result.taps]
    if any(_worth(row) for row in rows):
        parts.append(tag("p", _WORTH + _NEEDED * any(row.get("needed") for row in rows), class_="aside"))
    return [section("Moves", *parts)]


def links(result: Result) -> list[Html]:
    rows, names = result.links, bus_names(result)
    columns = [("Link", ""), ("From bus", ""), ("To bus", "")]
    headings = ("Sent (MW)", "Received (MW)", "Lost (MW)", "From end (MVAr)", "To end (MVAr)")
    cells = [
        (
            name_of(row, "link"),
            *(labelled(row[end], names) for end in ("from_bus", "to_bus")),
            *(row["pf_mw"], -row["pt_mw"], row["pf_mw"] + row["pt_mw"], -row["qf_mvar"], -row["qt_mvar"]),
        )
        for row in rows
    ]
    note = tag("p", "Reactive power is what each converter gives to its bus.", class_="aside")
    return [section("DC links", table("", columns + [(h, "z,.2f") for h in headings], cells), note)] if rows else []


def _shunts(shunts: Table, names: Names, worth: tuple[str, str]) -> list[Html]:
    if not shunts:
        return []
    rows, on = moved(shunts), [row["bus"] for row in shunts if row["on"]]
    todo = f"Switch {counted(len(rows), 'shunt')}. That leaves" if rows else "No shunt is to be switched:"
    parts = [tag("p", f"{todo} {len(on):,} of {len(shunts):,} on.")]
    if not rows:
        return parts
    if len(rows) > ACTIONS:
        rows.sort(key=lambda row: -math.hypot(*(row[key] - row[f"initial_{key}"] for key in ("g_mw", "b_mvar"))))
    columns = [("Action", ""), ("Bus", ""), ("Shunt", ""), ("Position", "s"), ("MVAr", "s"), ("MW", "s"), worth]
    cells: list[Sequence[Cell]] = [
        (
            shunt_action(row),
            labelled(row["bus"], names),
            row.get("id"),
            _change(row, "position", "g") if shunt_action(row) == "step" else None,
            *(_change(row, key, "z,.5g") for key in ("b_mvar", "g_mw")),
            _worth(row),
        )
        for row in rows[:ACTIONS]
    ]
    caption = f"The {ACTIONS} largest moves of shunts" if len(rows) > ACTIONS else "Shunts"
    parts.append(table(f"{caption}, with their power at 1 per unit", columns, cells))
    if len(rows) > ACTIONS:
        lines = (f"{shunt_action(row)} {shunt_move(row)}" for row in moved(shunts))
        parts.append(folded(f"All {len(rows):,} moves of shunts", "\n".join(lines)))
    buses = list(dict.fromkeys(on))
    if len(buses) > EXTREMES:
        parts.append(folded(f"All {len(buses):,} buses with a shunt on afterwards", joined(buses)))
    elif buses:
        parts.append(tag("p", f"On afterwards: bus {joined(buses)}."))
    return parts


def _taps(taps: Table, names: Names, worth: tuple[str, str]) -> list[Html]:
    if not (rows := moved(taps)):
        return [tag("p", f"No tap is to be moved: {len(taps):,} could be.")] if taps else []
    if len(rows) > ACTIONS:
        rows.sort(key=lambda row: -abs(row["ratio"] - row["initial_ratio"]))
    columns = [("Branch", ""), ("From bus", ""), ("To bus", ""), ("Side", ""), ("Position", "s"), ("Ratio", "s"), worth]
    cells = [
        (
            name_of(row, "branch"),
            *(labelled(row[end], names) for end in ("from_bus", "to_bus")),
            row["side"],
            _change(row, "position", "g"),
            _change(row, "ratio", ".5f"),
            _worth(row),
        )
        for row in rows[:ACTIONS]
    ]
    parts = [tag("p", f"Move {len(rows):,} of {counted(len(taps), 'tap')}.")]
    parts.append(table(f"The {ACTIONS} largest moves of taps" if len(rows) > ACTIONS else "", columns, cells))
    if len(rows) > ACTIONS:
        parts.append(folded(f"All {len(rows):,} moves of taps", "\n".join(map(tap_move, moved(taps)))))
    return parts


def _change(row: Row, column: str, spec: str) -> str | None:
    before, after = row[f"initial_{column}"], row[column]
    return None if before == after else f"{before:{spec}} → {after:{spec}}"


def _worth(row: Row) -> str | None:
    return "needed" if row.get("needed") else None if row.get("worth") is None else amount(row["worth"])
