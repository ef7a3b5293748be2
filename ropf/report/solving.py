"""The sections about the solve: the problem, the gain, the verdict, and how the search went."""

from collections.abc import Callable, Mapping
from typing import Any

from ropf.report.chart import Series, axis, chart
from ropf.report.markup import OBJECTIVES, Html, counted, figures, number, section, table, tag, telling_apart
from ropf.results import summary
from ropf.results.advice_summary import is_advice
from ropf.results.moves import can_move, every_move, moves_more_than_shunts, other_moves
from ropf.results.result import Result
from ropf.results.schedule.result import Schedule
from ropf.results.wording import has_useless_bound, listed, unit_of

_RULES: dict[str, Callable[[Any], str]] = {
    "set_points": {"held": "set points held", "counted": "a new set point counted as a move"}.__getitem__,
    "set_point_range": "set points within {:g} p.u. of their own".format,
    "limits": "{} limits".format,
    "voltage_margin": "a margin of {:g} p.u. on voltages".format,
    "reactive_margin": "a margin of {:.1%} on reactive ranges".format,
    "parallel_taps": "parallel taps {}".format,
    "move_price": "a price of {:g} for a move".format,
    "area": lambda areas: f"moves only in {listed(areas)}",
    "lock": lambda locked: f"{listed(locked)} locked",
    "voltage_limits": lambda _: "the operator's own voltage limits",
    "switch_branches": lambda own: "every branch free to open" if own == "all" else f"{listed(own)} free to switch",
    "contingencies": lambda own: f"the outages '{own}'" if isinstance(own, str) else counted(len(own), "listed outage"),
    "rating": lambda rating: f"rating {rating.upper()}",
}
_ENDINGS = {
    "finished": "",
    "time_limit": " The search was ended by its time limit.",
    "stopped": " The search was stopped on request.",
}
_FLOW_LIMITS = {"mva": "apparent-power limits", "current": "current limits", "none": "no flow limits"}
_AS_IT_STANDS = "The grid as it stands has every device in its initial position, and the best dispatch found for that."
# The first bounds of an interior-point solve can be absurdly low. One that lies further below the last value
# than this share of it, and than this multiple of the final gap, would flatten the chart.
_SHOWN_SHARE = 0.05
_SHOWN_GAPS = 3


def statement(result: Result) -> list[Html]:
    problem, move = result.problem, "move" if moves_more_than_shunts(result) or is_advice(result) else "shunt move"
    terms = [f"Least {problem['objective'].replace('generation', 'total generation')}"]
    for kind, singular, plural in (("max_shunts", "shunt on", "shunts on"), ("max_moves", move, "")):
        if problem[kind] is not None:
            terms.append(f"at most {counted(problem[kind], singular, plural)}")
    if (free := problem["switchable"]) == "reactive":
        terms.append("no switching of shunts that are loads")
    elif free is not None:
        terms.append(f"switchable shunts at {counted(len(free), 'bus', 'buses')}" if free else "fixed shunts")
    if "tap_range" in problem:
        terms.append("taps from {:g} to {:g} in steps of {:g}".format(*problem["tap_range"]))
    elif "taps" in problem:
        terms.append("the case's own tap changers")
    if "devices" in problem:
        terms.append(counted(len(problem["devices"]), "listed device"))
    if problem["plan"]:
        terms.append("units moving together from a plan")
    if result.case.get("load_scale", 1) != 1:
        terms.append(f"load scaled by {result.case['load_scale']:g}")
    terms += rule_terms(problem)
    text = f"{', '.join(terms)}. Model: {problem['model']}, with {_FLOW_LIMITS[problem['flow_limit']]}."
    return [tag("p", text, class_="aside")]


def rule_terms(problem: Mapping[str, Any]) -> list[str]:
    return [spell(problem[rule]) for rule, spell in _RULES.items() if rule in problem]


def gain(result: Result) -> list[Html]:
    parts = []
    if sentences := summary.gain(result):
        parts += [
            tag("p", tag("strong", "Gain:"), f" {sentences}", class_="lead"),
            tag("p", _AS_IT_STANDS, class_="aside"),
        ]
    return parts


