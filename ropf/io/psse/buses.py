"""The buses with their loads and fixed shunts, and the names of what is connected to them."""

from collections import Counter
from collections.abc import Sequence
from itertools import compress
from typing import TypeVar

import numpy as np

from ropf.arrays import Bools, Complexes, Floats, Ints
from ropf.errors import InputError
from ropf.io.psse.places import coordinates, regions
from ropf.io.psse.records import Records
from ropf.io.psse.table import Table
from ropf.network import Buses
from ropf.network.names import positions

LOAD, SWING, ISOLATED = 1, 3, 4

_Item = TypeVar("_Item")


class BusTable:
    """`on` marks the records of the buses in service, and a bus's index counts only those."""

    def __init__(self, records: Records) -> None:
        self.records = records
        self.table = table = records["bus"]
        self.numbers = table.whole("I")
        table.refuse(self.numbers < 1, "bus number {} is not positive", "I")
        repeated = np.ones(len(table), dtype=bool)
        repeated[np.unique(self.numbers, return_index=True)[1]] = False
        table.refuse(repeated, "bus {} was defined before", "I")
        # PSS/E marks a type 2 bus whose plant is at a reactive limit as −2.
        self.kind = np.abs(table.code("IDE", (1, 2, 3, 4, -2)))
        self.on = self.kind != ISOLATED
        if not self.on.any():
            raise InputError("the case has no bus in service")
        self.count = int(self.on.sum())
        self._index = np.where(self.on, np.cumsum(self.on) - 1, -1)

    def rows(self, table: Table, field: str, among: Bools | bool = True) -> Ints:
        """The bus record that each line names. A sign, which marks the metered end, does not count."""
        rows = positions(self.numbers, np.abs(table.whole(field)))
        table.refuse((rows < 0) & among, f"{field} is {{}}, and the file has no such bus", field)
        return rows

    def at(self, table: Table, field: str, among: Bools | bool = True) -> Ints:
        """The index of the bus that each line names, or −1 if it is not in service."""
        rows = self.rows(table, field, among)
        return np.where(rows < 0, -1, self._index[rows])

    def regulated(self, table: Table, own: str, remote: str) -> Ints:
        """The index of the bus that each line regulates: its own, unless it names one of type 1 or 2.

        A machine at a swing bus always regulates that.
        """
        at, far = self.at(table, own), self.at(table, remote, among=False)
        is_remote = (far >= 0) & (self.kind[self.rows(table, remote, among=False)] != SWING)
        if table.kind == "generator":
            is_remote &= self.kind[self.rows(table, own)] != SWING
        return np.where(is_remote, far, at)

    def names(self, table: Table, field: str) -> list[str]:
        """The name of the bus of each line."""
        names = self.table.texts["NAME"]
        return [names[row] for row in self.rows(table, field).tolist()]

    def connected(self, on: Bools, ends: Sequence[Ints], noun: str, names: Sequence[str]) -> Bools:
        """Which elements are on and at buses in service. A warning names those that only their bus takes out."""
        live = np.all(np.array(ends) >= 0, axis=0)
        self.records.warn("what is at an isolated bus (type 4) is left out", noun, selected(names, on & ~live))
        return np.asarray(on & live)

    def total(self, at: Ints, on: Bools, values: np.ndarray) -> Complexes:
        """The sum at each bus, from MW and MVAr to per unit."""
        sums = np.zeros(self.count, dtype=complex)
        np.add.at(sums, at[on], values[on] / self.records.base_mva)
        return sums

    def buses(self, power: Complexes, admittance: Complexes) -> Buses:
        """A voltage limit that the file lacks is NaN."""
        table, on = self.table, self.on
        (vmin, vmax), (lowest, highest) = self._limits("NVLO", "NVHI"), self._limits("EVLO", "EVHI")
        x, y = coordinates(self.records)
        table.refuse(on & (vmin > vmax), "NVLO {} is above NVHI {}", "NVLO", "NVHI")
        table.refuse(on & ((vmin < 0) | (vmax < 0)), "a voltage limit is negative")
        return Buses(
            number=self.numbers[on],
            name=tuple(selected(table.texts["NAME"], on)),
            pd=power.real,
            qd=power.imag,
            gs=admittance.real,
            bs=admittance.imag,
            vm=table["VM"][on],
            va=np.radians(table["VA"][on]),
            vmin=vmin[on],
            vmax=vmax[on],
            base_kv=table["BASKV"][on],
            regions=regions(self.records, on),
            x=x[on],
            y=y[on],
            emergency_vmin=lowest[on],
            emergency_vmax=highest[on],
        )

    def _limits(self, low: str, high: str) -> tuple[Floats, Floats]:
        """Two zeros stand for no limits."""
        unset = (self.table[high] == 0) & ~(self.table[low] > 0)
        return np.where(unset, np.nan, self.table[low]), np.where(unset, np.nan, self.table[high])


