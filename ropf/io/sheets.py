"""Reads CSV files as spreadsheets save them."""

import csv
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ropf.errors import InputError
from ropf.io.sheet_writing import needs_guard
from ropf.network.names import Cell

_DELIMITERS = (",", ";", "\t", "|", " ")
# How far down the header may be, below titles and notes.
_HEADER_LINES = 100
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")

# The minus sign, and the full-width forms that East Asian keyboards type.
_PLAIN = {ord("−"): "-"} | {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}

_GROUPING = "[ '’\u00a0\u202f\u2009{}]"
# Each decimal mark, with the numbers that can be read with it. The other mark may then group thousands.
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?[0-9])(?:[1-9][0-9]{{0,2}}(?:{_GROUPING.format(other)}[0-9]{{3}})++|[0-9]*+)"
        rf"(?:[{mark}][0-9]*+)?(?:[eE][-+]?[0-9]++)?"
    )
    for mark, other in ((".", ","), (",", "."))
}


@dataclass(frozen=True)
class Sheet:
    """The text of the wanted columns, and the line of each row. `others` are the headings of the other columns."""

    delimiter: str
    lines: list[int]
    columns: dict[str, list[str]]
    others: list[str]

    def numbers(self, column: str, *, whole: bool = False) -> list[float]:
        """A column's numbers. Its cells together show whether the decimal mark is a point or a comma.

        If they do not, but the numbers are known to be `whole`, that may settle it.
        """
        return self._read([(column, row) for row in range(len(self.lines))], whole=whole)

    def table(self, columns: Sequence[str], optional: Sequence[str] = ()) -> list[list[Any]]:
        """The numbers of several columns, which share their decimal mark. An empty optional cell is None."""
        empty = [""] * len(self.lines)
        cells = [(name, row) for name in (*columns, *optional) for row in range(len(empty))]
        cells = [(name, row) for name, row in cells if name in columns or self.columns.get(name, empty)[row]]
        found = dict(zip(cells, self._read(cells, whole=False), strict=True))
        return [[found.get((name, row)) for row in range(len(empty))] for name in (*columns, *optional)]

    def word(self, row: int, column: str) -> str:
        """A keyword, in plain lower case."""
        return self.columns[column][row].translate(_PLAIN).lower()

    def keys(self, column: str) -> list[int | str]:
        """A column that names elements: by their numbers if it holds nothing else, or else by its text.

        The apostrophe with which `write_csv` guards a text is removed.
        """
        cells = self.columns[column]
        for row, cell in enumerate(cells):
            if not cell or _SPREADSHEET_ERROR.fullmatch(cell):
                raise self.fault(row, column, "which names nothing")
        if all(_number(cell, ".") is not None or _number(cell, ",") is not None for cell in cells):
            values = self.numbers(column, whole=True)
            if all(value.is_integer() for value in values) and not any(re.match("0[0-9]", cell) for cell in cells):
                return [int(value) for value in values]
        names = [Cell(cell[1:] if cell[0] == "'" and needs_guard(cell[1:]) else cell) for cell in cells]
        for name, line in zip(names, self.lines, strict=True):
            name.where = f" (on line {line})"
        return list(names)

    def _read(self, places: Sequence[tuple[str, int]], *, whole: bool) -> list[float]:
        cells = [self.columns[column][row] for column, row in places]

        def fault(place: int, cause: str) -> InputError:
            return self.fault(places[place][1], places[place][0], cause)

        points, commas = ([_number(cell, mark) for cell in cells] for mark in ".,")
        for row, readings in enumerate(zip(points, commas, strict=True)):
            if readings == (None, None):
                raise fault(row, "which is not a number")
        complete = [[x for x in values if x is not None] for values in (points, commas) if None not in values]
        if not complete:
            row, other = points.index(None), commas.index(None)
            cause = f"but line {self.lines[places[other][1]]} has '{cells[other]}'; use one decimal mark throughout"
            raise fault(row, cause)
        if len(complete) == 2 and points != commas:
            row = next(row for row in range(len(cells)) if points[row] != commas[row])
            # Points group thousands only where spreadsheets separate cells by semicolons.
            if self.delimiter == ";" or "," in cells[row]:
                integral = [values for values in complete if all(x.is_integer() for x in values)]
                if whole and len(integral) == 1:
                    return integral[0]
                raise fault(
                    row,
                    f"which could be {points[row]:g} or {commas[row]:g}; write it without a thousands "
                    "separator, or with other than three decimals",
                )
        return complete[0]

    def fault(self, row: int, column: str, cause: str) -> InputError:
        cell = self.columns[column][row]
        found = f"{cell[:40]!r}, {cause}" if cell else "empty"
        return InputError(f"line {self.lines[row]}: {column} is {found}")


