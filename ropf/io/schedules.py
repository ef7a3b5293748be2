"""Reads the initial state of the shunts and the generation plan."""

from typing import Literal

from ropf.io.reading import PathLike, naming, read_text
from ropf.io.sheets import Sheet, parse_sheet
from ropf.network.names import Key

# Spreadsheets save a boolean in the language of their user.
_ON = {"on", "yes", "y", "true", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar"}
_OFF = {"off", "no", "n", "false", "falsch", "faux", "falso", "onwaar"}
_ALIASES = {"bus_i": "bus", "pg_mw": "p_mw", "pmw": "p_mw"}


def read_initial_state(path: PathLike) -> dict[Key, bool]:
    """Whether the shunt at each listed bus is on, from a CSV file with the columns bus and on."""
    text = read_text(path)
    with naming(path):
        sheet = parse_sheet(text, [("bus", "on")], _ALIASES)
        return {bus: _state(sheet, row) for row, bus in enumerate(_keys(sheet, "bus"))}


def read_plan(path: PathLike) -> tuple[Literal["bus", "gen"], dict[Key, float]]:
    """Planned output in MW by bus or by generator, and which of the two the keys are.

    The CSV file has the columns bus and p_mw, or gen and p_mw. If it has all three, gen is the key.
    """
    text = read_text(path)
    with naming(path):
        sheet = parse_sheet(text, [("gen", "p_mw"), ("bus", "p_mw")], _ALIASES)
        key: Literal["bus", "gen"] = "gen" if "gen" in sheet.columns else "bus"
        return key, dict(zip(_keys(sheet, key), sheet.numbers("p_mw"), strict=True))


def _keys(sheet: Sheet, column: str) -> list[Key]:
    lines: dict[Key, int] = {}
    lowest = 1 if column == "gen" else 0
    for row, key in enumerate(sheet.keys(column)):
        if isinstance(key, int) and key < lowest:
            raise sheet.fault(row, column, f"which is not a whole number of at least {lowest}")
        if key in lines:
            raise sheet.fault(row, column, f"which is already on line {lines[key]}")
        lines[key] = sheet.lines[row]
    return list(lines)


def _state(sheet: Sheet, row: int) -> bool:
    cell = sheet.word(row, "on")
    whole, _, decimals = cell.replace(",", ".").partition(".")
    if whole in ("0", "1") and not decimals.strip("0"):
        return whole == "1"
    if cell not in _ON and cell not in _OFF:
        raise sheet.fault(row, "on", "which is not 1 or 0, true or false, on or off, yes or no")
    return cell in _ON
