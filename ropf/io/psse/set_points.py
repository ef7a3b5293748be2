"""Sets what a power flow holds, so that it lands on the solution.

A machine, a FACTS device or a VSC converter holds the voltage of its own bus or of a remote one. Where several buses
hold the same voltage, the power flow shares their reactive power in proportion to RMPCT, which must be positive.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ropf.arrays import Bools, Floats, Ints
from ropf.errors import listing
from ropf.io.psse.build import Reading
from ropf.io.psse.buses import selected
from ropf.io.psse.converters import HOLDS_AC_VOLTAGE, HOLDS_POWER, Converter
from ropf.io.psse.edits import Edits
from ropf.io.psse.switched_shunts import CONTINUOUS, DISCRETE, shunt_names
from ropf.io.psse.table import Table
from ropf.io.psse.tap_changers import VOLTAGE
from ropf.network import State

# The fields of the voltage and of the bus at which it is held.
_FIELDS = {"generator": ("VS", "IREG"), "FACTS device": ("VSET", "FCREG"), "VSC converter": ("ACSET", "VSREG")}
# Per cent. A plant that is to give nothing needs a positive share all the same.
_LEAST_SHARE = 1e-6
# Per unit: the precision to which a power flow on the saved file is to agree.
_BAND_TOLERANCE = 1e-4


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
    notes: dict[str, tuple[str, list[str]]] = {
        "no shares of one voltage control give reactive outputs of both signs, so the saved file has these hold "
        "their own voltage": ("bus", _put_regulators(edits, reading, state)),
        "the solved voltage needs a converter tap beyond its range, so a power flow will find another reactive "
        "demand": ("DC line", _put_links(edits, reading, state)),
        "a power flow with tap adjustment on will move taps whose band excludes the solved voltage": (
            "transformer",
            _taps_outside(reading, state),
        ),
        "a power flow with shunt adjustment on will move shunts whose band excludes the solved voltage": (
            "shunt",
            _put_shunt_targets(edits, reading, state),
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


def _put_regulators(edits: Edits, reading: Reading, state: State) -> list[str]:
    """Returns the buses that had to leave a shared control."""
    # By the regulated bus, and then by the plant or the device.
    groups: dict[int, dict[tuple[str, float], list[_Regulator]]] = defaultdict(lambda: defaultdict(list))
    for each in _regulators(reading, state):
        plant = each.table["I"][each.row] if each.table.kind == "generator" else each.row
        groups[each.target][each.table.kind, plant].append(each)
    released = []
    for target, group in groups.items():
        plants = [plant for plant in group.values() if any(each.can_vary for each in plant)]
        local = np.array([plant[0].bus == target for plant in plants], dtype=bool)
        shares = _shares(np.array([sum(each.q for each in plant) for plant in plants]), local)
        held = {each: target for plant in group.values() for each in plant}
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
            beyond += [name] if abs(within - tap) > _BAND_TOLERANCE else []
        elif end.kind == "VSC converter" and table["TYPE"][row] == HOLDS_POWER:
            edits.put(table, "DCSET", row, power.real * state.network.base_mva)
    return list(dict.fromkeys(beyond))


def _outside(voltage: Floats, low: Floats, high: Floats) -> Bools:
    return (voltage < low - _BAND_TOLERANCE) | (voltage > high + _BAND_TOLERANCE)


def _taps_outside(reading: Reading, state: State) -> list[str]:
    windings, table = reading.windings, reading.windings.table
    at = reading.buses.at(table, "CONT", among=False)
    outside = _outside(state.vm[reading.fused[at]], table["VMI"], table["VMA"])
    return selected(windings.names, windings.on & (table["COD"] == VOLTAGE) & (at >= 0) & outside)


def _put_shunt_targets(edits: Edits, reading: Reading, state: State) -> list[str]:
    """A continuous shunt whose band is a single voltage gets the solved one. Returns the others that would move."""
    table = reading.records["switched shunt"]
    bus, target = _buses(reading, table, "I", "SWREG")
    on, voltage = (bus >= 0) & (table["STAT"] == 1), state.vm[target]
    pinned = on & (table["MODSW"] == CONTINUOUS) & (table["VSWLO"] == table["VSWHI"])
    for name in ("VSWHI", "VSWLO"):
        edits.put(table, name, np.flatnonzero(pinned), voltage[pinned])
    banded = on & ~pinned & np.isin(table["MODSW"], (DISCRETE, CONTINUOUS))
    return selected(shunt_names(table), banded & _outside(voltage, table["VSWLO"], table["VSWHI"]))
