"""The sections on reactive power: what each unit has in reserve, and where more would be worth most."""

import math
from collections.abc import Sequence

from ropf.report.levels import Level
from ropf.report.markup import Cell, Html, change, counted, long_table, section, table, tag
from ropf.report.naming import bus_names, named
from ropf.report.state import ACTIONS, EXTREMES
from ropf.results.moves import name_of
from ropf.results.result import Result
from ropf.results.table import Row
from ropf.results.wording import unit_of

# With less reserve than this, in MVAr, a unit is at its limit.
_NO_RESERVE = 0.01
# A price below this share of the objective for each MVAr is rounding noise.
_NO_PRICE = 1e-9
_RESERVE = "A reserve is how much further the unit's reactive output can fall or rise, at its active output."
_PRICES = (
    "This is what the first MVAr of new compensation at a bus saves, after the actions. Further ones save less, and "
    "buses close together share one saving."
)


def units(result: Result) -> list[Html]:
    if not (rows := [row for row in result.generators if "qg_min_mvar" in row]):
        return []
    names, level = bus_names(result), {row["bus"]: Level(row.get("base_kv")) for row in result.buses}
    regulating = [row for row in rows if row.get("set_point") is not None]
    spent = sum(min(_reserves(row)) < _NO_RESERVE for row in regulating)
    text = f"{len(regulating):,} of {counted(len(rows), 'unit')} regulate a voltage. At a reactive limit: {spent:,}."
    if len(rows) > ACTIONS:
        rows.sort(key=_urgency)

    def cells(row: Row) -> Sequence[Cell]:
        held, bus = row.get("regulated_bus"), row["bus"]
        set_point: Cell = "none" if "set_point" in row else None
        if held is not None:
            set_point = f"{level[held].text(row['set_point_before'], row['set_point'])} {level[held].unit}"
            set_point = tag("b", set_point) if _is_changed(row) else set_point
        place = names.get(bus, str(bus)) + (f", holds {names.get(held, held)}" if held not in (None, bus) else "")
        return (
            *(named(row.get("name"), name_of(row, "gen")), place, set_point, row["pg_mw"]),
            change(row["qg_before_mvar"], row["qg_mvar"], "z,.1f"),
            *(_reserve_text(value) if held is not None or "set_point" not in row else None for value in _reserves(row)),
        )

    columns = [("Unit", ""), ("Bus", ""), ("Set point", "s"), ("MW", "z,.1f"), ("MVAr", "s")]
    columns += [("Reserve down", "s"), ("Reserve up", "s")]
    caption = "New set points come first, and then the least reserves" * (len(rows) > ACTIONS)
    listing = long_table(caption, columns, list(map(cells, rows)), ACTIONS)
    return [section("Units", *[tag("p", text)] * bool(regulating), *listing, tag("p", _RESERVE, class_="aside"))]


def support(result: Result) -> list[Html]:
    least = _NO_PRICE * abs(result.objective or 0.0)
    priced = [row for row in result.buses if abs(row.get("price_per_mvar") or 0.0) > least]
    if not (rows := sorted(priced, key=lambda row: -abs(row["price_per_mvar"]))[:EXTREMES]):
        return []
    names, (scale, unit) = bus_names(result), (1000, "kW") if unit_of(result) else (1, "cost")
    cells = [
        (
            named(names.get(row["bus"]), row["bus"]),
            Level(row["base_kv"]).title if row.get("base_kv") else None,
            "a capacitor" if row["price_per_mvar"] > 0 else "a reactor",
            scale * abs(row["price_per_mvar"]),
        )
        for row in rows
    ]
    columns = [("Bus", ""), ("Level", ""), ("Calls for", ""), (f"Saves ({unit} per MVAr)", "#.3g")]
    parts = (table("", columns, cells), tag("p", _PRICES, class_="aside"))
    return [section("Where support is worth most", *parts, class_="whole")]


def _reserves(row: Row) -> tuple[float, float]:
    low, high, now = row["qg_min_mvar"], row["qg_max_mvar"], row["qg_mvar"]
    return math.inf if low is None else now - low, math.inf if high is None else high - now


def _reserve_text(value: float) -> Cell:
    if value < _NO_RESERVE:
        return tag("span", "at limit", class_="bad")
    return f"{value:,.1f}" if math.isfinite(value) else "no limit"


def _is_changed(row: Row) -> bool:
    return bool(row.get("set_point") != row.get("set_point_before"))


def _urgency(row: Row) -> tuple[bool, bool, float]:
    return not _is_changed(row), row.get("set_point") is None, round(min(_reserves(row)), 2)