def loads(buses: BusTable) -> tuple[Complexes, Complexes, Complexes]:
    """At each bus: the load's constant power, its admittance, and the distributed generation behind it."""
    table = buses.records["load"]
    at, names = buses.at(table, "I"), unit_names(table)
    on = buses.connected(table.code("STATUS", (0, 1)) == 1, [at], "load", names)
    current = table["IP"] + 1j * table["IQ"]
    buses.records.warn(
        "a load's constant-current part is taken as constant power, at its value for 1 p.u.",
        "load",
        selected(names, on & (current != 0)),
    )
    return (
        buses.total(at, on, table["PL"] + 1j * table["QL"] + current),
        # YQ has the sign of a susceptance, unlike QL and IQ.
        buses.total(at, on, table["YP"] + 1j * table["YQ"]),
        buses.total(at, on & (table["DGENF"] != 0), table["DGENP"] + 1j * table["DGENQ"]),
    )


def fixed_shunts(buses: BusTable) -> Complexes:
    """Up to version 30 they are part of the bus records."""
    table = buses.records["fixed shunt"]
    at = buses.at(table, "I")
    on = buses.connected(table.code("STATUS", (0, 1)) == 1, [at], "fixed shunt", unit_names(table))
    own = (buses.table["GL"] + 1j * buses.table["BL"])[buses.on] / buses.records.base_mva
    return np.asarray(own + buses.total(at, on, table["GL"] + 1j * table["BL"]))


def unit_names(table: Table) -> list[str]:
    """As in 101:1."""
    return [f"{bus}:{name}" for bus, name in zip(table.whole("I").tolist(), table.texts["ID"], strict=True)]


def circuit_names(table: Table) -> list[str]:
    """As in 101-102:1, or 101-102-103:1."""
    third = table.whole("K") if "K" in table.fields else np.zeros(len(table), dtype=np.int64)
    ends = np.abs([table.whole("I"), table.whole("J"), third]).tolist()
    return [f"{i}-{j}-{k}:{c}" if k else f"{i}-{j}:{c}" for i, j, k, c in zip(*ends, table.texts["CKT"], strict=True)]


def labels(buses: BusTable, table: Table) -> list[str]:
    """What people call each unit or shunt: its bus's name and its id, as in NORTH 1."""
    ids = table.texts["ID"] if table.has("ID") else [""] * len(table)
    return [bus and f"{bus} {name}".strip() for bus, name in zip(buses.names(table, "I"), ids, strict=True)]


def circuit_labels(buses: BusTable, table: Table) -> list[str]:
    """What people call each branch: its own name, or else those of its first two buses, as in NORTH - SOUTH 1."""
    parts = zip(table.texts["NAME"], buses.names(table, "I"), buses.names(table, "J"), table.texts["CKT"], strict=True)
    return [name or (f"{start} - {end} {circuit}" if start and end else "") for name, start, end, circuit in parts]


def distinct(records: Records, noun: str, names: Sequence[str]) -> tuple[str, ...]:
    """The names, with #2, #3 and so on after those that came before."""
    if len(set(names)) == len(names):
        return tuple(names)
    seen: Counter[str] = Counter()
    result = []
    for name in names:
        seen[name] += 1
        result.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    renamed = [new for new, old in zip(result, names, strict=True) if new != old]
    records.warn("elements with the name of an earlier one are kept, and numbered", noun, renamed)
    return tuple(result)


def selected(names: Sequence[_Item], chosen: Bools) -> list[_Item]:
    return list(compress(names, chosen.tolist()))
