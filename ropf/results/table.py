"""A small read-only table of result rows."""

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any, overload

import numpy as np

from ropf.errors import require

Row = dict[str, Any]

_SHOWN_ROWS = 10


class Table(Sequence[Row]):
    """Dicts with the same keys, as in the JSON result. `pandas.DataFrame(table)` takes it as it is."""

    def __init__(self, rows: Iterable[Mapping[str, Any]] = ()) -> None:
        self._rows = tuple(dict(row) for row in rows)

    @overload
    def __getitem__(self, index: int) -> Row: ...
    @overload
    def __getitem__(self, index: slice) -> "Table": ...
    def __getitem__(self, index: int | slice) -> "Row | Table":
        return Table(self._rows[index]) if isinstance(index, slice) else dict(self._rows[index])

    def __len__(self) -> int:
        return len(self._rows)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self._rows) == list(other)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self._rows[0]) if self._rows else ()

    def column(self, name: str) -> np.ndarray:
        """One column as an array."""
        return np.array([row[name] for row in self._rows])

    def to_pandas(self) -> Any:
        """The table as a `pandas.DataFrame`."""
        return require("pandas", "pandas", "to_pandas").DataFrame(list(self._rows))

    def __repr__(self) -> str:
        cells = self._preview()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in cells]
        return "\n".join([*filter(None, lines), self._size()])

    def _repr_html_(self) -> str:
        header, *rows = self._preview()
        head = "".join(f"<th>{escape(cell)}</th>" for cell in header)
        body = "".join("<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>" for row in rows)
        return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table><p>{self._size()}</p>"

    def _preview(self) -> list[list[str]]:
        rows = [[_cell(row.get(name)) for name in self.columns] for row in self._rows[:_SHOWN_ROWS]]
        return [list(self.columns), *rows]

    def _size(self) -> str:
        return (
            f"({len(self)} rows, the first {_SHOWN_ROWS} shown)" if len(self) > _SHOWN_ROWS else f"({len(self)} rows)"
        )


def from_columns(**columns: Any) -> Table:
    """A table from arrays or lists of equal length. A number that is not finite becomes None."""
    rows = zip(*map(_listed, columns.values()), strict=True)
    table = Table()
    table._rows = tuple([dict(zip(columns, row, strict=False)) for row in rows])
    return table


def _listed(column: Any) -> list[Any]:
    if isinstance(column, np.ndarray):
        if column.dtype.kind in "biuU" or (column.dtype.kind == "f" and np.isfinite(column).all()):
            return list(column.tolist())
        column = column.tolist()
    return [None if isinstance(v, float) and not math.isfinite(v) else v for v in column]


def _cell(value: Any) -> str:
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
