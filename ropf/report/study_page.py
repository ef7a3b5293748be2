"""The page for a study: the objective against k for each combination of the other inputs, and a table of all runs."""

import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from types import SimpleNamespace

from ropf.io import write_atomically
from ropf.report.chart import Series, axis, chart
from ropf.report.markup import OBJECTIVES, Cell, Html, counted, figures, page, section, table, tag
from ropf.results.summary import NO_USEFUL_BOUND
from ropf.results.table import Row
from ropf.results.wording import amount, at_most, has_useless_bound

# Beyond this many, charts make a page slow and no clearer. The table of runs has every number.
_MOST_CHARTS = 60
_BUDGETS = {"max_shunts": "shunts on", "max_moves": "moves"}
_OUTCOME = {
    "status": ("Status", ""),
    "gain": ("Gain", "s"),
    "most_gain": ("Most possible", "s"),
    "objective": ("Objective", "z,.2f"),
    "lower_bound": ("Lower bound", "z,.2f"),
    "gap": ("Gap", ".4%"),
}
_GAIN = (
    "The gain is against the grid as it stands, with every device in its initial position. The bound proves that no "
    "setting that the run allows gains more than the most possible."
)


def write_study_page(title: str, inputs: Sequence[str], rows: Sequence[Row], path: str | os.PathLike[str]) -> None:
    """`rows` are those of a study's summary, and `inputs` names the columns that state a run."""
    statuses = Counter(row["status"] for row in rows)
    varied = [key for key in inputs if key == "case" or len({row[key] for row in rows}) > 1]
    common = _described(rows[0], [key for key in inputs if key not in varied])
    parts = [tag("p", counted(len(rows), "run") + (f", all with {common}." if common else "."), class_="aside")]
    parts.append(figures((status.title(), f"{many:,}") for status, many in sorted(statuses.items())))
    if failed := statuses["error"]:
        text = f"{counted(failed, 'run')} failed. The reasons are at the end of the page."
        parts.append(tag("p", text, class_="verdict error"))
    if short := sum(map(_gave_up, rows)):
        text = f"The search gave up in {counted(short, 'run')}. The reasons are at the end of the page."
        parts.append(tag("p", text, class_="verdict"))
    if shedding := sum(bool(row["shed_mw"]) for row in rows):
        text = f"Load is shed in {counted(shedding, 'run')}, by switching off shunts that have only conductance."
        parts.append(tag("p", text, class_="verdict"))
    if any(row["gain"] is not None for row in rows):
        parts.append(tag("p", _GAIN, class_="aside"))
    for budget in filter(inputs.__contains__, _BUDGETS):
        parts += _curves(budget, [key for key in varied if key != budget], rows)
    write_atomically(path, page(f"Study: {title}", *parts, _all_runs(varied, rows), *_reasons(rows)))


def _described(row: Row, keys: Sequence[str]) -> str:
    return ", ".join(row[key] if key == "case" else f"{key} = {row[key]}" for key in keys if row[key] is not None)


def _curves(budget: str, others: Sequence[str], rows: Sequence[Row]) -> list[Html]:
    groups = defaultdict(list)
    for row in rows:
        if row["k"] is not None:
            groups[_described(row, others)].append(row)
    parts = [_curve(title, budget, group) for title, group in list(groups.items())[:_MOST_CHARTS]]
    if len(groups) > _MOST_CHARTS:
        parts.append(tag("p", f"Only {_MOST_CHARTS} of {len(groups):,} curves are drawn.", class_="aside"))
    return parts


def _curve(title: str, budget: str, group: Sequence[Row]) -> Html:
    rows = sorted(group, key=lambda row: row["k"])
    costs = [(row["k"], row["objective"]) for row in rows if row["objective"] is not None]
    bounds = [(row["k"], row["lower_bound"]) for row in rows if row["lower_bound"] is not None and not _is_early(row)]
    parts = []
    if costs or bounds:
        x = axis(f"k: at most this many {_BUDGETS[budget]}", (row["k"] for row in rows), least_step=1)
        x = replace(x, ticks=[tick for tick in x.ticks if tick[0] >= 0])
        unit = OBJECTIVES[rows[0]["minimised"]]
        series = [
            Series("proved lower bound", "bound", "line", bounds),
            Series("", "bound", "dots", bounds),
            Series("best solution", "value", "line", costs),
            Series("", "value", "dots", costs),
        ]
        standing = [(row["k"], row["as_is_objective"]) for row in rows if row["as_is_objective"] is not None]
        series.insert(0, Series("as it stands", "limit", "line", standing))
        y = axis(unit, (value for _, value in costs + bounds + standing))
        parts.append(chart(f"The objective against k for {title}", x, y, series))
    cells: list[list[Cell]] = []
    before = None
    for row in rows:
        saving = None
        if row["objective"] is not None:
            if before and row["k"] > before["k"]:
                saving = (before["objective"] - row["objective"]) / (row["k"] - before["k"])
            before = row
        cells.append([row["k"], *(_cell(row, key) for key in _OUTCOME), saving])
    columns = [("k", "d"), *_OUTCOME.values(), ("Saving for each further k", "z,.4f")]
    return section(title, *parts, table("", columns, cells))


def _all_runs(varied: Sequence[str], rows: Sequence[Row]) -> Html:
    columns = {key: (key, "") for key in varied} | _OUTCOME
    counts = {"shunts_switched": "Shunts switched", "taps_moved": "Taps moved"}
    columns |= {key: (heading, ",d") for key, heading in counts.items() if any(row[key] for row in rows)}
    columns |= {"shed_mw": ("Shed (MW)", ".4g"), "seconds": ("Seconds", ",.1f")}
    cells = [[_cell(row, key) for key in columns] for row in rows]
    return section("All runs", table("", list(columns.values()), cells))


def _cell(row: Row, key: str) -> Cell:
    if key in ("most_gain", "lower_bound", "gap") and _is_early(row):
        return NO_USEFUL_BOUND if key == "lower_bound" else None
    spell = {"gain": amount, "most_gain": at_most}.get(key)
    return spell(row[key]) if spell and row[key] is not None else row[key]


def _is_early(row: Row) -> bool:
    return has_useless_bound(SimpleNamespace(**row))


def _gave_up(row: Row) -> bool:
    return row["status"] != "error" and bool(row["reason"])


def _reasons(rows: Sequence[Row]) -> list[Html]:
    parts, columns = [], [("Case", ""), ("Runs", ",d"), ("Reason", "")]
    failed = [row for row in rows if row["status"] == "error"]
    for title, chosen in (("Failed runs", failed), ("Runs in which the search gave up", filter(_gave_up, rows))):
        if reasons := Counter((row["case"], row["reason"]) for row in chosen):
            parts.append(section(title, table("", columns, [(case, n, why) for (case, why), n in reasons.items()])))
    return parts
