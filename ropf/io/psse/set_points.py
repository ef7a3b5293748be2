"""Sets what a power flow holds, so that it lands on the solution.

A machine, a FACTS device or a VSC converter holds the voltage of its own bus or of a remote one. Where several buses
hold the same voltage, the power flow shares their reactive power in proportion to RMPCT, which must be positive.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ropf.arrays import Bools, Floats, Ints
from ropf.errors import listing
from ropf.io.psse.bands import put_shunt_bands, put_tap_bands
from ropf.io.psse.build import Reading
from ropf.io.psse.converters import HOLDS_AC_VOLTAGE, HOLDS_POWER, Converter
from ropf.io.psse.edits import Edits
from ropf.io.psse.table import Table
from ropf.network import State

# The fields of the voltage and of the bus at which it is held.
_FIELDS = {"generator": ("VS", "IREG"), "FACTS device": ("VSET", "FCREG"), "VSC converter": ("ACSET", "VSREG")}
# Per cent. A plant that is to give nothing needs a positive share all the same.
_LEAST_SHARE = 1e-6
# Per unit: the precision to which a power flow on the saved file is to agree.
_AGREEMENT = 1e-4


@dataclass(frozen=True, eq=False)
class _Regulator:
    """A record at `bus` that injects `q` to hold the voltage at `target`. Both are indices into the network."""

    table: Table
    row: int
    bus: int
    target: int
    q: float
    can_vary: bool


def put_set_points(edits: Edits, reading: Reading, state: State) -> list[str]:
    """Returns warnings about the controls that could not simply be given a set point."""
    if state.new_set_points is None:
        sharing = (
            "no shares of one voltage control give reactive outputs of both signs, so the saved file has these hold "
            "their own voltage"
        )
        sharers = _put_regulators(edits, reading, state)
    else:
        sharing = (
            "RMPCT is kept, and shares a voltage control otherwise than the solution, so PSS/E will find other flows"
        )
        sharers = _put_new_set_points(edits, reading, state, state.new_set_points)
    notes: dict[str, tuple[str, list[str]]] = {
        sharing: ("bus", sharers),
        "the solved voltage needs a converter tap beyond its range, so a power flow will find another reactive "
        "demand": ("DC line", _put_links(edits, reading, state)),
        "a power flow with tap adjustment on may move taps that have load-drop compensation or no impedance": (
            "transformer",
            put_tap_bands(edits, reading, state),
        ),
        "a power flow with shunt adjustment on may move shunts that follow another device (MODSW 3 to 6)": (
            "shunt",
            put_shunt_bands(edits, reading, state),
        ),
    }
    return [f"{text}: {listing(noun, names)}" for text, (noun, names) in notes.items() if names]


def _buses(reading: Reading, table: Table, own: str, remote: str) -> tuple[Ints, Ints]:
    """Each record's bus, or −1, and the bus that it regulates: both as indices into the network."""
    at, target = reading.buses.at(table, own), reading.buses.regulated(table, own, remote)
    return np.where(at < 0, -1, reading.fused[at]), reading.fused[target]


def _regulators(reading: Reading, state: State) -> list[_Regulator]:
    machines, facts, converters = (reading.records[kind] for kind in _FIELDS)
    units, found = state.network.generators, []
    q, can_vary, on = np.zeros((3, len(machines) + len(facts)))
    q[units.row - 1], can_vary[units.row - 1], on[units.row - 1] = state.qg, units.qmin < units.qmax, 1
    bus, target = _buses(reading, machines, "I", "IREG")
    # VS, IREG and RMPCT belong to the plant, and PSS/E takes them from its machines that are out of service too.
    plants = machines["I"][on[: len(machines)] == 1]
    regulating = reading.buses.kind[reading.buses.rows(machines, "I")] != 1
    for row in np.flatnonzero(np.isin(machines["I"], plants)).tolist():
        found.append(_Regulator(machines, row, bus[row], target[row], q[row], can_vary[row] and regulating[row]))
    bus, target = _buses(reading, facts, "I", "FCREG")
    for row in np.flatnonzero(on[len(machines) :]).tolist():
        found.append(_Regulator(facts, row, bus[row], target[row], q[len(machines) + row], True))
    bus, target = _buses(reading, converters, "IBUS", "VSREG")
    for _, end, power in _converters(state):
        if end.kind == converters.kind and converters["MODE"][end.row] == HOLDS_AC_VOLTAGE:
            found.append(_Regulator(converters, end.row, bus[end.row], target[end.row], power.imag, True))
    return found


