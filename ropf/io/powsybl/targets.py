"""Puts a solution's outputs and voltage targets into a grid."""

import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import compress
from typing import Any

from ropf.io.powsybl.library import extension, rows, update
from ropf.io.powsybl.links import BACKWARD, FORWARD, converters, emulating_lines
from ropf.io.powsybl.notes import Notes
from ropf.io.powsybl.regulation import Regulator, is_stopped, regulators
from ropf.io.powsybl.source import PowsyblSource
from ropf.io.powsybl.units import range_at, read_curves
from ropf.network import State

# In MVAr: well above the solver's tolerance, and below what a load flow acts on.
_BEYOND_CURVE = 0.01
# In per unit: what a solver leaves of a difference that it is to make zero.
_SAME_POWER = 1e-7


@dataclass(frozen=True)
class _Placed:
    """A unit with the network's indices of its own bus and of the one that it regulates."""

    unit: Regulator
    bus: int
    regulated: int
    nominal_kv: float


def injections(state: State, source: PowsyblSource) -> dict[str, dict[str, complex]]:
    """What each unit and converter injects, in MVA, by its table and id."""
    network = state.network
    found: dict[str, dict[str, complex]] = defaultdict(dict)
    for row, key, power in zip(network.generators.row, network.generators.id, state.pg + 1j * state.qg, strict=True):
        found[source.unit_tables[row - 1]][key] = complex(power * network.base_mva)
    for link, powers in zip(network.links, state.link_power, strict=True):
        table, *stations = converters(link)
        found[table] |= dict(zip(stations, (powers * network.base_mva).tolist(), strict=True))
    return found


def set_outputs(grid: Any, state: State, source: PowsyblSource, notes: Notes) -> None:
    powers = injections(state, source)
    for table in ("generators", "batteries", "boundary_lines_generation"):
        update(grid, table, {key: {"target_p": s.real} for key, s in powers[table].items()})
    kept = _units_that_keep_their_reactive_target(state)
    for table in sorted(powers.keys() - {"lcc_converter_stations"}):
        changed = {key: s for key, s in powers[table].items() if key not in kept}
        _set_reactive_regulation(grid, table, changed, notes)
        # A compensator's target is what it draws.
        sign = -1 if table == "static_var_compensators" else 1
        update(grid, table, {key: {"target_q": sign * s.imag} for key, s in changed.items()})
    _set_links(grid, state)
    curves = read_curves(grid)
    for table in ("generators", "batteries", "vsc_converter_stations"):
        for row in rows(grid, table):
            is_curved = row.reactive_limits_kind == "CURVE" and row.Index in powers[table]
            if not is_curved:
                continue
            power = powers[table][row.Index]
            low, high = range_at(curves[row.Index], power.real)
            excess = max(low - power.imag, power.imag - high)
            if excess > _BEYOND_CURVE and not (table == "generators" and is_stopped(row)):
                message = "at its new active power, a unit's reactive power lies outside its capability curve"
                notes.add(message, "unit", f"{row.Index} (by {excess:.3g} MVAr)")


def _units_that_keep_their_reactive_target(state: State) -> set[str]:
    """Where only some set points change: the units that regulate a voltage, and those that give what they gave."""
    if state.new_set_points is None:
        return set()
    units = state.network.generators
    kept = set(compress(units.id, (units.regulated_bus >= 0) | (abs(state.qg - units.qg) < _SAME_POWER)))
    for link in state.network.links:
        kept.update(key for key, bus in zip(converters(link)[1:], link.regulated_bus, strict=True) if bus >= 0)
    return kept


def _set_reactive_regulation(grid: Any, table: str, powers: dict[str, complex], notes: Notes) -> None:
    """A regulation of reactive power overrides a unit's own target, with what some terminal is to draw."""
    for row in rows(grid, table):
        if row.Index not in powers or getattr(row, "regulation_mode", "") != "REACTIVE_POWER" or not row.regulating:
            continue
        if row.regulated_element_id not in ("", row.Index):
            notes.add("a unit that held the reactive power of another element now holds its own", "unit", row.Index)
            if table == "static_var_compensators":
                _hold_own(grid, row.Index, -powers[row.Index].imag)
            else:
                update(grid, table, {row.Index: {"regulating": False}})
        elif math.isfinite(getattr(row, "regulation_value", math.nan)):
            drawn = -powers[row.Index].imag
            local = drawn if table == "static_var_compensators" else -drawn
            update(grid, table, {row.Index: {"regulation_value": drawn, "local_target_q": local}})


