"""Bounds from ever wider blocks with ever more cuts, where whole cliques would take long or not fit in memory."""

import math
from dataclasses import replace

import numpy as np
import psutil

from ropf.arrays import Floats, Ints
from ropf.bnb import Outcome
from ropf.chordal import CliqueTree, FrontCost, decompose
from ropf.conic.native.solver import TooLargeError
from ropf.local.heuristics import rounding
from ropf.local.ladder import first_setting
from ropf.local.solver import Guess
from ropf.problem.domain import Domain, root_domains
from ropf.relaxation.cuts.separation import excess_power, scores
from ropf.relaxation.model.cliques import NO_BUSES, neighbourhoods, pattern
from ropf.relaxation.model.narrowing import narrowed
from ropf.relaxation.recovery import voltages
from ropf.relaxation.sdp import Sdp
from ropf.search.advice import allowance, seconds_for_advice
from ropf.search.session import Session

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
    """`bounds` has a certified bound for each of the `roots`. Set `is_too_large` if whole cliques proved so.

    `uncut` is the solution of the first round, which has no cuts and so shows where they are needed.
    """

    def __init__(self, session: Session) -> None:
        self._session, self.roots = session, root_domains(session.formulation)
        self.bounds = [-math.inf] * len(self.roots)
        self.is_too_large, self.solved = False, 0
        self.uncut: Floats | None = None
        self._excess = np.zeros(session.formulation.layout.buses)

    def run(self) -> Outcome | None:
        """The end of the whole solve, or None if the search on whole cliques is to follow."""
        session = self._session
        if session.settings.solver != "native":
            return None
        tree = decompose(pattern(session.formulation, NO_BUSES), "minfill")
        seconds, largest = _ITERATIONS * FrontCost().seconds(tree), int(tree.sizes.max())
        fits = not self.is_too_large and _bytes(tree) <= psutil.virtual_memory().available
        if fits and seconds <= _LONG_SECONDS and (seconds <= session.time_left() or largest < _LARGE_CLIQUE):
            return None
        width, cut_buses, is_again = _FIRST_WIDTH, NO_BUSES, False
        while not self._is_closed() and not self._must_end():
            is_too_wide = width >= largest or (width > _WIDTH_SHARE * largest and seconds < session.time_left())
            if fits and self.solved and is_too_wide and not is_again:
                return None
            try:
                self._bound_with(tree, width, cut_buses)
            except TooLargeError as error:
                if fits:
                    return None
                session.gave_up = out_of_memory(error)
                break
            if width >= largest:
                return None
            # The first cuts gain more than wider blocks would, and cost less.
            more = self._with_more_cuts(cut_buses, width)
            is_again = len(more) > 0 == len(cut_buses)
            width, cut_buses = width if is_again else math.ceil(_GROWTH * width), more
        if self._is_closed() or session.gave_up:
            return Outcome("exhausted" if session.gave_up else "closed", session.best, min(self.bounds), self.solved)
        return Outcome("stopped" if session.stopped() else "time_limit", session.best, min(self.bounds), self.solved)

    def has_run(self) -> bool:
        return self.solved > 0

    def _with_more_cuts(self, buses: Ints, width: int) -> Ints:
        if self._session.settings.cuts == "none":
            return buses
        graph, self._excess[buses] = neighbourhoods(self._session.formulation), 0.0
        is_wanted = (scores(graph, self._excess) > 0) & (np.diff(graph.indptr) <= _CUT_WIDTH * width)
        return np.union1d(buses, np.flatnonzero(is_wanted))

    def _bound_with(self, tree: CliqueTree, width: int, cut_buses: Ints) -> None:
        session, formulation = self._session, self._session.formulation
        settings = replace(session.settings, threads=session.local_threads)
        sdp = Sdp(formulation, settings, narrowed(formulation, tree, width, cut_buses), cut_buses)
        self._excess[:] = 0.0
        for k, root in enumerate(self.roots):
            if self.bounds[k] >= self._cutoff() or self._must_end():
                continue

            def report(bound: float, k: int = k) -> None:
                self.bounds[k] = max(self.bounds[k], bound)
                session.report_inside(self.solved, len(self.roots), min(self.bounds))

            found = sdp.solve(
                root,
                tolerance=_TOLERANCE,
                cutoff=self._cutoff(),
                stop=lambda _: session.tick() or self._must_end(),
                report=report,
            )
            self.solved += 1
            report(found.bound)
            if math.isfinite(found.bound) and not self._must_end() and found.status != "cutoff":
                self._excess = np.maximum(self._excess, excess_power(formulation, found.x))
                self._round(root, found.x, is_first=width == _FIRST_WIDTH and not len(cut_buses))
                self.uncut = found.x if self.uncut is None else self.uncut

    def _round(self, root: Domain, x: Floats, is_first: bool) -> None:
        """Look for a setting after the first round, and for as long as there is no point."""
        session, problem = self._session, self._session.problem
        if (is_first and len(problem.controls)) or (session.best is None and not session.is_busy()):
            start = session.best_found or Guess(*voltages(session.formulation, x), x)
            session.run_beside(session.local_job(first_setting if problem.stepped.any() else rounding, root, start))

    def _cutoff(self) -> float:
        session = self._session
        if session.best is None:
            return math.inf
        objective = session.best.objective + allowance(session)
        return objective - max(session.settings.gap * abs(objective), session.absolute_gap)

    def _is_closed(self) -> bool:
        return min(self.bounds) >= self._cutoff()

    def _must_end(self) -> bool:
        return self._session.is_over() or self._session.time_left() < seconds_for_advice(self._session)


def out_of_memory(error: TooLargeError) -> str:
    return f"a tighter relaxation would not fit in memory ({error}); use a larger machine, or accept this gap"


def _bytes(tree: CliqueTree) -> float:
    rows, passed = ((size * (size + 2.0)) ** 2 for size in (tree.sizes, tree.separator_sizes))
    return float(8 * _MEMORY_FACTOR * (np.sum(rows - passed) / 2 + rows.max()))
