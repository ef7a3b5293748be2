"""Which buses get cuts, and when to stop adding them.

The relaxation gains by letting a branch carry more current than its power needs: |I|² − |S|²/W_ii is zero for true
voltages. The power that this excess burns shows where cuts will bite. Cuts at a bus push the excess on to its
neighbours, so those are taken along. Each bus makes its neighbourhood a clique, and a round may make an iteration
only so many times dearer.
"""

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats, Ints, segments
from ropf.chordal import CliqueTree, FrontCost, decompose
from ropf.conic import MatrixVariable
from ropf.problem.formulation import Formulation
from ropf.problem.settings import Settings
from ropf.relaxation.model.anchors import TIED
from ropf.relaxation.model.cliques import NO_BUSES, KnownTree, clique_tree, neighbourhoods, pattern

# Less than this excess, in per unit of power or as a share of the largest, is not worth a cut.
_SMALL_EXCESS = 1e-4
_SMALL_SHARE = 1e-2
# What a bus inherits of its neighbours' excess when buses are ranked.
_NEIGHBOUR_SHARE = 0.1
# Within this many branches of a bus with cuts, every bus gets them that needs no larger cliques for it.
_FREE_STEPS = 2
# The estimated seconds per iteration may grow by this factor in a round, and up to these limits in all.
_ROUND_GROWTH = 4.0
_TOTAL_GROWTH = 40.0
_ALWAYS_AFFORDABLE = 0.05
_NEVER_AFFORDABLE = 1.5
# Until a round has been cut short by them, it may still be this much dearer: a split would cost two solves.
_SLIGHT_GROWTH = 1.4


def excess_at_ends(formulation: Formulation, x: Floats) -> Floats:
    """For each end, the apparent power that its branch burns beyond what its flow explains."""
    ends, layout = formulation.ends, formulation.layout
    near = np.maximum(x[ends.near], 1e-9)
    excess = np.abs(ends.mutual) * (x[ends.far] - np.abs(layout.entries(ends.near, ends.far) @ x) ** 2 / near)
    return np.asarray(np.maximum(np.nan_to_num(excess), 0.0))


def excess_power(formulation: Formulation, x: Floats) -> Floats:
    """The same for each bus."""
    return np.bincount(formulation.ends.bus, excess_at_ends(formulation, x), formulation.layout.buses).astype(
        np.float64
    )


def scores(graph: sp.csr_array, excess: Floats) -> Floats:
    """Positive for the buses whose excess is worth a cut, and for their neighbours in the graph."""
    large = np.where((excess > _SMALL_EXCESS) & (excess >= _SMALL_SHARE * excess.max()), excess, 0.0)
    return np.asarray(large + _NEIGHBOUR_SHARE * (graph @ large))


class CutPool:
    """The cut buses so far, and the clique tree that holds their neighbourhoods. The cuts are valid everywhere.

    `version` counts the buses that were ever added or dropped. Branches stronger than `tied` get anchors.
    """

    def __init__(
        self,
        formulation: Formulation,
        settings: Settings,
        buses: Ints = NO_BUSES,
        tied: float = TIED,
        known: KnownTree | None = None,
    ) -> None:
        self._formulation, self._settings, self._tied = formulation, settings, tied
        self._graph = neighbourhoods(formulation)
        self.buses, self.version = buses, len(buses)
        self._known = known
        self._tree: CliqueTree | None = None
        self._refused = np.zeros(formulation.layout.buses, dtype=bool)

    @property
    def tree(self) -> CliqueTree:
        if self._tree is None:
            self._tree = clique_tree(self._formulation, self._settings, self.buses, self._tied, self._known)
        return self._tree

    def uncut_excess(self, x: Floats) -> Floats:
        """The excess at each bus that could still get cuts."""
        excess = excess_power(self._formulation, x)
        excess[self.buses] = excess[self._refused] = 0.0
        return np.where(excess > _SMALL_EXCESS, excess, 0.0)

    def grow(self, x: Floats) -> bool:
        """Add the buses that x points to, as far as they can be afforded. False if there are none."""
        return self._add(scores(self._graph, self.uncut_excess(x)))

    def grow_around(self, buses: Ints) -> bool:
        """The same for these buses and their neighbours."""
        return self._add(scores(self._graph, np.bincount(buses, minlength=len(self._refused)).astype(np.float64)))

    def _add(self, score: Floats) -> bool:
        score[self.buses] = score[self._refused] = 0.0
        wanted = np.flatnonzero(score)
        if not wanted.size:
            return False
        wanted = wanted[np.argsort(-score[wanted] / np.diff(self._graph.indptr)[wanted] ** 3, kind="stable")]
        plain, now = self._seconds(NO_BUSES), self._seconds(self.buses)
        ceiling = max(min(_TOTAL_GROWTH * plain, _NEVER_AFFORDABLE), 2 * plain, _SLIGHT_GROWTH * now)
        budget = max(min(_ROUND_GROWTH * now, ceiling), _ALWAYS_AFFORDABLE)
        low, high = 0, len(wanted) + 1
        count = len(wanted)
        while high - low > max(1, low // 20):
            affordable = self._seconds(np.union1d(self.buses, wanted[:count])) <= budget
            low, high = (count, high) if affordable else (low, count)
            count = (low + high) // 2
        if low < len(wanted) and budget >= ceiling:
            self._refused[:] = True
        if low == 0:
            self._refused[wanted[0]] = True
            return False
        self._hold(self._with_free(np.union1d(self.buses, wanted[:low])))
        return True

    def _with_free(self, buses: Ints) -> Ints:
        """These, and the buses near them whose neighbourhoods will lie in cliques anyway."""
        graph, is_near = self._graph, np.isin(np.arange(len(self._refused)), buses)
        for _ in range(_FREE_STEPS):
            is_near = graph @ is_near > 0
        near, size = np.flatnonzero(is_near), np.diff(graph.indptr)
        owner, place = segments(size[near] ** 2)
        first, second = (graph.indices[graph.indptr[near[owner]] + k] for k in np.divmod(place, size[near[owner]]))
        cliques = MatrixVariable(decompose(pattern(self._formulation, buses, self._tied), "minfill"))
        return np.union1d(buses, near[np.bincount(owner, ~cliques.contains(first, second)) == 0])

    def _hold(self, buses: Ints) -> None:
        self.buses, self.version = buses, self.version + abs(len(buses) - len(self.buses))
        self._tree = None

    def _seconds(self, buses: Ints) -> float:
        return FrontCost().seconds(decompose(pattern(self._formulation, buses, self._tied), "minfill"))
