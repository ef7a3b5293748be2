"""DC links, as two units each that cost nothing and are tied by the link's losses."""

from dataclasses import replace

import numpy as np

from ropf.arrays import Floats
from ropf.errors import listing
from ropf.network import Network
from ropf.problem.costs import ConvexCost
from ropf.problem.units import Units

# The receiving end's limits follow from the sending end's. Stated exactly, both would bind at once.
_ROOM = 1e-3
# An unlimited link may carry this multiple of all the power that the network names.
_LINK_REACH = 2.0


def with_links(network: Network, units: Units, plan: Floats | None) -> tuple[Units, Floats | None, list[str]]:
    """The units followed by each link's from and to end, the plan for them all, and warnings.

    Under a plan, a link is held at its schedule.
    """
    links = network.links
    if not links:
        return units, plan, []
    p, low, high, loss, rate = np.array([(k.p, k.pmin, k.pmax, k.loss, k.loss_rate) for k in links]).T
    # A bound needs a finite range. No link of use carries more than all that the units can give or the loads take.
    stated = np.abs(np.concatenate((units.pmin, units.pmax, low, high, p, network.buses.pd, network.buses.gs)))
    most = _LINK_REACH * stated[np.isfinite(stated)].sum()
    unlimited = [link.id or link.row for link in links if np.isinf([link.pmin, link.pmax]).any() and plan is None]
    low, high = (
        (p, p) if plan is not None else (np.where(np.isinf(low), -most, low), np.where(np.isinf(high), most, high))
    )
    arriving, room = np.sort((1 - rate) * np.array([low, high]) - loss, axis=0), _ROOM * (low < high)

    def extended(own: np.ndarray, sending: object, receiving: object) -> np.ndarray:
        return np.concatenate((own, np.column_stack((sending, receiving)).ravel()))  # type: ignore[arg-type]

    rows, free = np.array([link.row for link in links]), (ConvexCost(),) * (2 * len(links))
    joined = replace(
        units,
        row=extended(units.row, 1 - 2 * rows, -2 * rows),
        bus=extended(units.bus, *zip(*(link.buses for link in links), strict=True)),
        pg=extended(units.pg, -p, (1 - rate) * p - loss),
        qg=extended(units.qg, *zip(*(link.q for link in links), strict=True)),
        pmin=extended(units.pmin, -high, arriving[0] - room),
        pmax=extended(units.pmax, -low, arriving[1] + room),
        qmin=extended(units.qmin, *zip(*(link.qmin for link in links), strict=True)),
        qmax=extended(units.qmax, *zip(*(link.qmax for link in links), strict=True)),
        power_ratio=np.append(units.power_ratio, np.full(len(free), np.nan)),
        active_cost=units.active_cost + free,
        reactive_cost=units.reactive_cost + free,
        links=len(links),
    )
    warning = f"a DC link without a limit is held within twice all loads and capacities: {listing('link', unlimited)}"
    return joined, None if plan is None else np.append(plan, joined.pg[len(units) :]), [warning] * bool(unlimited)
