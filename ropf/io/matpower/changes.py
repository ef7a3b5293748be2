"""MATPOWER's change tables, whose rows are label, probability, table, row, column, kind of change and value."""

import numpy as np

from ropf.arrays import Floats
from ropf.errors import InputError
from ropf.io.matpower.matlab import evaluate_file
from ropf.io.matpower.matlab.functions import INDEX_FUNCTIONS

CODES = INDEX_FUNCTIONS["idx_ct"]
_WIDTH = 7


def change_table(text: str, what: str) -> Floats:
    """The one table of an .m file, which an error calls `what`."""
    variables = evaluate_file(text).values()
    tables = [v for v in variables if isinstance(v, np.ndarray) and v.dtype != object and v.shape[1:] == (_WIDTH,)]
    if len(tables) != 1:
        raise InputError(f"{what} is one matrix with {_WIDTH} columns, and the file has {len(tables) or 'none'}")
    return tables[0]
