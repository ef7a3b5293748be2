"""Switched shunts as banks. A bank's `element` is its row among the switched shunts."""

from functools import cache
from itertools import accumulate, takewhile

import numpy as np

from ropf.arrays import Complexes
from ropf.io.psse.buses import BusTable, distinct, labels, selected, unit_names
from ropf.io.psse.positions import Positions, numbered, shared
from ropf.io.psse.table import Table
from ropf.network import Bank
from ropf.network.devices import MOST_POSITIONS, with_present

LOCKED, DISCRETE, CONTINUOUS = 0, 1, 2
# On each side of zero. Half a step is then half a per cent of the rating.
FINE_STEPS = 100

# The number of steps, and the MVAr of each.
_Blocks = tuple[tuple[int, float], ...]


def shunt_names(table: Table) -> list[str]:
    """Before version 35 a bus has one switched shunt, without an id."""
    return unit_names(table) if table.has("ID") else [str(bus) for bus in table.whole("I").tolist()]


def banks(buses: BusTable) -> tuple[list[Bank], Complexes]:
    """The shunts that can be switched, and each bus's admittance from those that cannot."""
    records = buses.records
    table = records["switched shunt"]
    at, names = buses.at(table, "I"), shunt_names(table)
    on = buses.connected(table.code("STAT", (0, 1)) == 1, [at], "switched shunt", names)
    mode, any_order = table.code("MODSW", range(7)), table.code("ADJM", (0, 1)) == 1
    blocks = _blocks(table)
    free = on & (mode != LOCKED) & np.array([bool(each) for each in blocks], dtype=bool)
    records.warn(
        "switched shunts that are locked (MODSW 0) or have no steps stay at BINIT", "shunt", selected(names, on & ~free)
    )
    fine = free & (mode == CONTINUOUS)
    records.warn(f"a continuous shunt gets {FINE_STEPS} equal steps each way", "shunt", selected(names, fine))

    in_order, combined, evenly = cache(_in_order), cache(_combined), cache(_evenly)
    positions = shared(_positions, "switched shunts")
    made, restricted, called = [], [], labels(buses, table)
    for row, name in zip(np.flatnonzero(free).tolist(), distinct(records, "shunt", selected(names, free)), strict=True):
        values = evenly(blocks[row]) if fine[row] else combined(blocks[row]) if any_order[row] else None
        if values is None and any_order[row]:
            restricted.append(name)
        admittances, initial, steps = positions(values or in_order(blocks[row]), table["BINIT"][row], records.base_mva)
        made.append(Bank(int(at[row]), admittances, initial, steps, name, row, called[row]))
    records.warn(
        f"blocks with over {MOST_POSITIONS:,} combinations (ADJM 1) are switched in their order", "shunt", restricted
    )
    return made, buses.total(at, on & ~free, 1j * table["BINIT"])


def _blocks(table: Table) -> list[_Blocks]:
    """Each shunt's blocks in service. The first with no steps or no size ends the list."""
    counts = np.array([table.whole(f"N{k}") for k in range(1, 9)]).T
    sizes, status = (np.array([table[f"{letter}{k}"] for k in range(1, 9)]).T for letter in "BS")
    table.refuse(counts.min(axis=1) < 0, "a block has a negative number of steps")
    table.refuse(counts.sum(axis=1) >= MOST_POSITIONS, f"the limit is {MOST_POSITIONS:,} positions, and it has more")
    return [
        tuple((count, size) for count, size, on in takewhile(lambda b: b[0] and b[1], zip(*row, strict=True)) if on)
        for row in zip(counts.tolist(), sizes.tolist(), status.tolist(), strict=True)
    ]


def _in_order(blocks: _Blocks) -> tuple[float, ...]:
    """Reactors and capacitors are never on together, and each kind comes on in the order of its blocks."""
    steps = [size for count, size in blocks for _ in range(count)]
    reactors, capacitors = accumulate(s for s in steps if s < 0), accumulate(s for s in steps if s > 0)
    return _ascending([0.0, *reactors, *capacitors])


def _combined(blocks: _Blocks) -> tuple[float, ...] | None:
    """Every total of any steps, or None if there are too many."""
    totals: tuple[float, ...] = (0.0,)
    for count, size in blocks:
        totals = _ascending(np.add.outer(totals, size * np.arange(count + 1)))
        if len(totals) >= MOST_POSITIONS:
            return None
    return totals


def _evenly(blocks: _Blocks) -> tuple[float, ...]:
    totals = _in_order(blocks)
    return _ascending(np.outer([totals[0], totals[-1]], np.linspace(0, 1, FINE_STEPS + 1)))


def _ascending(values: list[float] | np.ndarray) -> tuple[float, ...]:
    """Rounding makes equal sums equal."""
    return tuple((np.unique(np.round(values, 9)) + 0.0).tolist())


def _positions(values: tuple[float, ...], present: float, base_mva: float) -> Positions:
    """Steps count from zero MVAr: upwards for capacitors, and downwards for reactors."""
    settings, initial = with_present(values, present)
    steps = numbered(values, settings, first=-values.index(0.0))
    return tuple(complex(0, value / base_mva) for value in settings), initial, steps
