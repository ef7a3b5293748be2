"""Bounds from ever wider blocks with ever more cuts, where whole cliques would take long or not fit in memory.

All blocks grow alike: widening only those that are furthest from rank one gives no better bound for the time.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import psutil

from ropf.arrays import Floats, Ints
from ropf.chordal import CliqueTree, FrontCost, decompose
from ropf.conic.native.solver import TooLargeError
from ropf.local.heuristics import rounding
from ropf.local.ladder import first_setting
from ropf.local.solver import Guess
from ropf.problem.domain import root_domains
from ropf.problem.lifted import Domain
from ropf.relaxation.cuts.separation import excess_power, scores
from ropf.relaxation.model.cliques import NO_BUSES, neighbourhoods, pattern
from ropf.relaxation.model.narrowing import narrowed
from ropf.relaxation.recovery import voltages
from ropf.relaxation.sdp import Sdp
from ropf.search.reserve import advised_objective, must_end
from ropf.search.run import Conclusion, Run

# The whole relaxation takes about this many times the cost model's iteration on a minimum-fill tree, which a better
# ordering and two threads undercut.
_ITERATIONS = 10
# It is preceded if it takes longer than this, or than the time limit while its cliques have at least this many buses.
_LONG_SECONDS = 60.0
_LARGE_CLIQUE = 40
# Each round's blocks are wider by this factor, which makes it about four times dearer. Rounds that come before the
# whole relaxation stay below this share of its largest clique, and so cost little beside it.
_FIRST_WIDTH = 5
_GROWTH = 1.5
_WIDTH_SHARE = 0.12
# A bus with cuts needs a block for its neighbourhood, which may be this many times wider than the others.
_CUT_WIDTH = 3
# A coarse bound is far from the optimum, so it needs few digits.
_TOLERANCE = 3e-5
# The memory of a factorisation is about this multiple of its factor and its largest front.
_MEMORY_FACTOR = 1.5


class CoarseBounds:
    """`bounds` has a certified bound for each of the `roots`. `solved` counts the solves.

    `uncut` is the solution of the first round, which has no cuts and so shows where they are needed.
    """

    def __init__(self, run: Run, known: Sequence[float] = ()) -> None:
        self._run, self.roots = run, root_domains(run.formulation)
        self.bounds = list(known) or [-math.inf] * len(self.roots)
        self.solved = 0
        self.uncut: Floats | None = None
        self._excess = np.zeros(run.formulation.layout.buses)

    def solve(self, *, is_too_large: bool = False) -> Conclusion | None:
        """The end of the whole solve, or None if whole cliques are to follow, unless they proved too large."""
        run = self._run
        if run.settings.solver != "native":
            return None
        tree = decompose(pattern(run.formulation, NO_BUSES), "minfill")
        seconds, largest = _ITERATIONS * FrontCost().seconds(tree), int(tree.sizes.max())
        fits = not is_too_large and _bytes(tree) <= psutil.virtual_memory().available
        if fits and seconds <= _LONG_SECONDS and (seconds <= run.clock.time_left() or largest < _LARGE_CLIQUE):
            return None
        width, cut_buses, is_again = _FIRST_WIDTH, NO_BUSES, False
        while not self._is_closed() and not self._must_end():
            is_too_wide = width >= largest or (width > _WIDTH_SHARE * largest and seconds < run.clock.time_left())
            if fits and self.solved and is_too_wide and not is_again:
                return None
            try:
                self._bound_with(tree, width, cut_buses)
            except TooLargeError as error:
                if fits:
                    return None
                return Conclusion("exhausted", min(self.bounds), self.solved, out_of_memory(error))
            if width >= largest:
                return None
            # The first cuts gain more than wider blocks would, and cost less.
            more = self._with_more_cuts(cut_buses, width)
            is_again = len(more) > 0 == len(cut_buses)
            width, cut_buses = width if is_again else math.ceil(_GROWTH * width), more
        return Conclusion("closed" if self._is_closed() else run.clock.interruption(), min(self.bounds), self.solved)

    def _with_more_cuts(self, buses: Ints, width: int) -> Ints:
        if self._run.settings.cuts == "none":
            return buses
        graph, self._excess[buses] = neighbourhoods(self._run.formulation), 0.0
        is_wanted = (scores(graph, self._excess) > 0) & (np.diff(graph.indptr) <= _CUT_WIDTH * width)
        return np.union1d(buses, np.flatnonzero(is_wanted))

    def _bound_with(self, tree: CliqueTree, width: int, cut_buses: Ints) -> None:
        run, formulation = self._run, self._run.formulation
        settings = replace(run.settings, threads=run.workers.count)
        sdp = Sdp(formulation, settings, narrowed(formulation, tree, width, cut_buses), cut_buses)
        self._excess[:] = 0.0
        tally = run.statistics.rule("coarse bounds")

        def stop(_: float) -> bool:
            run.tick()
            return self._must_end()

        for k, root in enumerate(self.roots):
            if self.bounds[k] >= self._cutoff() or self._must_end():
                continue

            def report(bound: float, k: int = k) -> None:
                self.bounds[k] = max(self.bounds[k], bound)
                run.monitor.report_interim(min(self.bounds), self.solved, len(self.roots))

            began, before = time.monotonic(), self.bounds[k]
            found = sdp.solve(
                root,
                tolerance=_TOLERANCE,
                cutoff=self._cutoff(),
                stop=stop,
                report=report,
            )
            self.solved += 1
            report(found.bound)
            tally.calls, tally.seconds = tally.calls + 1, tally.seconds + time.monotonic() - began
            tally.successes += found.bound > before
            tally.add_gain(found.bound - before)
            if math.isfinite(found.bound) and not self._must_end() and found.status != "cutoff":
                self._excess = np.maximum(self._excess, excess_power(formulation, found.x))
                self._round(root, found.x, is_first=width == _FIRST_WIDTH and not len(cut_buses))
                self.uncut = found.x if self.uncut is None else self.uncut

    def _round(self, root: Domain, x: Floats, is_first: bool) -> None:
        """Look for a setting after the first round, and for as long as there is no point."""
        run, problem = self._run, self._run.problem
        if (is_first and len(problem.controls)) or (run.incumbent.best is None and not run.local.is_busy()):
            start = run.incumbent.found or Guess(*voltages(run.formulation, x), x)
            find = first_setting if problem.stepped.any() else rounding
            run.local.start_beside(run.local.call("coarse rounding", find, root, start))

    def _cutoff(self) -> float:
        run = self._run
        if run.incumbent.best is None:
            return math.inf
        objective = advised_objective(run)
        return objective - run.tolerated_gap(objective)

    def _is_closed(self) -> bool:
        return min(self.bounds) >= self._cutoff()

    def _must_end(self) -> bool:
        return self._run.clock.is_over() or must_end(self._run)


def out_of_memory(error: TooLargeError) -> str:
    return f"a tighter relaxation would not fit in memory ({error}); use a larger machine, or accept this gap"


def _bytes(tree: CliqueTree) -> float:
    rows, passed = ((size * (size + 2.0)) ** 2 for size in (tree.sizes, tree.separator_sizes))
    return float(8 * _MEMORY_FACTOR * (np.sum(rows - passed) / 2 + rows.max()))
