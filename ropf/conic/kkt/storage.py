"""Where the entries of a front are. The formulas serve NumPy and kernels alike.

A front's rows are padded to a multiple of eight, and its lower triangle is cut into 8 × 8 tiles. Row I of tiles is a
strip of 8(I + 1) columns, each with its eight rows in lanes. What lies above the diagonal is never read as part of the
front. A panel is stored in the same way, but no row of its tiles is wider than the front's own columns.
"""

from typing import Any

from ropf.conic.lanes.arithmetic import WIDTH
from ropf.jit import formula

TILE = WIDTH * WIDTH


@formula
def tile_offset(row: Any) -> Any:
    """The floats before this row of tiles."""
    return TILE // 2 * row * (row + 1)


@formula
def entry_offset(row: Any, column: Any) -> Any:
    return tile_offset(row >> 3) + WIDTH * column + (row & 7)


@formula
def panel_offset(row: Any, own: Any) -> Any:
    """The floats before this row of tiles in a panel of `own` columns."""
    beyond = (row - (own >> 3)) * (row > own >> 3)
    return tile_offset(row - beyond) + WIDTH * own * beyond
