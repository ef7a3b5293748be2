"""Which units hold their bus's voltage in `runpp`, and their capability curves."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ropf.arrays import Floats
from ropf.errors import InputError
from ropf.io.pandapower.elements import Element, Net, flags, label, numbers_in
from ropf.io.pandapower.notices import about
from ropf.network import CapabilityCurve, Generators

REGULATING_TABLES = ("ext_grid", "gen", "xward", "svc")


def with_regulation(generators: Generators, net: Net, units: list[Element], voltage: Floats) -> Generators:
    """`units` are the net's elements behind the generators, and `voltage` has the converter's set points."""
    regulates = np.array([table in REGULATING_TABLES for table, _ in units]) & (voltage > 0) & (voltage < np.inf)
    curved = _curved(net)
    curves = tuple(_curve(net, unit) if unit in curved else None for unit in units)
    slack_gens = {("gen", index) for index in net.gen.index[flags(net.gen, "slack", False)]}
    return replace(
        generators,
        is_slack=np.array([unit[0] == "ext_grid" or unit in slack_gens for unit in units], dtype=bool),
        regulated_bus=np.where(regulates, generators.bus, -1),
        set_point=np.where(regulates, voltage, np.nan),
        curve=curves if any(curves) else (),
    )


def unusable_curves(net: Net, units: list[Element]) -> Iterator[str]:
    curved = _curved(net)
    yield from about(
        "capability curves that lack a number or a second point are not used",
        (unit for unit in units if unit in curved and _curve(net, unit) is None),
    )


def _curved(net: Net) -> set[Element]:
    return {
        (table, index)
        for table in ("gen", "sgen")
        for index in net[table].index[flags(net[table], "reactive_capability_curve", False)]
    }


def _curve(net: Net, unit: Element) -> CapabilityCurve | None:
    """pandapower draws straight lines whatever the `curve_style`, and looks up `p_mw` before its scaling."""
    table, row = net.get("q_capability_curve_table"), net[unit[0]].loc[[unit[1]]]
    if table is None:
        return None
    table = table[numbers_in(table, "id_q_capability_curve") == numbers_in(row, "id_q_capability_characteristic")[0]]
    points = np.column_stack([numbers_in(table, column) for column in ("p_mw", "q_min_mvar", "q_max_mvar")])
    points[:, 0] *= numbers_in(row, "scaling")[0] or 1
    # Of points at one output, as at the ends of a curve that is drawn as a closed figure, the widest range counts.
    outputs, group = np.unique(points[:, 0], return_inverse=True)
    if len(outputs) < 2 or not np.isfinite(points).all():
        return None
    low, high = np.full(len(outputs), np.inf), np.full(len(outputs), -np.inf)
    np.minimum.at(low, group, points[:, 1])
    np.maximum.at(high, group, points[:, 2])
    if (low > high).any():
        raise InputError(f"{label(unit)}: its capability curve has a q_min_mvar above the q_max_mvar")
    return CapabilityCurve(*(tuple((values / net.sn_mva).tolist()) for values in (outputs, low, high)))
