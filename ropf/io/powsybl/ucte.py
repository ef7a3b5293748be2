"""UCTE-DEF's text: checks its records, and changes the fields that a solution sets. Every other byte stays.

Its fields have fixed columns. Generation is written with a minus sign.
"""

import math
import re
from collections.abc import Iterator
from typing import Any

from ropf.errors import InputError

_NODE = slice(0, 8)
_BRANCH = slice(0, 19)
_VOLTAGE, _P_LOAD, _Q_LOAD, _P_GENERATION, _Q_GENERATION = (
    slice(*columns) for columns in ((26, 32), (33, 40), (41, 48), (49, 56), (57, 64))
)
_STATUS = slice(20, 21)
# A real element and an equivalent one have their own digits for in and out of operation.
_OPENING, _CLOSING = {"0": "8", "1": "9"}, {"8": "0", "9": "1"}
_TAP, _TAP_VOLTAGE = slice(29, 32), slice(33, 38)
# For each block, the columns of its numbers, and the length up to the last number that a record must begin.
_NUMBERS = {
    "N": ([(22, 23), (24, 25), (26, 32), *((start, start + 7) for start in range(33, 90, 8))], 25),
    "L": ([(20, 21), (22, 28), (29, 35), (36, 44), (45, 51)], 30),
    "T": ([(20, 21), (22, 27), (28, 33), (34, 39), (40, 46), (47, 53), (54, 62), (63, 69), (70, 76)], 48),
    "R": ([(20, 25), (26, 28), (29, 32), (33, 38), (39, 44), (45, 50), (51, 53), (54, 57), (58, 63)], 19),
}
# A tab takes one column, as in PowSyBl.
_NUMBER = re.compile(r"[ \t]*([-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?)?[ \t]*", re.ASCII)


def decoded(data: bytes) -> tuple[str, str]:
    """The text and its encoding. Latin-1 gives each byte of any code page one column, and writes it back the same."""
    try:
        return data.decode(), "utf-8"
    except UnicodeDecodeError:
        return data.decode("latin-1"), "latin-1"


def _lines(text: str) -> Iterator[tuple[str, str, str]]:
    """Each line with its ending, after the name of its block if it is a record."""
    block, parts = "", re.split(r"(\r\n|\r|\n)", text)
    for line, ending in zip(parts[::2], [*parts[1::2], ""], strict=True):
        if line.startswith("##"):
            block = "TT" if line.startswith("##TT") else line[2:3].replace("Z", "N")
        yield "" if line.startswith("##") or not line.strip("\x1a \t") else block, line, ending


def check_records(data: bytes) -> None:
    """PowSyBl's own messages do not say where a fault is."""
    nodes = set()
    for number, (block, line, _) in enumerate(_lines(decoded(data)[0]), 1):
        if block not in _NUMBERS:
            continue
        columns, shortest = _NUMBERS[block]
        if len(line) < shortest:
            raise InputError(f"line {number}: this record of the ##{block} block is cut off")
        for start, end in columns:
            if not _NUMBER.fullmatch(line[start:end]):
                raise InputError(f"line {number}: '{line[start:end]}' in columns {start + 1} to {end} is not a number")
        if block == "N":
            nodes.add(line[_NODE])
        elif missing := [node for node in (line[_NODE], line[9:17]) if node not in nodes]:
            raise InputError(f"line {number}: node '{missing[0]}' is not in the ##N block")


def patched(data: bytes, grid: Any, load_scale: float) -> bytes:
    """The file with the loads, targets, taps and statuses of this grid, which was read from it.

    A load of which the grid knows nothing is scaled.
    """
    units = {key.removesuffix("_generator"): row for key, row in grid.get_generators().iterrows()}
    lines = grid.get_boundary_lines()
    for key, row in grid.get_boundary_lines_generation().iterrows():
        if row.voltage_regulator_on and not lines.paired[key]:
            units[lines.pairing_key[key]] = row
    loads = {key.removesuffix("_load"): row for key, row in grid.get_loads().iterrows()}
    loads |= {row.pairing_key: row for row in lines[~lines.paired].itertuples()}
    ends = grid.get_branches(attributes=["connected1", "connected2"])
    closed = ends.all(axis=1)[ends.index.difference(grid.get_tie_lines(attributes=[]).index)].to_dict()
    taps = {row.Index: row for row in grid.get_ratio_tap_changers().itertuples()}
    text, encoding = decoded(data)
    result = []
    for block, line, ending in _lines(text):
        if block == "N":
            line = _node(line, units.get(line[_NODE]), loads.get(line[_NODE]), load_scale)
        elif block in ("L", "T") and line[_BRANCH] in closed:
            line = _replaced(line, _STATUS, (_CLOSING if closed[line[_BRANCH]] else _OPENING).get(line[20], line[20]))
        elif block == "R" and (changer := taps.get(line[_BRANCH])):
            if int(line[_TAP]) != changer.tap:
                line = _replaced(line, _TAP, str(changer.tap))
            if changer.regulating:
                line = _with_number(line, _TAP_VOLTAGE, changer.target_v)
            elif _number(line, _TAP_VOLTAGE) > 0:
                line = _replaced(line, _TAP_VOLTAGE, "")
        result.append(line + ending)
    return "".join(result).encode(encoding)


def _node(line: str, unit: Any, load: Any, load_scale: float) -> str:
    for columns, name in ((_P_LOAD, "p0"), (_Q_LOAD, "q0")):
        line = _with_number(line, columns, _number(line, columns) * load_scale if load is None else getattr(load, name))
    if unit is not None:
        line = _with_number(_with_number(line, _P_GENERATION, -unit.target_p), _Q_GENERATION, -unit.target_q)
        if unit.voltage_regulator_on:
            line = _with_number(line, _VOLTAGE, unit.target_v)
    return line


def _number(line: str, columns: slice) -> float:
    return float(line[columns].strip() or 0)


def _with_number(line: str, columns: slice, value: float) -> str:
    """The line with as many decimals of the value as fit."""
    if math.isclose(value, _number(line, columns), abs_tol=1e-9):
        return line
    width = columns.stop - columns.start
    for decimals in range(width - 2, -1, -1):
        if len(text := f"{value:.{decimals}f}") <= width:
            return _replaced(line, columns, text)
    raise InputError(f"{value:g} does not fit into the {width} columns that UCTE has for it, at {line[_NODE]}")


def _replaced(line: str, columns: slice, text: str) -> str:
    return line[: columns.start].ljust(columns.start) + text.rjust(columns.stop - columns.start) + line[columns.stop :]
