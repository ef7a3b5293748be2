"""A RAW file as tables of its records, before they mean anything."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from ropf.arrays import Ints
from ropf.errors import InputError, listing
from ropf.io.psse.fields import UNCLOSED, Lines, split_lines
from ropf.io.psse.layouts import VERSIONS
from ropf.io.psse.sections import Sections
from ropf.io.psse.table import Table, fault, numbers

# The header and two lines of titles.
_HEAD_LINES = 3
_VERSION_IN_COMMENT = re.compile(r"PSS\S{0,5}E[- ](\d\d)\b", re.IGNORECASE)
_THRESHOLD = re.compile(r"THRSHZ,?=,?([^,]+)", re.IGNORECASE)
# PSS/E's THRSHZ, where the file does not set it.
_DEFAULT_THRESHOLD = 1e-4
_LEAST_BASE_MVA = 1e-6


class Records:
    """`records[kind]` is the table of one kind of line. `warnings` collects those of everything that reads it."""

    def __init__(self, text: str) -> None:
        self.warnings: list[str] = []
        self._lines = split_lines(text.rstrip())
        start = next((k for k, line in enumerate(self._lines.plain) if line), None)
        if start is None:
            raise InputError("the file holds no data")
        if self._lines.plain[start].endswith(UNCLOSED):
            raise fault(start, "header data: a quote is not closed")
        self.header = Table("header", VERSIONS[-1], self._lines, [start])
        self.header.refuse(self.header["IC"] != 0, "IC is {}, not 0: the file changes a case, and is not one", "IC")
        self.header.refuse(self.header["SBASE"] < _LEAST_BASE_MVA, "SBASE is {}, but must be positive", "SBASE")
        self.base_mva = float(self.header["SBASE"][0])
        self.version = self._version(start)
        self.sections = Sections(self._lines, self.version, start + _HEAD_LINES)
        self.warnings += self.sections.warnings
        self._tables: dict[str, Table] = {}

    def __getitem__(self, kind: str) -> Table:
        if kind not in self._tables:
            self._tables[kind] = Table(kind, self.version, self._lines, self.sections.found[kind])
        return self._tables[kind]

    def warn(self, text: str, noun: str, names: Collection[Any]) -> None:
        """Warn of these elements, if there are any."""
        if len(names):
            self.warnings.append(f"{text}: {listing(noun, names)}")

    def substation_of(self, kind: str) -> Ints:
        """The row among the substations of each node or switch."""
        return np.searchsorted(self["substation"].lines, self[kind].lines) - 1

    def zero_impedance_threshold(self) -> float:
        """The reactance up to which PSS/E takes a line without resistance to have no impedance."""
        for line in self.sections.found["system-wide"]:
            if stated := _THRESHOLD.search(self._lines.plain[line]):
                return float(numbers([stated[1]], self._lines, [line], "THRSHZ")[0])
        return _DEFAULT_THRESHOLD

    def _version(self, start: int) -> int:
        version = self.header["REV"][0]
        if np.isnan(version) or version == 0:
            stated = _VERSION_IN_COMMENT.search(self._lines.original[start])
            version = int(stated[1]) if stated else _likely_version(self._lines, start + _HEAD_LINES)
            if not stated:
                self.warnings.append(f"line {start + 1} states no version, so the file is read as version {version}")
        # Some programs write the release too, as in 35.3.
        if int(version) not in VERSIONS:
            raise fault(start, f"the file is of version {version:g}, and ropf reads {VERSIONS[0]} to {VERSIONS[-1]}")
        return int(version)


def _likely_version(lines: Lines, first_bus: int) -> int:
    """A bus's fifth field is a conductance up to version 30, and after that an area, which counts from 1."""
    fifth = "".join("".join(lines.plain[first_bus : first_bus + 1]).split(",")[4:5])
    return 30 if "." in fifth or fifth == "0" else 33
