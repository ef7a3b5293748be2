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
_ALIASES = {"type": "kind", "min": "low", "max": "high", "present": "now", "current": "now", "initial": "now"}
_KINDS: dict[str, Literal["tap", "shunt"]] = {"tap": "tap", "taps": "tap", "shunt": "shunt", "shunts": "shunt"}


@dataclass(frozen=True)
class DeviceRow:
    """Ratios for a tap, and MVAr at 1 p.u. for a shunt. `where` names the row in errors."""

    kind: Literal["tap", "shunt"]
    at: Key
    low: float
    high: float
    step: float
    now: float | None
    where: str

    def stated(self) -> dict[str, Any]:
        return {column: getattr(self, column) for column in COLUMNS}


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
        sheet = parse_sheet(text, [COLUMNS, COLUMNS[:-1]], _ALIASES)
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
        numbers = sheet.table(COLUMNS[2:5], optional=COLUMNS[5:])
        # The row names its line, so a name need not.
        places = [str(key) if isinstance(key, str) else key for key in sheet.keys("at")]
        rows = zip(kinds, places, sheet.lines, *numbers, strict=True)
        return [DeviceRow(kind, at, *rest, f"{path}: line {line}") for kind, at, line, *rest in rows]  # type: ignore[call-arg]


def _given(row: Mapping[str, Any], where: str) -> DeviceRow:
    try:
        if unknown := set(row) - set(COLUMNS):
            raise InputError(f"{where}: unknown key {unknown.pop()!r}; the keys are {', '.join(COLUMNS)}")
        if row["kind"] not in ("tap", "shunt"):
            raise InputError(f"{where}: kind is {row['kind']!r}, which is not tap or shunt")
        at = row["at"] if isinstance(row["at"], str) or row["at"] % 1 else int(row["at"])
        found = DeviceRow(row["kind"], at, float(row["low"]), float(row["high"]), float(row["step"]), None, where)
        # An empty cell of a data frame is NaN.
        now = row.get("now")
        if now is not None and abs(float(now)) == float("inf"):
            raise InputError(f"{where}: now must be finite")
        return found if now is None or now != now else replace(found, now=float(now))
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"{where}: it has no {error}") from None
    except (TypeError, ValueError):
        raise InputError(f"{where}: it must be a dict with numbers for low, high, step and now") from None
