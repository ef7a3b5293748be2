"""Turns the cells of one sheet into a table of a net, also after people have edited them.

pandas guesses a column's type from its text, which makes the name 0001 a number and "no" true. Here the column decides
how its cells are read, and a cell that does not fit is an error that names it.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ropf.errors import InputError
from ropf.io.pandapower.elements import Table, library
from ropf.io.sheets import Sheet

Rows = Sequence[Sequence[Any]]

# How far down the header may be, below titles and notes.
_HEADER_ROWS = 20
_INDEX_HEADINGS = ("index", "idx", "unnamed_0")
_MISSING = ("", "nan", "na", "n/a", "<na>", "none", "null")
_INFINITE = {f"{sign}{word}": float(f"{sign}inf") for sign in ("", "+", "-") for word in ("inf", "infinity")}
# What people type, and what spreadsheets call TRUE and FALSE in their languages.
_TRUE = "1 true yes y on ja oui si sí sì sim tak wahr vrai verdadero vero verdadeiro waar prawda pravda sant sand sann"
_FALSE = "0 false no n off nein nee nej non não nie falsch faux falso onwaar fałsz nepravda falskt falsk usann"
_TRUTH = dict.fromkeys(f"{_TRUE} tosi igaz doğru истина".split(), True)
_TRUTH |= dict.fromkeys(f"{_FALSE} epätosi hamis yanlış ложь".split(), False)

# These are known whatever type a workbook gives them: a column that a net gained later is often of type object.
_FLAGS = (
    *("in_service", "closed", "controllable", "slack", "reactive_capability_curve", "tap_at_star_point"),
    *("tap_dependency_table", "step_dependency_table", "enforce_p_lims", "enforce_q_lims", "voltage_depend_loads"),
    *("distributed_slack", "consider_line_temperature", "neglect_open_switch_branches", "tdpf"),
)
_QUANTITY = re.compile(r"\w+_(mw|mvar|mva|pu|percent|kv|ka|km|ohm|degree|hz)|tap2?_(pos|min|max|neutral)")
_REFERENCE = re.compile(r"(from_|to_|hv_|mv_|lv_)?bus|element")
_JSON = ("object", "recycle", "geo", "q_min_characteristic", "q_max_characteristic")
_SIDES, _CHANGERS = ("hv", "mv", "lv"), ("Ratio", "Symmetrical", "Ideal", "Tabular")
_KEYWORDS = {"tap_side": _SIDES, "tap2_side": _SIDES, "tap_changer_type": _CHANGERS, "tap2_changer_type": _CHANGERS}
_SWITCHED = ("b", "l", "t", "t3")
# The numbers without which an element in service means nothing.
_NEEDED = {
    "bus": ("vn_kv",),
    "ext_grid": ("vm_pu", "va_degree"),
    "gen": ("p_mw", "vm_pu", "scaling"),
    **dict.fromkeys(("load", "sgen", "storage"), ("p_mw", "q_mvar", "scaling")),
    "shunt": ("step",),
    "line": ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km", "parallel"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent", "parallel"),
    "parameters": ("sn_mva", "f_hz"),
}
# Sheets whose rows have no index that matters.
_UNINDEXED = ("parameters", "dtypes", "user_pf_options")


def folded(heading: Any) -> str:
    """In lower case with underscores, so that 'P (MW)' is p_mw."""
    return "" if heading is None else "_".join(re.findall(r"[^\W_]+", str(heading).casefold()))


@dataclass(frozen=True)
class Column:
    """The cells below one heading, and the number of the row that each is in. `place` counts columns from 0."""

    sheet: str
    heading: str
    place: int
    rows: list[int]
    cells: list[Any]

    def where(self, k: int) -> str:
        return f"sheet {self.sheet}, cell {library('openpyxl.utils').get_column_letter(self.place + 1)}{self.rows[k]}"

    def fault(self, k: int, cause: str) -> InputError:
        found = "empty" if _is_blank(self.cells[k]) else repr(str(self.cells[k])[:40])
        return InputError(f"{self.where(k)}: {self.heading or 'the index'} is {found}, {cause}")

    def numbers(self) -> list[float]:
        """NaN where one is missing. Those that are stored as text show together which decimal mark they have."""
        values, typed = [], []
        for k, cell in enumerate(self.cells):
            if isinstance(cell, int | float):
                values.append(float(cell))
                continue
            values.append(_INFINITE.get(_word(cell), np.nan))
            if _word(cell) not in (*_MISSING, *_INFINITE):
                typed.append(k)
        texts = {self.heading: [str(self.cells[k]).strip() for k in typed]}
        sheet = _TypedNumbers(",", [self.rows[k] for k in typed], texts, [], self, typed)
        for k, value in zip(typed, sheet.numbers(self.heading), strict=True):
            values[k] = value
        return values

    def indices(self) -> list[int]:
        values = self.numbers()
        for k, value in enumerate(values):
            if not value.is_integer() or abs(value) >= 2**53:
                raise self.fault(k, "but must be a whole number")
        return [int(value) for value in values]

    def flags(self, default: bool | None) -> list[bool]:
        """`default` is what an empty cell means, if anything."""
        values = []
        for k, cell in enumerate(self.cells):
            value = default if _word(cell) in _MISSING else _TRUTH.get(_word(cell).removesuffix(".0"))
            if value is None:
                raise self.fault(k, "but must be TRUE or FALSE")
            values.append(value)
        return values

    def keywords(self, words: Sequence[str], *, needed: bool = False) -> list[str | None]:
        spelled: dict[str, str | None] = {} if needed else dict.fromkeys(_MISSING)
        spelled |= {word.casefold(): word for word in words}
        for k, cell in enumerate(self.cells):
            if _word(cell) not in spelled:
                raise self.fault(k, f"but must be one of {', '.join(words)}")
        return [spelled[_word(cell)] for cell in self.cells]

    def json_texts(self) -> list[str]:
        texts = [cell if isinstance(cell, str) and cell.strip() else json.dumps(_plain(cell)) for cell in self.cells]
        for k, text in enumerate(texts):
            try:
                json.loads(text)
            except (ValueError, RecursionError):
                raise self.fault(k, "which is not the JSON that pandapower writes there") from None
        return texts


@dataclass(frozen=True)
class _TypedNumbers(Sheet):
    """The cells of a column, at these `places` in it, that hold numbers as text."""

    source: Column
    places: list[int]

    def fault(self, row: int, column: str, cause: str) -> InputError:
        return self.source.fault(self.places[row], cause.replace("line", "row"))


def read_table(
    name: str, title: str, rows: Rows, types: Mapping[str, str], *, is_modelled: bool
) -> tuple[Table, list[str]]:
    """The table of this name from the sheet of this title, and the cells that pandapower would read otherwise.

    `types` has the dtype of each column that the table is known to have. A table that `is_modelled` must make sense;
    any other, such as a sheet of notes, is taken as it is.
    """
    pandas = library("pandas")
    columns = _columns(title, rows, types)
    # The options have no index, and one that is unknown must not be taken for it.
    index = _index_column(columns, {} if name == "user_pf_options" else types)
    if index is None and columns and is_modelled and name not in _UNINDEXED:
        raise InputError(f"sheet {title} has no column of indices, which pandapower writes first and without a heading")
    data: dict[str, Any] = {}
    misread: list[str] = []
    for column in columns:
        if column is index:
            continue
        heading = column.heading or f"Unnamed: {column.place}"
        if heading in data:
            raise InputError(f"sheet {title} has the column {heading} twice")
        if is_modelled or heading in _JSON:
            data[heading] = _typed(name, column, types.get(heading, ""))
            misread += _misread(column, data[heading])
        else:
            data[heading] = _cast(list(map(_plain, column.cells)), types.get(heading, ""))
    table = pandas.DataFrame(data)
    if index is not None and name not in _UNINDEXED:
        table.index = pandas.Index(_labels(index) if is_modelled else list(map(_plain, index.cells)))
    if is_modelled and len(table):
        _check_needed(name, title, table, {column.heading: column for column in columns}, types)
    return table, misread


def _columns(title: str, rows: Rows, types: Mapping[str, str]) -> list[Column]:
    """The columns that hold anything. The header is the first of the top rows with the most known headings."""
    filled = [(number, row) for number, row in enumerate(rows, start=1) if not all(map(_is_blank, row))]
    if not filled:
        return []
    known = {folded(column): column for column in types}
    counts = [sum(folded(cell) in known for cell in row) for _, row in filled[:_HEADER_ROWS]]
    (_, header), *body = filled[counts.index(max(counts)) :]
    numbers, columns = [number for number, _ in body], []
    for place in range(max(len(row) for _, row in filled)):
        stated, *cells = (row[place] if place < len(row) else None for row in (header, *(row for _, row in body)))
        heading = "" if _is_blank(stated) else str(stated)
        if heading not in types and types:
            heading = known.get(folded(heading), folded(heading) if _is_standard(folded(heading)) else heading)
        if heading or not all(map(_is_blank, cells)):
            columns.append(Column(title, heading, place, numbers, cells))
    return columns


def _is_standard(heading: str) -> bool:
    return heading in (*_FLAGS, *_KEYWORDS) or bool(_QUANTITY.fullmatch(heading))


def _index_column(columns: list[Column], types: Mapping[str, str]) -> Column | None:
    """pandapower writes it first and without a heading, but it may have been moved or given one."""
    unknown = [column for column in columns if column.heading not in types and not _is_standard(column.heading)]
    candidates = [
        *(column for column in unknown if folded(column.heading) in _INDEX_HEADINGS),
        *(column for column in unknown if not column.heading),
        *(column for column in unknown if column is columns[0] and types),
    ]
    full = (column for column in candidates if all(re.fullmatch(r"\d+(\.0)?", _word(cell)) for cell in column.cells))
    return next(full, candidates[0] if candidates else None)


def _labels(index: Column) -> Any:
    labels = index.indices()
    first: dict[int, int] = {}
    for k, label in enumerate(labels):
        if label in first:
            raise index.fault(k, f"as it is in row {first[label]}")
        first[label] = index.rows[k]
    return np.array(labels, dtype=np.int64)


def _typed(name: str, column: Column, dtype: str) -> Any:
    heading = column.heading
    if heading in _JSON:
        return _cast(column.json_texts(), "object")
    if heading in _FLAGS or dtype.startswith("bool"):
        default = None if heading in ("in_service", "closed") else (name, heading) == ("gen", "controllable")
        return _cast(column.flags(default), "bool")
    if (name, heading) == ("switch", "et"):
        return _cast(column.keywords(_SWITCHED, needed=True), "object")
    if heading in _KEYWORDS:
        return _cast(column.keywords(_KEYWORDS[heading]), "object")
    if heading in ("et", "power_type"):
        return _cast([_word(cell) for cell in column.cells], "object")
    if _REFERENCE.fullmatch(heading) and name != "dtypes":
        return _cast(column.indices(), dtype if "int" in dtype.lower() else "int64")
    if _QUANTITY.fullmatch(heading) or re.match("u?int|float", dtype.lower()):
        return _cast(column.numbers(), dtype if "int" in dtype.lower() else "float64")
    return _cast(list(map(_plain, column.cells)), dtype)


def _cast(values: list[Any], dtype: str) -> Any:
    """A series of that type if it can hold the values, so that a step of 1.5 never becomes 1."""
    series = library("pandas").Series(values, dtype=object if dtype == "object" or not values else None)
    with suppress(TypeError, ValueError, OverflowError), np.errstate(invalid="ignore"):
        cast = series.astype(dtype) if dtype else series
        if (cast.isna() == series.isna()).all() and cast.dropna().tolist() == series.dropna().tolist():
            return cast
    return series


def _misread(column: Column, series: Any) -> Iterator[str]:
    """pandapower takes any text, and an empty cell, for true, and knows each keyword in one spelling."""
    if column.heading in ("in_service", "closed", "controllable", "slack"):
        differs = [
            not isinstance(cell, int | float) and not value for cell, value in zip(column.cells, series, strict=True)
        ]
    elif column.heading in _KEYWORDS:
        differs = [value not in (None, cell) for cell, value in zip(column.cells, series, strict=True)]
    else:
        return
    yield from (f"{column.where(k)} is now read as {series[k]}" for k in np.flatnonzero(differs).tolist())


def _check_needed(name: str, title: str, table: Table, columns: Mapping[str, Column], types: Mapping[str, str]) -> None:
    needed = _NEEDED.get(name, ())
    for heading in types:
        is_vital = heading in (*needed, "in_service", "closed", "et") or _REFERENCE.fullmatch(heading)
        if is_vital and heading not in columns:
            raise InputError(f"sheet {title} has no column {heading}")
    working = table["in_service"].to_numpy() if "in_service" in table else True
    for heading in needed:
        if heading in columns and len(lacking := np.flatnonzero(table[heading].isna().to_numpy() & working)):
            raise columns[heading].fault(int(lacking[0]), "but must be a number")


def _is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _word(cell: Any) -> str:
    return "" if cell is None else str(cell).strip().casefold()


def _plain(cell: Any) -> Any:
    """Text keeps every character. A date is text, which a net's JSON can hold."""
    return None if _is_blank(cell) else cell if isinstance(cell, str | int | float) else str(cell)
