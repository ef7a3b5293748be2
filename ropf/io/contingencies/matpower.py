"""MATPOWER's change tables, whose rows are label, probability, table, row, column, kind of change and value."""

import re

import numpy as np

from ropf.errors import InputError
from ropf.io.contingencies.builder import ListBuilder
from ropf.io.contingencies.catalogue import Kind
from ropf.io.matpower import columns as col
from ropf.io.matpower.matlab import evaluate_file
from ropf.io.matpower.matlab.functions import INDEX_FUNCTIONS

_CODES = INDEX_FUNCTIONS["idx_ct"]
_STATUS: dict[tuple[float, float], Kind] = {
    (_CODES["CT_TBRCH"], col.BR_STATUS + 1): "branch",
    (_CODES["CT_TGEN"], col.GEN_STATUS + 1): "gen",
}
_WIDTH = 7
_ROW = re.compile(r"(?:[^%\[]*+\[)?\s*+[0-9]")


def read_contab(text: str, builder: ListBuilder) -> None:
    if builder.catalogue.network.source.format != "matpower":
        raise InputError("a contab counts the rows of a MATPOWER case, and the case is not one")
    variables = evaluate_file(text).values()
    tables = [v for v in variables if isinstance(v, np.ndarray) and v.dtype != object and v.shape[1:] == (_WIDTH,)]
    if len(tables) != 1:
        raise InputError(f"a contab is one matrix with {_WIDTH} columns, and the file has {len(tables) or 'none'}")
    # Rows have lines of their own unless the file computes them.
    lines = [number for number, line in enumerate(text.split("\n"), 1) if _ROW.match(line)]
    for k, (label, _, table, row, column, change, value) in enumerate(tables[0].tolist()):
        with builder.at(f"line {lines[k]}" if len(lines) == len(tables[0]) else f"row {k + 1} of the table"):
            builder.resume(f"{label:.15g}")
            kind = _STATUS.get((table, column))
            if kind is None or change not in (_CODES["CT_REP"], _CODES["CT_REL"]) or value != 0:
                raise InputError(
                    "this change is not supported: only BR_STATUS and GEN_STATUS can be set, and only to 0"
                )
            if not (row >= 1 and row.is_integer()):
                raise InputError(f"the row is {row:g}, and must be that of one {kind}")
            builder.add_found(kind, builder.catalogue.find(kind, int(row)), f"{kind} {row:.0f}")
