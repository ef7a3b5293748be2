"""A result in a few lines of text. It reads a result's fields alone, so `result` can use it."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from ropf.results.table import Row

_LISTED = 8
# Up to this many moves get a line each.
_SPELLED_OUT = 10
_LIMITS = {
    "vm": "voltage",
    "pg_mw": "active power",
    "qg_mvar": "reactive power",
    "flow_mva": "flow",
    "angle_deg": "angle",
}
_ENDINGS = {"finished": "", "time_limit": ", ended by the time limit", "stopped": ", stopped on request"}

Lines = list[tuple[str, str]]


def unit_of(result: Any) -> str:
    """The objective's unit with a space before it, or nothing for a cost."""
    return " MW" if result.problem.get("objective") in ("generation", "losses") else ""


def verdict(result: Any) -> str:
    """What the status means for this result, as one sentence."""
    if result.status == "optimal":
        if result.gap is None or result.gap > result.options.get("gap", 0):
            absolute = f"{result.options.get('absolute_gap', 0):.3g}{unit_of(result)}"
            return f"The solution is verified, and proved optimal within an absolute gap of {absolute}."
        return "The solution is verified, and proved optimal within the gap."
    if result.status == "feasible":
        if result.lower_bound is None:
            return "The solution is verified. No bound was proved."
        return "The solution is verified. One that is cheaper, by the gap at most, may exist."
    if result.status == "unknown":
        return "No solution was found, and none was proved impossible."
    for kind, what in (("max_shunts", "shunts on"), ("max_moves", "moves" if has_taps(result) else "shunt moves")):
        if result.problem.get(kind) is not None:
            return f"It is proved that no solution exists with at most {result.problem[kind]} {what}."
    return "It is proved that no solution exists."


def gain(result: Any) -> str | None:
    """What the solution gains against the grid as it stands, and the most that the bound allows, as a sentence."""
    as_is, unit = result.as_is_objective, unit_of(result)
    if result.objective is None or "absolute_gap" not in result.options:
        return None
    if as_is is None:
        return "No solution was found for the grid as it stands."
    change, stands = as_is - result.objective, f"the grid as it stands ({as_is:.10g}{unit})"
    if change < 0:
        text = f"None: this costs {_amount(-change)}{unit} more than {stands}, which the limit on shunts rules out."
        return text + ("" if result.lower_bound is None else _most(as_is - result.lower_bound, unit, " within it"))
    if not (result.taps or any(row["switchable"] for row in result.shunts)):
        return f"None: no device may move, so this is {stands}."
    text = f"{_amount(change)}{unit} against {stands}." if change > 0 else f"None against {stands}."
    return text + ("" if result.lower_bound is None else _most(as_is - result.lower_bound, unit, ""))


def has_taps(result: Any) -> bool:
    rows = result.problem.get("devices", ())
    return "taps" in result.problem or "tap_range" in result.problem or any(row.get("kind") == "tap" for row in rows)


def moved(table: Sequence[Row]) -> list[Row]:
    return [row for row in table if row["position"] != row["initial_position"]]


def summarise(result: Any) -> str:
    """The text behind `Result.summary`."""
    unit, sentence = unit_of(result), gain(result)
    lines = [("gain", sentence)] if sentence else []
    lines.append(("status", f"{result.status}. {verdict(result)}"))
    if result.gave_up:
        lines.append(("gave up", f"The search gave up: {result.gave_up}."))
    if result.objective is not None:
        lines.append(("objective", f"{result.objective:.10g}{unit}"))
    if result.lower_bound is not None:
        lines.append(("lower bound", f"{result.lower_bound:.10g}{unit}"))
    if result.gap is not None:
        lines.append(("gap", f"{result.gap:.2e} ({100 * result.gap:.4f}%)"))
    if result.objective is not None:
        lines += [("losses", f"{result.losses_mw:.6g} MW"), *_device_lines(result), *_binding_lines(result)]
    if result.shortfall:
        lines.append(("lacking", _listed([_lack(row["bus"], row["p_mw"], row["q_mvar"]) for row in result.shortfall])))
    nodes = f"{result.nodes} node{'' if result.nodes == 1 else 's'}"
    lines.append(("search", f"{nodes} in {result.seconds:.1f} s{_ENDINGS[result.ending]}"))
    return "\n".join([str(result.case.get("name")), *(f"  {label:<12}{text}" for label, text in lines)])


