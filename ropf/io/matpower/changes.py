"""MATPOWER's change tables, whose rows are label, probability, table, row, column, kind of change and value."""

import re

import numpy as np

from ropf.arrays import Floats
from ropf.errors import InputError
from ropf.io.matpower.matlab import evaluate_file
from ropf.io.matpower.matlab.functions import INDEX_FUNCTIONS

CODES = INDEX_FUNCTIONS["idx_ct"]
_WIDTH = 7
_ROW = re.compile(r"^[ \t]*[0-9][^%\n'\"]*", re.M)
_NAME = re.compile(r"\bCT_\w+")


def change_table(text: str, what: str) -> Floats:
    """The one table of an .m file, which an error calls `what`."""
    # Rows of plain numbers are read many times faster, and a year of scenarios has some 50,000.
    variables = evaluate_file(_ROW.sub(_with_numbers, text)).values()
    tables = [v for v in variables if isinstance(v, np.ndarray) and v.dtype != object and v.shape[1:] == (_WIDTH,)]
    if len(tables) != 1:
        raise InputError(f"{what} is one matrix with {_WIDTH} columns, and the file has {len(tables) or 'none'}")
    return tables[0]


def _with_numbers(row: re.Match[str]) -> str:
    return _NAME.sub(lambda name: f"{CODES[name[0]]:g}" if name[0] in CODES else name[0], row[0])
