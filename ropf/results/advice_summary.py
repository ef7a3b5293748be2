"""Advice in a few lines of text: the actions, and then what they do against the grid as operated."""

from typing import Any

from ropf.results.moves import other_moves
from ropf.results.outage_summary import outage_lines
from ropf.results.table import Row
from ropf.results.wording import amount, at_most, has_useless_bound, listed, unit_of

# Up to this many actions are spelled out.
_SPELLED_OUT = 20
_WORST = 3
_LEAST_RELIEF = 1e-6
_RULES = ("set_points", "set_point_range", "limits", "reactive_margin", "area", "lock", "contingencies")

Lines = list[tuple[str, str]]


def is_advice(result: Any) -> bool:
    """Whether the problem had an operator's rules, so that the grid as operated is what it must be held against."""
    return any(rule in result.problem for rule in _RULES)


def action_text(row: Row) -> str:
    """One action as a sentence without its full stop."""
    subject = {"tap": "of", "set point": "the set point of", "reactive output": "the reactive output of"}
    text = f"{row['action']} {subject.get(row['kind'], 'the ' + row['kind'])} {element_text(row)}"
    return text if row["unit"] == "status" else f"{text} {change_text(row)}"


def verb_text(row: Row) -> str:
    """What is done, without the element."""
    return str(row["action"] if row["kind"] in row["action"] else f"{row['action']} {row['kind']}")


def element_text(row: Row) -> str:
    """The element's name, with its id where that says more."""
    own, kind = row["id"], {"tap": "branch", "set point": "gen", "reactive output": "gen"}.get(row["kind"], row["kind"])
    if str(own) == row["name"] or (row["kind"] == "shunt" and own == row["bus"] and row["name"] == f"bus {own}"):
        return str(row["name"])
    first, *others = str(own).split(", ")
    kind = "bus" if row["kind"] == "shunt" and own == row["bus"] else kind
    return f"{row['name']} ({f'{kind} ' * first.isdecimal()}{first}{f' and {len(others)} more' * bool(others)})"


def change_text(row: Row) -> str:
    """From and to, in the units in which an operator sets them."""
    if row["unit"] == "status":
        return "from open to closed" if row["to"] else "from closed to open"
    digits = {"kV": ".6g", "p.u.": ".5f"}.get(row["unit"], ".5g")
    values = f"{row['from']:{digits}} to {row['to']:{digits}}"
    values = f"ratio {values}" if row["unit"] == "ratio" else f"{values} {row['unit']}"
    if row["from_position"] is None or row["action"].startswith("switch"):
        return f"from {values}"
    return f"from position {row['from_position']} to {row['to_position']} ({values})"


def worth_text(row: Row, unit: str) -> str:
    """What the action gains, given all the others. Empty if that is not known."""
    if row["needed"]:
        return "needed: no solution was found without it"
    parts = (
        []
        if row["worth"] is None
        else [f"{'worth' if row['worth'] >= 0 else 'costs'} {amount(abs(row['worth']))}{unit}"]
    )
    if (row["relief"] or 0.0) > _LEAST_RELIEF:
        parts.append(f"relieves {row['relief']:.3g} of violation")
    return ", ".join(parts)


def headline(result: Any) -> str:
    """What there is to do, for a result with a solution."""
    if result.actions:
        count = len(result.actions)
        return "One action." if count == 1 else f"{count} actions, in this order."
    if result.status == "optimal":
        return "Nothing is worth moving."
    return "Nothing was found that is worth moving."


def gain_text(result: Any) -> str:
    """The objective before and after, and the most that the bound allows."""
    unit, before = unit_of(result), result.as_operated_objective
    if before is None:
        return f"{result.objective:z.7g}{unit}. As operated, the power flow has no solution."
    change = before - result.objective
    text = f"{before:z.7g}{unit} as operated"
    if abs(change) > 1e-9 * abs(before):
        text += f", {result.objective:z.7g}{unit} after: {amount(abs(change))}{unit} {'less' if change > 0 else 'more'}"
    losses = result.losses_mwh if hasattr(result, "losses_mwh") else result.losses_mw
    if result.problem["objective"] == "losses" and (price := result.objective - losses) > 1e-9 * abs(losses):
        text += f". That is {losses:z.7g}{unit} of losses, and {amount(price)}{unit} for the price of the moves"
    if result.lower_bound is None or has_useless_bound(result):
        return f"{text}."
    rivals = "No advice within these rules" + " and with as little violation" * bool(result.as_operated_violation)
    if (most := before - result.lower_bound) <= 0:
        return f"{text}. {rivals} gains anything."
    return f"{text}. {rivals} gains more than {at_most(most)}{unit}."


