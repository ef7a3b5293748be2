"""RAWX: the records of version 35 as tables in JSON, whose columns have names.

Each row becomes the lines that a RAW file has for it, so that one reader serves both.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ropf.errors import InputError, listing
from ropf.io.psse.fields import QUOTED, Lines
from ropf.io.psse.layouts import VERSIONS, layout
from ropf.io.psse.sections import Sections
from ropf.io.psse.table import numbers
from ropf.io.psse.versions import stated_version

_VERSION = VERSIONS[-1]
# The kind of line that each table's row begins with.
_KINDS = {
    "caseid": "header",
    "bus": "bus",
    "load": "load",
    "fixshunt": "fixed shunt",
    "generator": "generator",
    "acline": "branch",
    "sysswd": "switching device",
    "transformer": "transformer",
    "area": "area",
    "twotermdc": "two-terminal DC",
    "vscdc": "VSC DC",
    "ntermdc": "multi-terminal DC",
    "zone": "zone",
    "facts": "FACTS device",
    "swshunt": "switched shunt",
    "gne": "GNE device",
    "indmach": "induction machine",
}
# The kind of each further line of a record, and how the names of its columns end.
_FURTHER_LINES = {
    "transformer": (("transformer impedance", ""), ("winding", "1"), ("winding", "2"), ("winding", "3")),
    "two-terminal DC": (("DC converter", "r"), ("DC converter", "i")),
    "VSC DC": (("VSC converter", "1"), ("VSC converter", "2")),
}
_OTHER_TABLES = (
    *("general", "impcor", "sub", "subnode"),
    # As in RAW, these are not used, or belong to equipment that a warning names.
    *("gauss", "newton", "adjust", "tysl", "solver", "rating", "msline", "iatrans", "owner"),
    *("ntermdcconv", "ntermdcbus", "ntermdclink", "subswd", "subterm"),
)
# A column has the name of its RAW field in lower case, except for these. {} is the winding or the converter.
_BUSES = {"I": "ibus", "J": "jbus", "K": "kbus", "STATUS": "stat"}
_RATINGS = {"RATE": "rate1", "RATEB": "rate2", "RATEC": "rate3"}
_RENAMED = {
    "load": {"ID": "loadid", "DGENF": "dgenm"},
    "fixed shunt": {"ID": "shntid"},
    "generator": {"ID": "machid"},
    "branch": {"R": "rpu", "X": "xpu", "B": "bpu", **_RATINGS},
    "switching device": {"X": "xpu", **_RATINGS},
    "winding": {name: "wdg{}" + column for name, column in _RATINGS.items()},
    "area": {"I": "iarea", "NAME": "arname"},
    "zone": {"I": "izone", "NAME": "zoname"},
    "switched shunt": {"ID": "shntid"},
    "induction machine": {"ID": "imid"},
    "substation": {"IS": "isub"},
    "substation node": {"NI": "inode"},
}
# The columns of those tables that ropf has no use for, as in RAW.
_UNUSED = re.compile(
    r"basfrq|title\d|owner|area|zone|scale|intrpt|loadtype|mbase|[zr][rxt]|xt|gtap|baslod|[of][1-4]|(wdg\d)?rate\d+|"
    r"n?met|len|nstat|stype|vecgrp|(node|cnxa|pwf)\d|isw|[pq]des|ptol|vcmod|delti|dcvmin|ccc\w+|(stp|ic|nd|if|it|id)[ri]|"
    r"trmx|vtm[nx]|vsmx|imx|linx|set\d|vsref|mname|rmidnt|nreg"
)
# Equipment that is left out with a warning, whatever its columns say.
_UNMODELLED = ("ntermdc", "gne", "indmach")
_CORRECTION = ("itable", "tap", "refact", "imfact")
_BARE = re.compile(r"[-+.\w]*", re.ASCII).fullmatch

_Row = dict[str, Any]


@dataclass(frozen=True)
class _Origin:
    """A line's row, and the columns behind its fields, by their indices."""

    table: str
    row: int
    columns: Mapping[int, str]


@dataclass(frozen=True)
class RawxLines(Lines):
    """The lines that stand for the rows of a RAWX file."""

    origins: list[_Origin]

    def place(self, line: int) -> str:
        return f"table {self.origins[line].table}, row {self.origins[line].row + 1}"

    def add(self, sections: Sections, kind: str, table: str, row: int, cells: _Row, part: str = "") -> int:
        """Append the line of this kind that the row gives, and return its index."""
        line, columns = len(self.plain), columns_of(kind, part)
        fields = [""] * (max(columns, default=0) + 1)
        for index, column in columns.items():
            fields[index] = self.field(cells.get(column))
        self.original.append("")
        self.plain.append(",".join(fields))
        self.origins.append(_Origin(table, row, columns))
        sections.found[kind].append(line)
        return line

    def field(self, cell: Any) -> str:
        text = "" if cell is None else cell.strip() if isinstance(cell, str) else json.dumps(cell)
        if _BARE(text):
            return text
        self.quoted.append(f'"{text}"')
        return f"{QUOTED}{len(self.quoted) - 1}"


def is_rawx(text: str) -> bool:
    return re.match(r"\s*\{", text) is not None


