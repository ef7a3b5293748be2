"""Where the buses lie: their areas and zones, and the coordinates of their substations."""

from functools import cache

import numpy as np

from ropf.arrays import Bools, Floats
from ropf.io.psse.records import Records
from ropf.network.names import positions

Regions = tuple[tuple[str, str], ...]


def regions(records: Records, on: Bools) -> tuple[Regions, ...]:
    """For each of these bus records: its area and its zone, by number, and by name where the file has one."""
    names = {
        kind: dict(zip(records[kind].texts["I"], records[kind].texts["NAME"], strict=True)) for kind in ("area", "zone")
    }

    @cache
    def labels(area: float, zone: float) -> Regions:
        numbers = (("area", f"{area:.15g}"), ("zone", f"{zone:.15g}"))
        return tuple((kind, label) for kind, number in numbers for label in (number, names[kind].get(number)) if label)

    return tuple(map(labels, records["bus"]["AREA"][on].tolist(), records["bus"]["ZONE"][on].tolist()))


def coordinates(records: Records) -> tuple[Floats, Floats]:
    """Each bus record's longitude and latitude. A substation at 0, 0 has none, since those are the defaults."""
    buses, stations, nodes = records["bus"], records["substation"], records["substation node"]
    x, y = np.full((2, len(buses)), np.nan)
    if len(stations) and len(nodes):
        bus, station = positions(buses["I"], nodes["I"]), records.substation_of("substation node")
        known = (bus >= 0) & (station >= 0) & ((stations["LONG"] != 0) | (stations["LATI"] != 0))[station]
        x[bus[known]], y[bus[known]] = stations["LONG"][station[known]], stations["LATI"][station[known]]
    return x, y
