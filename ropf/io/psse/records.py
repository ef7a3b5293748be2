"""A RAW or RAWX file as tables of its records, before they mean anything."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from ropf.arrays import Ints
from ropf.errors import listing
from ropf.io.psse import rawx, versions
from ropf.io.psse.fields import split_lines
from ropf.io.psse.table import Table, numbers

_THRESHOLD = re.compile(r"THRSHZ,?=,?([^,]+)", re.IGNORECASE)
# PSS/E's THRSHZ, where the file does not set it.
_DEFAULT_THRESHOLD = 1e-4
_LEAST_BASE_MVA = 1e-6


class Records:
    """`records[kind]` is the table of one kind of line. `warnings`, `left_out` and `revisions` collect those of the
    network, from everything that reads it."""

    def __init__(self, text: str) -> None:
        self.sections = (
            rawx.sections_of(text) if rawx.is_rawx(text) else versions.sections_of(split_lines(text.rstrip()))
        )
        self.version, self._lines = self.sections.version, self.sections.source
        self.warnings, self.revisions = list(self.sections.warnings), list(self.sections.revisions)
        self.left_out: list[str] = []
        self._tables: dict[str, Table] = {}
        self.header = self["header"]
        self.header.code("IC", (0, 1))
        self.header.refuse(self.header["SBASE"] < _LEAST_BASE_MVA, "SBASE is {}, but must be positive", "SBASE")
        self.base_mva = float(self.header["SBASE"][0])

    def __getitem__(self, kind: str) -> Table:
        if kind not in self._tables:
            self._tables[kind] = Table(kind, self.version, self._lines, self.sections.found[kind])
        return self._tables[kind]

    def warn(self, text: str, noun: str, names: Collection[Any]) -> None:
        """Warn of these elements, if there are any."""
        if len(names):
            self.warnings.append(f"{text}: {listing(noun, names)}")

    def leave_out(self, text: str, noun: str, names: Collection[Any]) -> None:
        """Warn of equipment that is left out or held, and that could change what is feasible."""
        self.warn(text, noun, names)
        if len(names):
            self.left_out.append(f"the {listing(noun, names)}")

    def substation_of(self, kind: str) -> Ints:
        """The row among the substations of each node or switch."""
        return np.searchsorted(self["substation"].lines, self[kind].lines) - 1

    def zero_impedance_threshold(self) -> float:
        """The reactance up to which PSS/E takes a line without resistance to have no impedance."""
        for line in self.sections.found["system-wide"]:
            if stated := _THRESHOLD.search(self._lines.plain[line]):
                return float(numbers([stated[1]], self._lines, [line], "THRSHZ")[0])
        return _DEFAULT_THRESHOLD
