"""MATPOWER's change tables as lists of outages."""

import re

from ropf.errors import InputError
from ropf.io.contingencies.builder import ListBuilder
from ropf.io.contingencies.catalogue import Kind
from ropf.io.matpower import columns as col
from ropf.io.matpower.changes import CODES, change_table

_STATUS: dict[tuple[float, float], Kind] = {
    (CODES["CT_TBRCH"], col.BR_STATUS + 1): "branch",
    (CODES["CT_TGEN"], col.GEN_STATUS + 1): "gen",
}
_ROW = re.compile(r"(?:[^%\[]*+\[)?\s*+[0-9]")


def read_contab(text: str, builder: ListBuilder) -> None:
    if builder.catalogue.network.source.format != "matpower":
        raise InputError("a contab counts the rows of a MATPOWER case, and the case is not one")
    changes = change_table(text, "a contab")
    # Rows have lines of their own unless the file computes them.
    lines = [number for number, line in enumerate(text.split("\n"), 1) if _ROW.match(line)]
    for k, (label, _, table, row, column, change, value) in enumerate(changes.tolist()):
        with builder.at(f"line {lines[k]}" if len(lines) == len(changes) else f"row {k + 1} of the table"):
            builder.resume(f"{label:.15g}")
            kind = _STATUS.get((table, column))
            if kind is None or change not in (CODES["CT_REP"], CODES["CT_REL"]) or value != 0:
                raise InputError(
                    "this change is not supported: only BR_STATUS and GEN_STATUS can be set, and only to 0"
                )
            if not (row >= 1 and row.is_integer()):
                raise InputError(f"the row is {row:g}, and must be that of one {kind}")
            builder.add_found(kind, builder.catalogue.find(kind, int(row)), f"{kind} {row:.0f}")
