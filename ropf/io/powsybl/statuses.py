"""Opens and closes the lines and two-winding transformers of a grid, at both ends."""

from collections.abc import Mapping
from typing import Any

from ropf.io.powsybl.library import update
from ropf.network.names import Key


def set_statuses(grid: Any, closed: Mapping[Key, bool]) -> None:
    """With nodes and breakers, PowSyBl chooses the breakers. A name of any other kind of element is passed over."""
    for table in ("lines", "2_windings_transformers") if closed else ():
        own = getattr(grid, f"get_{table}")(attributes=[]).index
        ends = {str(key): {"connected1": status, "connected2": status} for key, status in closed.items() if key in own}
        update(grid, table, ends)
