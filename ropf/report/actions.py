"""The sections with which advice opens: what to do, and what that does to the violation and the losses."""

from collections.abc import Sequence

from ropf.report.markup import (
    Cell,
    Html,
    change,
    counted,
    figures,
    folded,
    long_table,
    section,
    table,
    tag,
    telling_apart,
)
from ropf.report.naming import named
from ropf.report.state import ACTIONS, EXTREMES
from ropf.results.advice_summary import (
    action_text,
    change_text,
    gain_text,
    headline,
    verb_text,
    violation_text,
    worth_text,
)
from ropf.results.moves import other_moves
from ropf.results.outage_summary import verdict_text
from ropf.results.result import Result
from ropf.results.summary import verdict
from ropf.results.table import Row
from ropf.results.wording import unit_of

# An operator works from the printed page, so this many actions of advice are in view.
_IN_VIEW = 100
_WORTH = "An action's worth is what leaving it out costs, with all the others made. Worths need not add up to the gain."
_TOGETHER = " Actions with the same number are made together, and have one worth."
_VIOLATION = (
    "The violation adds up how far voltages lie beyond their limits, in about per unit, and the share by which "
    "branches exceed their ratings. A margin counts as a limit."
)
_NO_FLOW = "As operated, the power flow has no solution, so there is nothing to compare with."


def opening(result: Result) -> list[Html]:
    """The whole advice in a box. It is green only if no limit stays broken."""
    if result.objective is None:
        style, title, texts = "error", "No advice.", [verdict(result)]
    else:
        style, title, texts = "" if result.violation else "optimal", headline(result), []
        if broken := sum(bool(row["violation_after"]) for row in result.violations):
            texts.append(f"{counted(broken, 'limit stays', 'limits stay')} broken.")
        else:
            texts.append(
                f"Every limit is {'then ' * bool(result.actions)}kept{' in the intact grid' * bool(result.outages)}."
            )
        style = "" if result.secure is False else style
    texts += [verdict_text(result)] if result.outages else []
    if result.as_operated_objective is None:
        texts.append(_NO_FLOW)
    return [tag("p", tag("strong", title), f" {' '.join(texts)}", class_=f"verdict lead {style}")]


def in_order(result: Result) -> list[Html]:
    parts = _listed(result, result.actions, _IN_VIEW, is_ordered=True) if result.actions else []
    if any(row["worth"] is not None for row in result.actions):
        shared = len({row["order"] for row in result.actions}) < len(result.actions)
        parts.append(tag("p", _WORTH + _TOGETHER * shared, class_="aside"))
    if result.problem.get("plan") is None:
        parts.append(tag("p", "Active outputs change too, as the table of units has them."))
    return [section("Actions", *parts)] if parts else []


def beside_the_devices(result: Result) -> list[Html]:
    """For a solve with free voltages, whose shunts and taps have a section of their own."""
    parts = [section("Other moves", *_listed(result, moves, ACTIONS))] if (moves := other_moves(result)) else []
    if rows := [row for row in result.actions if row["kind"] in ("set point", "reactive output")]:
        text = f"The solution also needs {counted(len(rows), 'change')} at the units. The moves alone do not give it."
        parts.append(section("Set points and reactive outputs", tag("p", text), *_listed(result, rows, ACTIONS)))
    return parts


def before_and_after(result: Result) -> list[Html]:
    minimised, pairs = result.problem["objective"], []
    if minimised != "losses":
        pairs.append((minimised.title(), result.as_operated_objective, result.objective, unit_of(result)))
    pairs.append(("Losses", result.as_operated_losses_mw, result.losses_mw, " MW"))
    numbers = [(label, change(old, new, telling_apart((old, new))) + unit) for label, old, new, unit in pairs]
    before, after = (sum(bool(row[f"violation_{when}"]) for row in result.violations) for when in ("before", "after"))
    numbers += [
        ("Limits broken", change(None if result.as_operated_violation is None else before, after, ",d")),
        ("Violation", change(result.as_operated_violation, result.violation, ".4g")),
    ]
    cards = figures(numbers, class_="cards")
    sentences = [(minimised.title(), gain_text(result))]
    sentences += [("Violation", violation_text(result))] * bool(result.violations or result.as_operated_violation)
    paragraphs = (tag("p", tag("strong", f"{label}:"), f" {text}") for label, text in sentences)
    return [section("Before and after" if result.actions else "As operated", cards, *paragraphs, class_="whole")]


def violations(result: Result) -> list[Html]:
    if not result.violations:
        return []
    columns = [("Element", ""), ("Limit", ""), ("As operated", "s"), ("After", "s"), ("Outcome", "")]
    rows = long_table(
        "Those that stay broken come first", columns, list(map(violation_cells, result.violations)), EXTREMES
    )
    return [section("Broken limits", *rows, tag("p", _VIOLATION, class_="aside"))]


def _listed(result: Result, rows: Sequence[Row], in_view: int, *, is_ordered: bool = False) -> list[Html]:
    columns = [("Step", "s"), ("Action", ""), ("Element", ""), ("Change", ""), ("Worth", ""), ("Violation then", ".4g")]
    has_violation = any(row["violation_after"] for row in rows) or result.as_operated_violation
    cells: list[Sequence[Cell]] = [
        (
            tag("b", str(row["order"]), class_="step") if is_ordered else None,
            verb_text(row),
            named(row["name"], row["id"]),
            change_text(row),
            worth_text(row, unit_of(result)).removeprefix("worth "),
            row["violation_after"] if has_violation else None,
        )
        for row in rows[:in_view]
    ]
    parts = [tag("div", table("", columns, cells), class_="actions")]
    if rest := rows[in_view:]:
        lines = (f"{row['order']}. " * is_ordered + action_text(row) for row in rest)
        parts.append(folded(f"The other {len(rest):,}", "\n".join(lines)))
    return parts


def violation_cells(row: Row) -> Sequence[Cell]:
    if row["element"] == "branch":
        scale, spec, unit = 1.0, ".1f", "%"
    else:
        scale, spec, unit = (row["base_kv"], "#.5g", " kV") if row["base_kv"] else (1.0, ".4f", " p.u.")
    limit, before, after = (
        None if row[key] is None else f"{row[key] * scale:{spec}}{unit}" for key in ("limit", "before", "after")
    )
    side = f"at {'most' if row['side'] == 'max' else 'least'} {limit}{' (margin)' * row['is_margin']}"
    return named(row["name"], f"{row['element']} {row['at']}"), side, before, after, _outcome(row)


def _outcome(row: Row) -> Cell:
    before, after = row["violation_before"], row["violation_after"]
    if after is None:
        return None
    if not after:
        return tag("span", "cured", class_="good")
    if before is None or abs(after - before) <= 0.01 * before:
        return tag("span", "broken", class_="bad")
    return tag("span", "eased" if after < before else "worse" if before else "newly broken", class_="bad")
