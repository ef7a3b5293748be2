"""Puts the solved voltages and flows into a grid, and compares them with PowSyBl's load flow."""

import math
from typing import Any

import numpy as np

from ropf.io.powsybl.library import extension, run_load_flow
from ropf.io.powsybl.source import PowsyblSource
from ropf.io.powsybl.targets import injections, update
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
    update(grid, "buses", {key: {"v_mag": kv[k], "v_angle": degrees[k]} for key, k in source.bus_indices(grid).items()})
    for table, role in (("3_windings_transformers", "star point"), ("boundary_lines", "boundary")):
        inner = {key: source.inner.get(f"{key} ({role})") for key in getattr(grid, f"get_{table}")(attributes=[]).index}
        if found := {key: bus for key, bus in inner.items() if bus is not None}:
            v, angle = ([repr(values[bus]) for bus in found.values()] for values in (kv, degrees))
            grid.add_elements_properties(id=list(found), v=v, angle=angle)


def largest_difference(grid: Any, state: State, source: PowsyblSource) -> tuple[float, int]:
    """How far PowSyBl's load flow ends from the solved voltages, and at which bus. NaN if it does not converge."""
    indices = source.bus_indices(grid)
    has_load_models = bool(source.load_shunt.any())
    if not indices or not run_load_flow(grid, indices, shares_imbalance=False, has_load_models=has_load_models):
        return math.nan, 0
    buses = list(indices.values())
    theirs = grid.get_buses().v_mag[list(indices)].to_numpy() / state.network.buses.base_kv[buses]
    differences = abs(theirs - state.vm[buses])
    return float(differences.max()), buses[int(differences.argmax())]
