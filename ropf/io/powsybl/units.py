"""Everything that injects a reactive power of our choice, as generators."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from ropf.arrays import Floats
from ropf.errors import InputError
from ropf.io.powsybl.buses import BASE_MVA, BusList
from ropf.io.powsybl.details import Details, Point
from ropf.io.powsybl.library import extension, limit, rows
from ropf.io.powsybl.notes import Notes, check_finite
from ropf.io.powsybl.regulation import SetPoints, is_stopped
from ropf.network import Generators
from ropf.network.elements import CapabilityCurve

_UNLIMITED = (-math.inf, math.inf)


@dataclass(frozen=True)
class Unit:
    """In MW and MVAr. `table` is the one of PowSyBl's that holds it, and `regulation` what `SetPoints` gives."""

    table: str
    id: str
    name: str
    bus: int
    p: float
    q: float
    p_range: tuple[float, float]
    q_range: tuple[float, float]
    regulation: tuple[int, float] = (-1, math.nan)
    curve: CapabilityCurve | None = None

    def __post_init__(self) -> None:
        check_finite("unit", self.id, active_power=self.p, reactive_power=self.q)


class UnitReader:
    """A unit that regulates has the reactive power of the file's state, and any other has its target."""

    def __init__(self, grid: Any, buses: BusList, notes: Notes) -> None:
        self._grid, self._buses, self._notes = grid, buses, notes
        self._set_points, self._curves = SetPoints(grid, buses, notes), read_curves(grid)

    def machines(self, infeeds: set[str]) -> list[Unit]:
        """Generators and batteries. Those in `infeeds` have no limits where the file has zeros."""
        units = []
        for table in ("generators", "batteries"):
            for row in rows(self._grid, table):
                if (bus := self._buses.index.get(row.bus_id)) is None:
                    continue
                if table == "generators" and is_stopped(row):
                    self._notes.add("a unit at 0 MW, below its minimum, is taken to be stopped", "generator", row.Index)
                    q = _first_finite(row.target_q)
                    units.append(Unit(table, row.Index, row.name, bus, 0.0, q, (0.0, 0.0), (q, q)))
                    continue
                p_range = (limit(row.min_p, -math.inf), limit(row.max_p, math.inf))
                q_range = (row.min_q_at_target_p, row.max_q_at_target_p)
                if row.Index in infeeds:
                    p_range, q_range = _UNLIMITED, _UNLIMITED if q_range == (0, 0) else q_range
                    message = "a unit with limits of zero that alone can supply its grid is taken as an external grid"
                    self._notes.add(f"{message}, without those limits", "generator", row.Index)
                    self._notes.revise(message, "generator", row.Index)
                elif table == "generators" and row.target_p == 0 < row.min_p:
                    p_range = (0.0, 0.0)
                    self._notes.revise("a condenser at 0 MW now gives reactive power", "generator", row.Index)
                units.append(self._unit(table, row, row.target_p, p_range, q_range))
        return units

    def converter(self, row: Any, p: float) -> Unit:
        """A voltage source converter that injects p. PowSyBl's table has a rectifier's limits at the opposite power."""
        points = self._curves.get(row.Index)
        q_range = range_at(points, p) if points else (row.min_q, row.max_q)
        if points and q_range != (row.min_q_at_target_p, row.max_q_at_target_p):
            clause = "a converter's capability curve is now taken at the power that it injects"
            self._notes.revise(clause, "converter", row.Index)
        return self._unit("vsc_converter_stations", row, p, (p, p), q_range)

    def _unit(self, table: str, row: Any, p: float, p_range: tuple[float, float], q_range: tuple[float, float]) -> Unit:
        key, bus, points = row.Index, self._buses.index[row.bus_id], self._curves.get(row.Index, [])
        if points:
            message = "a reactive capability curve is taken at the scheduled active power, even if that then moves"
            self._notes.add(message, "unit", key)
        low, high = limit(q_range[0], -math.inf), limit(q_range[1], math.inf)
        if low > high:
            raise InputError(f"the reactive range of unit {key} is the wrong way round: {low:g} to {high:g} MVAr")
        regulation = self._set_points.of(key, bus, _widest(points, low, high))
        # PowSyBl counts a terminal's power as drawn.
        q = _first_finite(-row.q, row.target_q) if regulation[0] >= 0 else _first_finite(row.target_q)
        return Unit(table, key, row.name, bus, p, q, p_range, (low, high), regulation, _curve(points))

    def compensators(self, vmin: Floats, vmax: Floats) -> list[Unit]:
        """A static var compensator gives b·V². Its range here is what it gives at every voltage within the limits."""
        table, units, automata = "static_var_compensators", [], extension(self._grid, "standbyAutomaton")
        for row in rows(self._grid, table):
            if (place := self._buses.index.get(row.bus_id)) is None:
                continue
            key, bus, automaton = row.Index, self._buses.buses[place], automata.get(row.Index)
            fixed = automaton.b0 * bus.kv**2 if automaton else 0.0
            bus.shunt += 1j * fixed / BASE_MVA
            if not row.regulating or (automaton and automaton.standby):
                self._notes.add("a static var compensator that is off or on standby stays so", "compensator", key)
                if row.regulating:
                    self._notes.leave_out("the standby automaton of compensator", key)
                units.append(Unit(table, key, row.name, place, 0.0, 0.0, (0.0, 0.0), (0.0, 0.0)))
                continue
            squares = (bus.kv * np.array([vmin[place], vmax[place]])) ** 2
            low = limit(max(row.b_min * squares), -math.inf)
            high = max(low, limit(min(row.b_max * squares), math.inf))
            message = "a static var compensator has the reactive range that it can give at every allowed voltage"
            self._notes.add(message, "compensator", key)
            regulation = self._set_points.of(key, place, (row.b_max - row.b_min) * bus.kv**2)
            if regulation[0] >= 0:
                drawn = _first_finite(row.q + fixed * bus.vm**2, row.target_q)
            else:
                drawn = _first_finite(row.target_q) if row.regulation_mode == "REACTIVE_POWER" else 0.0
            units.append(Unit(table, key, row.name, place, 0.0, -drawn, (0.0, 0.0), (low, high), regulation))
        return units

    def neighbours(self, boundaries: dict[str, int], details: Details) -> list[Unit]:
        """Generation at a boundary. Its active power is an agreed exchange, and stays as it is."""
        table, units = "boundary_lines_generation", []
        lines = {row.Index: row for row in rows(self._grid, "boundary_lines")}
        for row in rows(self._grid, table):
            if (bus := boundaries.get(row.Index)) is None:
                continue
            key, line, p, q = row.Index, lines[row.Index], _first_finite(row.target_p), _first_finite(row.target_q)
            if row.voltage_regulator_on:
                points = details.reactive_limits.get(key, [(0.0, -math.inf, math.inf)])
                low, high = range_at(points, p)
                low, high = limit(low, -math.inf), limit(high, math.inf)
                if len({point[1:] for point in points}) > 1:
                    self._notes.revise("a capability curve at a boundary is now taken at the exchange", "line", key)
                regulation = self._set_points.of(key, bus, _widest(points, low, high))
                q = _first_finite(line.q0 + line.boundary_q, q) if regulation[0] >= 0 else q
                self._buses.buses[bus].limits = self._buses.limits(line.voltage_level_id)
                self._notes.add("the voltage target of generation at a boundary is taken as a control", "line", key)
                units.append(Unit(table, key, line.name, bus, p, q, (p, p), (low, high), regulation, _curve(points)))
            elif p or q:
                units.append(Unit(table, key, line.name, bus, p, q, (p, p), (q, q)))
        return units


