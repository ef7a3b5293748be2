"""The voltages of the grid as it stands, where the file does not hold them."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from ropf.errors import listing
from ropf.io.powsybl.library import FlowOptions, run_load_flow
from ropf.network import Network

# A boundary's load drops a few per cent of the voltage, and the error shrinks by that factor in each round.
_ROUNDS = 20


def complete_state(grid: Any, energised: list[str], *, has_load_models: bool) -> list[str]:
    """Run PowSyBl's load flow, unless the file has voltages that belong to its settings. Returns warnings."""
    buses = grid.get_buses().loc[energised]
    if not ((buses.v_mag > 0) & np.isfinite(buses.v_angle)).all():
        cause = "the file does not hold every bus's voltage"
    elif moved := _moved_devices(grid):
        cause = f"the file's voltages were solved with other positions than its settings, at {listing('device', moved)}"
    else:
        return []
    for has_limits, remark in ((True, ""), (False, " without reactive limits")):
        if run_load_flow(grid, energised, FlowOptions(has_load_models, has_limits, shares_imbalance=True)):
            return [f"{cause}, so the stored state is taken from PowSyBl's load flow{remark}"]
    return [f"{cause}, and PowSyBl's load flow does not converge on it, so 1 p.u. stands in for missing voltages"]


def _moved_devices(grid: Any) -> list[str]:
    moved = []
    for table, setting, solved in (
        (grid.get_ratio_tap_changers(), "tap", "solved_tap_position"),
        (grid.get_phase_tap_changers(), "tap", "solved_tap_position"),
        (grid.get_shunt_compensators().query("connected"), "section_count", "solved_section_count"),
    ):
        moved += table.index[table[solved].notna() & (table[solved] != table[setting])].tolist()
    return moved


def with_inner_voltages(network: Network, first: int) -> Network:
    """The network with the voltages that balance the buses from this index on, given those before it."""
    buses, branches, units, count = network.buses, network.branches, network.generators, len(network.buses)
    if first == count:
        return network
    series, half = 1 / (branches.r + 1j * branches.x), 0.5j * branches.b
    near, far = 1 / (branches.tap * np.exp(1j * branches.shift)), 1 / branches.to_tap
    start, end = branches.from_bus, branches.to_bus
    entries = [
        (start, start, (series + half + branches.y_from) * abs(near) ** 2 + branches.y_terminal),
        (start, end, -series * near.conj() * far),
        (end, start, -series * near * far),
        (end, end, (series + half + branches.y_to) * far**2),
    ]
    i, j, values = (np.concatenate(part) for part in zip(*entries, strict=True))
    inner = coo_array((values, (i, j)), shape=(count, count)).tocsr()[first:]
    power = -(buses.pd + 1j * buses.qd)
    np.add.at(power, units.bus, units.pg + 1j * units.qg)
    driven = inner[:, :first] @ (buses.vm * np.exp(1j * buses.va))[:first]
    try:
        solve = splu(inner[:, first:].tocsc()).solve
    except RuntimeError:
        return network
    voltage = unloaded = solve(-driven)
    with np.errstate(all="ignore"):
        for _ in range(_ROUNDS):
            voltage = unloaded + solve((power[first:] / voltage).conj())
    voltage = np.where(abs(voltage - unloaded) < 0.5, voltage, unloaded)
    vm, va = np.append(buses.vm[:first], abs(voltage)), np.append(buses.va[:first], np.angle(voltage))
    return replace(network, buses=replace(buses, vm=vm, va=va))
