"""Builds `gencost` from a net's poly_cost and pwl_cost.

A cost is a function of the element's own power, which for a load or a storage unit is what it consumes:
the negative of the unit's output.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ropf.arrays import Floats
from ropf.errors import InputError
from ropf.io.matpower import columns as col
from ropf.io.pandapower.elements import Element, Net, in_service
from ropf.io.pandapower.notices import about

_CONSUMERS = ("load", "storage")
_COEFFICIENTS = {
    "p": ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"),
    "q": ("cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"),
}
_FREE = [col.POLYNOMIAL, 0, 0, 1, 0]


def cost_table(net: Net, units: list[Element]) -> tuple[Floats | None, list[str]]:
    """The table, or None for a net without costs; and warnings. A unit without a cost is free."""
    costs: dict[tuple[str, Element], list[float]] = {}
    for power, element, row in _stated_costs(net):
        if (power, element) in costs:
            raise InputError(f"{element[0]} {element[1]} has more than one cost for {power.upper()}")
        costs[power, element] = row
    dispatched = set(units)
    tables = {table for _, (table, _) in costs if table in net}
    running = {table: set(in_service(net[table]).index) for table in tables}
    ignored = [e for _, e in costs if e not in dispatched and e[1] in running.get(e[0], ())]
    warnings = [
        *about("the cost of an element that is not dispatched is left out", (e for e in ignored if e[0] != "dcline")),
        *about("the cost of a DC line is left out", (e for e in ignored if e[0] == "dcline")),
    ]
    if not (len(net.poly_cost) or len(net.pwl_cost)):
        return None, warnings
    powers = "pq" if any(("q", unit) in costs for unit in units) else "p"
    rows = [costs.get((power, unit), _FREE) for power in powers for unit in units]
    width = max(map(len, rows), default=0)
    return np.array([row + [0] * (width - len(row)) for row in rows], dtype=np.float64), warnings


def _stated_costs(net: Net) -> Iterator[tuple[str, Element, list[float]]]:
    for cost in net.poly_cost.itertuples():
        for power, names in _COEFFICIENTS.items():
            square, linear, constant = (float(getattr(cost, name)) for name in names)
            if square or linear or constant:
                linear *= -1 if cost.et in _CONSUMERS else 1
                yield power, (cost.et, int(cost.element)), [col.POLYNOMIAL, 0, 0, 3, square, linear, constant]
    for cost in net.pwl_cost.itertuples():
        element = cost.et, int(cost.element)
        points = _corners(cost.points, element)
        if cost.et in _CONSUMERS:
            points = [(-power, value) for power, value in reversed(points)]
        yield cost.power_type, element, [col.PW_LINEAR, 0, 0, len(points), *np.ravel(points).tolist()]


def _corners(segments: Sequence[Sequence[float]], element: Element) -> list[tuple[float, float]]:
    """(power, cost) at the ends of segments (from, to, slope). The first, extended, meets the origin."""
    points: list[tuple[float, float]] = []
    for start, end, slope in segments:
        if not points:
            points.append((start, start * slope))
        if start != points[-1][0]:
            raise InputError(f"the pwl_cost of {element[0]} {element[1]} has segments that do not meet")
        points.append((end, points[-1][1] + (end - start) * slope))
    return points
