"""The rows of `dcline` as links, read as MATPOWER's `toggle_dcline` does."""

import numpy as np

from ropf.arrays import Floats
from ropf.errors import listing
from ropf.io.matpower import checks
from ropf.io.matpower import columns as col
from ropf.io.matpower.tables import CaseTables
from ropf.network import Link
from ropf.network.names import positions


def links(tables: CaseTables, numbers: Floats) -> tuple[tuple[Link, ...], list[str]]:
    """The lines in service between the buses of these numbers, and warnings."""
    table = np.asarray(tables.other.get("dcline", ()))
    if not table.size:
        return (), ["DC lines were asked for, but the case has no dcline table"]
    checks.check_dc_lines(table, tables.bus[:, col.BUS_I])
    ends = positions(numbers, table[:, [col.F_BUS, col.T_BUS]])
    working = table[:, col.DC_STATUS] > 0
    on = working & (ends >= 0).all(axis=1)
    found, narrowed = [], []
    for row in np.flatnonzero(on).tolist():
        line, rate = (table[row] / tables.base_mva).tolist(), float(table[row, col.LOSS1])
        # In reverse, a loss that grows with the flow would turn into a gain.
        pmin = max(line[col.DC_PMIN], -line[col.LOSS0] / rate + 0.0) if rate else line[col.DC_PMIN]
        narrowed += [row + 1] if pmin > line[col.DC_PMIN] else []
        found.append(
            Link(
                row + 1,
                (int(ends[row, 0]), int(ends[row, 1])),
                p=line[col.DC_PF],
                pmin=pmin,
                pmax=line[col.DC_PMAX],
                loss=line[col.LOSS0],
                loss_rate=rate,
                q=(line[col.DC_QF], line[col.DC_QT]),
                qmin=(line[col.QMINF], line[col.QMINT]),
                qmax=(line[col.QMAXF], line[col.QMAXT]),
                element=("dcline", row),
            )
        )
    notes = {
        "DC lines at isolated buses (type 4) are left out": (np.flatnonzero(working & ~on) + 1).tolist(),
        "Pmin is raised to where a DC line's losses would become negative": narrowed,
    }
    return tuple(found), [f"{text}: dcline {listing('row', rows)}" for text, rows in notes.items() if rows]
