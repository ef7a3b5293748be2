"""Sets the tap changers and shunts that regulate a voltage so that they stay where a solution has put them."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ropf.arrays import Floats
from ropf.io.powsybl.details import with_winding_controls
from ropf.io.powsybl.library import SIDES, rows, update
from ropf.io.powsybl.source import PowsyblSource
from ropf.network import State

# A shunt or a transformer by its id, with the winding if the transformer has three, and else 0.
Device = tuple[str, int]
# In per unit: the narrowest dead band, which leaves room for the tolerance of anybody's load flow.
_LEAST_BAND = 0.002


def with_centred_controls(grid: Any, state: State, source: PowsyblSource) -> Any:
    """The grid with each target at the solved voltage of its bus. A dead band may widen, and never narrows."""
    indices, nominal, half = source.bus_indices(grid), source.nominal_kv(grid), _half_bands(state)

    def centred(row: Any) -> dict[str, Any]:
        bus, kv = indices[row.regulating_bus_id], nominal[row.regulating_bus_id]
        return {
            "target_v": state.vm[bus] * kv,
            "target_deadband": float(np.fmax(row.target_deadband, 2 * half[bus] * kv)),
        }

    controls = _controls(grid).items()
    return _changed(grid, {device: centred(row) for device, row in controls if row.regulating_bus_id in indices})


def with_locked_controls(grid: Any, devices: Collection[Device]) -> Any:
    """The grid in which these devices do not regulate."""
    shunts = set(grid.get_shunt_compensators(attributes=[]).index)
    return _changed(
        grid, {one: {"voltage_regulation_on" if one[0] in shunts else "regulating": False} for one in devices}
    )


def regulating_devices(grid: Any) -> set[Device]:
    return set(_controls(grid))


def regulating_shunts(grid: Any) -> set[Device]:
    return {device for device, row in _controls(grid).items() if not hasattr(row, "tap")}


def moved_devices(grid: Any) -> set[Device]:
    """Those that the last load flow has left elsewhere than at their settings."""
    moved = set()
    for device, row in _controls(grid).items():
        is_tap = hasattr(row, "tap")
        setting, solved = (
            (row.tap, row.solved_tap_position) if is_tap else (row.section_count, row.solved_section_count)
        )
        if abs(setting - solved) > 0:
            moved.add(device)
    return moved


def _half_bands(state: State) -> Floats:
    """At a bus that a unit regulates, or regulates from, Open Load Flow has the devices aim for the unit's set point.

    That is not the bus's voltage if the unit is at a reactive limit, or regulates another bus.
    """
    units, half = state.network.generators, np.zeros(len(state.vm))
    regulators = list(zip(units.bus.tolist(), units.regulated_bus.tolist(), units.set_point.tolist(), strict=True))
    for link in state.network.links:
        regulators += zip(link.buses, link.regulated_bus, link.set_point, strict=True)
    for own, regulated, old in regulators:
        if regulated >= 0:
            new = state.vm[regulated] if state.new_set_points is None else state.new_set_points.get(regulated, old)
            for bus in (own, regulated):
                half[bus] = max(half[bus], abs(new - state.vm[bus]))
    return half + _LEAST_BAND / 2


def _controls(grid: Any) -> dict[Device, Any]:
    shunts = {(row.Index, 0): row for row in rows(grid, "shunt_compensators") if row.voltage_regulation_on}
    taps = {(row.Index, SIDES.get(row.side, 0)): row for row in rows(grid, "ratio_tap_changers") if row.regulating}
    return {device: row for device, row in (shunts | taps).items() if row.target_v > 0}


def _changed(grid: Any, changes: Mapping[Device, dict[str, Any]]) -> Any:
    shunts = set(grid.get_shunt_compensators(attributes=[]).index)
    tables: dict[str, dict[str, dict[str, Any]]] = defaultdict(dict)
    for (key, winding), values in changes.items():
        if not winding:
            tables["shunt_compensators" if key in shunts else "ratio_tap_changers"][key] = values
    for table, elements in tables.items():
        update(grid, table, elements)
    windings = {device: values for device, values in changes.items() if device[1]}
    return with_winding_controls(grid, windings) if windings else grid
