"""Writes CSV files in which a spreadsheet leaves text as it is."""

import csv
import io
import math
import numbers
import re
from collections.abc import Iterable, Sequence

import numpy as np

from ropf.io.reading import PathLike
from ropf.io.writing import write_atomically

_FORMULA_STARTS = ("=", "+", "-", "@")
# Ids such as 101:1, 3-4, 007 and 1E5, which a spreadsheet would turn into a time, a date or a number.
_CONVERTED = re.compile(r"[0-9]++(?:[-:/][0-9]++)++|0[0-9]++|[0-9]++[eE][0-9]++")


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a table. None and NaN are empty cells, and booleans are 1 and 0.

    Text that a spreadsheet would run as a formula, or take for a time, a date or a number, gets an apostrophe.
    """
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    text = buffer.getvalue()
    # Without the byte-order mark, Excel reads UTF-8 as a code page.
    write_atomically(path, text if text.isascii() else "\ufeff" + text)


def _cell(value: object) -> str:
    if isinstance(value, numbers.Integral | np.bool_):
        return str(int(value))
    if isinstance(value, numbers.Real):
        return "" if math.isnan(value) else repr(float(value))
    text = "" if value is None else str(value).replace("\r\n", "\n").replace("\r", "\n")
    return "'" + text if needs_guard(text) else text


def needs_guard(text: str) -> bool:
    is_formula = text.lstrip().startswith(_FORMULA_STARTS) and not _is_plain_number(text)
    return is_formula or _CONVERTED.fullmatch(text) is not None


def _is_plain_number(text: str) -> bool:
    return re.fullmatch(r"-[0-9]*+\.?[0-9]*+(?<=[0-9])(?:[eE][-+]?[0-9]++)?", text) is not None
