"""Each branch end's rating, such that a current at that limit is `max_loading_percent` in `runpp`.

A rating is the MVA of the limiting current at the bus's nominal voltage. The converter gives both ends the MVA at the
element's own rated voltage, and also rates the branches for which a net has no `max_loading_percent`.
"""

from collections.abc import Sequence

import numpy as np

from ropf.arrays import Floats
from ropf.io.matpower import columns as col
from ropf.io.pandapower.elements import WINDINGS, Element, Net, option


def end_ratings(net: Net, bus: Floats, branch: Floats, elements: Sequence[Element], ids: Sequence[str]) -> Floats:
    """In MVA, at the from ends and at the to ends of the converted branches. Infinite where there is none."""
    kv = bus[branch[:, [col.F_BUS, col.T_BUS]].astype(np.int64), col.BASE_KV]
    by_power = option(net, "trafo_loading", "current") == "power"
    rated_kv = {(table, side): net[table][f"vn_{side}_kv"].to_dict() for table in WINDINGS for side in WINDINGS[table]}
    ratings = np.full((len(branch), 2), np.inf)
    for row in np.flatnonzero(branch[:, col.RATE_A]).tolist():
        (table, index), stated = elements[row], abs(branch[row, col.RATE_A])
        if table == "line":
            ratings[row] = stated * (kv[row] / kv[row, 0])
        elif table in WINDINGS:
            # Each branch of a trafo3w has one winding, and its other end at the star point.
            for side in WINDINGS[table] if table == "trafo" else ids[row].split()[-1:]:
                end = int(side != "hv")
                ratings[row, end] = stated * (1 if by_power else kv[row, end] / rated_kv[table, side][index])
    return ratings.T
