"""Reads a profile from a CSV file, from MATPOWER's scenarios, or from columns in Python."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ropf.errors import InputError, listing
from ropf.io.locate import locate_table
from ropf.io.profiles.profile import Profile, column_name
from ropf.io.profiles.scenarios import read_scenarios
from ropf.io.profiles.times import durations
from ropf.io.reading import PathLike, naming, read_text
from ropf.io.sheets import Sheet, parse_free_sheet
from ropf.network import Network

ProfileSource = PathLike | Mapping[str, Sequence[Any]]

_EXPECTED = "a column load, load:AREA, p:BUS, q:BUS or gen:ID"
_LABELS = ("time", "timestamp", "datetime", "start", "period", "hour", "label", "date")


def read_profile(source: ProfileSource, network: Network, rows: tuple[int, int] | None = None) -> Profile:
    """`rows` are the first and the last period to take, counted from 1. A pandas DataFrame serves as a mapping."""
    if not isinstance(source, str | os.PathLike):
        with naming("the profile"):
            return _from_columns(source).part(*rows) if rows else _from_columns(source)
    path = locate_table(source)
    text = read_text(path)
    with naming(source):
        if Path(path).suffix.lower() == ".m":
            return read_scenarios(text, network, rows)
        return _from_sheet(text).part(*rows) if rows else _from_sheet(text)


def _from_sheet(text: str) -> Profile:
    sheet = parse_free_sheet(text, lambda heading: column_name(heading) is not None, _EXPECTED)
    names, others = _sorted_headings([name for name, cells in sheet.columns.items() if any(cells) or column_name(name)])
    columns, of_labels = dict(zip(names.values(), sheet.table(list(names)), strict=True)), _of_labels(sheet, others)
    for heading in of_labels:
        if "" in sheet.columns[heading]:
            raise sheet.fault(sheet.columns[heading].index(""), heading, "")
    cells = zip(*(sheet.columns[heading] for heading in of_labels), strict=True)
    labels, unused = [" ".join(parts).removeprefix("'") for parts in cells], [h for h in others if h not in of_labels]
    return _profile(labels, [f"line {line}" for line in sheet.lines], columns, unused)


def _of_labels(sheet: Sheet, others: list[str]) -> list[str]:
    """The first column, unless another has a usual heading. A date and a time may have a column each."""
    by_word = {heading.lower(): heading for heading in others}
    if "date" in by_word and "time" in by_word and all(len(cell) < 12 for cell in sheet.columns[by_word["time"]]):
        return [by_word["date"], by_word["time"]]
    return [*(by_word[word] for word in _LABELS if word in by_word), *others][:1]


def _from_columns(source: Any) -> Profile:
    if not hasattr(source, "items"):
        raise InputError(f"it is a file, or a mapping from the columns' names to values, not a {type(source).__name__}")
    given = {str(name): list(values) for name, values in source.items()}
    names, others = _sorted_headings(list(given))
    if not names or len({len(values) for values in given.values()}) != 1:
        raise InputError(f"it needs {_EXPECTED}, and as many values in each column")
    columns = {
        name: [_finite(value, name, k) for k, value in enumerate(given[heading])] for heading, name in names.items()
    }
    labels = given[others[0]] if others else getattr(source, "index", [])
    places = [f"row {k + 1}" for k in range(len(next(iter(columns.values()))))]
    return _profile(list(map(str, labels)), places, columns, others[1:])


def _finite(value: Any, name: str, row: int) -> float:
    try:
        if math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError):
        pass
    raise InputError(f"row {row + 1}: {name} is {value!r}, which is not a number")


def _sorted_headings(headings: Sequence[str]) -> tuple[dict[str, str], list[str]]:
    """The name of each column of values, and the other headings."""
    names = {heading: name for heading in headings if (name := column_name(heading))}
    others = [heading for heading in headings if heading not in names]
    if slips := [heading for heading in others[1:] if ":" in heading or heading.lower() in ("p", "q", "gen")]:
        raise InputError(f"the heading '{slips[0]}' is not that of {_EXPECTED}")
    if twice := [name for k, name in enumerate(names.values()) if name in list(names.values())[:k]]:
        raise InputError(f"the header has the column {twice[0]} twice")
    return names, others


def _profile(labels: list[str], places: list[str], columns: dict[str, list[float]], unused: list[str]) -> Profile:
    if not places:
        raise InputError("there is no period below the header")
    labels = labels or [str(k + 1) for k in range(len(places))]
    hours, warnings = durations(labels, places)
    if not hours and len(set(labels)) < len(labels):
        row = next(k for k, label in enumerate(labels) if label in labels[:k])
        raise InputError(f"{places[row]}: the period '{labels[row]}' is there twice")
    warnings += [f"the profile's {listing('column', unused)} is not used"] * bool(unused)
    return Profile(labels, hours, columns, tuple(warnings))