def _hold_own(grid: Any, compensator: str, drawn: float) -> None:
    """PowSyBl checks each step. Left remote, a compensator would take its voltage target for a reactive power."""
    steps: dict[str, Any] = {"regulation_mode": "REACTIVE_POWER"}
    if "local_target_q" in grid.get_static_var_compensators(all_attributes=True):
        steps["local_target_q"] = drawn
    for column, value in (steps | {"regulated_element_id": compensator, "target_q": drawn}).items():
        grid.update_static_var_compensators(id=compensator, **{column: value})


def _set_links(grid: Any, state: State) -> None:
    network, lines, droops = state.network, grid.get_hvdc_lines(), emulating_lines(grid)
    for link, powers in zip(network.links, state.link_power, strict=True):
        is_forward = converters(link)[1] == lines.converter_station1_id[link.id]
        p = max(-powers[0].real * network.base_mva, 0.0)
        grid.update_hvdc_lines(id=link.id, target_p=p, converters_mode=FORWARD if is_forward else BACKWARD)
        if droop := droops.get(link.id):
            offset = p - droop.droop * math.degrees(state.va[link.buses[0]] - state.va[link.buses[1]])
            grid.update_extensions("hvdcAngleDroopActivePowerControl", id=link.id, p0=offset if is_forward else -offset)


def set_voltage_targets(grid: Any, state: State, source: PowsyblSource, notes: Notes) -> None:
    """The state's new set points, or else the solved voltage of each regulated bus."""
    indices, nominal, network = source.bus_indices(grid), source.nominal_kv(grid), state.network
    placed = []
    for one in regulators(grid):
        if one.bus in indices and one.regulated in indices:
            placed.append(_Placed(one, indices[one.bus], indices[one.regulated], nominal[one.regulated]))
        elif not one.bus and (bus := source.inner.get(f"{one.id} (boundary)")) is not None:
            placed.append(_Placed(one, bus, bus, float(network.buses.base_kv[bus])))
    if state.new_set_points is None:
        targets = {one.unit: state.vm[one.regulated] * one.nominal_kv for one in placed}
    else:
        # A unit that the file sets to regulate, and that cannot, is no part of an action.
        held = dict(zip(network.generators.id, network.generators.regulated_bus.tolist(), strict=True))
        for link in network.links:
            held |= zip(converters(link)[1:], link.regulated_bus, strict=True)
        listed = [one for one in placed if held.get(one.unit.id) == one.regulated in state.new_set_points]
        targets = {one.unit: state.new_set_points[one.regulated] * one.nominal_kv for one in listed}
    for table in {unit.table for unit in targets}:
        _change(grid, table, {unit.id: {"target_v": kv} for unit, kv in targets.items() if unit.table == table})
    if state.new_set_points is None:
        _leave_one_regulator(grid, state, placed, notes)


def _change(grid: Any, table: str, changes: dict[str, dict[str, Any]]) -> None:
    if table != "batteries":
        update(grid, table, changes)
        return
    extended, regulated = extension(grid, "voltageRegulation"), {row.Index: row for row in rows(grid, table)}
    for key, values in changes.items():
        if key in extended:
            grid.update_extensions("voltageRegulation", id=key, **values)
            continue
        is_local = math.isnan(regulated[key].regulation_value)
        names = {"target_v": "local_target_v" if is_local else "regulation_value", "voltage_regulator_on": "regulating"}
        update(grid, table, {key: {names[name]: value for name, value in values.items()}})


def _leave_one_regulator(grid: Any, state: State, placed: list[_Placed], notes: Notes) -> None:
    """Units at several buses that regulate one share its reactive power by a load flow's own rule, and not as solved.

    So only those at one bus go on: the regulated bus itself, or else the one with the widest reactive range.
    """
    units = state.network.generators
    width = dict(zip(units.id, (units.qmax - units.qmin).tolist(), strict=True))
    ranked = sorted(placed, key=lambda one: (one.bus == one.regulated, width.get(one.unit.id, 0.0)))
    leader = {one.regulated: one.bus for one in ranked}
    for unit in (one.unit for one in placed if one.bus != leader[one.regulated]):
        if unit.table == "static_var_compensators":
            _hold_own(grid, unit.id, grid.get_static_var_compensators(all_attributes=True).target_q[unit.id])
        else:
            _change(grid, unit.table, {unit.id: {"voltage_regulator_on": False}})
        message = "where units at several buses regulate one bus, these now hold their reactive power instead"
        notes.add(message, "unit", unit.id)