def read_curves(grid: Any) -> dict[str, list[Point]]:
    """The points of each capability curve, by the id of its unit."""
    curves = defaultdict(list)
    for point in grid.get_reactive_capability_curve_points().itertuples():
        curves[point.Index[0]].append((point.p, point.min_q, point.max_q))
    return {key: sorted(points) for key, points in curves.items()}


def range_at(points: list[Point], p: float) -> tuple[float, float]:
    outputs, lows, highs = zip(*points, strict=True)
    return float(np.interp(p, outputs, lows)), float(np.interp(p, outputs, highs))


def _curve(points: list[Point]) -> CapabilityCurve | None:
    """None also where a point is unlimited, since no line joins it to the next."""
    if len(points) < 2 or any(limit(value, math.inf) == math.inf for point in points for value in point):
        return None
    return CapabilityCurve(*(tuple(value / BASE_MVA for value in column) for column in zip(*points, strict=True)))


def _widest(points: list[Point], low: float, high: float) -> float:
    return max((most - least for _, least, most in points), default=high - low)


def _first_finite(*values: float) -> float:
    return next((float(value) for value in values if math.isfinite(value)), 0.0)


def as_generators(units: list[Unit]) -> Generators:
    powers = np.array([(unit.p, unit.q, *unit.p_range, *unit.q_range) for unit in units]).T / BASE_MVA
    pg, qg, pmin, pmax, qmin, qmax = powers
    row, bus = np.arange(1, len(units) + 1), np.array([unit.bus for unit in units], dtype=np.int64)
    return Generators(
        *(row, bus, pg, qg, pmin, pmax, qmin, qmax, None, None),
        id=tuple(unit.id for unit in units),
        name=tuple(unit.name for unit in units),
        regulated_bus=np.array([unit.regulation[0] for unit in units], dtype=np.int64),
        set_point=np.array([unit.regulation[1] for unit in units]),
        curve=tuple(unit.curve for unit in units),
    )
