"""The sections of a schedule's page: the timetable first, then the day in charts, and the proof last."""

from collections.abc import Iterable, Sequence
from itertools import accumulate

from ropf.report import solving
from ropf.report.actions import violation_cells
from ropf.report.chart import HALF, WHOLE, Axis, Frame, Series, Style, axis, chart
from ropf.report.markup import Cell, Html, change, counted, figures, long_table, number, section, tag, telling_apart
from ropf.report.naming import named
from ropf.results.advice_summary import change_text, gain_text, verb_text
from ropf.results.schedule.result import Schedule
from ropf.results.schedule.summary import headline, outage_text, violation_text
from ropf.results.summary import verdict
from ropf.results.table import Row
from ropf.results.wording import has_useless_bound, unit_of

_IN_VIEW, _CHARTED, _BROKEN_IN_VIEW = 100, 24, 10
_LABELS = {WHOLE: 8, HALF: 4}
_LONGEST_LABEL = 14
_AS_OPERATED = "As operated, every device stays all day where the first period's case has it."
_THEIR_LIMIT = "limit of the bus as operated"
_ENVELOPE = (
    "In each period, the bus that is nearest to its upper limit, and the one that is nearest to its lower limit."
)


def schedule_sections(schedule: Schedule) -> list[Html]:
    charts = (_losses, _envelope) if schedule.objective is not None else (_envelope,)
    parts = (
        _opening,
        _timetable,
        _before_and_after,
        _positions,
        *charts,
        _violations,
        _periods,
        solving.warnings,
        _proof,
    )
    return [part for each in parts for part in each(schedule)]


def _opening(schedule: Schedule) -> list[Html]:
    if schedule.objective is None:
        style, title, text = "error", "No schedule.", verdict(schedule)
    else:
        style, title = "" if schedule.violation else "optimal", headline(schedule)
        broken = sum(bool(row["violation"]) for row in schedule.periods)
        text = f"Limits stay broken in {counted(broken, 'period')}." if broken else "Every limit is kept."
    return [tag("p", tag("strong", title), f" {text} {outage_text(schedule)}", class_=f"verdict lead {style}")]


def _timetable(schedule: Schedule) -> list[Html]:
    columns, parts = [("Period", ""), ("Action", ""), ("Element", ""), ("Change", "")], []
    for title, is_move, in_view in (("Timetable", True, _IN_VIEW), ("Set points", False, _BROKEN_IN_VIEW)):
        rows = [row for row in schedule.actions if row["is_move"] == is_move]
        cells = [(row["label"], verb_text(row), named(row["name"], row["id"]), change_text(row)) for row in rows]
        listed = tag("div", *long_table("Each is made as its period begins", columns, cells, in_view), class_="actions")
        parts += [section(title, listed)] * bool(rows)
    return parts


def _before_and_after(schedule: Schedule) -> list[Html]:
    if schedule.objective is None:
        return []
    losses = schedule.as_operated_losses_mwh, schedule.losses_mwh
    numbers = [
        ("Losses", change(losses[0], losses[1], telling_apart(losses)) + " MWh"),
        ("Violation", change(schedule.as_operated_violation, schedule.violation, ".4g")),
        ("Moves", f"{schedule.moves:,}"),
    ]
    sentences = [(schedule.problem["objective"].title(), gain_text(schedule)), ("Violation", violation_text(schedule))]
    paragraphs = [tag("p", tag("strong", f"{label}:"), f" {text}") for label, text in sentences]
    paragraphs.append(tag("p", _AS_OPERATED, class_="aside"))
    return [section("Without and with the schedule", figures(numbers, class_="cards"), *paragraphs, class_="whole")]


def _positions(schedule: Schedule) -> list[Html]:
    charts = []
    for row in sorted(schedule.positions, key=lambda row: -row["moves"])[:_CHARTED]:
        start, path = [row["initial_position"]] * len(row["positions"]), row["positions"]
        series = [_series(schedule, "", "before", start), _series(schedule, "", "value", path)]
        y = axis("1 is closed" if row["unit"] == "status" else "position", [*start, *path], least_step=1)
        title = f"{row['kind'].title()} {row['name']}" + f" ({row['id']})" * (str(row["id"]) not in row["name"])
        charts.append(tag("figure", tag("figcaption", title), chart(title, _time(schedule, HALF), y, series, HALF)))
    others = len(schedule.positions) - len(charts)
    note = "The grey line is where the day begins." + f" The timetable has {others:,} more devices." * bool(others)
    aside = tag("p", f"{note} All others stay where they are.", class_="aside")
    return [section("Positions over the day", tag("div", *charts, class_="charts"), aside)] if charts else []


def _losses(schedule: Schedule) -> list[Html]:
    rows = schedule.periods
    series = [
        _series(schedule, "as operated", "before", (row["as_operated_losses_mw"] for row in rows)),
        _series(schedule, "with the schedule", "value", (row["losses_mw"] for row in rows)),
    ]
    return [_charted(schedule, "Losses", "losses (MW)", series)]


