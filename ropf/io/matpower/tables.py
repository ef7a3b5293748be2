"""A case as its file states it."""

from dataclasses import dataclass, field, replace
from typing import Any

from ropf.arrays import Floats
from ropf.network import Source
from ropf.network.frozen import ReadOnlyArrays


@dataclass(frozen=True, eq=False)
class CaseTables(ReadOnlyArrays):
    """The tables of a case in MATPOWER's columns and units, with every row, in service or not.

    `other` holds each remaining field as a string, a 2-D float array, a 2-D object array (a cell
    array, such as `bus_name`) or a dict of these (a struct).
    """

    name: str
    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    gencost: Floats | None = None
    other: dict[str, Any] = field(default_factory=dict, repr=False)

    def as_source(self, earlier: Any = None) -> Source:
        """The source of a network that is built with these tables, in place of an `earlier` one if it had any."""
        from ropf.io.matpower.source import MatpowerSource  # which imports this module

        has_tables = isinstance(getattr(earlier, "case", None), CaseTables)
        return replace(earlier, case=self) if has_tables else MatpowerSource(self)
