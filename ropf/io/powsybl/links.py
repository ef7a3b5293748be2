"""HVDC lines as links from the rectifier to the inverter.

In PowSyBl each converter loses a share of its power, and the line r·(p/V)². A link's losses are proportional to its
power: they are exact at the schedule, and never negative. It keeps its direction.
"""

import math
from typing import Any, cast

from ropf.errors import InputError
from ropf.io.powsybl.buses import BASE_MVA, BusList
from ropf.io.powsybl.library import extension, limit, rows
from ropf.io.powsybl.notes import Notes, check_finite
from ropf.io.powsybl.units import Unit, UnitReader
from ropf.network import Link

FORWARD, BACKWARD = "SIDE_1_RECTIFIER_SIDE_2_INVERTER", "SIDE_1_INVERTER_SIDE_2_RECTIFIER"
# On reading CGMES, PowSyBl takes this multiple of a line's schedule for its limit.
_MADE_UP_LIMIT = 1.2


def read_links(grid: Any, buses: BusList, reader: UnitReader, notes: Notes) -> tuple[list[Link], list[Unit]]:
    """The links, and the voltage source converters that have no link but still give reactive power."""
    sources = {row.Index: row for row in rows(grid, "vsc_converter_stations")}
    stations = sources | {row.Index: row for row in rows(grid, "lcc_converter_stations")}
    droops, ranges = emulating_lines(grid), extension(grid, "hvdcOperatorActivePowerRange")
    links, linked = [], set[str]()
    for number, line in enumerate(rows(grid, "hvdc_lines"), 1):
        ends = [stations[line.converter_station1_id], stations[line.converter_station2_id]]
        if not all(end.bus_id in buses.index for end in ends):
            if line.target_p and any(end.bus_id in buses.index for end in ends):
                notes.add("a DC line with one end disconnected carries nothing", "DC line", line.Index)
            continue
        is_forward, p = line.converters_mode == FORWARD, line.target_p
        if droop := droops.get(line.Index):
            first, second = (buses.buses[buses.index[end.bus_id]].va for end in ends)
            p = droop.p0 + droop.droop * math.degrees(first - second)
            is_forward, p = p >= 0, abs(p)
            message = "a DC line that emulates an AC line is scheduled at the power that the stored angles give"
            notes.add(message, "DC line", line.Index)
        most = limit(line.max_p, math.inf)
        if allowed := ranges.get(line.Index):
            most = min(most, allowed.opr_from_cs1_to_cs2 if is_forward else allowed.opr_from_cs2_to_cs1)
        if grid.source_format == "CGMES" and math.isclose(line.max_p, _MADE_UP_LIMIT * line.target_p):
            notes.add("a DC line for which CGMES gives no limit carries at most its schedule", "DC line", line.Index)
            most = p
        p = min(p, most) if droop else p
        links.append(_link(number, line, ends if is_forward else ends[::-1], p, most, buses, reader, notes))
        linked.update(end.Index for end in ends)
    alone = [row for key, row in sources.items() if key not in linked and row.bus_id in buses.index]
    return links, [reader.converter(row, 0.0) for row in alone]


def converters(link: Link) -> tuple[str, str, str]:
    """PowSyBl's table of the link's converters, and the ids of its rectifier and its inverter."""
    return cast(tuple[str, str, str], link.element)


def emulating_lines(grid: Any) -> dict[str, Any]:
    """The droop of each line whose power follows the angle between its ends, which needs an AC path between them."""
    droops = {key: row for key, row in extension(grid, "hvdcAngleDroopActivePowerControl").items() if row.enabled}
    if not droops:
        return {}
    parts, stations = grid.get_buses().synchronous_component, grid.get_vsc_converter_stations()
    ends = stations.bus_id.map(parts).groupby(stations.hvdc_line_id.values).agg(["count", "nunique"])
    return {key: droops[key] for key, (count, areas) in ends.iterrows() if key in droops and (count, areas) == (2, 1)}


def _link(
    number: int, line: Any, stations: list[Any], p: float, most: float, buses: BusList, reader: UnitReader, notes: Notes
) -> Link:
    rectifier, inverter = stations
    check_finite("DC line", line.Index, power=p, resistance=line.r, voltage=line.nominal_v + 1 / line.nominal_v)
    rectified = 1 - rectifier.loss_factor / 100
    kept = rectified * (1 - line.r * p * rectified / line.nominal_v**2) * (1 - inverter.loss_factor / 100)
    if not 0 < kept <= 1:
        raise InputError(f"DC line {line.Index} would lose {100 * (1 - kept):g}% of its {p:g} MW")
    table = "lcc_converter_stations" if hasattr(rectifier, "power_factor") else "vsc_converter_stations"
    if table == "lcc_converter_stations":
        message = "a DC line with line-commutated converters stays at its schedule, which sets their reactive power"
        notes.add(message, "DC line", line.Index)
        notes.leave_out("the schedule of DC line", line.Index)
        q = [_drawn(line.Index, rectifier, p), _drawn(line.Index, inverter, p * kept)]
        p_range, q_ranges = (p, p), [(value, value) for value in q]
        regulation = [(-1, math.nan)] * 2
    else:
        units = [reader.converter(rectifier, -p), reader.converter(inverter, p * kept)]
        q, regulation = [unit.q for unit in units], [unit.regulation for unit in units]
        p_range, q_ranges = (0.0, most), [unit.q_range for unit in units]

    check_finite("DC line", line.Index, reactive_power=complex(*q))

    def per_unit(pair: Any) -> tuple[float, float]:
        return pair[0] / BASE_MVA, pair[1] / BASE_MVA

    ends, (low, high) = (buses.index[rectifier.bus_id], buses.index[inverter.bus_id]), zip(*q_ranges, strict=True)
    return Link(
        *(number, ends, p / BASE_MVA, *per_unit(p_range), 0.0, 1 - kept, per_unit(q), per_unit(low), per_unit(high)),
        id=line.Index,
        element=(table, rectifier.Index, inverter.Index),
        name=line.name,
        regulated_bus=(regulation[0][0], regulation[1][0]),
        set_point=(regulation[0][1], regulation[1][1]),
    )


def _drawn(line: str, station: Any, p: float) -> float:
    if not 0 < abs(station.power_factor) <= 1:
        raise InputError(f"converter {station.Index} of DC line {line} has a power factor of {station.power_factor:g}")
    return -abs(p * math.tan(math.acos(station.power_factor)))
