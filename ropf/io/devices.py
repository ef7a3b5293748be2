"""Reads a list of tap changers and shunt banks."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from ropf.errors import InputError
from ropf.io.reading import PathLike, naming, read_text
from ropf.io.sheets import parse_sheet
from ropf.network.names import Key

COLUMNS = ("kind", "at", "low", "high", "step", "now")
_LAYOUTS = [(*COLUMNS, "price"), COLUMNS, (*COLUMNS[:-1], "price"), COLUMNS[:-1]]
_ALIASES = {"type": "kind", "min": "low", "max": "high", "present": "now", "current": "now", "initial": "now"}
_KINDS: dict[str, Literal["tap", "shunt"]] = {"tap": "tap", "taps": "tap", "shunt": "shunt", "shunts": "shunt"}


@dataclass(frozen=True)
class DeviceRow:
    """Ratios for a tap, and MVAr at 1 p.u. for a shunt. `where` names the row in errors. `price` is that of a move."""

    kind: Literal["tap", "shunt"]
    at: Key
    low: float
    high: float
    step: float
    now: float | None
    where: str
    price: float | None = None

    def stated(self) -> dict[str, Any]:
        priced = {} if self.price is None else {"price": self.price}
        return {column: getattr(self, column) for column in COLUMNS} | priced


Devices = PathLike | Iterable[Mapping[str, Any] | DeviceRow]


def device_rows(devices: Devices) -> list[DeviceRow]:
    """The rows of a CSV file, or of mappings with its columns as their keys."""
    if isinstance(devices, str | os.PathLike):
        return _read(devices)
    if isinstance(devices, Mapping) or not isinstance(devices, Iterable):
        raise InputError(f"devices must be a CSV file, or a list of dicts with the keys {', '.join(COLUMNS)}")
    return [row if isinstance(row, DeviceRow) else _given(row, f"device {k}") for k, row in enumerate(devices, 1)]


def _read(path: PathLike) -> list[DeviceRow]:
    text = read_text(path)
    with naming(path):
        sheet = parse_sheet(text, _LAYOUTS, _ALIASES)
        if not sheet.lines:
            raise InputError("there is no device below the header")
        if "now" not in sheet.columns and sheet.others:
            # Taking the case's settings in place of a column that was meant to replace them would go unnoticed.
            raise InputError(
                f"there is no column now, but there is '{sheet.others[0]}': rename it, or add an empty now"
            )
        kinds = [_KINDS.get(sheet.word(row, "kind")) for row in range(len(sheet.lines))]
        if None in kinds:
            raise sheet.fault(kinds.index(None), "kind", "which is not tap or shunt")
        *numbers, prices = sheet.table(COLUMNS[2:5], optional=("now", "price"))
        if negative := [row for row, price in enumerate(prices) if price is not None and price < 0]:
            raise sheet.fault(negative[0], "price", "which is below zero")
        # The row names its line, so a name need not.
        places = [str(key) if isinstance(key, str) else key for key in sheet.keys("at")]
        rows = zip(kinds, places, *numbers, [f"{path}: line {line}" for line in sheet.lines], prices, strict=True)
        return [DeviceRow(*row) for row in rows]


def _given(row: Mapping[str, Any], where: str) -> DeviceRow:
    try:
        if unknown := set(row) - set(_LAYOUTS[0]):
            raise InputError(f"{where}: unknown key {unknown.pop()!r}; the keys are {', '.join(_LAYOUTS[0])}")
        if row["kind"] not in ("tap", "shunt"):
            raise InputError(f"{where}: kind is {row['kind']!r}, which is not tap or shunt")
        at = row["at"] if isinstance(row["at"], str) or row["at"] % 1 else int(row["at"])
        found = DeviceRow(row["kind"], at, float(row["low"]), float(row["high"]), float(row["step"]), None, where)
        # An empty cell of a data frame is NaN.
        now, price = row.get("now"), row.get("price")
        if price is not None and price == price:
            if not 0 <= float(price) < float("inf"):
                raise InputError(f"{where}: price must be finite, and not below zero")
            found = replace(found, price=float(price))
        if now is not None and abs(float(now)) == float("inf"):
            raise InputError(f"{where}: now must be finite")
        return found if now is None or now != now else replace(found, now=float(now))
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"{where}: it has no {error}") from None
    except (TypeError, ValueError):
        raise InputError(f"{where}: it must be a dict with numbers for low, high, step and now") from None
