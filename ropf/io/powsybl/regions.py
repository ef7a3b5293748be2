"""Where each voltage level lies: in which country, areas and zones, and at which longitude and latitude."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from ropf.io.powsybl.library import extension, rows


@dataclass(frozen=True)
class Site:
    regions: tuple[tuple[str, str], ...] = ()
    x: float = math.nan
    y: float = math.nan


def read_sites(grid: Any) -> dict[str, Site]:
    """By voltage level. A substation's operator is an area too, and its geographical tags are zones."""
    stations = {row.Index: row for row in rows(grid, "substations")}
    positions, areas = extension(grid, "substationPosition"), {row.Index: row for row in rows(grid, "areas")}
    regions: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for row in rows(grid, "areas_voltage_levels"):
        area = areas[row.Index]
        kind = "zone" if "zone" in area.area_type.lower() else "area"
        regions[row.voltage_level_id] += [(kind, area.Index), (kind, area.name)]
    sites = {}
    for level in rows(grid, "voltage_levels"):
        found = regions[level.Index]
        if station := stations.get(level.substation_id):
            tags = [("zone", tag.strip()) for tag in station.geo_tags.split(",")]
            found = [("country", station.country), *found, ("area", station.TSO), *tags]
        position = positions.get(level.substation_id)
        x, y = (position.longitude, position.latitude) if position else (math.nan, math.nan)
        sites[level.Index] = Site(tuple(dict.fromkeys(region for region in found if region[1])), x, y)
    return sites
