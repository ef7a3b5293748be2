"""A link for each row of `dcline`."""

from collections.abc import Mapping

import numpy as np

from ropf.errors import InputError
from ropf.io.pandapower.elements import Net, in_service, label, numbers_in
from ropf.io.pandapower.notices import about
from ropf.network import Link


def links(net: Net, place: Mapping[int, int]) -> tuple[tuple[Link, ...], list[str]]:
    """The links, and warnings. A link points the way that its power is scheduled to flow."""
    rows, base = in_service(net.dcline), float(net.sn_mva)

    def limits(column: str, missing: float) -> list[float]:
        values = numbers_in(rows, column) / base
        return list(np.where(np.isnan(values), missing, values).tolist())

    most = limits("max_p_mw", np.inf)
    low = {end: limits(f"min_q_{end}_mvar", -np.inf) for end in ("from", "to")}
    high = {end: limits(f"max_q_{end}_mvar", np.inf) for end in ("from", "to")}
    found: list[Link] = []
    cut_off = []
    for k, row in enumerate(rows.itertuples()):
        element = "dcline", int(row.Index)
        if row.from_bus not in place or row.to_bus not in place:
            cut_off.append(element)
            continue
        if not np.isfinite([row.p_mw, row.loss_mw, row.loss_percent]).all():
            raise InputError(f"{label(element)}: p_mw, loss_mw and loss_percent must be finite")
        if most[k] < 0 or any(low[end][k] > high[end][k] for end in low):
            raise InputError(f"{label(element)}: max_p_mw is negative, or a lower limit on Q is above the upper one")
        start, end = ("to", "from") if row.p_mw < 0 else ("from", "to")
        ends = place[getattr(row, f"{start}_bus")], place[getattr(row, f"{end}_bus")]
        if not (row.vm_from_pu > 0 and row.vm_to_pu > 0):
            raise InputError(f"{label(element)}: vm_from_pu and vm_to_pu must be above zero")
        link = Link(
            row=len(found) + 1,
            buses=ends,
            p=abs(row.p_mw) / base,
            pmin=0.0,
            pmax=most[k],
            loss=row.loss_mw / base,
            loss_rate=row.loss_percent / 100,
            q=(0.0, 0.0),
            qmin=(low[start][k], low[end][k]),
            qmax=(high[start][k], high[end][k]),
            id=label(element),
            element=element,
            regulated_bus=ends,
            set_point=(getattr(row, f"vm_{start}_pu"), getattr(row, f"vm_{end}_pu")),
        )
        found.append(link)
    return tuple(found), list(about("a DC line with an end that is not supplied is left out", cut_off))
