"""The few outages by which a search judges its trials, where screening all of them for each would take too long."""

from dataclasses import dataclass

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.problem.security import Screened, Security

# As many outages are watched as make this many buses in all, within these limits.
_WORK = 40_000
_FEWEST, _MOST = 40, 100
# At most this share of them are a sample of the others that break a limit.
_SAMPLE_SHARE = 0.4


@dataclass(frozen=True, eq=False)
class Watch:
    """Places in the list of outages, ascending. One of a sample has the `weight` of all that it stands for."""

    security: Security
    outages: Ints
    weight: Floats

    @staticmethod
    def of(security: Security, screened: Screened | None) -> "Watch":
        """Those that have surprised a search, and those that are worst for some limit in a screening of all."""
        count, most = len(security.outages), np.clip(_WORK // len(security.problem.network.buses), _FEWEST, _MOST)
        if screened is None or count <= _FEWEST:
            return Watch(security, np.arange(min(count, most)), np.ones(min(count, most)))
        order = screened.worst_first()
        broken = order[(screened.violation > 0)[order]]
        failed, surprises = np.flatnonzero(screened.failed).tolist(), security.surprises[::-1][: most // 3]
        ranked = [*surprises, *failed, *broken[: most // 5].tolist(), *worst_for_each_limit(screened)]
        chosen = np.array(list(dict.fromkeys(ranked))[: int(most * (1 - _SAMPLE_SHARE))], dtype=np.int64)
        others = broken[~np.isin(broken, chosen)]
        weight = np.zeros(count)
        weight[chosen] = 1.0
        for alike in np.array_split(others, min(most - len(chosen), len(others))) if len(others) else ():
            middle = alike[len(alike) // 2]
            weight[middle] = screened.violation[alike].sum() / screened.violation[middle]
        return Watch(security, np.flatnonzero(weight), weight[weight > 0])

    @staticmethod
    def between(security: Security, before: Screened | None, after: Screened | None) -> "Watch":
        """For the way from one point to another. It is exact at the end, if few outages break a limit there."""
        if before is None or after is None:
            return Watch.of(security, before or after)
        if (before.violation > 0).sum() + (after.violation > 0).sum() > _MOST:
            return Watch.of(security, after)
        chosen = np.union1d(Watch.of(security, after).outages, np.flatnonzero(before.violation + after.violation))
        return Watch(security, chosen, np.ones(len(chosen)))

    @property
    def is_whole(self) -> bool:
        return len(self.outages) == len(self.security.outages)


def near_limits(screened: Screened) -> tuple[Ints, Ints, Floats]:
    """For each limit that an outage comes near: the outage's place in the screening, the limit, and its room."""
    exempt = screened.security.exempt[screened.outages]
    near = [(k, outcome.digest) for k, outcome in enumerate(screened.outcomes) if outcome.digest and not exempt[k]]
    place = np.repeat(np.array([k for k, _ in near], dtype=np.int64), [len(own.limit) for _, own in near])
    limit = np.concatenate([np.zeros(0, dtype=np.int64), *(own.limit for _, own in near)])
    return place, limit, np.concatenate([np.zeros(0), *(own.room for _, own in near)])


def worst_for_each_limit(screened: Screened) -> list[int]:
    """Places in the screening, each once, by the room that they leave."""
    place, limit, room = near_limits(screened)
    order = np.argsort(room, kind="stable")
    first = np.sort(np.unique(limit[order], return_index=True)[1])
    return list(dict.fromkeys(place[order[first]].tolist()))
