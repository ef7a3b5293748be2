"""Puts a solution's loads, outputs and voltage targets into a grid."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from ropf.io.powsybl.details import with_winding_targets
from ropf.io.powsybl.library import SIDES, SLOPED, extension, rows
from ropf.io.powsybl.links import BACKWARD, FORWARD, converters, emulating_lines
from ropf.io.powsybl.notes import Notes
from ropf.io.powsybl.source import PowsyblSource
from ropf.network import State

# In MVAr: well above the solver's tolerance, and below what a load flow acts on.
_BEYOND_CURVE = 0.01


@dataclass(frozen=True)
class _Regulator:
    table: str
    id: str
    bus: int
    regulated: int


def update(grid: Any, table: str, changes: dict[str, dict[str, Any]]) -> None:
    """Change the same columns of each element, in one call."""
    if changes:
        columns = {name: [values[name] for values in changes.values()] for name in next(iter(changes.values()))}
        getattr(grid, f"update_{table}")(id=list(changes), **columns)


def scale_loads(grid: Any, factor: float) -> None:
    if factor == 1:
        return
    grid.update_loads(grid.get_loads()[["p0", "q0"]] * factor)
    grid.update_boundary_lines(grid.get_boundary_lines()[["p0", "q0"]] * factor)
    fictitious = grid.get_buses(attributes=["fictitious_p0", "fictitious_q0"]).fillna(0.0)
    grid.update_buses(fictitious[fictitious.any(axis=1)] * factor)
    if len(parts := grid.get_extensions("detail")):
        grid.update_extensions("detail", parts * factor)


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
    for table in ("generators", "batteries", "vsc_converter_stations", "static_var_compensators"):
        _set_reactive_regulation(grid, table, powers[table], notes)
    for table in ("generators", "batteries", "boundary_lines_generation"):
        update(grid, table, {key: {"target_p": s.real, "target_q": s.imag} for key, s in powers[table].items()})
    # A compensator's target is what it draws.
    for table, sign in (("vsc_converter_stations", 1), ("static_var_compensators", -1)):
        update(grid, table, {key: {"target_q": sign * s.imag} for key, s in powers[table].items()})
    _set_links(grid, state)
    for table in ("generators", "batteries", "vsc_converter_stations"):
        for row in rows(grid, table):
            is_curved = row.reactive_limits_kind == "CURVE" and row.Index in powers[table]
            excess = max(row.min_q_at_target_p - row.target_q, row.target_q - row.max_q_at_target_p)
            if is_curved and excess > _BEYOND_CURVE and not (table == "generators" and row.target_p == 0 < row.min_p):
                message = "at its new active power, a unit's reactive power lies outside its capability curve"
                notes.add(message, "unit", f"{row.Index} (by {excess:.3g} MVAr)")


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


def with_voltage_targets(grid: Any, state: State, source: PowsyblSource, notes: Notes) -> Any:
    """The grid with each target at the solved voltage of the bus that it regulates, so that no control moves."""
    indices, kv = source.bus_indices(grid), (state.vm * state.network.buses.base_kv).tolist()
    regulators = _regulators(grid, source, indices)
    for table in {regulator.table for regulator in regulators}:
        _change(grid, table, {one.id: {"target_v": kv[one.regulated]} for one in regulators if one.table == table})
    _leave_one_regulator(grid, state, regulators, notes)

    def targets(table: str, is_on: str) -> list[tuple[Any, float]]:
        active = [row for row in rows(grid, table) if getattr(row, is_on) and row.target_v > 0]
        return [(row, kv[indices[row.regulating_bus_id]]) for row in active if row.regulating_bus_id in indices]

    shunts, taps = targets("shunt_compensators", "voltage_regulation_on"), targets("ratio_tap_changers", "regulating")
    update(grid, "shunt_compensators", {row.Index: {"target_v": value} for row, value in shunts})
    update(grid, "ratio_tap_changers", {row.Index: {"target_v": value} for row, value in taps if not row.side})
    windings = {(row.Index, SIDES[row.side]): value for row, value in taps if row.side}
    return with_winding_targets(grid, windings) if windings else grid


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


def _regulating_batteries(grid: Any) -> list[Any]:
    """Up to pypowsybl 1.16 an extension says which they are."""
    extended = [row for row in extension(grid, "voltageRegulation").values() if row.voltage_regulator_on]
    return extended + [row for row in rows(grid, "batteries") if _holds_voltage(row)]


def _holds_voltage(row: Any) -> bool:
    return getattr(row, "regulating", False) and row.regulation_mode in ("VOLTAGE", SLOPED)


def _regulators(grid: Any, source: PowsyblSource, indices: dict[str, int]) -> list[_Regulator]:
    found = []
    for table in ("generators", "vsc_converter_stations", "static_var_compensators"):
        for row in rows(grid, table):
            if table == "static_var_compensators":
                is_on = _holds_voltage(row)
            else:
                is_on = row.voltage_regulator_on and not (table == "generators" and row.target_p == 0 < row.min_p)
            if is_on and row.bus_id in indices and row.regulated_bus_id in indices:
                found.append(_Regulator(table, row.Index, indices[row.bus_id], indices[row.regulated_bus_id]))
    for row in _regulating_batteries(grid):
        own, regulated = (source.terminals.get((key, "")) for key in (row.Index, row.regulated_element_id or row.Index))
        if own is not None and regulated is not None:
            found.append(_Regulator("batteries", row.Index, own, regulated))
    for row in rows(grid, "boundary_lines_generation"):
        if row.voltage_regulator_on and (bus := source.inner.get(f"{row.Index} (boundary)")) is not None:
            found.append(_Regulator("boundary_lines_generation", row.Index, bus, bus))
    return found


def _leave_one_regulator(grid: Any, state: State, regulators: list[_Regulator], notes: Notes) -> None:
    """Units at several buses that regulate one share its reactive power by a load flow's own rule, and not as solved.

    So only those at one bus go on: the regulated bus itself, or else the one with the widest reactive range.
    """
    units = state.network.generators
    width = dict(zip(units.id, (units.qmax - units.qmin).tolist(), strict=True))
    ranked = sorted(regulators, key=lambda one: (one.bus == one.regulated, width.get(one.id, 0.0)))
    leader = {one.regulated: one.bus for one in ranked}
    for one in regulators:
        if one.bus != leader[one.regulated]:
            if one.table == "static_var_compensators":
                _hold_own(grid, one.id, grid.get_static_var_compensators(all_attributes=True).target_q[one.id])
            else:
                _change(grid, one.table, {one.id: {"voltage_regulator_on": False}})
            message = "where units at several buses regulate one bus, these now hold their reactive power instead"
            notes.add(message, "unit", one.id)