def violation_text(result: Any) -> str:
    """The violation before and after, its bound, and what would cure it."""

    def stated(value: float, when: str) -> str:
        count = sum(bool(row[f"violation_{when}"]) for row in result.violations)
        limits = [f"at {count} limit{'s' * (count != 1)}"] * bool(count)
        in_outages = result.outage_violation if when == "after" else result.as_operated_outage_violation
        return f"{value:.4g} {' and '.join(limits + ['in outages'] * bool(in_outages))}" if value else "none"

    before, after = result.as_operated_violation, result.violation
    if not (before or after):
        return "None after." if before is None else "None, before or after."
    text = f"{stated(after, 'after')} after."
    text = text if before is None else f"{stated(before, 'before')} as operated, {text}"
    if after and result.violation_bound:
        text += f" No advice within these rules leaves less than {result.violation_bound * (1 - 5e-4):.4g}."
    if result.moves_to_cure:
        text += f" With {result.moves_to_cure} moves, none would be left."
    return text[0].upper() + text[1:]


def limit_text(row: Row) -> str:
    """A row of `violations` as it stands after the actions, or before them if there are none."""
    value, is_named = row["before"] if row["after"] is None else row["after"], row["name"] not in ("", str(row["at"]))
    name = f"{row['name']} ({row['element']} {row['at']})" if is_named else f"{row['element']} {row['at']}"
    if row["element"] == "branch":
        return f"{name} is loaded to {value:.1f}%"
    scale, unit = (row["base_kv"], "kV") if row["base_kv"] else (1.0, "p.u.")
    limit = f"{'above' if row['side'] == 'max' else 'below'} its {'margin' if row['is_margin'] else 'limit'}"
    return f"{name} is at {value * scale:.5g} {unit}, {limit} of {row['limit'] * scale:.5g}"


def advice_lines(result: Any) -> Lines:
    unit, lines = unit_of(result), [("advice", headline(result))]
    for row in result.actions[:_SPELLED_OUT]:
        worth = worth_text(row, unit)
        lines.append((f"{row['order']:>4}.", action_text(row) + (f"; {worth}" if worth else "")))
    if (more := len(result.actions) - _SPELLED_OUT) > 0:
        lines.append(("", f"and {more} more, which the report and the JSON result list"))
    if result.problem.get("plan") is None:
        lines.append(("dispatch", "Active outputs change too, as the table of generators has them."))
    lines += [("violation", violation_text(result)), *remaining_lines(result), *outage_lines(result)]
    return [*lines, (result.problem["objective"], gain_text(result))]


def remaining_lines(result: Any) -> Lines:
    broken = [row for row in result.violations if row["violation_after"] or row["after"] is None]
    texts = [limit_text(row) for row in broken[:_WORST]]
    return [("", text) for text in texts + [f"and {len(broken) - _WORST} more"] * (len(broken) > _WORST)]


def other_action_lines(result: Any) -> Lines:
    """For a solve with free voltages: what it changes beside the devices, and the grid as operated."""
    unit, lines = unit_of(result), []
    for kind, label in (("set point", "set points"), ("reactive output", "outputs")):
        if rows := [row for row in result.actions if row["kind"] == kind]:
            what = "voltage set point" if kind == "set point" else "fixed reactive output"
            changes = f"{len(rows)} {what}{'s change' if len(rows) > 1 else ' changes'} too"
            lines.append((label, f"{changes}, at bus {listed(list(dict.fromkeys(row['bus'] for row in rows)))}"))
    others = other_moves(result)
    lines += [("action", "; ".join(filter(None, (action_text(row), worth_text(row, unit))))) for row in others]
    if result.as_operated_objective is not None:
        lines.append(("as operated", f"{result.as_operated_objective:z.7g}{unit}, with nothing changed"))
    return lines
