"""Two-terminal and VSC DC lines as links."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ropf.errors import listing
from ropf.io.psse.buses import BusTable, distinct, selected
from ropf.io.psse.converters import HOLDS_AC_VOLTAGE, Unworkable, converters_of, line_commutated, voltage_sourced
from ropf.io.psse.table import Table
from ropf.network import Link


def links(buses: BusTable) -> tuple[Link, ...]:
    """Rows count the two-terminal lines, and go on through the VSC lines."""
    records = buses.records
    commutated = _links(buses, records["two-terminal DC"], records["DC converter"], "IP", line_commutated)
    sourced = _links(buses, records["VSC DC"], records["VSC converter"], "IBUS", voltage_sourced)
    sourced = _with_regulation(buses, sourced)
    records.warn(
        "two-terminal DC lines keep their schedule, and the reactive demand that it has at the stored voltages",
        "line",
        [link.id for link in commutated],
    )
    bridges = records["DC converter"]
    capacitors, described = bridges["XCAP"].reshape(-1, 2), (bridges["NB"] * bridges["EBAS"]).reshape(-1, 2)
    records.warn(
        "converters without NB or EBAS get the power factor (cos ANMX + cos 60°) / 2",
        "line",
        [link.id for link in commutated if not described[link.row - 1].all()],
    )
    records.warn(
        "commutating capacitors (XCAP) are not modelled",
        "line",
        [link.id for link in commutated if capacitors[link.row - 1].any()],
    )
    records.warn(
        "the losses of VSC lines are taken as linear in the power, and are exact at the schedule",
        "line",
        [link.id for link in sourced if link.pmin < link.pmax],
    )
    records.warn(
        "VSC lines with a fixed power factor, or with the power set at both ends, keep their schedule",
        "line",
        [link.id for link in sourced if link.pmin == link.pmax],
    )
    found = commutated + [replace(link, row=link.row + len(records["two-terminal DC"])) for link in sourced]
    names = distinct(records, "DC line", [link.id for link in found])
    return tuple(replace(link, id=name) for link, name in zip(found, names, strict=True))


def _links(buses: BusTable, lines: Table, ends: Table, field: str, model: Callable[..., Link]) -> list[Link]:
    at, rows = buses.at(ends, field), buses.rows(ends, field)
    pairs = buses.numbers[rows].reshape(-1, 2).tolist()
    names = [name or f"{i}-{j}" for name, (i, j) in zip(lines.texts["NAME"], pairs, strict=True)]
    on = buses.connected(lines.code("MDC", (0, 1, 2)) != 0, [at[0::2], at[1::2]], "DC line", names)
    found, unworkable = [], []
    for row in selected(range(len(lines)), on):
        converters = [
            _numbers(ends, k) | {"row": k, "bus": int(at[k])} | _numbers(buses.table, rows[k])
            for k in (2 * row, 2 * row + 1)
        ]
        try:
            link = model(_numbers(lines, row), converters, buses.records.base_mva)
            found.append(replace(link, row=row + 1, id=names[row], name=lines.texts["NAME"][row]))
        except (ArithmeticError, ValueError) as error:
            cause = error if isinstance(error, Unworkable) else "its data gives no operating point"
            unworkable.append(f"{names[row]} in {lines.source.place(lines.lines[row])} ({cause})")
    buses.records.warn("DC lines that cannot work as stated are left out", "DC line", unworkable)
    if lost := sorted(set(selected(names, on)) - {link.id for link in found}):
        buses.records.left_out.append(f"the {listing('DC line', lost)}")
    return found


def _with_regulation(buses: BusTable, sourced: list[Link]) -> list[Link]:
    ends = buses.records["VSC converter"]
    holds = ends["MODE"] == HOLDS_AC_VOLTAGE
    target = np.where(holds, buses.regulated(ends, "IBUS", "VSREG"), -1).tolist()
    voltage = np.where(holds, ends["ACSET"], np.nan).tolist()
    found = []
    for link in sourced:
        start, end = (converter.row for converter in converters_of(link))
        found.append(
            replace(link, regulated_bus=(target[start], target[end]), set_point=(voltage[start], voltage[end]))
        )
    return found


def _numbers(table: Table, row: int) -> dict[str, float]:
    return {name: float(table[name][row]) for name in table.fields if name not in table.texts}
