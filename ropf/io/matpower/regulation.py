"""Which units hold their bus's voltage, and at what, as in MATPOWER's `runpf`."""

from dataclasses import replace

import numpy as np

from ropf.arrays import Floats
from ropf.io.matpower import columns as col
from ropf.io.matpower.tables import CaseTables
from ropf.network import Generators, Link


def with_regulation(
    tables: CaseTables, units: Generators, links: tuple[Link, ...]
) -> tuple[Generators, tuple[Link, ...]]:
    """All units at a PV or reference bus regulate it, at the Vg of the last of them.

    `toggle_dcline` makes the ends of DC lines PV buses, with units that come after the case's own.
    """
    kinds = tables.bus[tables.bus[:, col.BUS_TYPE] != col.NONE, col.BUS_TYPE]
    regulated = kinds != col.PQ
    stated = list(zip(units.bus.tolist(), tables.gen[units.row - 1, col.VG].tolist(), strict=True))
    for end, column in enumerate((col.DC_VF, col.DC_VT)):
        stated += [(link.buses[end], tables.other["dcline"][link.row - 1, column]) for link in links]
        regulated[[link.buses[end] for link in links]] = True
    held: Floats = np.full(len(kinds), np.nan)
    for bus, voltage in stated:
        if regulated[bus] and 0 < voltage < np.inf:
            held[bus] = voltage
    target = np.where(np.isnan(held), -1, np.arange(len(held)))

    def regulating(link: Link) -> Link:
        start, end = link.buses
        set_point = float(held[start]), float(held[end])
        return replace(link, regulated_bus=(int(target[start]), int(target[end])), set_point=set_point)

    return replace(units, regulated_bus=target[units.bus], set_point=held[units.bus]), tuple(map(regulating, links))
