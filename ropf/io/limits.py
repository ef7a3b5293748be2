"""Reads an operator's own voltage limits: by bus, or by nominal voltage."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ropf.arrays import Floats
from ropf.errors import InputError
from ropf.io.reading import PathLike, naming, read_text
from ropf.io.sheets import parse_sheet
from ropf.network import Network
from ropf.network.names import Key

COLUMNS = ("at", "vmin", "vmax")
_ALIASES = {"bus": "at", "v_min": "vmin", "v_max": "vmax", "min": "vmin", "max": "vmax", "low": "vmin", "high": "vmax"}
_LEVEL = re.compile(r"([0-9]+(?:[.,][0-9]+)?)\s*kv", re.IGNORECASE)
# A nominal voltage stands for the buses whose own is within this share of it.
_SAME_LEVEL = 1e-3
# A limit above this is in kV or per cent.
_MOST_PER_UNIT = 2.0


@dataclass(frozen=True)
class LimitRow:
    """In per unit. A limit that is None stays the case's. `where` names the row in errors."""

    at: Key
    vmin: float | None
    vmax: float | None
    where: str

    def stated(self) -> dict[str, Any]:
        return {column: getattr(self, column) for column in COLUMNS}


VoltageLimits = PathLike | Iterable[Mapping[str, Any] | LimitRow]


def limit_rows(limits: VoltageLimits) -> list[LimitRow]:
    """The rows of a CSV file, or of mappings with its columns as their keys."""
    if isinstance(limits, str | os.PathLike):
        rows = _read(limits)
    elif isinstance(limits, Mapping) or not isinstance(limits, Iterable):
        raise InputError("voltage_limits must be a CSV file, or a list of dicts with the keys at, vmin and vmax")
    else:
        rows = [row if isinstance(row, LimitRow) else _given(row, f"limit {k}") for k, row in enumerate(limits, 1)]
    for row in rows:
        given = [limit for limit in (row.vmin, row.vmax) if limit is not None]
        if not given:
            raise InputError(f"{row.where}: it has neither vmin nor vmax")
        if not all(0 <= limit <= _MOST_PER_UNIT for limit in given) or row.vmax == 0:
            raise InputError(f"{row.where}: limits are in per unit, such as 0.95 and 1.05, not {max(given, key=abs):g}")
    return rows


def voltage_limits_of(network: Network, rows: Sequence[LimitRow]) -> tuple[Floats, Floats]:
    """Each bus's limits. A row for one bus goes before the row for its nominal voltage."""
    limits, names = np.array([network.buses.vmin, network.buses.vmax]), network.names("bus")
    seen: dict[object, str] = {}
    for row in sorted(rows, key=lambda row: names.find(row.at) is not None):
        with naming(row.where):
            level = None if names.find(row.at) is not None else _LEVEL.fullmatch(str(row.at).strip())
            buses = _at_level(network, float(level[1].replace(",", "."))) if level else names.indices([row.at])
            if (earlier := seen.setdefault((bool(level), int(buses[0])), row.where)) is not row.where:
                raise InputError(f"{row.at} has its limits already; see {earlier}")
            for side, limit in enumerate((row.vmin, row.vmax)):
                limits[side, buses] = limits[side, buses] if limit is None else limit
            if len(crossed := buses[limits[0, buses] > limits[1, buses]]):
                low, high = limits[:, crossed[0]]
                raise InputError(f"it leaves bus {names.keys[crossed[0]]} with vmin {low:g} above vmax {high:g}")
    return limits[0], limits[1]


def _at_level(network: Network, kv: float) -> np.ndarray:
    own = network.buses.base_kv
    if not len(buses := np.flatnonzero(np.abs(own - kv) <= _SAME_LEVEL * kv)):
        levels = ", ".join(f"{level:g}" for level in np.unique(own[own > 0])[::-1])
        hint = f"its nominal voltages are {levels} kV" if levels else "it states no nominal voltages"
        raise InputError(f"{network.name} has no bus of {kv:g} kV; {hint}")
    return buses


def _read(path: PathLike) -> list[LimitRow]:
    text = read_text(path)
    with naming(path):
        sheet = parse_sheet(text, [COLUMNS], _ALIASES)
        if not sheet.lines:
            raise InputError("there is no limit below the header")
        # The row names its line, so a name need not.
        places = [str(key) if isinstance(key, str) else key for key in sheet.keys("at")]
        lines = [f"{path}: line {line}" for line in sheet.lines]
        return [LimitRow(*row) for row in zip(places, *sheet.table((), optional=COLUMNS[1:]), lines, strict=True)]


def _given(row: Any, where: str) -> LimitRow:
    try:
        if unknown := set(row) - set(COLUMNS):
            raise InputError(f"{where}: unknown key {unknown.pop()!r}; the keys are {', '.join(COLUMNS)}")
        at = row["at"] if isinstance(row["at"], str) or row["at"] % 1 else int(row["at"])
        # An empty cell of a data frame is NaN.
        vmin, vmax = (
            None if (value := row.get(key)) is None or value != value else float(value) for key in COLUMNS[1:]
        )
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError(
            f"{where}: it must be a dict with a bus or a level as at, and numbers for vmin and vmax"
        ) from None
    return LimitRow(at, vmin, vmax, where)
