"""Puts the solved voltages and flows into a grid, and compares them with PowSyBl's load flow."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ropf.io.powsybl.automatic import Device, moved_devices, regulating_devices, regulating_shunts
from ropf.io.powsybl.library import FlowOptions, extension, run_load_flow, update
from ropf.io.powsybl.source import PowsyblSource
from ropf.io.powsybl.targets import injections
from ropf.network import State

# In per unit, on the magnitude of each voltage.
TOLERANCE = 1e-4
_FLOWS = {
    "lines": ["p1", "q1", "p2", "q2"],
    "2_windings_transformers": ["p1", "q1", "p2", "q2"],
    "3_windings_transformers": ["p1", "q1", "p2", "q2", "p3", "q3"],
    "boundary_lines": ["p", "q"],
    "shunt_compensators": ["p", "q"],
    "loads": ["p", "q"],
}


def set_state(grid: Any, state: State, source: PowsyblSource) -> None:
    """Voltages and outputs are ours. The flows are PowSyBl's, and are left blank unless it finds the same voltages."""
    _set_voltages(grid, state, source)
    if not largest_difference(grid, state, source)[0] <= TOLERANCE:
        for table, columns in _FLOWS.items():
            getattr(grid, f"update_{table}")(getattr(grid, f"get_{table}")(attributes=columns) * math.nan)
    _set_voltages(grid, state, source)
    automata = extension(grid, "standbyAutomaton")
    for table, powers in injections(state, source).items():
        if table != "boundary_lines_generation":
            # The terminal of a compensator with an automaton also carries its fixed susceptance.
            update(grid, table, {key: {"p": -s.real, "q": -s.imag} for key, s in powers.items() if key not in automata})


def _set_voltages(grid: Any, state: State, source: PowsyblSource) -> None:
    kv, degrees = (state.vm * state.network.buses.base_kv).tolist(), np.degrees(state.va).tolist()
    nominal, buses = source.nominal_kv(grid), source.bus_indices(grid).items()
    update(grid, "buses", {key: {"v_mag": state.vm[k] * nominal[key], "v_angle": degrees[k]} for key, k in buses})
    for table, role in (("3_windings_transformers", "star point"), ("boundary_lines", "boundary")):
        inner = {key: source.inner.get(f"{key} ({role})") for key in getattr(grid, f"get_{table}")(attributes=[]).index}
        if found := {key: bus for key, bus in inner.items() if bus is not None}:
            v, angle = ([repr(values[bus]) for bus in found.values()] for values in (kv, degrees))
            grid.add_elements_properties(id=list(found), v=v, angle=angle)


def largest_difference(grid: Any, state: State, source: PowsyblSource) -> tuple[float, int]:
    """How far PowSyBl's load flow ends from the solved voltages, and at which bus. NaN if it does not converge."""
    indices = source.bus_indices(grid)
    if not indices or not run_load_flow(grid, indices, _options(state, source)):
        return math.nan, 0
    buses, nominal = list(indices.values()), source.nominal_kv(grid)
    theirs = grid.get_buses().v_mag[list(indices)].to_numpy() / [nominal[key] for key in indices]
    differences = abs(theirs - state.vm[buses])
    return float(differences.max()), buses[int(differences.argmax())]


def moving_devices(grid: Any, state: State, source: PowsyblSource) -> set[Device] | None:
    """What PowSyBl's load flow moves with its automatic controls on. None if it does not converge."""
    if not regulating_devices(grid):
        return set()
    options = replace(_options(state, source), has_automatic_devices=True)
    if not run_load_flow(grid, buses := source.bus_indices(grid), options):
        return None
    # From its default start, it may share the sections of shunts otherwise.
    moved, shunts = moved_devices(grid), regulating_shunts(grid)
    if shunts and run_load_flow(grid, buses, replace(options, has_reactive_limits=True, starts_flat=True)):
        moved |= moved_devices(grid) & shunts
    return moved


def _options(state: State, source: PowsyblSource) -> FlowOptions:
    """A set point that is not the solved voltage gives that voltage only where its unit stops at a reactive limit."""
    return FlowOptions(bool(source.load_shunt.any()), has_reactive_limits=state.new_set_points is not None)
