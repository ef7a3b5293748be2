"""Refuses tables that do not describe a network, naming the table, the row and the cause.

Rows that are out of service need only a valid status and valid bus numbers.
"""

import math
from dataclasses import dataclass

import numpy as np

from ropf.arrays import Bools, Floats
from ropf.errors import InputError
from ropf.io.matpower import columns as col
from ropf.io.matpower.tables import CaseTables

# Above this, a float no longer tells neighbouring integers apart.
LARGEST_BUS_NUMBER = 2**53


@dataclass(frozen=True)
class _Rows:
    """Some rows of one table, under test."""

    name: str
    table: Floats
    selected: Bools | bool = True

    def refuse(self, bad: Bools, cause: str, *shown: int) -> None:
        """Raise for the first selected row that is bad. Each {} in `cause` shows one column of that row."""
        rows = np.flatnonzero(bad & self.selected)
        if len(rows):
            values = (f"{self.table[rows[0], column]:.15g}" for column in shown)
            more = f" ({len(rows)} rows have this fault)" if len(rows) > 1 else ""
            raise InputError(f"{self.name} row {rows[0] + 1}: {cause.format(*values)}{more}")

    def require_numbers(self, *columns: int) -> None:
        for column in columns:
            self.refuse(np.isnan(self.table[:, column]), f"{self._heading(column)} is NaN")

    def require_finite(self, *columns: int) -> None:
        self.require_numbers(*columns)
        for column in columns:
            self.refuse(np.isinf(self.table[:, column]), f"{self._heading(column)} must be finite")

    def require_interval(self, low: int, high: int) -> None:
        self.require_numbers(low, high)
        lower, upper = self.table[:, low], self.table[:, high]
        first, second = self._heading(low), self._heading(high)
        self.refuse(lower > upper, f"{first} {{}} is above {second} {{}}", low, high)
        self.refuse((lower == np.inf) | (upper == -np.inf), f"{first} and {second} are both {{}}", low)

    def require_buses(self, numbers: Floats, *columns: int) -> None:
        for column in columns:
            unknown = ~np.isin(self.table[:, column], numbers)
            self.refuse(unknown, f"{self._heading(column)} {{}} is not in the bus table", column)

    def _heading(self, column: int) -> str:
        return col.HEADINGS[self.name][column]


def check_structure(tables: CaseTables) -> None:
    """Check what decides which rows are in service: shapes, bus numbers, types and statuses."""
    if not (math.isfinite(tables.base_mva) and tables.base_mva > 0):
        raise InputError(f"baseMVA must be a positive number, not {tables.base_mva:g}")
    for name, width in col.REQUIRED_WIDTH.items():
        table = getattr(tables, name)
        if table.ndim != 2 or table.shape[1] < width:
            headings = ", ".join(col.HEADINGS[name][:width])
            size = "×".join(map(str, table.shape))
            raise InputError(f"{name} is {size}, but needs rows of at least {width} columns: {headings}")

    buses = _Rows("bus", tables.bus)
    numbers, types = tables.bus[:, col.BUS_I], tables.bus[:, col.BUS_TYPE]
    whole = (numbers == np.floor(numbers)) & (numbers >= 0) & (numbers < LARGEST_BUS_NUMBER)
    buses.refuse(~whole, "bus number {} is not a whole number from 0 to 2^53", col.BUS_I)
    repeated = np.ones(len(numbers), dtype=bool)
    repeated[np.unique(numbers, return_index=True)[1]] = False
    buses.refuse(repeated, "bus number {} is a duplicate of an earlier row", col.BUS_I)
    buses.refuse(~np.isin(types, (1, 2, 3, 4)), "type is {}, not 1, 2, 3 or 4", col.BUS_TYPE)
    if (types == col.NONE).all():
        raise InputError("the case has no bus in service")

    units = _Rows("gen", tables.gen)
    units.require_buses(numbers, col.GEN_BUS)
    units.require_numbers(col.GEN_STATUS)

    branches = _Rows("branch", tables.branch)
    branches.require_buses(numbers, col.F_BUS, col.T_BUS)
    status = tables.branch[:, col.BR_STATUS]
    branches.refuse((status != 0) & (status != 1), "status is {}, not 0 or 1", col.BR_STATUS)


def check_buses(table: Floats, in_service: Bools) -> None:
    rows = _Rows("bus", table, in_service)
    rows.require_finite(col.PD, col.QD, col.GS, col.BS, col.VM, col.VA, col.VMAX, col.VMIN)
    rows.require_interval(col.VMIN, col.VMAX)
    rows.refuse(table[:, col.VMAX] < 0, "Vmax is {}, but must be positive", col.VMAX)
    rows.refuse(table[:, col.VMIN] < 0, "Vmin is {}, but cannot be negative", col.VMIN)


def check_generators(table: Floats, in_service: Bools) -> None:
    rows = _Rows("gen", table, in_service)
    rows.require_finite(col.PG, col.QG)
    rows.require_interval(col.PMIN, col.PMAX)
    rows.require_interval(col.QMIN, col.QMAX)


def check_branches(table: Floats, in_service: Bools) -> None:
    rows = _Rows("branch", table, in_service)
    rows.require_finite(col.BR_R, col.BR_X, col.BR_B, col.TAP, col.SHIFT)
    rows.require_numbers(col.RATE_A)
    rows.refuse(table[:, col.F_BUS] == table[:, col.T_BUS], "both ends are at bus {}", col.F_BUS)
    rows.refuse(np.full(len(table), table.shape[1] == col.ANGMAX), "angmin is given without angmax")
    if table.shape[1] > col.ANGMAX:
        rows.require_interval(col.ANGMIN, col.ANGMAX)


def check_dc_lines(table: np.ndarray, numbers: Floats) -> None:
    if table.dtype != np.float64 or table.ndim != 2 or table.shape[1] <= col.LOSS1:
        raise InputError(f"dcline needs rows of at least {col.LOSS1 + 1} numbers: {', '.join(col.HEADINGS['dcline'])}")
    every = _Rows("dcline", table)
    every.require_buses(numbers, col.F_BUS, col.T_BUS)
    every.require_numbers(col.DC_STATUS)
    rows = _Rows("dcline", table, table[:, col.DC_STATUS] > 0)
    rows.require_finite(col.DC_PF, col.DC_QF, col.DC_QT, col.LOSS0, col.LOSS1)
    for low in (col.DC_PMIN, col.QMINF, col.QMINT):
        rows.require_interval(low, low + 1)
    loss, rate = table[:, col.LOSS0], table[:, col.LOSS1]
    rows.refuse(loss < 0, "loss0 is {}, but cannot be negative", col.LOSS0)
    rows.refuse((rate < 0) | (rate >= 1), "loss1 is {}, but must be at least 0 and below 1", col.LOSS1)
    with np.errstate(all="ignore"):
        gains = loss + rate * np.minimum(table[:, col.DC_PF], table[:, col.DC_PMAX]) < 0
    rows.refuse(
        gains, "its flow is from bus {} to bus {}, so its losses are negative; swap its ends", col.T_BUS, col.F_BUS
    )