def parse_sheet(text: str, layouts: Sequence[Sequence[str]], aliases: Mapping[str, str]) -> Sheet:
    """The rows below the first header that has all the columns of a layout. Earlier layouts are preferred."""
    lines = text.split("\n")
    for number, line in enumerate(lines[:_HEADER_LINES]):
        for delimiter in _DELIMITERS:
            header = [aliases.get(name, name) for name in _headings(line, delimiter, max(map(len, layouts)))]
            for layout in layouts:
                if set(layout) <= set(header):
                    return _body(lines, number + 1, delimiter, header, layout)
    expected = " or ".join(f"'{','.join(layout)}'" for layout in layouts)
    raise InputError(f"there is no header with the columns {expected}; {_beginning(lines)}")


def parse_free_sheet(text: str, is_known: Callable[[str], bool], expected: str) -> Sheet:
    """Every column, under its heading as it is typed, below the first line that has a heading which `is_known`."""
    lines = text.split("\n")
    for number, line in enumerate(lines[:_HEADER_LINES]):
        readings = (([cell.strip() for cell in _cells(line, mark)], mark) for mark in _DELIMITERS if mark != " ")
        header, delimiter = max(readings, key=lambda reading: sum(map(is_known, reading[0])))
        if any(map(is_known, header)) and not _is_comment(header[0]):
            last = max(place for place, name in enumerate(header) if name)
            header = [name or f"column {place + 1}" for place, name in enumerate(header[: last + 1])]
            return _body(lines, number + 1, delimiter, header, header)
    raise InputError(f"there is no header with {expected}; {_beginning(lines)}")


def _beginning(lines: list[str]) -> str:
    first = next((line.strip() for line in lines if line.strip()), None)
    return "the file is empty" if first is None else f"the file begins '{first[:60]}'"


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _headings(line: str, delimiter: str, widest: int) -> list[str]:
    """The cells of a line in lower case with underscores, so that 'P (MW)' is p_mw."""
    names = ["_".join(re.findall(r"[^\W_]+", cell.lower())) for cell in _cells(line, delimiter)]
    # A title such as 'Shunts by bus, on 1 May' is not a header with spaces between its columns.
    return [] if delimiter == " " and sum(map(bool, names)) > widest else names


def _body(lines: list[str], start: int, delimiter: str, header: list[str], layout: Sequence[str]) -> Sheet:
    for name in layout:
        if header.count(name) > 1:
            raise InputError(f"line {start}: the header has the column {name} twice")
    width = max(place for place, name in enumerate(header) if name) + 1
    sheet = Sheet(
        delimiter, [], {name: [] for name in layout}, [name for name in header if name and name not in layout]
    )
    body = (line + "\n" for line in lines[start:])
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    read = 0
    try:
        for row in reader:
            line, read = start + read + 1, reader.line_num
            cells = [cell.strip() for cell in row]
            if not any(cells) or _is_comment(cells[0]):
                continue
            if any(cells[width:]):
                hint = "; a decimal comma needs quotes, or semicolons between cells" * (delimiter == ",")
                raise InputError(f"line {line}: there are more cells than the header has columns{hint}")
            if row[-1].endswith("\n") and start + read == len(lines):
                raise InputError(f"line {line}: a quotation mark is never closed")
            sheet.lines.append(line)
            for name, column in sheet.columns.items():
                column.append(cells[header.index(name)] if header.index(name) < len(cells) else "")
    except csv.Error as error:
        raise InputError(f"line {start + read + 1}: {error}") from None
    return sheet


def _is_comment(cell: str) -> bool:
    """The space tells a comment from a spreadsheet's #N/A or #REF!, which must not hide its row."""
    return cell == "#" or cell.startswith("# ")


def _number(cell: str, mark: str) -> float | None:
    text = cell.translate(_PLAIN)
    if not _NUMBER[mark].fullmatch(text):
        return None
    value = float(re.sub(rf"[^-+0-9eE{mark}]", "", text).replace(",", "."))
    return value if math.isfinite(value) else None
