"""Decides a RAW file's version. Its header may state none, or another than the one that its records have.

A field's meaning depends on its place, so records that are read as the wrong version give a wrong grid. Each version's
fields have a pattern of types, and the first records of each kind are held against it.
"""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ropf.errors import InputError
from ropf.io.psse.fields import QUOTED, UNCLOSED, Lines
from ropf.io.psse.layouts import VERSIONS, in_version
from ropf.io.psse.sections import Sections, scan
from ropf.io.psse.table import Table

# The header and two lines of titles.
_HEAD_LINES = 3
_VERSION_IN_COMMENT = re.compile(r"PSS\S{0,5}E[- ](\d\d)\b", re.IGNORECASE)
_SAMPLE_LINES = 100

_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([edED][-+]?\d+)?"
# A code of one digit, a whole number, any number, a rating beyond the third, a name, and an id, which may be bare.
_TYPES = {"c": r"[-+]?\d", "i": r"[-+]?\d+", "r": _NUMBER, "x": _NUMBER, "n": rf"{QUOTED}.*|[^\W\d].*", "t": ".*"}
_MATCHES = {letter: re.compile(pattern).fullmatch for letter, pattern in _TYPES.items()}
_OWNERS, _RATINGS = "ir" * 4, "rrr" + "x" * 9
_FACTS = "tiicrrrrrrrrrrrirri"
_PATTERNS = {
    "bus": {29: "itrcrriirri", 31: "itrciiirr", 33: "itrciiirrrrrr"},
    "load": {29: "itciirrrrrriccrrct"},
    "fixed shunt": {29: "itcrr"},
    "generator": {29: f"itrrrrrirrrrrrcrrr{_OWNERS}cr", 35: f"itrrrrriirrrrrrcrrrc{_OWNERS}cr"},
    "branch": {
        29: f"iitrrrrrrrrrrcr{_OWNERS}",
        31: f"iitrrrrrrrrrrccr{_OWNERS}",
        34: f"iitrrrn{_RATINGS}rrrrccr{_OWNERS}",
    },
    "switching device": {29: f"iitr{_RATINGS}cccct"},
    "transformer": {29: f"iiitcccrrctc{_OWNERS}tc"},
    "winding": {29: "rrrrrrcirrrriirrr", 34: f"rrr{_RATINGS}cirrrriirrr", 35: f"rrr{_RATINGS}ciirrrriirrr"},
    "FACTS device": {29: f"{_FACTS}it", 35: f"{_FACTS}iit"},
    "switched shunt": {
        29: "icrritr" + "ir" * 8,
        30: "icrrirtr" + "ir" * 8,
        32: "icccrrirtr" + "ir" * 8,
        35: "itcccrriirtr" + "cir" * 8,
    },
}


@dataclass(frozen=True)
class _Fit:
    """The line and the index of each field that is of the `wrong` type, and of each that is `surplus`."""

    sections: Sections
    wrong: set[tuple[int, int]]
    surplus: set[tuple[int, int]]

    def explains(self, stated: "_Fit | None") -> bool:
        """Whether it mends faults of the stated version and adds none. That is None if it gave no sections at all."""
        faults = self.wrong | self.surplus
        return not faults if stated is None else faults <= stated.wrong | stated.surplus and not stated.wrong <= faults


def sections_of(lines: Lines) -> Sections:
    """The file's sections, in the version that its records have."""
    start = next((k for k, line in enumerate(lines.plain) if line), None)
    if start is None:
        raise InputError("the file holds no data")
    if lines.plain[start].endswith(UNCLOSED):
        raise lines.fault(start, "header data: a quote is not closed")
    stated = stated_version(lines, start)
    assumed = stated or _likely_version(lines, start + _HEAD_LINES)
    sections = _best_fit(lines, start + _HEAD_LINES, assumed)
    if sections.version != assumed:
        sections.revisions.append(
            f"the file is now read as version {sections.version}, as its records are, not {assumed}"
        )
    sections.found["header"] = [start]
    if stated is None:
        sections.warnings.append(
            f"line {start + 1} states no version, so the file is read as version {sections.version}"
        )
    elif stated != sections.version:
        sections.warnings.append(
            f"line {start + 1} states version {stated}, but the records are those of version {sections.version}, so "
            f"the file is read as version {sections.version}"
        )
    return sections


def stated_version(lines: Lines, header: int) -> int | None:
    """That of the header's REV, or else of its comment."""
    version = Table("header", VERSIONS[-1], lines, [header])["REV"][0]
    if np.isnan(version) or version == 0:
        if not (stated := _VERSION_IN_COMMENT.search(lines.original[header])):
            return None
        version = int(stated[1])
    # Some programs write the release too, as in 35.3.
    if int(version) not in VERSIONS:
        raise lines.fault(header, f"the file is of version {version:g}, and ropf reads {VERSIONS[0]} to {VERSIONS[-1]}")
    return int(version)


def _likely_version(lines: Lines, first_bus: int) -> int:
    """A bus's fifth field is a conductance up to version 30, and after that an area, which counts from 1."""
    fifth = "".join("".join(lines.plain[first_bus : first_bus + 1]).split(",")[4:5])
    return 30 if "." in fifth or fifth == "0" else 33


def _best_fit(lines: Lines, start: int, version: int) -> Sections:
    """Of the versions that fit equally well, the nearest to the given one."""
    try:
        given = _fit(scan(lines, version, start))
    except InputError:
        if better := _better_fits(lines, start, version, None):
            return better[0].sections
        raise
    better = _better_fits(lines, start, version, given) if given.wrong else []
    return min(better, key=lambda fit: len(fit.wrong | fit.surplus), default=given).sections


def _better_fits(lines: Lines, start: int, version: int, given: _Fit | None) -> list[_Fit]:
    fits = []
    for other in sorted(VERSIONS, key=lambda other: abs(other - version))[1:]:
        with suppress(InputError):
            fits.append(_fit(scan(lines, other, start)))
    return [fit for fit in fits if fit.explains(given)]


def _fit(sections: Sections) -> _Fit:
    wrong, surplus = set(), set()
    for kind, patterns in _PATTERNS.items():
        pattern = in_version(patterns, sections.version)
        for line in sections.found[kind][:_SAMPLE_LINES]:
            cells = sections.source.plain[line].rstrip(",").split(",")
            typed = list(enumerate(zip(cells, pattern, strict=False)))
            wrong |= {(line, k) for k, (cell, letter) in typed if cell and not _MATCHES[letter](cell)}
            surplus |= {(line, k) for k in range(len(pattern), len(cells))}
            # A winding of version 33 would be one of 34 that stops among its further ratings.
            if kind == "winding" and typed and typed[-1][1][1] == "x":
                wrong |= {(line, k) for k, (cell, letter) in typed if letter == "x" and cell.strip("0.")}
    return _Fit(sections, wrong, surplus)
