"""The buses, generators and branches that are in service: in the source's order, per unit and radians.

`id` is how the source names each element, where its number or row does not say. It is empty if none has one.
`name` is what people call it, where the source says so.
"""

# `filled` makes a field, as `dataclasses.field` does.
# ruff: noqa: RUF009

from dataclasses import dataclass

import numpy as np

from ropf.arrays import Bools, Complexes, Floats, Ints
from ropf.network.costs import Cost
from ropf.network.frozen import ReadOnlyArrays, filled


@dataclass(frozen=True, eq=False)
class Buses(ReadOnlyArrays):
    """Load is pd + j·qd. `vm` and `va` are the state in the source.

    gs + j·bs is the admittance to ground as the grid stands, with every bank in its initial position. `regions` has,
    for each bus, where it lies: ("area", "1"), ("area", "NORTH"), ("zone", "7") or ("country", "BE"). `x` and `y` place
    it on a map, east and north. They and the emergency limits are NaN where the source has none.
    """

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
    id: tuple[str, ...] = ()
    regions: tuple[tuple[tuple[str, str], ...], ...] = ()
    x: Floats = filled(np.nan)
    y: Floats = filled(np.nan)
    emergency_vmin: Floats = filled(np.nan)
    emergency_vmax: Floats = filled(np.nan)

    def __len__(self) -> int:
        return len(self.number)


@dataclass(frozen=True)
class CapabilityCurve:
    """A unit's reactive limits at two or more strictly increasing outputs: linear between them, and flat beyond."""

    p: tuple[float, ...]
    qmin: tuple[float, ...]
    qmax: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Generators(ReadOnlyArrays):
    """`row` counts the source's units from 1, and `bus` is an index into the buses. Limits may be infinite.

    A unit that `is_load` keeps the power factor that its one nonzero reactive limit gives it at full load.
    `cost_fault` says why the source's costs cannot be used, which matters only if they are to be minimised.

    A unit that regulates holds the bus of index `regulated_bus` at `set_point`, in per unit of that bus. Any other has
    −1 and NaN there, and injects its `qg`. Where a unit has a `curve`, its reactive limits follow that.
    `is_slack` marks the units that the source itself appoints to balance the grid, such as external grids.
    """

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
    id: tuple[str, ...] = ()
    is_load: Bools = filled(False)
    cost_fault: str | None = None
    name: tuple[str, ...] = ()
    regulated_bus: Ints = filled(-1)
    set_point: Floats = filled(np.nan)
    curve: tuple[CapabilityCurve | None, ...] = ()
    is_slack: Bools = filled(False)

    def __len__(self) -> int:
        return len(self.row)


@dataclass(frozen=True, eq=False)
class Branches(ReadOnlyArrays):
    """π sections between two ideal transformers:

        from bus ─┬─ tap·exp(j·shift) : 1 ─┬─ r + jx ─┬─ 1 : to_tap ─ to bus
             y_terminal            jb/2 + y_from   jb/2 + y_to

    `row` counts the source's branches from 1, and the ends are indices into the buses. `rate` limits the flow at both
    ends, unless the to end has a `to_rate` that is not NaN. The angle limits bound va[from_bus] − va[to_bus]. A limit
    that the source does not set is infinite. `has_ratio` marks transformers, whose ratio may happen to be 1.

    `rate` is rating A. Ratings B and C are NaN where the source has none, and at the to end where they are the from
    end's.

    A branch that is not `closed` is open at both ends: it carries nothing, and has no charging.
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
    id: tuple[str, ...] = ()
    to_tap: Floats = filled(1.0)
    y_from: Complexes = filled(0j)
    y_to: Complexes = filled(0j)
    y_terminal: Complexes = filled(0j)
    to_rate: Floats = filled(np.nan)
    has_ratio: Bools = filled(False)
    name: tuple[str, ...] = ()
    rate_b: Floats = filled(np.nan)
    to_rate_b: Floats = filled(np.nan)
    rate_c: Floats = filled(np.nan)
    to_rate_c: Floats = filled(np.nan)
    closed: Bools = filled(True)

    def __len__(self) -> int:
        return len(self.row)

    @property
    def rates(self) -> Floats:
        """The limits at the from ends, and those at the to ends."""
        return np.array([self.rate, np.where(np.isnan(self.to_rate), self.rate, self.to_rate)])
