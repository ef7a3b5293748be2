"""Changes fields of a RAW file, and leaves every other byte as it is."""

from collections import defaultdict
from typing import Any

import numpy as np

from ropf.io.psse.fields import replace_fields
from ropf.io.psse.table import Table
from ropf.io.reading import LINE_END, codec_of

_DECIMALS = 10
# Converting to per unit and back changes a number by less than this share.
_NOISE = 1e-12


class Edits:
    """True once anything is to change."""

    def __init__(self) -> None:
        self._fields: dict[int, dict[int, str]] = defaultdict(dict)
        self._added: dict[int, list[str]] = defaultdict(list)

    def __bool__(self) -> bool:
        return bool(self._fields or self._added)

    def put(self, table: Table, name: str, rows: Any, values: Any) -> None:
        """Set one field in these rows. One that has the value already keeps its spelling."""
        rows, values = np.broadcast_arrays(np.atleast_1d(rows), values)
        index = table.fields[name].index
        if index is None or not len(rows):
            return
        changed = ~np.isclose(values, table[name][rows], rtol=_NOISE, atol=10.0**-_DECIMALS / 2)
        for line, value in zip(table.lines[rows[changed]].tolist(), values[changed].tolist(), strict=True):
            self._fields[line][index] = spelled(value)

    def insert(self, line: int, text: str) -> None:
        """Add a record before this line."""
        self._added[line].append(text)

    def applied(self, data: bytes) -> bytes:
        codec = codec_of(data)
        # Lines and their endings alternate.
        pieces = LINE_END.split(data.decode(codec, errors="surrogateescape"))
        for line, changes in self._fields.items():
            pieces[2 * line] = replace_fields(pieces[2 * line], changes)
        for line, texts in self._added.items():
            pieces[2 * line] = pieces[2 * line - 1].join([*texts, pieces[2 * line]])
        return "".join(pieces).encode(codec, errors="surrogateescape")


def spelled(value: float) -> str:
    if isinstance(value, int):
        return str(value)
    text = f"{round(value, _DECIMALS) + 0.0:.{_DECIMALS}f}".rstrip("0")
    return text + "0" * text.endswith(".")
