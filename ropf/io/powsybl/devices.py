"""Puts the positions of tap changers and shunts into a grid, with the devices that the file does not declare."""

import math
from typing import Any

import numpy as np

from ropf.errors import InputError, listing
from ropf.io.powsybl.library import rows
from ropf.io.powsybl.shunts import connect_shunts
from ropf.io.powsybl.source import PowsyblSource
from ropf.network import Network, State, TapChanger
from ropf.network.model import initial_admittance

# In per unit: the rounding error of sums of admittances.
_NOTHING = 1e-10
# The tables in which to look for a terminal on a bus, with the best place last.
_SIDES = {
    "3_windings_transformers": ["1", "2", "3"],
    "2_windings_transformers": ["1", "2"],
    "lines": ["1", "2"],
    **{table: [""] for table in ("boundary_lines", "vsc_converter_stations", "loads", "generators", "busbar_sections")},
}


def check_devices(network: Network, source: PowsyblSource, kind: str) -> None:
    """IIDM can take a new ratio or shunt. Saving CGMES or UCTE over its own source changes no equipment."""
    is_fixed = kind == source.model.kind and kind in ("CGMES", "UCTE")
    cause = f"a saved {kind} file keeps its equipment, so it cannot hold"
    for changer in network.taps:
        row, name = int(network.branches.row[changer.branch]), network.branches.id[changer.branch]
        if changer.element is not None:
            continue
        if row not in source.windings:
            raise InputError(f"the file has no place for a ratio on branch {name}, which is a line")
        others = (ratio for ratio in changer.ratios if ratio != _in_file(network, changer))
        if is_fixed and None in (_own_step(source, row, changer, ratio) for ratio in others):
            raise InputError(f"{cause} ratios that are not steps of transformer {name}; save as .xiidm or .m")
    own = source.fixed + source.load_admittance(network) + initial_admittance(len(network.buses), source.banks)
    changed = np.flatnonzero(abs(network.buses.gs + 1j * network.buses.bs - own) > _NOTHING).tolist()
    added = sorted({*changed, *(bank.bus for bank in network.banks if bank.element is None)})
    if inner := sorted(set(added) - set(source.terminals.values())):
        raise InputError(f"the file has no place for a shunt at {listing('bus', network.names('bus').of(inner))}")
    if added and is_fixed:
        raise InputError(
            f"{cause} a new shunt at {listing('bus', network.names('bus').of(added))}; save as .xiidm or .m"
        )


def _in_file(network: Network, changer: TapChanger) -> float:
    return float((network.branches.tap if changer.side == "from" else network.branches.to_tap)[changer.branch])


def _own_step(source: PowsyblSource, row: int, changer: TapChanger, ratio: float) -> float | None:
    """The step of the file's own changer that gives this ratio, which may have been typed with six decimals."""
    own = source.changers.get(row)
    if own is None or own.side != changer.side:
        return None
    steps = zip(own.steps, own.ratios, strict=True)
    return next((step for step, value in steps if math.isclose(value, ratio, abs_tol=1e-6)), None)


def set_taps(grid: Any, state: State, source: PowsyblSource) -> None:
    network = state.network
    rated = {0: grid.get_2_windings_transformers(), 1: grid.get_3_windings_transformers()}
    for changer, position in zip(network.taps, state.tap_position, strict=True):
        row, ratio = int(network.branches.row[changer.branch]), changer.ratios[position]
        key, winding = source.windings[row]
        step = changer.steps[position] if changer.element is not None else _own_step(source, row, changer, ratio)
        if step is not None and winding:
            grid.update_3_windings_transformers(id=key, **{f"ratio_tap_position{winding}": int(step)})
        elif step is not None:
            grid.update_ratio_tap_changers(id=key, tap=int(step))
        elif (factor := ratio / _in_file(network, changer)) != 1:
            factors = _rerating(winding, changer.side, factor, bool(network.branches.y_terminal[changer.branch]))
            update = grid.update_3_windings_transformers if winding else grid.update_2_windings_transformers
            update(id=key, **{name: rated[bool(winding)].at[key, name] * by for name, by in factors.items()})


