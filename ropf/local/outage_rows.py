"""The limits after outages, as rows of the linearised power flow.

The few outages that leave the least room get sensitivities of their own. After any other, a voltage is taken to answer
the levers as it does in the intact grid, so those that meet one limit share its rows.
"""

from dataclasses import dataclass

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.flow.screening import settled
from ropf.local.levers import Admittances, Levers
from ropf.local.responses import Response
from ropf.local.watch import Watch, near_limits, worst_for_each_limit
from ropf.problem.security import Screened

_EXACT = 8


@dataclass(frozen=True, eq=False)
class LimitRows:
    """`sign` times the change of each `quantity` must not exceed its `room`. It stands for `weight` such limits."""

    quantity: Ints
    sign: Floats
    room: Floats
    weight: Floats


class OutageRows:
    """The quantities of the `shared` rows are the intact grid's voltages.

    Those of an outage's `own` rows are its voltages, and then the loadings of its response.
    """

    def __init__(
        self, watch: Watch, screened: Screened, levers: Levers, admittances: Admittances, setting: Ints
    ) -> None:
        security, intact, buses = watch.security, settled(screened.intact), len(screened.intact.vm)
        place, limit, room = near_limits(screened)
        self._levers, self._responses, self.own = levers, list[Response](), list[LimitRows]()
        is_shared = limit < 2 * buses
        for k in worst_for_each_limit(screened)[:_EXACT]:
            flow = security.flow.solve(intact.network, start=intact, contingency=screened.outcomes[k].contingency)
            if not flow.converged:
                continue
            sensitivities = security.flow.sensitivities(flow)
            response = Response(flow, sensitivities, security.outages.limits, levers, admittances, setting)
            near = np.flatnonzero((place == k) & ((limit < 2 * buses) | np.isin(limit - 2 * buses, response.loaded)))
            of_branch = buses + np.searchsorted(response.loaded, limit[near] - 2 * buses)
            quantity = np.where(limit[near] < 2 * buses, limit[near] % buses, of_branch)
            sign, weight = np.where(limit[near] < buses, -1.0, 1.0), np.full(len(near), watch.weight[k])
            self._responses.append(response)
            self.own.append(LimitRows(quantity, sign, room[near], weight))
            is_shared &= place != k
        self.shared = _shared(limit[is_shared], room[is_shared], watch.weight[place[is_shared]], buses)

    def changes(self, chosen: Ints) -> list[Floats]:
        """Of the left sides of each outage's own rows, with a column for each of these levers."""
        found = []
        for response, rows in zip(self._responses, self.own, strict=True):
            change, loading = response.forward(chosen)
            found.append(np.vstack((change.vm, loading.real))[rows.quantity] * rows.sign[:, None])
        return found

    def slopes(self, prices: Floats) -> Floats:
        """Of all own rows, one outage after the other, times these prices, by every lever."""
        total, start = np.zeros(len(self._levers)), 0
        for response, rows in zip(self._responses, self.own, strict=True):
            own, start, buses = prices[start : start + len(rows.room)], start + len(rows.room), len(response.flow.vm)
            if own.any():
                summed = np.bincount(rows.quantity, own * rows.sign, buses + len(response.loaded)).astype(float)
                slopes, gradient = response.backward(np.append(summed[:buses], np.zeros(buses)), summed[buses:])
                total += slopes + np.append(gradient.set_point, 0.0)[self._levers.group]
        return total


def _shared(limit: Ints, room: Floats, weight: Floats, buses: int) -> LimitRows:
    """For each limit, a row for the mean of the outages that break it, and one for the nearest of the others."""
    is_broken, size = room < 0, 2 * buses
    count, total = (np.bincount(limit[is_broken], own[is_broken], size) for own in (weight, weight * room))
    least = np.full(size, np.inf)
    np.minimum.at(least, limit[~is_broken], room[~is_broken])
    broken, kept = np.flatnonzero(count), np.flatnonzero(np.isfinite(least))
    both, rooms = np.append(broken, kept), np.append(total[broken] / count[broken], least[kept])
    weights = np.append(count[broken], np.ones(len(kept))).astype(float)
    return LimitRows(both % buses, np.where(both < buses, -1.0, 1.0), rooms, weights)