def shedding(result: Result) -> list[Html]:
    if not (shed := summary.shedding(result)):
        return []
    text = f" Switching off shunts that have only conductance sheds {shed}."
    return [tag("p", tag("strong", "Load is shed."), text, class_="verdict")]


def warnings(result: Result | Schedule) -> list[Html]:
    return [section("Warnings", tag("ul", *(tag("li", text) for text in result.warnings)))] if result.warnings else []


def solver(result: Result) -> list[Html]:
    """For a page that opens with something else."""
    return [section("The problem and the proof", *statement(result), *verdict(result), class_="whole")]


def ending(result: Result | Schedule) -> list[Html]:
    sentence = f" {summary.verdict(result)}{_ENDINGS[result.ending]}"
    parts = [tag("p", tag("strong", f"{result.status.title()}."), sentence, class_=f"verdict {result.status}")]
    if result.gave_up:
        parts.append(tag("p", tag("strong", "The search gave up:"), f" {result.gave_up}.", class_="verdict"))
    return parts


def verdict(result: Result) -> list[Html]:
    parts, unit = ending(result), unit_of(result)
    lower, gap = (None, None) if has_useless_bound(result) else (result.lower_bound, result.gap)
    minimised, values = result.problem["objective"], (result.as_is_objective, result.objective, lower)
    as_is, objective, bound = (number(value, telling_apart(values), unit) for value in values)
    numbers = [
        ("As operated", number(result.as_operated_objective, telling_apart(values), unit)),
        ("As it stands", "" if is_advice(result) else as_is),
        (minimised.title(), objective),
        ("Proved lower bound", summary.NO_USEFUL_BOUND if has_useless_bound(result) else bound),
        ("Gap", number(gap, ".4%")),
        ("Losses", "" if minimised == "losses" else number(result.losses_mw, "z,.2f", " MW")),
    ]
    if can_move(result) and not is_advice(result):
        numbers.append(("Moves", f"{len(every_move(result)) + len(other_moves(result)):,}"))
    return [*parts, figures(numbers)]


def search(result: Result) -> list[Html]:
    work = tag("p", f"{counted(result.nodes, 'node')} in {result.seconds:,.1f} s.")
    options = [(name, str(value)) for name, value in result.options.items() if value not in (None, {})]
    settings = tag("details", tag("summary", "Options"), table("", [("Option", ""), ("Value", "")], options))
    return [section("Bound and incumbent over time", work, *_history(result), settings, class_="whole")]


def _history(result: Result) -> list[Html]:
    lower, upper = (
        [
            (row["seconds"], row[key])
            for row in result.history
            if row[key] is not None and row.get("minimising") != "violation"
        ]
        for key in ("lower_bound", "objective")
    )
    lasts = [points[-1][1] for points in ([] if has_useless_bound(result) else lower, upper) if points]
    if not lasts:
        return [tag("p", "No useful bound and no solution were recorded.")]
    floor = min(lasts) - max(_SHOWN_SHARE * abs(min(lasts)), _SHOWN_GAPS * (max(lasts) - min(lasts)))
    shown = [point for point in lower if point[1] >= floor]
    end = max(result.seconds, *(seconds for seconds, _ in lower + upper))
    series = [
        Series("lower bound", "bound", "steps", shown + [(end, value) for _, value in shown[-1:]]),
        Series("incumbent", "value", "steps", upper + [(end, value) for _, value in upper[-1:]]),
        Series("", "bound", "dots", shown[-1:]),
        Series("", "value", "dots", upper),
    ]
    x = axis("seconds", (0, end))
    y = axis(OBJECTIVES[result.problem["objective"]], (value for _, value in shown + upper))
    parts = [chart("The lower bound and the incumbent over time", x, y, series)]
    if hidden := len(lower) - len(shown):
        parts.append(tag("p", f"Not shown: {counted(hidden, 'early bound')} far below.", class_="aside"))
    return parts
