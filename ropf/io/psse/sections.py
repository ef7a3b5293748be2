"""Finds which lines of a file belong to which records."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ropf.arrays import Floats
from ropf.io.psse.fields import UNCLOSED, Lines
from ropf.io.psse.layouts import sections
from ropf.io.psse.table import Table, numbers

# From version 34, a correction table has up to six points a line, each of T, Re F and Im F.
_POINT_VALUES_A_LINE = 18
_GNE_VALUES_A_LINE = 10
_CONVERTERS = {"two-terminal DC": "DC converter", "VSC DC": "VSC converter"}
_BEGINS_TRANSFORMERS = re.compile(r"BEGIN\s+TRANSFORMER", re.IGNORECASE)
_ENDS = re.compile(r"END OF (LOAD|FIXED SHUNT|GENERATOR|BRANCH|TRANSFORMER|SWITCHED SHUNT) DATA", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Sections:
    """`found` lists the lines of each kind, `ends` has the line that closes each section, and `corrections` has each
    impedance correction table's line and values. `revisions` says so if the version is not the header's."""

    source: Lines
    version: int
    found: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))
    ends: dict[str, int] = field(default_factory=dict)
    corrections: list[tuple[int, Floats]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    revisions: list[str] = field(default_factory=list)


def scan(source: Lines, version: int, start: int) -> Sections:
    """The sections of a file of this version, whose data begins at the line `start`."""
    return _Scanner(source, version, start).sections


class _Scanner:
    def __init__(self, source: Lines, version: int, start: int) -> None:
        self.sections = Sections(source, version)
        self._source, self._version, self._next, self._section = source, version, start, ""
        self._found, self._stopped = self.sections.found, False
        required, optional = sections(version)
        first = self._peek()
        if version >= 34 and (first[:1].isalpha() or _is_zero(first)):
            self._read("system-wide")
        for name in required:
            # Some writers of version 34 leave this section out, and only their comment says so.
            if name != "switching device" or not _BEGINS_TRANSFORMERS.search(source.original[self._next - 1]):
                self._read(name)
        for name in optional:
            if self._peek():
                self._read(name)

    def _read(self, name: str) -> None:
        self._section = name
        found = self._found[name]
        for line in self._records():
            found.append(line)
            if name == "transformer":
                self._transformer(line)
            elif name in _CONVERTERS:
                self._found[_CONVERTERS[name]] += [self._part(), self._part()]
            elif name == "impedance correction":
                self._correction(line)
            elif name == "multi-terminal DC":
                table = Table(name, self._version, self._source, [line])
                self._skip(sum(int(table.whole(count)[0]) for count in ("NCONV", "NDCBS", "NDCLN")))
            elif name == "GNE device":
                self._gne_device(line)
            elif name == "substation":
                self._substation()

    def _records(self) -> Iterator[int]:
        """The first line of each record, up to the end of the section."""
        while not self._stopped:
            line = self._advance(may_end=True)
            text = self._source.plain[line]
            if text[:1] in "0Qq,":
                if _is_zero(text):
                    self._close(line)
                    return
                self._stopped = text.rstrip(",") in ("Q", "q")
                if self._stopped or not text.strip(","):
                    continue
            yield line

    def _close(self, line: int) -> None:
        self.sections.ends[self._section] = line
        label = _ENDS.search(self._source.original[line])
        if label and self._found[self._section] and label[1].lower() != self._section:
            self.sections.warnings.append(
                f"line {line + 1} says that it ends the {label[1].lower()} data, but by its place in a file of "
                f"version {self._version} that section is read as {self._section} data"
            )

    def _advance(self, may_end: bool = False) -> int:
        """The next line. Any text may follow the 0 that ends a section."""
        line = self._next
        if line >= len(self._source.plain):
            raise self._source.fault(
                len(self._source.plain) - 1, f"the file is cut off: it ends within the {self._section} data"
            )
        if self._source.plain[line].endswith(UNCLOSED) and not (may_end and _is_zero(self._source.plain[line])):
            raise self._source.fault(line, f"{self._section} data: a quote is not closed")
        self._next += 1
        return line

    def _peek(self) -> str:
        """The next line that holds anything."""
        plain = self._source.plain
        return next((plain[line] for line in range(self._next, len(plain)) if plain[line].strip(",")), "")

    def _continuation(self) -> int:
        """A further line of a record. Here a blank line counts: it takes every default."""
        while True:
            line = self._advance()
            if self._source.plain[line] or not self._source.original[line].lstrip().startswith("@!"):
                return line

    def _part(self) -> int:
        line = self._continuation()
        if self._source.plain[line] == "0":
            raise self._source.fault(line, f"the {self._section} data ends within a record")
        return line

    def _skip(self, count: int) -> None:
        for _ in range(count):
            self._continuation()

    def _values(self, line: int, first: int = 0, last: int | None = None) -> Floats:
        cells = self._source.plain[line].rstrip(",").split(",")[first:last]
        return np.nan_to_num(numbers(cells, self._source, [line] * len(cells), f"{self._section} data: a field"))

    def _transformer(self, line: int) -> None:
        third = self._source.plain[line].split(",", 3)[2:3]
        has_three = third != ["0"] and self._values(line, 2, 3).any()
        self._found["transformer impedance"].append(self._part())
        for kind in ("winding",) * 3 if has_three else ("winding", "second winding"):
            self._found[kind].append(self._part())

    def _correction(self, line: int) -> None:
        parts = [self._values(line)]
        last = parts[0][1:]
        while self._version >= 34 and len(last) >= _POINT_VALUES_A_LINE and last[-2:].any():
            if self._peek().rstrip(",") == "0":
                break
            last = self._values(self._continuation())
            parts.append(last)
        self.sections.corrections.append((line, np.concatenate(parts)))

    def _substation(self) -> None:
        """It nests three sections of its own. Nothing follows the substations, so the file may end anywhere in them."""
        for kind in ("substation node", "substation switch", "substation terminal"):
            for line in self._records() if self._peek() else ():
                self._found[kind].append(line)
                if not self._peek():
                    break
        self._stopped = self._stopped or not self._peek()

    def _gne_device(self, line: int) -> None:
        terminals = max(int(Table("GNE device", self._version, self._source, [line]).whole("NTERM")[0]), 0)
        counts = self._values(line, 3 + terminals, 6 + terminals)
        self._skip(1 + sum(math.ceil(count / _GNE_VALUES_A_LINE) for count in counts))


def _is_zero(text: str) -> bool:
    return text == "0" or text.startswith("0,")