def shunt_action(row: Row) -> str:
    """'switch on', 'switch off', or 'step' between two positions that both inject."""
    is_whole = all(
        abs(row[f"{k}_{u}"] - row[f"initial_{k}_{u}"]) == abs(row[f"{k}s_{u}"]) for k, u in (("g", "mw"), ("b", "mvar"))
    )
    return "step" if row["on"] == row["initially_on"] or not is_whole else "switch on" if row["on"] else "switch off"


def _most(most: float, unit: str, where: str) -> str:
    return f" No setting{where} can gain more than {_amount(most)}{unit}." if most > 0 else f" No setting{where} gains."


def _amount(value: float) -> str:
    return f"{value:.4g}" if abs(value) < 1000 else f"{value:.1f}"


def _device_lines(result: Any) -> Lines:
    shunts, taps, unit = moved(result.shunts), moved(result.taps), unit_of(result)
    on = [row["bus"] for row in result.shunts if row["on"]]
    where = f", at bus {_listed(on)}" if 0 < len(on) <= _LISTED and shunts else ""
    lines = [("shunts", f"{len(on)} of {len(result.shunts)} on{where}{'' if shunts else '; none to switch'}")]
    if result.taps:
        lines.append(("taps", f"{len(taps) or 'none'} of {len(result.taps)} to move"))
    if len(shunts) + len(taps) <= _SPELLED_OUT:
        lines += [(shunt_action(row), _shunt_move(row) + _worth(row, unit)) for row in shunts]
        lines += [("move tap", _tap_move(row) + _worth(row, unit)) for row in taps]
    else:
        for action in ("switch on", "switch off", "step"):
            if buses := [row["bus"] for row in shunts if shunt_action(row) == action]:
                lines.append((action, f"bus {_listed(buses)}"))
        lines += [("move tap", f"branch {_listed([row.get('id') or row['branch'] for row in taps])}")] * bool(taps)
    return lines + [("sheds", text.partition(" sheds ")[2]) for text in result.warnings if "conductance sheds" in text]


def _shunt_move(row: Row) -> str:
    text = f"bus {row['bus']}" + (f" ({row['id']})" if row.get("id") else "")
    if shunt_action(row) != "step":
        return text
    steps = f"position {row['initial_position']} to {row['position']}"
    return f"{text} from {row['initial_b_mvar']:.5g} to {row['b_mvar']:.5g} MVAr ({steps})"


def _tap_move(row: Row) -> str:
    name = row.get("id") or f"{row['branch']} ({row['from_bus']}-{row['to_bus']})"
    steps = f"position {row['initial_position']} to {row['position']}"
    return f"branch {name} from {row['initial_ratio']:.6g} to {row['ratio']:.6g} ({steps})"


def _worth(row: Row, unit: str) -> str:
    if row.get("needed"):
        return ", needed: no solution was found without it"
    return "" if row.get("worth") is None else f", worth {_amount(row['worth'])}{unit}"


def _binding_lines(result: Any) -> Lines:
    rows = list(result.binding)
    counts = Counter((row["quantity"], row["side"], row["element"]) for row in rows)
    texts = [
        f"{side} {_LIMITS[quantity]} at {element} "
        + _listed(
            [row.get("id") or row["number"] for row in rows if (row["quantity"], row["side"]) == (quantity, side)]
        )
        for quantity, side, element in counts
    ]
    return [("binding" if k == 0 else "", text) for k, text in enumerate(texts or ["no limit"])]


def _lack(bus: object, active: float, reactive: float) -> str:
    amounts = [f"{amount:+.4g} {unit}" for amount, unit in ((active, "MW"), (reactive, "MVAr")) if amount]
    return f"{' and '.join(amounts)} at bus {bus}"


def _listed(items: Sequence[object]) -> str:
    text = ", ".join(map(str, items[:_LISTED]))
    return f"{text} and {len(items) - _LISTED} more" if len(items) > _LISTED else text