def sections_of(text: str) -> Sections:
    network, source = _network(text), RawxLines([], [], [], [])
    sections, tables = Sections(source, _VERSION), {name: _rows(network, name) for name in _KINDS}
    for table, kind in _KINDS.items():
        for row, cells in enumerate(tables[table] or ([{}] if kind == "header" else [])):
            line = source.add(sections, kind, table, row, cells)
            for further, part in _further_lines(kind, source, line):
                source.add(sections, further, table, row, cells, part)
    if len(sections.found["header"]) > 1:
        raise source.fault(1, "a file holds one case, so this table has one row")
    stated_version(source, 0)  # which refuses a later one
    for row, cells in enumerate(_rows(network, "general")):
        line = source.add(sections, "system-wide", "general", row, {})
        source.plain[line] = f"THRSHZ={source.field(cells.get('thrshz'))}"
    _add_substations(sections, source, network)
    _add_corrections(sections, source, network)
    if unknown := list(_unknown(network, tables)):
        sections.warnings.append(f"data that ropf does not know is not modelled: {listing('name', unknown)}")
    return sections


def _add_substations(sections: Sections, source: RawxLines, network: dict[str, Any]) -> None:
    """As in RAW, each is followed by its nodes."""
    nodes = defaultdict(list)
    for row, cells in enumerate(_rows(network, "subnode")):
        nodes[str(cells.get("isub"))].append((row, cells))
    for row, cells in enumerate(_rows(network, "sub")):
        source.add(sections, "substation", "sub", row, cells)
        for place, node in nodes[str(cells.get("isub"))]:
            source.add(sections, "substation node", "subnode", place, node)


def _add_corrections(sections: Sections, source: RawxLines, network: dict[str, Any]) -> None:
    """Each row is one point of a table."""
    points = defaultdict(list)
    for row, cells in enumerate(_rows(network, "impcor")):
        line = source.add(sections, "impedance correction", "impcor", row, {})
        fields = [source.field(cells.get(column)) for column in _CORRECTION]
        values = numbers(fields, source, [line] * len(fields), "impedance correction data: a field")
        number, *point = np.nan_to_num(values).tolist()
        points[number].append((line, point))
    for number, found in points.items():
        sections.corrections.append((found[0][0], np.concatenate([[number], *(point for _, point in found)])))


def _network(text: str) -> dict[str, Any]:
    """Numbers keep their spelling, so that they are checked as those of RAW are."""
    try:
        spelled: dict[str, Any] = dict.fromkeys(("parse_int", "parse_float", "parse_constant"), str)
        document = json.loads(text, strict=False, object_pairs_hook=_members, **spelled)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: this is not valid JSON, or it is cut off ({error.msg})") from None
    except RecursionError:
        raise InputError("this is not a RAWX file: its JSON is nested too deeply") from None
    network = document.get("network")
    if not isinstance(network, dict):
        raise InputError("this is JSON, but not a RAWX file: it has no object 'network'")
    return network


def _members(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for name, value in pairs:
        if folded(name) in members:
            raise InputError(f"one object of the JSON has {name[:40]!r} twice")
        members[folded(name)] = value
    return members


def folded(name: Any) -> str:
    return str(name).strip().lower()


def _rows(network: dict[str, Any], name: str) -> list[_Row]:
    """A table of one row may hold it without the outer brackets, and a row may leave off its last cells."""
    if name not in network:
        return []
    table = network[name]
    if not isinstance(table, dict) or not all(isinstance(table.get(part), list) for part in ("fields", "data")):
        raise InputError(f"table {name} needs the lists 'fields' and 'data'")
    columns, data = list(map(folded, table["fields"])), table["data"]
    if len(set(columns)) < len(columns):
        raise InputError(f"table {name} has the field {max(columns, key=columns.count)} twice")
    rows = data if not data or isinstance(data[0], list) else [data]
    for row, cells in enumerate(rows, start=1):
        if not isinstance(cells, list) or len(cells) > len(columns):
            raise InputError(
                f"table {name}, row {row}: this is not a list of up to {len(columns)} values, as 'fields' is"
            )
    return [dict(zip(columns, cells, strict=False)) for cells in rows]


def _unknown(network: dict[str, Any], tables: Mapping[str, list[_Row]]) -> Iterator[str]:
    """The tables and the columns with data whose names mean nothing to ropf, perhaps because they are misspelt."""
    for name, table in network.items():
        if name in _KINDS and name not in _UNMODELLED:
            lines = [(_KINDS[name], ""), *_FURTHER_LINES.get(_KINDS[name], ())]
            read = {column for line in lines for column in columns_of(*line).values()}
            for column in map(folded, table["fields"]):
                if column not in read and not _UNUSED.fullmatch(column) and any(r.get(column) for r in tables[name]):
                    yield f"{name}.{column}"
        elif name not in (*_KINDS, *_OTHER_TABLES) and (table.get("data", table) if isinstance(table, dict) else table):
            yield name


@cache
def columns_of(kind: str, part: str) -> dict[int, str]:
    """The column behind each field that is read of this kind of line."""
    if kind in ("system-wide", "impedance correction"):
        return {}
    renamed = _BUSES | _RENAMED.get(kind, {})
    return {
        each.index: renamed.get(name, name.lower().replace("-", "_") + "{}").format(part)
        for name, each in layout(kind, _VERSION).items()
        if each.index is not None
    }


def _further_lines(kind: str, source: Lines, first: int) -> Sequence[tuple[str, str]]:
    further = _FURTHER_LINES.get(kind, ())
    if kind != "transformer":
        return further
    third = numbers(source.plain[first].split(",")[2:3], source, [first], "transformer data: K")
    return further if np.nan_to_num(third[0]) else (*further[:2], ("second winding", "2"))