def _rerating(winding: int, side: str, factor: float, has_y_terminal: bool) -> dict[str, float]:
    """The factors on a transformer's data that multiply its ratio at one end. PowSyBl has one ratio, at side 1."""
    r, x, g, b = (f"{part}{winding or ''}" for part in "rxgb")
    if side == "from":
        return {f"rated_u{winding or 1}": factor} | ({g: factor**2, b: factor**2} if has_y_terminal else {})
    rating = {f"rated_u{winding}": 1 / factor} if winding else {"rated_u2": factor}
    return rating | {r: factor**2, x: factor**2, g: factor**-2, b: factor**-2}


def set_shunts(grid: Any, state: State, source: PowsyblSource) -> None:
    """Where a devices file has replaced a bus's shunts, they are switched off and a new one takes their place."""
    network = state.network
    chosen = {bank.element: int(position) for bank, position in zip(network.banks, state.bank_position, strict=True)}
    rest = state.admittance() - source.fixed - source.load_admittance(network)
    for bank in source.banks:
        rest[bank.bus] -= bank.admittances[chosen.get(bank.element, bank.initial)]
    replaced = abs(rest) > _NOTHING
    for bank in source.banks:
        if bank.element not in chosen and replaced[bank.bus]:
            chosen[bank.element] = 0
            rest[bank.bus] += bank.admittances[bank.initial]
    if moved := [bank for bank in source.banks if chosen.get(bank.element, bank.initial) != bank.initial]:
        keys, counts = [bank.id for bank in moved], [chosen[bank.element] for bank in moved]
        grid.update_shunt_compensators(id=keys, section_count=counts)
        if closing := [key for key, is_on in grid.get_shunt_compensators().connected[keys].items() if not is_on]:
            connect_shunts(grid, closing)
    if added := np.flatnonzero(abs(rest) > _NOTHING).tolist():
        places, taken = _places(grid, source), set(grid.get_identifiables().index)
        for bus in added:
            key = f"{network.buses.id[bus]}_shunt"
            while key in taken:
                key += "_"
            _add_shunt(grid, key, places[bus], rest[bus] * network.base_mva / network.buses.base_kv[bus] ** 2)


def _places(grid: Any, source: PowsyblSource) -> dict[int, tuple[str, str, int]]:
    """For each bus, a terminal's voltage level with its bus of the bus-breaker view and its node."""
    indices, places = source.bus_indices(grid), {}
    for table, sides in _SIDES.items():
        for row in rows(grid, table):
            for side in sides:
                if (bus := indices.get(getattr(row, f"bus{side}_id"))) is not None:
                    level, node = getattr(row, f"voltage_level{side}_id"), getattr(row, f"node{side}")
                    places[bus] = (level, getattr(row, f"bus_breaker_bus{side}_id"), node)
    return places


def _add_shunt(grid: Any, key: str, place: tuple[str, str, int], siemens: complex) -> None:
    import pandas as pd

    level, bus, node = place
    at: dict[str, Any] = {"bus_id": bus}
    if node >= 0:
        at = {"node": int(grid.get_node_breaker_topology(level).nodes.index.max()) + 1}
        breaker = {"kind": "BREAKER", "node1": node, "node2": at["node"], "open": False}
        grid.create_switches(id=f"{key}_breaker", voltage_level_id=level, **breaker)
    shunt = {"voltage_level_id": level, "model_type": "LINEAR", "section_count": 1, **at}
    section = {"g_per_section": siemens.real, "b_per_section": siemens.imag, "max_section_count": 1}
    grid.create_shunt_compensators(*(pd.DataFrame(part, index=pd.Index([key], name="id")) for part in (shunt, section)))