def _converters(state: State) -> list[tuple[str, Converter, complex]]:
    """Each converter with its line's name and its injection."""
    return [
        (link.id, end, power)
        for link, powers in zip(state.network.links, state.link_power.tolist(), strict=True)
        if isinstance(link.element, tuple)
        for end, power in zip(link.element, powers, strict=True)
    ]


def _groups(reading: Reading, state: State) -> dict[int, list[list[_Regulator]]]:
    """The plants and the devices that regulate each bus, each with its records."""
    groups: dict[int, dict[tuple[str, float], list[_Regulator]]] = defaultdict(lambda: defaultdict(list))
    for each in _regulators(reading, state):
        plant = each.table["I"][each.row] if each.table.kind == "generator" else each.row
        groups[each.target][each.table.kind, plant].append(each)
    return {target: list(group.values()) for target, group in groups.items()}


def _put_new_set_points(edits: Edits, reading: Reading, state: State, new: Mapping[int, float]) -> list[str]:
    """No other field of a regulator changes. Returns the buses whose control RMPCT shares otherwise than the state."""
    units, unshared = state.network.generators, []
    machines = reading.records["generator"]
    # VS belongs to the plant, so all the machines at its bus get it.
    held = zip((units.row - 1).tolist(), units.regulated_bus.tolist(), strict=True)
    changed = {machines["I"][row]: new[bus] for row, bus in held if row < len(machines) and bus in new}
    rows = np.flatnonzero(np.isin(machines["I"], list(changed)))
    edits.put(machines, "VS", rows, [float(changed[plant]) for plant in machines["I"][rows]])
    for target, group in _groups(reading, state).items():
        for each in (each for plant in group for each in plant if each.table is not machines and target in new):
            edits.put(each.table, _FIELDS[each.table.kind][0], each.row, float(new[target]))
        plants = [plant for plant in group if any(each.can_vary for each in plant)]
        if len({plant[0].bus for plant in plants}) > 1:
            q = np.array([sum(each.q for each in plant) for plant in plants])
            stated = np.array([plant[-1].table["RMPCT"][plant[-1].row] for plant in plants])
            if abs(q - q.sum() * stated / (stated.sum() or 1.0)).max() > _AGREEMENT:
                unshared.append(str(state.network.buses.number[target]))
    return unshared


def _put_regulators(edits: Edits, reading: Reading, state: State) -> list[str]:
    """Each gets the solved voltage. Returns the buses that had to leave a shared control."""
    released = []
    for target, group in _groups(reading, state).items():
        plants = [plant for plant in group if any(each.can_vary for each in plant)]
        local = np.array([plant[0].bus == target for plant in plants], dtype=bool)
        shares = _shares(np.array([sum(each.q for each in plant) for plant in plants]), local)
        held = {each: target for plant in group for each in plant}
        for plant, share in zip(plants, shares.tolist(), strict=True) if len(plants) > 1 and not local.all() else ():
            for each in plant:
                if share:
                    edits.put(each.table, "RMPCT", each.row, share)
                else:
                    held[each] = each.bus
                    edits.put(each.table, _FIELDS[each.table.kind][1], each.row, 0)
                    edits.put(each.table, "NREG", each.row, 0)
            released += [] if share else [str(state.network.buses.number[plant[0].bus])]
        for each, bus in held.items():
            edits.put(each.table, _FIELDS[each.table.kind][0], each.row, state.vm[bus])
    return released


def _shares(q: Floats, local: Bools) -> Floats:
    """Per cent of the total for each plant, or 0 for a remote one that works against the others."""
    sign = np.sign(q[local].sum() or q.sum()) or 1.0
    kept = local | (sign * q >= 0)
    shares = 100 * abs(q) / (abs(q[kept]).sum() or 1.0)
    return np.where(kept, np.maximum(shares, _LEAST_SHARE), 0.0)


def _put_links(edits: Edits, reading: Reading, state: State) -> list[str]:
    """A line-commutated converter gets the tap that keeps its valves' voltage. Returns the lines where none does."""
    beyond = []
    at = reading.fused[reading.buses.at(reading.records["DC converter"], "IP")]
    for name, end, power in _converters(state):
        table, row = reading.records[end.kind], end.row
        if end.valve_kv:
            tap = state.vm[at[row]] * table["EBAS"][row] * table["TR"][row] / end.valve_kv
            within = min(max(tap, table["TMN"][row]), table["TMX"][row])
            edits.put(table, "TAP", row, within)
            beyond += [name] if abs(within - tap) > _AGREEMENT else []
        elif end.kind == "VSC converter" and table["TYPE"][row] == HOLDS_POWER:
            edits.put(table, "DCSET", row, power.real * state.network.base_mva)
    return list(dict.fromkeys(beyond))
