"""Machines, and the FACTS devices that have only a shunt element, as generators.

Rows count the machine records, and go on through the FACTS records.
"""

import numpy as np

from ropf.arrays import Bools, Floats, Ints
from ropf.errors import listing
from ropf.io.psse.buses import LOAD, SWING, BusTable, distinct, labels, selected, unit_names
from ropf.io.psse.records import Records
from ropf.network import Generators

# Values of WMOD.
_RANGE_BY_POWER_FACTOR, _FIXED_POWER_FACTOR, _INFEED = 2, 3, 4


def generators(buses: BusTable) -> tuple[Generators, list[str]]:
    """Those in service, and the names of the others."""
    records = buses.records
    table, facts = records["generator"], records["FACTS device"]
    at, names = buses.at(table, "I"), unit_names(table)
    on = buses.connected(table.code("STAT", (0, 1)) == 1, [at], "machine", names)
    qmin, qmax = _reactive_limits(records, on, names)
    unstated = _swings_without_limits(buses, on, names)
    qmin, qmax = np.where(unstated, -np.inf, qmin), np.where(unstated, np.inf, qmax)
    table.refuse(on & ~_is_range(table["PB"], table["PT"]), "PB {} is not below PT {}", "PB", "PT")
    table.refuse(on & ~_is_range(qmin, qmax), "QB {} is not below QT {}", "QB", "QT")
    records.warn(
        "machines at load buses (type 1) are taken to be in service, as their status says",
        "machine",
        selected(names, on & (buses.kind[buses.rows(table, "I")] == LOAD)),
    )

    facts_at = buses.at(facts, "I")
    facts_names = [f"{bus}:{name}" for bus, name in zip(facts.whole("I").tolist(), facts.texts["NAME"], strict=True)]
    working, in_series = facts["MODE"] != 0, facts["J"] != 0
    records.leave_out(
        "FACTS devices with a series element are not modelled and are left out",
        "series FACTS device",
        selected(facts_names, working & in_series),
    )
    facts_on = buses.connected(working & ~in_series, [facts_at], "FACTS device", facts_names)
    facts.refuse(facts_on & (facts["SHMX"] < 0), "SHMX is {}, but cannot be negative", "SHMX")

    regulated, set_point = _regulation(buses, on, qmin < qmax, names)
    kept, nothing = np.concatenate([on, facts_on]), np.zeros(len(facts))

    def joined(machines: Floats, compensators: Floats = nothing) -> Floats:
        return np.concatenate([machines, compensators])[kept] / records.base_mva

    units = Generators(
        row=np.flatnonzero(kept) + 1,
        bus=np.concatenate([at, facts_at])[kept],
        pg=joined(table["PG"]),
        qg=joined(np.where(qmin == qmax, qmin, table["QG"])),
        pmin=joined(table["PB"]),
        pmax=joined(table["PT"]),
        qmin=joined(qmin, -facts["SHMX"]),
        qmax=joined(qmax, facts["SHMX"]),
        active_cost=None,
        reactive_cost=None,
        id=distinct(records, "machine", selected(names + facts_names, kept)),
        name=tuple(selected(labels(buses, table) + facts.texts["NAME"], kept)),
        regulated_bus=np.concatenate([regulated, buses.regulated(facts, "I", "FCREG")])[kept],
        set_point=np.concatenate([set_point, facts["VSET"]])[kept],
    )
    return units, selected(names + facts_names, ~kept)


def _regulation(buses: BusTable, on: Bools, has_range: Bools, names: list[str]) -> tuple[Ints, Floats]:
    """The bus that each machine regulates and its set point, or −1 and NaN.

    VS and IREG belong to the plant, which is all the machines at a bus. Its last record in service gives them.
    """
    table = buses.records["generator"]
    plant = buses.rows(table, "I")
    last = np.zeros(len(buses.table), dtype=np.int64)
    np.maximum.at(last, plant[on], np.flatnonzero(on))
    target, leader, kind = buses.regulated(table, "I", "IREG"), last[plant], buses.kind[plant]
    regulates = on & (kind != LOAD) & (has_range | (kind == SWING)) & (table["VS"][leader] > 0)
    buses.records.warn(
        "machines whose VS or IREG differs from that of the last machine at their bus follow that one",
        "machine",
        selected(names, regulates & ((table["VS"] != table["VS"][leader]) | (target != target[leader]))),
    )
    return np.where(regulates, target[leader], -1), np.where(regulates, table["VS"][leader], np.nan)


def _swings_without_limits(buses: BusTable, on: Bools, names: list[str]) -> Bools:
    """The machines of each swing bus at which all have QT = QB = 0. PSS/E enforces no limit at such a bus."""
    records, table = buses.records, buses.records["generator"]
    plant, is_zero = (
        buses.rows(table, "I"),
        (table["QT"] == 0) & (table["QB"] == 0) & (table["WMOD"] < _RANGE_BY_POWER_FACTOR),
    )
    unstated: Bools = on & (buses.kind[plant] == SWING) & ~np.isin(plant, plant[on & ~is_zero])
    if found := selected(names, unstated):
        records.warn("QT = QB = 0 at a swing bus is taken for no reactive limits", "machine", found)
        records.revisions.append(
            f"QT = QB = 0 at a swing bus now means no reactive limits: {listing('machine', found)}"
        )
    return unstated


def _is_range(low: Floats, high: Floats) -> Bools:
    return (low <= high) & (low < np.inf) & (high > -np.inf)


def _reactive_limits(records: Records, on: Bools, names: list[str]) -> tuple[Floats, Floats]:
    """QB and QT, unless the control mode of a wind or infeed machine overrides them."""
    table = records["generator"]
    mode, factor = table.code("WMOD", range(5)), table["WPF"]
    by_factor = on & np.isin(mode, (_RANGE_BY_POWER_FACTOR, _FIXED_POWER_FACTOR))
    table.refuse(by_factor & ((abs(factor) < 1e-3) | (abs(factor) > 1)), "WPF is {}, not a power factor", "WPF")
    records.warn(
        "reactive limits that follow from a power factor (WMOD 2 or 3) are taken at the present output",
        "machine",
        selected(names, by_factor),
    )
    factor = np.where(by_factor, factor, 1.0)
    reactive = table["PG"] * np.sqrt(1 - factor**2) / factor
    modes = [mode == _RANGE_BY_POWER_FACTOR, mode == _FIXED_POWER_FACTOR, mode == _INFEED]
    return (
        np.select(modes, [-abs(reactive), reactive, table["QG"]], table["QB"]),
        np.select(modes, [abs(reactive), reactive, table["QG"]], table["QT"]),
    )
