"""Which units hold which bus's voltage, by the rules that PowSyBl's load flow has by default.

A unit is a generator, a battery, a static var compensator, a voltage source converter, or generation at a boundary.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from ropf.io.powsybl.buses import BusList
from ropf.io.powsybl.library import SLOPED, extension, rows
from ropf.io.powsybl.notes import Notes

# Open Load Flow's own thresholds follow. A unit with a narrower reactive range, in MVAr, does not regulate.
_LEAST_RANGE = 1.0
# Nor does one whose target is outside these limits in per unit, at a bus above this nominal voltage in kV.
_PLAUSIBLE, _UNCHECKED_KV = (0.8, 1.2), 20.0
# Targets within this many kV are the same.
_SAME_TARGET = 0.01


@dataclass(frozen=True)
class Regulator:
    """A unit that is set to hold a bus at `kv`. Buses are ids of the bus view, and empty at a boundary."""

    table: str
    id: str
    bus: str
    regulated: str
    kv: float


def is_stopped(generator: Any) -> bool:
    """PowSyBl's load flow lets a condenser or a fictitious unit regulate at any output, and no other at this one."""
    return bool(generator.target_p == 0 < generator.min_p) and not (generator.condenser or generator.fictitious)


def regulators(grid: Any) -> Iterator[Regulator]:
    """The connected units whose regulation of voltage is switched on, but for those that are stopped or on standby."""
    standby = {key for key, row in extension(grid, "standbyAutomaton").items() if row.standby}
    for table, is_on in (
        ("generators", lambda row: row.voltage_regulator_on and not is_stopped(row)),
        ("vsc_converter_stations", lambda row: row.voltage_regulator_on),
        ("static_var_compensators", lambda row: _holds_voltage(row) and row.Index not in standby),
    ):
        for row in rows(grid, table):
            if is_on(row) and row.bus_id and row.regulated_bus_id:
                yield Regulator(table, row.Index, row.bus_id, row.regulated_bus_id, row.target_v)
    yield from _batteries(grid)
    for row in rows(grid, "boundary_lines_generation"):
        if row.voltage_regulator_on:
            yield Regulator("boundary_lines_generation", row.Index, "", "", row.target_v)


def _holds_voltage(row: Any) -> bool:
    return getattr(row, "regulating", False) and row.regulation_mode in ("VOLTAGE", SLOPED)


def _batteries(grid: Any) -> Iterator[Regulator]:
    """Up to pypowsybl 1.16 an extension has their regulation. Neither version names the regulated bus."""
    extended = extension(grid, "voltageRegulation")
    for row in rows(grid, "batteries"):
        if (old := extended.get(row.Index)) and old.voltage_regulator_on:
            element, kv = old.regulated_element_id, old.target_v
        elif _holds_voltage(row):
            element = row.regulated_element_id
            kv = row.local_target_v if math.isnan(row.regulation_value) else row.regulation_value
        else:
            continue
        if row.bus_id and (regulated := row.bus_id if element in ("", row.Index) else _bus_for(grid, element, kv)):
            yield Regulator("batteries", row.Index, row.bus_id, regulated, kv)


def _bus_for(grid: Any, element: str, kv: float) -> str:
    """Of an element's buses, the one whose nominal voltage is nearest to this target."""
    terminals, nominal = grid.get_terminals(), grid.get_voltage_levels().nominal_v
    ends = terminals[terminals.index == element].itertuples()
    return str(min(((abs(nominal[end.voltage_level_id] - kv), end.bus_id) for end in ends), default=(0, ""))[1])


class SetPoints:
    """Gives each unit the index of the bus that it regulates, and its set point in per unit."""

    def __init__(self, grid: Any, buses: BusList, notes: Notes) -> None:
        self._buses, self._notes = buses, notes
        self._regulators = {one.id: one for one in regulators(grid)}
        self._island = grid.get_buses().synchronous_component.to_dict()
        self._regulated_from: dict[int, Regulator] = {}
        self._kv_at: dict[int, float] = {}

    def of(self, unit: str, bus: int, widest_range: float) -> tuple[int, float]:
        """−1 and NaN for a unit that does not regulate. Where units disagree, the first that is asked for prevails."""
        one = self._regulators.get(unit)
        if one is None or widest_range < _LEAST_RANGE:
            return -1, math.nan
        if self._island.get(one.bus) != self._island.get(one.regulated):
            self._notes.add("a unit that is set to regulate another island holds its reactive power", "unit", unit)
            return -1, math.nan
        nominal = self._buses.buses[self._buses.index.get(one.regulated, bus)].kv
        low, high = _PLAUSIBLE if nominal > _UNCHECKED_KV else (0.0, math.inf)
        if not (one.kv > 0 and low <= one.kv / nominal <= high):
            message = f"a unit whose voltage target is not within {low:g} to {high:g} p.u. holds its reactive power"
            self._notes.add(message, "unit", unit)
            return -1, math.nan
        first = self._regulated_from.setdefault(bus, one)
        if first.regulated != one.regulated:
            self._notes.add("units at one bus regulate different buses, so these follow the first", "unit", unit)
            one = replace(one, regulated=first.regulated, kv=first.kv)
        regulated = self._buses.index.get(one.regulated, bus)
        kv = self._kv_at.setdefault(regulated, one.kv)
        if abs(kv - one.kv) > _SAME_TARGET:
            self._notes.add(
                "units that regulate one bus have different targets, so these follow the first", "unit", unit
            )
        return regulated, kv / self._buses.buses[regulated].kv
