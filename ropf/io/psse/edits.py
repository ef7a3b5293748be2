"""Changes fields of a RAW or RAWX file, and leaves every other byte as it is."""

from collections import defaultdict
from typing import Any

import numpy as np

from ropf.io.psse import rawx_edits
from ropf.io.psse.fields import replace_fields
from ropf.io.psse.rawx import RawxLines
from ropf.io.psse.sections import Sections
from ropf.io.psse.table import Table
from ropf.io.reading import LINE_END, codec_of

_DECIMALS = 10
# Converting to per unit and back changes a number by less than this share.
_NOISE = 1e-12


class Edits:
    """True once anything is to change."""

    def __init__(self) -> None:
        self._fields: dict[int, dict[int, str]] = defaultdict(dict)
        self._shunts: list[dict[str, Any]] = []

    def __bool__(self) -> bool:
        return bool(self._fields or self._shunts)

    def put(self, table: Table, name: str, rows: Any, values: Any) -> None:
        """Set one field in these rows. One that has the value already keeps its spelling."""
        rows, values = np.broadcast_arrays(np.atleast_1d(rows), values)
        index = table.fields[name].index
        if index is None or not len(rows):
            return
        changed = ~np.isclose(values, table[name][rows], rtol=_NOISE, atol=10.0**-_DECIMALS / 2)
        for line, value in zip(table.lines[rows[changed]].tolist(), values[changed].tolist(), strict=True):
            self._fields[line][index] = spelled(value)

    def add_fixed_shunt(self, bus: int, name: str, mvar: float) -> None:
        self._shunts.append({"I": bus, "ID": name, "STATUS": 1, "GL": 0.0, "BL": round(mvar, _DECIMALS)})

    def applied(self, data: bytes, sections: Sections) -> bytes:
        """`sections` are those that were read from `data`."""
        if not self:
            return data
        codec = codec_of(data)
        text = data.decode(codec, errors="surrogateescape")
        if isinstance(sections.source, RawxLines):
            text = rawx_edits.edited(text, sections.source, self._fields, self._shunts)
        else:
            text = self._edited(text, sections)
        return text.encode(codec, errors="surrogateescape")

    def _edited(self, text: str, sections: Sections) -> str:
        # Lines and their endings alternate.
        pieces = LINE_END.split(text)
        for line, changes in self._fields.items():
            # A byte-order mark is no part of the first field.
            mark = "\ufeff" * pieces[2 * line].startswith("\ufeff")
            pieces[2 * line] = mark + replace_fields(pieces[2 * line].removeprefix(mark), changes)
        if self._shunts:
            end = 2 * sections.ends["fixed shunt"]
            records = [f"{each['I']},'{each['ID']}',1,0.0,{spelled(each['BL'])}" for each in self._shunts]
            pieces[end] = pieces[end - 1].join([*records, pieces[end]])
        return "".join(pieces)


def spelled(value: float) -> str:
    if isinstance(value, int):
        return str(value)
    text = f"{round(value, _DECIMALS) + 0.0:.{_DECIMALS}f}".rstrip("0")
    return text + "0" * text.endswith(".")
