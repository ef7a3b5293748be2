"""What a result asks an operator to do, read from its tables alone."""

from collections.abc import Sequence
from typing import Any

from ropf.network.names import Key
from ropf.results.table import Row

# Up to this many moves are spelled out one by one.
SPELLED_OUT = 10


def moved(table: Sequence[Row]) -> list[Row]:
    """The shunts or taps that leave their initial position: those that are needed, and then by falling worth."""
    rows = [row for row in table if row["position"] != row["initial_position"]]
    return sorted(rows, key=lambda row: (not row.get("needed"), -(row.get("worth") or 0.0)))


def moves_more_than_shunts(result: Any) -> bool:
    """Whether the problem lets more than shunts move, which a result without a solution has no table to show."""
    is_listed = any(row.get("kind") == "tap" for row in result.problem.get("devices", ()))
    return is_listed or any(option in result.problem for option in ("taps", "tap_range", "switch_branches"))


def can_move(result: Any) -> bool:
    return bool(result.taps or "switch_branches" in result.problem) or any(row["switchable"] for row in result.shunts)


def other_moves(result: Any) -> list[Row]:
    """The actions on the kinds of device that have no table of their own, such as branches."""
    return [row for row in result.actions if row["kind"] not in ("set point", "reactive output", "shunt", "tap")]


def name_of(row: Row, column: str) -> Key:
    """What the case calls the row's element: its id if it has one, and else the number in this column."""
    return row.get("id") or row[column]


def shunt_action(row: Row) -> str:
    """'switch on' or 'switch off' for the whole of a shunt in one step, and otherwise 'step'."""
    is_whole = abs(row["position"] - row["initial_position"]) == 1 and all(
        abs(row[f"{k}_{u}"] - row[f"initial_{k}_{u}"]) == abs(row[f"{k}s_{u}"]) for k, u in (("g", "mw"), ("b", "mvar"))
    )
    return "step" if row["on"] == row["initially_on"] or not is_whole else "switch on" if row["on"] else "switch off"


def shunt_move(row: Row) -> str:
    """Where a shunt is, and how it moves. It follows the `shunt_action`."""
    place = f"bus {row['bus']}" + (f" ({row['id']})" if row.get("id") else "")
    part, unit = ("b_mvar", "MVAr") if row["b_mvar"] != row["initial_b_mvar"] else ("g_mw", "MW")
    steps = _positions(row) if shunt_action(row) == "step" else ""
    return f"{place} from {row[f'initial_{part}']:.5g} to {row[part]:.5g} {unit}{steps}"


def tap_move(row: Row) -> str:
    name = row.get("id") or f"{row['branch']} ({row['from_bus']}-{row['to_bus']})"
    return f"branch {name} from {row['initial_ratio']:.6g} to {row['ratio']:.6g}{_positions(row)}"


def every_move(result: Any) -> list[tuple[str, str, Row]]:
    """The action, the device with its move, and the row: of the shunts, and then of the taps."""
    # An id can be a string of hexadecimal digits, which tells nobody where to go.
    names: dict[Key, str] = {
        row["bus"]: row["name"] for row in result.buses if isinstance(row["bus"], str) and row.get("name")
    }

    def place(*buses: Key) -> str:
        known = [names[bus] for bus in buses if names.get(bus, bus) != bus]
        return f", at {' to '.join(known)}" if known else ""

    shunts = [(shunt_action(row), shunt_move(row) + place(row["bus"]), row) for row in moved(result.shunts)]
    taps = [("move tap", tap_move(row) + place(row["from_bus"], row["to_bus"]), row) for row in moved(result.taps)]
    return shunts + taps


def shed_load(result: Any) -> dict[Key, float]:
    """By bus, the MW that shunts with only conductance no longer draw at the solution's voltage."""
    shed: dict[Key, float] = {}
    vm = {row["bus"]: row["vm"] for row in result.buses}
    for row in result.shunts:
        less = row["initial_g_mw"] - row["g_mw"]
        if less > 0 and not (row["bs_mvar"] or row["b_mvar"] or row["initial_b_mvar"]):
            shed[row["bus"]] = shed.get(row["bus"], 0.0) + less * vm[row["bus"]] ** 2
    return shed


def _positions(row: Row) -> str:
    return f" (position {row['initial_position']} to {row['position']})"
