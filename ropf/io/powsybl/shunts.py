"""Shunt compensators as banks. A position is a count of sections, and an open shunt has none."""

from collections import defaultdict
from typing import Any

import numpy as np

from ropf.io.powsybl.buses import BASE_MVA, BusList
from ropf.io.powsybl.library import rows, terminals
from ropf.io.powsybl.notes import Notes, check_finite
from ropf.io.powsybl.runtime import powsybl
from ropf.network import Bank
from ropf.network.devices import MOST_POSITIONS


def read_banks(grid: Any, buses: BusList, notes: Notes) -> list[Bank]:
    shunts = rows(grid, "shunt_compensators")
    reachable = _buses_once_closed(grid, [shunt.Index for shunt in shunts if not shunt.bus_id])
    linear = {row.Index: row for row in rows(grid, "linear_shunt_compensator_sections")}
    sections = defaultdict(list)
    for row in grid.get_non_linear_shunt_compensator_sections().sort_index().itertuples():
        sections[row.Index[0]].append(_admittance(row.g, row.b))

    at_windings = {bus for row in rows(grid, "3_windings_transformers") for bus in (row.bus1_id, row.bus2_id)}
    banks = []
    for shunt in shunts:
        key, count = shunt.Index, shunt.section_count if shunt.bus_id else 0
        if (bus := buses.index.get(shunt.bus_id or reachable.get(key, ""))) is None:
            if not shunt.bus_id:
                notes.add("a shunt that its breakers cannot connect to the grid stays off", "shunt", key)
            continue
        ohms = buses.buses[bus].kv ** 2 / BASE_MVA
        if shunt.max_section_count >= MOST_POSITIONS:
            buses.buses[bus].shunt += _admittance(shunt.g, shunt.b) * ohms if count else 0
            notes.add(f"a shunt with more than {MOST_POSITIONS:,} positions stays as it is", "shunt", key)
            notes.leave_out("the shunt", key)
            continue
        if key in linear:
            step = _admittance(linear[key].g_per_section, linear[key].b_per_section)
            sections[key] = [step * k for k in range(1, shunt.max_section_count + 1)]
        admittances = (0j, *(value * ohms for value in sections[key]))
        check_finite("shunt", key, admittance=sum(admittances))
        if not shunt.bus_id:
            notes.add("a disconnected shunt is taken to be available, and may be switched on", "shunt", key)
            if reachable[key] in at_windings:
                notes.revise("an open shunt beside a three-winding transformer is now on its own bus", "shunt", key)
        banks.append(Bank(bus, admittances, count, tuple(range(len(admittances))), key, key, shunt.name))
    return banks


def connect_shunts(grid: Any, shunts: list[str]) -> None:
    """Close their breakers, and the fictitious switch that PowSyBl puts at a terminal that CGMES calls disconnected."""
    places = grid.get_shunt_compensators(attributes=["voltage_level_id", "node"]).loc[shunts]
    nodes = {(row.voltage_level_id, row.node) for row in places.itertuples() if row.node >= 0}
    switches = grid.get_switches(attributes=["fictitious", "open", "voltage_level_id", "node1", "node2"])
    for row in switches[switches.fictitious & switches.open].itertuples():
        if nodes & {(row.voltage_level_id, row.node1), (row.voltage_level_id, row.node2)}:
            grid.close_switch(row.Index)
    grid.update_shunt_compensators(id=shunts, connected=[True] * len(shunts))


def _admittance(g: float, b: float) -> complex:
    """The conductance is optional."""
    return complex(0.0 if np.isnan(g) else g, b)


def _buses_once_closed(grid: Any, shunts: list[str]) -> dict[str, str]:
    """The present bus that each of these open shunts would join, found by closing them in a copy of the state."""
    if not shunts:
        return {}
    before, working = terminals(grid), grid.get_working_variant_id()
    grid.clone_variant(working, "closed")
    grid.set_working_variant("closed")
    try:
        connect_shunts(grid, shunts)
        after = terminals(grid)
    except powsybl().PyPowsyblError:
        return {}
    finally:
        grid.set_working_variant(working)
        grid.remove_variant("closed")
    closing, joined = set(shunts), defaultdict(set)
    for (element, side), bus in after.items():
        if bus and element not in closing:
            joined[bus].add(before[element, side])
    # Closing must bring in the shunt alone, and join nothing else.
    return {shunt: min(joined[after[shunt, ""]]) for shunt in shunts if len(joined[after[shunt, ""]]) == 1}
