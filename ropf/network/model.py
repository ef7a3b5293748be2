"""The part of a case that is in service: in file order, per unit and radians."""

import hashlib
import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from ropf.arrays import Floats, Ints
from ropf.errors import InputError
from ropf.network import columns as col
from ropf.network.costs import Cost
from ropf.network.frozen import ReadOnlyArrays
from ropf.network.tables import CaseTables

Elements = tuple[tuple[str, int], ...]


@dataclass(frozen=True, eq=False)
class Buses(ReadOnlyArrays):
    """Load is pd + j·qd and shunt admittance gs + j·bs. `vm` and `va` are the state in the file."""

    number: Ints
    name: tuple[str, ...]
    pd: Floats
    qd: Floats
    gs: Floats
    bs: Floats
    vm: Floats
    va: Floats
    vmin: Floats
    vmax: Floats
    base_kv: Floats

    def __len__(self) -> int:
        return len(self.number)


@dataclass(frozen=True, eq=False)
class Generators(ReadOnlyArrays):
    """`row` is the 1-based row of `gen` and `bus` an index into the buses. Limits may be infinite."""

    row: Ints
    bus: Ints
    pg: Floats
    qg: Floats
    pmin: Floats
    pmax: Floats
    qmin: Floats
    qmax: Floats
    active_cost: tuple[Cost, ...] | None
    reactive_cost: tuple[Cost, ...] | None

    def __len__(self) -> int:
        return len(self.row)


@dataclass(frozen=True, eq=False)
class Branches(ReadOnlyArrays):
    """π models with total charging `b`, behind a transformer of ratio tap·exp(j·shift) at the from end.

    `row` is the 1-based row of `branch`, and the ends are indices into the buses. The angle limits bound
    va[from_bus] − va[to_bus]. A limit that the case does not set is infinite.
    """

    row: Ints
    from_bus: Ints
    to_bus: Ints
    r: Floats
    x: Floats
    b: Floats
    tap: Floats
    shift: Floats
    rate: Floats
    angle_min: Floats
    angle_max: Floats

    def __len__(self) -> int:
        return len(self.row)


@dataclass(frozen=True, eq=False)
class Origin:
    """The (table, index) pairs of the pandapower elements behind each part of a network.

    Buses and shunts are keyed by bus number, generators and branches by their 1-based row.
    """

    buses: dict[int, Elements]
    generators: dict[int, Elements]
    branches: dict[int, Elements]
    shunts: dict[int, Elements]


@dataclass(frozen=True, eq=False)
class Network(ReadOnlyArrays):
    """A validated network. Bus i lies in `island[i]`, and `references` holds one bus of each island."""

    name: str
    base_mva: float
    buses: Buses = field(repr=False)
    generators: Generators = field(repr=False)
    branches: Branches = field(repr=False)
    island: Ints = field(repr=False)
    references: Ints = field(repr=False)
    tables: CaseTables = field(repr=False)
    warnings: tuple[str, ...] = ()
    origin: Origin | None = field(default=None, repr=False)

    def with_load_scale(self, factor: float) -> "Network":
        """The same network with every Pd and Qd multiplied by `factor`."""
        if not math.isfinite(factor) or factor < 0:
            raise InputError(f"the load scale must be a finite number that is not negative, not {factor}")
        table = self.tables.bus.copy()
        table[:, [col.PD, col.QD]] *= factor
        # Taken from the table, so that the scaled case has the same fingerprint once saved and read again.
        pd, qd = table[table[:, col.BUS_TYPE] != col.NONE][:, [col.PD, col.QD]].T / self.base_mva
        return replace(self, buses=replace(self.buses, pd=pd, qd=qd), tables=replace(self.tables, bus=table))

    def fingerprint(self) -> str:
        """SHA-256 of the modelled data. Names, base voltages and the stored vm, va and qg do not count.

        The stored pg does, because it can serve as a generation plan.
        """
        buses, units, branches = self.buses, self.generators, self.branches
        digest = hashlib.sha256()
        for values in (
            *(np.array([self.base_mva]), self.references),
            *(buses.number, buses.pd, buses.qd, buses.gs, buses.bs, buses.vmin, buses.vmax),
            *(units.row, units.bus, units.pg, units.pmin, units.pmax, units.qmin, units.qmax),
            *(branches.row, branches.from_bus, branches.to_bus, branches.r, branches.x, branches.b),
            *(branches.tap, branches.shift, branches.rate, branches.angle_min, branches.angle_max),
        ):
            # Adding zero turns −0.0 into 0.0.
            digest.update((np.append(len(values), values) + 0.0).astype("<f8").tobytes())
        digest.update(repr((units.active_cost, units.reactive_cost)).encode())
        return digest.hexdigest()

    def bus_index(self, numbers: ArrayLike) -> Ints:
        """The indices of the buses with these numbers."""
        wanted = np.asarray(numbers)
        index = positions(self.buses.number, wanted)
        if (index < 0).any():
            number = wanted[index < 0][0]
            if number in self.tables.bus[:, col.BUS_I]:
                raise InputError(f"bus {number} of {self.name} is out of service (type 4)")
            raise InputError(f"{self.name} has no bus {number}")
        return index


def positions(numbers: np.ndarray, wanted: np.ndarray) -> Ints:
    """Where each wanted value stands in the non-empty array `numbers`, or −1."""
    order = np.argsort(numbers)
    found = order[np.minimum(np.searchsorted(numbers[order], wanted), len(numbers) - 1)]
    return np.where(numbers[found] == wanted, found, -1).astype(np.int64)
