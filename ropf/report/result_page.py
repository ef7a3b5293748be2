"""The page for one result: the verdict, what to switch, and how the search went."""

import os

from ropf.io import write_atomically
from ropf.report import state
from ropf.report.chart import Series, axis, chart
from ropf.report.markup import Html, counted, figures, number, page, section, table, tag
from ropf.results.result import Result
from ropf.results.summary import verdict

_ENDINGS = {
    "finished": "",
    "time_limit": " The search was ended by its time limit.",
    "stopped": " The search was stopped on request.",
}
_FLOW_LIMITS = {"mva": "apparent-power limits", "current": "current limits", "none": "no flow limits"}
# The first bounds of an interior-point solve can be absurdly low. One that lies further below the last value
# than this share of it, and than this multiple of the final gap, would flatten the chart.
_SHOWN_SHARE = 0.05
_SHOWN_GAPS = 3


def write_report(result: Result, path: str | os.PathLike[str]) -> None:
    """Write one self-contained HTML page about a result of any status, atomically."""
    names = {row["bus"]: row["name"] for row in result.buses if row.get("name")}
    parts = [tag("p", _statement(result), class_="aside"), *_headline(result)]
    if result.warnings:
        parts.append(section("Warnings", tag("ul", *(tag("li", text) for text in result.warnings))))
    if result.objective is None:
        parts.append(state.shortfall(result.shortfall))
    else:
        parts += [
            state.shunt_actions(result.shunts, names),
            state.voltages(result.buses),
            state.loading(result.branches, names, result.problem["flow_limit"]),
            state.binding(result.binding),
        ]
    write_atomically(path, page(str(result.case.get("name")), *parts, _search(result)))


def _unit(result: Result) -> str:
    return " MW" if result.problem["objective"] == "generation" else ""


def _statement(result: Result) -> str:
    problem = result.problem
    terms = ["Least total generation" if _unit(result) else "Least cost"]
    for kind, singular, plural in (("max_shunts", "shunt on", "shunts on"), ("max_moves", "shunt move", "")):
        if problem[kind] is not None:
            terms.append(f"at most {counted(problem[kind], singular, plural)}")
    if (free := problem["switchable"]) is not None:
        terms.append(counted(len(free), "switchable shunt") if free else "fixed shunts")
    if problem["plan"]:
        terms.append("units moving together from a plan")
    if result.case.get("load_scale", 1) != 1:
        terms.append(f"load scaled by {result.case['load_scale']:g}")
    return f"{', '.join(terms)}. Model: {problem['model']}, with {_FLOW_LIMITS[problem['flow_limit']]}."


def _headline(result: Result) -> list[Html]:
    sentence = f" {verdict(result)}{_ENDINGS[result.ending]}"
    moves = sum(row["on"] != row["initially_on"] for row in result.shunts)
    numbers = [
        ("Generation" if _unit(result) else "Cost", number(result.objective, ",.2f", _unit(result))),
        ("Proved lower bound", number(result.lower_bound, ",.2f", _unit(result))),
        ("Gap", number(result.gap, ".4%")),
        ("Losses", number(result.losses_mw, ",.2f", " MW")),
        ("Shunts to switch", f"{moves:,} of {len(result.shunts):,}" if result.shunts else ""),
    ]
    banner = tag("p", tag("strong", f"{result.status.title()}."), sentence, class_=f"verdict {result.status}")
    return [banner, figures(numbers)]


def _search(result: Result) -> Html:
    work = tag("p", f"{counted(result.nodes, 'node')} in {result.seconds:,.1f} s.")
    options = [(name, str(value)) for name, value in result.options.items() if value not in (None, {})]
    settings = tag("details", tag("summary", "Options"), table("", [("Option", ""), ("Value", "")], options))
    return section("Bound and incumbent over time", work, *_history(result), settings)


def _history(result: Result) -> list[Html]:
    lower, upper = (
        [(row["seconds"], row[key]) for row in result.history if row[key] is not None]
        for key in ("lower_bound", "objective")
    )
    lasts = [points[-1][1] for points in (lower, upper) if points]
    if not lasts:
        return [tag("p", "No finite bound and no solution were recorded.")]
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
    y = axis("generation (MW)" if _unit(result) else "cost", (value for _, value in shown + upper))
    parts = [chart("The lower bound and the incumbent over time", x, y, series)]
    if hidden := len(lower) - len(shown):
        parts.append(tag("p", f"Not shown: {counted(hidden, 'early bound')} far below.", class_="aside"))
    return parts