def _envelope(schedule: Schedule) -> list[Html]:
    rows, own, series = schedule.periods, "" if schedule.objective is not None else "as_operated_", []
    for side in ("high", "low"):
        is_named = side == "high"
        series += [
            _series(schedule, "limit" * is_named, "limit", (row[f"{own}vm_{side}_limit"] for row in rows)),
            _series(schedule, "as operated" * is_named, "before", (row[f"as_operated_vm_{side}"] for row in rows)),
            _series(schedule, "with the schedule" * is_named, "value", (row[f"vm_{side}"] for row in rows)),
        ]
        # Another bus may be the nearest as operated, with a limit of its own.
        theirs = [row[f"as_operated_vm_{side}_limit"] for row in rows]
        if any(limit not in (None, row[f"{own}vm_{side}_limit"]) for limit, row in zip(theirs, rows, strict=True)):
            is_named = not any(one.label == _THEIR_LIMIT for one in series)
            series.insert(0, _series(schedule, _THEIR_LIMIT * is_named, "bound", theirs))
    if not any(one.points for one in series):
        return []
    return [_charted(schedule, "Voltage envelope", "voltage (p.u.)", series, tag("p", _ENVELOPE, class_="aside"))]


def _violations(schedule: Schedule) -> list[Html]:
    rows = sorted(
        schedule.violations, key=lambda row: (-(row["violation_after"] or 0), -(row["violation_before"] or 0))
    )
    columns = [("Period", ""), ("Element", ""), ("Limit", ""), ("As operated", "s"), ("After", "s"), ("Outcome", "")]
    cells = [(row["label"], *violation_cells(row)) for row in rows[: 10 * _IN_VIEW]]
    caption = "Those that stay broken come first" + f"; the worst {len(cells):,} of {len(rows):,}" * (
        len(cells) < len(rows)
    )
    return [section("Broken limits", *long_table(caption, columns, cells, _BROKEN_IN_VIEW))] if rows else []


def _periods(schedule: Schedule) -> list[Html]:
    def cells(row: Row) -> Sequence[Cell]:
        losses = (row["as_operated_losses_mw"], row["losses_mw"])
        violation = change(row["as_operated_violation"], row["violation"], ".4g")
        failing = ", ".join(row.get("failing_outages", ())[:3]) + ", …" * (len(row.get("failing_outages", ())) > 3)
        return row["label"], row["hours"], row["moves"] or None, change(losses[0], losses[1], spec), violation, failing

    spec = telling_apart(row["losses_mw"] and row["losses_mw"] / 100 for row in schedule.periods)
    columns = [("Period", ""), ("Hours", "g"), ("Moves", "d"), ("Losses (MW)", "s"), ("Violation", "s")]
    return [
        section(
            "Periods", *long_table("", [*columns, ("Outages that fail", "")], list(map(cells, schedule.periods)), 25)
        )
    ]


def _proof(schedule: Schedule) -> list[Html]:
    problem, unit = schedule.problem, unit_of(schedule)
    limits = {"max_moves": "moves in all", "max_moves_each": "moves for each device", "max_step": "positions a move"}
    terms = [f"at most {problem[name]} {what}" for name, what in limits.items() if problem[name] is not None]
    text = ", ".join([f"Least {problem['objective']} over the day", *terms, *solving.rule_terms(problem)])
    bound, gap = (None, None) if has_useless_bound(schedule) else (schedule.lower_bound, schedule.gap)
    spec = telling_apart((schedule.objective, bound))
    numbers = [(problem["objective"].title(), number(schedule.objective, spec, unit))]
    numbers += [("Proved lower bound", number(bound, spec, unit)), ("Gap", number(gap, ".4%"))]
    numbers.append(("Search", f"{counted(schedule.nodes, 'node')} in {schedule.seconds:,.1f} s"))
    parts = (tag("p", f"{text}.", class_="aside"), *solving.ending(schedule), figures(numbers))
    return [section("The problem and the proof", *parts, class_="whole")]


def _charted(schedule: Schedule, title: str, quantity: str, series: Sequence[Series], *notes: Html) -> Html:
    y = axis(quantity, (value for one in series for _, value in one.points))
    return section(title, chart(f"{title} over the day", _time(schedule, WHOLE), y, series), *notes, class_="whole")


def _starts(schedule: Schedule) -> list[float]:
    """Of each period, in hours, and then the day's end."""
    return list(accumulate(schedule.problem["hours"], initial=0.0))


def _series(schedule: Schedule, label: str, style: Style, values: Iterable[float | None]) -> Series:
    starts, own = _starts(schedule), list(values)
    points = [(start, value) for start, value in zip(starts, [*own, own[-1]], strict=True) if value is not None]
    return Series(label, style, "steps", points)


def _time(schedule: Schedule, frame: Frame) -> Axis:
    """A long label keeps its end, which has the time of day."""
    starts, labels = _starts(schedule), schedule.problem["labels"]
    shown = range(0, len(labels), -(-len(labels) // _LABELS[frame]))
    short = [
        text if len(text) <= _LONGEST_LABEL else text.replace("T", " ").split()[-1][:_LONGEST_LABEL] for text in labels
    ]
    return Axis("period", 0.0, starts[-1], [(starts[k], short[k]) for k in shown])
