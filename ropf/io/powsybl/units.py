"""Everything that injects a reactive power of our choice, as generators."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ropf.arrays import Floats
from ropf.errors import InputError
from ropf.io.powsybl.buses import BASE_MVA, BusList
from ropf.io.powsybl.details import Details
from ropf.io.powsybl.library import extension, limit, rows
from ropf.io.powsybl.notes import Notes, check_finite
from ropf.network import Generators


@dataclass(frozen=True)
class Unit:
    """In MW and MVAr. `table` is the one of PowSyBl's that holds it."""

    table: str
    id: str
    bus: int
    p: float
    q: float
    p_range: tuple[float, float]
    q_range: tuple[float, float]

    def __post_init__(self) -> None:
        check_finite("unit", self.id, active_power=self.p, reactive_power=self.q)


def reactive_output(row: Any) -> float:
    """From the file's state, or else the target. PowSyBl counts a terminal's power as drawn."""
    return next((float(q) for q in (-row.q, row.target_q) if math.isfinite(q)), 0.0)


def reactive_range(row: Any, notes: Notes) -> tuple[float, float]:
    if row.reactive_limits_kind == "CURVE":
        message = "a reactive capability curve is taken at the scheduled active power, even if that power then moves"
        notes.add(message, "unit", row.Index)
    low, high = limit(row.min_q_at_target_p, -math.inf), limit(row.max_q_at_target_p, math.inf)
    if low > high:
        raise InputError(f"the reactive range of unit {row.Index} is the wrong way round: {low:g} to {high:g} MVAr")
    return low, high


def machines(grid: Any, buses: BusList, notes: Notes) -> list[Unit]:
    """Generators and batteries."""
    units = []
    for table in ("generators", "batteries"):
        for row in rows(grid, table):
            if row.bus_id not in buses.index:
                continue
            q = reactive_output(row)
            if row.target_p == 0 < row.min_p and table == "generators":
                # So it is in PowSyBl's load flow too, which does not let such a unit regulate.
                notes.add("a unit at 0 MW, below its minimum, is taken to be stopped", "generator", row.Index)
                q = row.target_q if math.isfinite(row.target_q) else 0.0
                ranges = (0.0, 0.0), (q, q)
            else:
                ranges = (limit(row.min_p, -math.inf), limit(row.max_p, math.inf)), reactive_range(row, notes)
            units.append(Unit(table, row.Index, buses.index[row.bus_id], row.target_p, q, *ranges))
    return units


def compensators(grid: Any, buses: BusList, vmin: Floats, vmax: Floats, notes: Notes) -> list[Unit]:
    """A static var compensator gives b·V². Its range here is what it can give at every voltage within the limits."""
    units, automata = [], extension(grid, "standbyAutomaton")
    for row in rows(grid, "static_var_compensators"):
        if (bus := buses.index.get(row.bus_id)) is None:
            continue
        kv, automaton = buses.buses[bus].kv, automata.get(row.Index)
        fixed = automaton.b0 * kv**2 if automaton else 0.0
        buses.buses[bus].shunt += 1j * fixed / BASE_MVA
        if not row.regulating or (automaton and automaton.standby):
            notes.add("a static var compensator that is off or on standby stays so", "compensator", row.Index)
            units.append(Unit("static_var_compensators", row.Index, bus, 0.0, 0.0, (0.0, 0.0), (0.0, 0.0)))
            continue
        squares = (kv * np.array([vmin[bus], vmax[bus]])) ** 2
        low = limit(max(row.b_min * squares), -math.inf)
        high = max(low, limit(min(row.b_max * squares), math.inf))
        message = "a static var compensator has the reactive range that it can give at every allowed voltage"
        notes.add(message, "compensator", row.Index)
        drawn = (row.q + fixed * buses.buses[bus].vm ** 2, row.target_q, 0.0)
        q = -next(value for value in drawn if math.isfinite(value))
        units.append(Unit("static_var_compensators", row.Index, bus, 0.0, q, (0.0, 0.0), (low, high)))
    return units


def neighbours(grid: Any, buses: BusList, boundaries: dict[str, int], details: Details, notes: Notes) -> list[Unit]:
    """Generation at a boundary. Its active power is an agreed exchange, and stays as it is."""
    units, lines = [], {row.Index: row for row in rows(grid, "boundary_lines")}
    for row in rows(grid, "boundary_lines_generation"):
        if (bus := boundaries.get(row.Index)) is None:
            continue
        line = lines[row.Index]
        p, q = (value if math.isfinite(value) else 0.0 for value in (row.target_p, row.target_q))
        q_range = (q, q)
        if row.voltage_regulator_on:
            low, high = details.reactive_limits.get(row.Index, (math.nan, math.nan))
            q_range = (limit(low, -math.inf), limit(high, math.inf))
            q = line.q0 + line.boundary_q if math.isfinite(line.boundary_q) else q
            buses.buses[bus].limits = buses.limits(line.voltage_level_id)
            notes.add("the voltage target of generation at a boundary is taken as a control", "line", row.Index)
        if p or q_range != (0, 0):
            units.append(Unit("boundary_lines_generation", row.Index, bus, p, q, (p, p), q_range))
    return units


def as_generators(units: list[Unit]) -> Generators:
    powers = np.array([(unit.p, unit.q, *unit.p_range, *unit.q_range) for unit in units]).T / BASE_MVA
    pg, qg, pmin, pmax, qmin, qmax = powers
    row, bus = np.arange(1, len(units) + 1), np.array([unit.bus for unit in units], dtype=np.int64)
    return Generators(row, bus, pg, qg, pmin, pmax, qmin, qmax, None, None, id=tuple(unit.id for unit in units))
