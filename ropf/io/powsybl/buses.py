"""The buses: those of PowSyBl's bus view, in which closed switches join nodes, and then the inner ones.

An inner bus is a star point, a boundary node or the open end of a branch.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from ropf.errors import InputError, listing
from ropf.io.powsybl.library import rows
from ropf.io.powsybl.notes import Notes, check_finite
from ropf.io.powsybl.regions import Site, read_sites
from ropf.network import Buses
from ropf.network.names import Key

BASE_MVA = 100.0
# No file limits the voltage of an inner bus, and these limits never bind.
_INNER_LIMITS = (0.5, 1.5)
# An upper limit above this, in per unit, stands for none.
_HIGHEST_LIMIT = 5.0


@dataclass
class Bus:
    id: str
    name: str
    kv: float
    limits: tuple[float, float]
    site: Site
    vm: float = 1.0
    va: float = 0.0
    load: complex = 0j
    shunt: complex = 0j
    # The part of the load that is an admittance.
    load_shunt: complex = 0j


def energised_buses(grid: Any, infeeds: set[str], notes: Notes) -> list[str]:
    """The bus view's ids in the largest part of the grid that has a generator, and in others that also have a load."""
    part = {bus.Index: bus.connected_component for bus in rows(grid, "buses")}
    units = [*rows(grid, "generators"), *rows(grid, "batteries")]
    supplied = {part[unit.bus_id] for unit in units if unit.bus_id and (unit.max_p > 0 or unit.Index in infeeds)}
    if not supplied and (idle := [unit.Index for unit in units if unit.bus_id]):
        cause = f"the greatest output (maxP) is not above 0 MW at {listing('unit', idle)}"
        raise InputError(f"no unit can supply the grid, because {cause}")
    if not supplied:
        raise InputError("the grid has no connected generator")
    drawing = [row for table in ("loads", "boundary_lines") for row in rows(grid, table) if row.bus_id and row.p0]
    live = {min(supplied)} | supplied & {part[row.bus_id] for row in drawing}
    for row in drawing:
        if part[row.bus_id] not in live:
            notes.add("a load that no generator can reach is left out", "load", f"{row.Index} ({row.p0:g} MW)")
    for unit in units:
        if unit.bus_id and unit.target_p and part[unit.bus_id] not in live:
            notes.add("a unit that is cut off from every load is left out", "generator", unit.Index)
    return [bus for bus, number in part.items() if number in live]


class BusList:
    """`index` has the place of each energised bus by its id in the bus view, and `inner` that of each inner bus."""

    def __init__(self, grid: Any, energised: list[str], notes: Notes) -> None:
        self.levels = {level.Index: level for level in rows(grid, "voltage_levels")}
        self.sites = read_sites(grid)
        self.index = {bus: place for place, bus in enumerate(energised)}
        self.inner: dict[str, int] = {}
        self.buses: list[Bus] = []
        self.aliases: dict[Key, int] = {}
        self.left_out: set[str] = set()
        names = self._names(grid)
        for row in rows(grid, "buses"):
            known = [*names[row.Index], (row.Index, row.name)]
            if row.Index in self.index:
                self.aliases |= dict.fromkeys((key for key, _ in known[1:]), len(self.buses))
                self.buses.append(self._bus(row, *known[0]))
            else:
                self.left_out.update(key for key, _ in known)
                notes.add("a part of the grid that lacks either a generator or a load is left out", "bus", known[0][0])
        self.left_out.update(key for key, _ in names[""])

    def _names(self, grid: Any) -> dict[str, list[tuple[str, str]]]:
        """The ids and names that the file has within each bus: of its buses, or else of its busbar sections."""
        names = defaultdict(list)
        for row in rows(grid, "bus_breaker_view_buses"):
            if self.levels[row.voltage_level_id].topology_kind == "BUS_BREAKER":
                names[row.bus_id].append((row.Index, row.name))
        for row in rows(grid, "busbar_sections"):
            names[row.bus_id].append((row.Index, row.name))
        return names

    def _bus(self, row: Any, key: str, name: str) -> Bus:
        level = row.voltage_level_id
        kv = self.kv(level)
        bus = Bus(key, name or self.levels[level].name or key, kv, self.limits(level), self.sites[level])
        if 0 < row.v_mag < math.inf and math.isfinite(row.v_angle):
            bus.vm, bus.va = row.v_mag / kv, math.radians(row.v_angle)
        bus.load = complex(*np.nan_to_num([row.fictitious_p0, row.fictitious_q0])) / BASE_MVA
        check_finite("bus", key, voltage=bus.vm, angle=bus.va, fictitious_load=bus.load)
        return bus

    def kv(self, level: str) -> float:
        kv = float(self.levels[level].nominal_v)
        check_finite("voltage level", level, nominal_voltage=kv + 1 / kv)
        return kv

    def limits(self, level: str) -> tuple[float, float]:
        """NaN where the file has none."""
        row = self.levels[level]
        low, high = row.low_voltage_limit / row.nominal_v, row.high_voltage_limit / row.nominal_v
        if low > _HIGHEST_LIMIT:
            raise InputError(f"voltage level {level} of {row.nominal_v:g} kV has a lower limit of {low:g} p.u.")
        return low, high if 0 < high <= _HIGHEST_LIMIT else math.nan

    def add_inner(self, owner: str, role: str, kv: float, site: Site, name: str = "") -> int:
        key = f"{owner} ({role})"
        self.inner[key] = len(self.buses)
        self.buses.append(Bus(key, name or key, kv, _INNER_LIMITS, site))
        return self.inner[key]

    def arrays(self) -> Buses:
        buses = self.buses
        load, shunt = np.array([(bus.load, bus.shunt + bus.load_shunt) for bus in buses]).T
        vm, va, vmin, vmax, kv = np.array([(bus.vm, bus.va, *bus.limits, bus.kv) for bus in buses]).T
        names, ids = tuple(bus.name for bus in buses), tuple(bus.id for bus in buses)
        parts = (load.real, load.imag, shunt.real, shunt.imag, vm, va, vmin, vmax, kv)
        x, y = np.array([(bus.site.x, bus.site.y) for bus in buses]).T
        regions = tuple(bus.site.regions for bus in buses)
        return Buses(np.arange(1, len(buses) + 1), names, *parts, id=ids, regions=regions, x=x, y=y)
