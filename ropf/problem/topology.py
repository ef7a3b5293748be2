"""Which branches may be open together: no island splits, and no outage cuts off more than in the grid as it stands.

Each branch gets the set of fundamental cycles that pass through it, as the bits of an integer. A branch without any is
a bridge, two with the same set cut the grid together, and in general branches hold a cut if their sets are linearly
dependent over GF(2).
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Bools, Ints
from ropf.network import Network


class Topology:
    """`outages` has the branches that each one takes out."""

    def __init__(self, network: Network, outages: Sequence[Sequence[int]] = ()) -> None:
        branches = network.branches
        self._ends, self._buses = np.array([branches.from_bus, branches.to_bus]), len(network.buses)
        self._standing, self._islands = branches.closed, len(network.references)
        self._around: list[list[tuple[int, int]]] = [[] for _ in range(self._buses)]
        for branch, (first, second) in enumerate(self._ends.T.tolist()):
            self._around[first].append((branch, second))
            self._around[second].append((branch, first))
        cycles = self._cycles(self._standing)
        assert cycles is not None
        taken = {tuple(sorted(set(outage))) for outage in outages if outage}
        self._cuts = {outage: _cuts([cycles[k] for k in outage if self._standing[k]]) for outage in taken}
        self._guarded = [outage[0] for outage, cuts in self._cuts.items() if len(outage) == 1 and not cuts]

    def needed(self, closed: Bools) -> Bools | None:
        """Among these closed branches, some of which none may open even alone. None if too few are closed already.

        Closing a branch never hurts, so the answer holds for every setting that closes no others.
        """
        if (cycles := self._cycles(closed)) is None:
            return None
        if any(self._cuts_off_more(outage, closed, cycles) for outage in self._cuts):
            return None
        vital = {0, *(cycles[branch] for branch in self._guarded)}
        needed = closed & np.array([own in vital for own in cycles], dtype=bool)
        # A branch may open although its own outage is listed, unless that of another in series with it is.
        in_series = defaultdict(list)
        for branch in self._guarded:
            in_series[cycles[branch]].append(branch)
        needed[[group[0] for own, group in in_series.items() if own and len(group) == 1]] = False
        return needed

    def series(self, among: Ints) -> list[list[int]]:
        """Groups of places in `among`. With any two of one group open, the grid is split."""
        cycles, groups = self._cycles(np.ones(len(self._standing), dtype=bool)), defaultdict(list)
        assert cycles is not None
        for place, branch in enumerate(among.tolist()):
            groups[cycles[branch]].append(place)
        return [group for group in groups.values() if len(group) > 1]

    def _cuts_off_more(self, outage: tuple[int, ...], closed: Bools, cycles: list[int]) -> bool:
        if not (cuts := _cuts([cycles[k] for k in outage if closed[k]])):
            return False
        if cuts > self._cuts[outage] or not (closed & ~self._standing).any():
            return cuts > self._cuts[outage]
        before, now = (self._parts(own, outage) for own in (self._standing, closed))
        return len(np.unique(np.array([before, now]), axis=1).T) > before.max() + 1

    def _parts(self, closed: Bools, outage: tuple[int, ...]) -> Ints:
        left = closed.copy()
        left[list(outage)] = False
        graph = sp.csr_array((np.ones(left.sum()), tuple(self._ends[:, left])), shape=(self._buses, self._buses))
        return np.asarray(sp.csgraph.connected_components(graph, directed=False)[1])

    def _cycles(self, closed: Bools) -> list[int] | None:
        """Zero for an open branch. None if an island is split."""
        is_closed, seen, tree = closed.tolist(), [False] * self._buses, []
        for root in range(self._buses):
            queue, seen[root] = [] if seen[root] else [root], True
            for bus in queue:
                for branch, other in self._around[bus]:
                    if is_closed[branch] and not seen[other]:
                        seen[other], is_closed[branch] = True, False
                        queue.append(other)
                        tree.append((branch, other, bus))
        if self._buses - len(tree) > self._islands:
            return None
        cycles, leaving, chords = [0] * len(is_closed), [0] * self._buses, np.flatnonzero(is_closed)
        for bit, (branch, first, second) in enumerate(
            zip(chords.tolist(), *self._ends[:, chords].tolist(), strict=True)
        ):
            cycles[branch] = own = 1 << bit
            leaving[first] ^= own
            leaving[second] ^= own
        for branch, below, above in reversed(tree):
            cycles[branch] = leaving[below]
            leaving[above] ^= leaving[below]
        return cycles


def _cuts(cycles: Iterable[int]) -> int:
    """How many more parts the grid has without these branches."""
    basis: list[int] = []
    count = 0
    for own in cycles:
        for other in basis:
            own = min(own, own ^ other)
        basis += [own] * bool(own)
        count += not own
    return count
