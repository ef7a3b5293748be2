"""The lines of one kind as columns, and errors that name a line."""

from collections.abc import Collection, Sequence
from itertools import zip_longest

import numpy as np

from ropf.arrays import Bools, Floats, Ints
from ropf.io.psse.fields import QUOTED, Lines
from ropf.io.psse.layouts import layout

# Lines are split this many at a time, because a field as a Python string takes ten times its bytes.
_CHUNK = 4096
# No grid has a larger number, and products of smaller ones do not overflow. In a limit it means that there is none.
_LARGEST = 1e15
_LIMITS = {"QT", "QB", "PT", "PB", "RATE", "RATEB", "RATEC", "MAXQ", "MINQ", "SHMX", "SMAX", "IMAX"}
_LONGEST_SHOWN = 40


class Table:
    """`table[name]` is a column of numbers with its defaults filled in. `lines` counts from 0."""

    def __init__(self, kind: str, version: int, source: Lines, lines: Sequence[int]) -> None:
        self.kind, self.fields, self.lines = kind, layout(kind, version), np.array(lines, dtype=np.int64)
        self.source = source
        self.texts: dict[str, list[str]] = {}
        self._numbers: dict[str, Floats] = {}
        for name, field in self.fields.items():
            if isinstance(field.default, str):
                self.texts[name] = [field.default] * len(lines)
            else:
                self._numbers[name] = np.full(len(lines), np.nan if field.default is None else field.default)
        for start in range(0, len(lines), _CHUNK):
            self._fill(source, lines[start : start + _CHUNK], start)
        for name, values in self._numbers.items():
            if self.fields[name].default is None:
                self.refuse(np.isnan(values), f"{name} is missing, and has no default")

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, name: str) -> Floats:
        return self._numbers[name]

    def has(self, name: str) -> bool:
        """Whether the file's version has this field."""
        return self.fields[name].index is not None

    def whole(self, name: str) -> Ints:
        self.refuse(self[name] % 1 != 0, f"{name} is {{}}, not a whole number", name)
        return self[name].astype(np.int64)

    def code(self, name: str, allowed: Collection[int]) -> Ints:
        self.refuse(~np.isin(self[name], list(allowed)), f"{name} is {{}}, not one of {list(allowed)}", name)
        return self[name].astype(np.int64)

    def refuse(self, bad: Bools, cause: str, *shown: str) -> None:
        """Raise for the first line that is bad. Each {} in `cause` shows one field of that line."""
        if bad.any():
            row = int(bad.argmax())
            more = f" ({bad.sum()} lines have this fault)" if bad.sum() > 1 else ""
            cause = cause.format(*(f"{self[name][row]:.15g}" for name in shown))
            raise self.source.fault(self.lines[row], f"{self.kind} data: {cause}{more}")

    def _fill(self, source: Lines, lines: Sequence[int], start: int) -> None:
        plain, rows = [source.plain[line] for line in lines], slice(start, start + len(lines))
        commas = [line.count(",") for line in plain]
        fewest, most = min(commas), max(commas)
        left = {name: f.index for name, f in self.fields.items() if f.index is not None and f.index <= most}
        everywhere = {name: index for name, index in left.items() if index <= fewest and name in self._numbers}
        for name, values in _plain_columns(plain, everywhere).items():
            self._numbers[name][rows] = values
            del left[name]
        if not left:
            return
        width = max(left.values()) + 1
        columns = list(zip_longest(*[line.split(",", width) for line in plain], fillvalue=""))
        for name, index in left.items():
            if isinstance(default := self.fields[name].default, str):
                self.texts[name][rows] = [source.text(cell) or default for cell in columns[index]]
            else:
                values = numbers(columns[index], source, lines, f"{self.kind} data: {name}", name in _LIMITS)
                np.copyto(self._numbers[name][rows], values, where=~np.isnan(values))


def _plain_columns(lines: list[str], wanted: dict[str, int]) -> dict[str, Floats]:
    """The columns that hold only ordinary numbers, if NumPy's parser, which is the fastest, can read them all."""
    if not wanted or not all(lines):
        return {}
    try:
        block = np.loadtxt(lines, delimiter=",", comments=None, usecols=list(wanted.values()), ndmin=2)
    except ValueError:
        return {}
    return {name: values for name, values in zip(wanted, block.T, strict=True) if (abs(values) < _LARGEST).all()}


def numbers(cells: Sequence[str], source: Lines, lines: Sequence[int], what: str, is_limit: bool = False) -> Floats:
    """The cells as numbers, with NaN for the empty ones."""
    try:
        values = np.array([float(cell or "nan") for cell in cells] if "" in cells else list(map(float, cells)))
        if np.count_nonzero(np.abs(values) < _LARGEST) == len(cells) - cells.count("") and "_" not in "".join(cells):
            return values
    except ValueError:
        pass
    return np.array([_number(cell, source, line, what, is_limit) for cell, line in zip(cells, lines, strict=True)])


def _number(cell: str, source: Lines, line: int, what: str, is_limit: bool) -> float:
    try:
        # Fortran also writes an exponent with D.
        value = np.nan if "_" in cell else float(cell.lower().replace("d", "e"))
    except ValueError:
        value = np.nan
    if not cell or abs(value) < _LARGEST:
        return value
    if is_limit and not np.isnan(value):
        return value * np.inf
    cause = "not a number" if np.isnan(value) else "which is too large"
    if cell.startswith(QUOTED):
        cause = "a text in quotes where a number belongs"
    elif ";" in cell:
        cause += "; RAW separates fields by commas or blanks, not by semicolons"
    raise source.fault(line, f"{what} is {source.text(cell)[:_LONGEST_SHOWN]!r}, {cause}")
