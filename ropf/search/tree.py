"""Branch and bound over the relaxation, with cuts and heuristics. It discards nothing."""

from collections.abc import Sequence
from dataclasses import replace

from ropf.arrays import Ints
from ropf.bnb import Event, Outcome, Search, Solution
from ropf.conic.native.solver import TooLargeError
from ropf.relaxation.cuts.separation import CutPool
from ropf.relaxation.model.cliques import NO_BUSES
from ropf.search.branching import Brancher
from ropf.search.checkpoint import Checkpoint, SearchState
from ropf.search.coarse import CoarseBounds, out_of_memory
from ropf.search.dispatch import Dispatcher
from ropf.search.first_points import await_first_points
from ropf.search.from_point import PointBounds
from ropf.search.heuristics import TreeHeuristics
from ropf.search.oracle import Oracle
from ropf.search.reserve import advised_objective, must_end
from ropf.search.run import Conclusion, Run


def search_relaxation(
    run: Run,
    points: PointBounds,
    hints: Sequence[Ints],
    checkpoint: Checkpoint | None,
    saved: SearchState | None,
    *,
    has_start: bool,
) -> Conclusion:
    """From the `saved` state, or else from the roots with the bounds that the points have given."""
    coarse = CoarseBounds(run, points.bounds)
    if not saved and (conclusion := coarse.solve()):
        if checkpoint and conclusion.reason != "closed":
            run.notices.add("the solve ended before its search began, so it wrote no checkpoint")
        return conclusion

    state = saved or replace(points.state(coarse.bounds), nodes=coarse.solved)
    tree = Tree(run, state, points, coarse, hints, checkpoint, has_start=has_start)
    try:
        return tree.search()
    except TooLargeError as error:
        if not saved and tree.nodes == coarse.solved and (conclusion := coarse.solve(is_too_large=True)):
            return conclusion
        return Conclusion("exhausted", max(tree.bound, min(coarse.bounds)), tree.nodes, out_of_memory(error))


class Tree:
    """Joins the oracle, the rules and the heuristics in a `Search`, which goes on from `state`."""

    def __init__(
        self,
        run: Run,
        state: SearchState,
        points: PointBounds,
        coarse: CoarseBounds,
        hints: Sequence[Ints],
        checkpoint: Checkpoint | None,
        *,
        has_start: bool,
    ) -> None:
        formulation, settings = run.formulation, run.settings
        self._run, self._checkpoint, self._earlier_nodes = run, checkpoint, state.nodes
        buses = state.cut_buses if len(state.cut_buses) else run.kept.cut_buses
        self._cuts = CutPool(formulation, settings, buses if settings.cuts == "auto" else NO_BUSES, known=run.kept.tree)
        if coarse.uncut is not None and settings.cuts == "auto":
            self._cuts.grow(coarse.uncut)
        elif len(points.negative) and not len(buses):
            self._cuts.grow_around(points.negative)
        # The coarse rounds have looked for a setting already, and show that a root takes long.
        self._may_close = (
            has_start or coarse.solved > 0 or points.heuristics.has_rounded or not len(run.problem.controls)
        )
        oracle = Oracle(run, self._cuts, cuts_off_roots=coarse.solved + points.solved > 0)
        self._dispatcher = Dispatcher(run, oracle)
        self._brancher = Brancher(formulation, settings, self._cuts, run.statistics, points.at_leaf)
        self._heuristics = TreeHeuristics(run, lambda: self._search.cutoff, hints, state.tried)
        self._heuristics.has_staged = points.heuristics.has_staged
        self._search: Search = Search(
            state.remaining,
            oracle,
            self._brancher,
            heuristic=self._heuristics,
            incumbent=self._point_to_beat,
            on_event=self._on_event,
            gap=settings.gap,
            absolute_gap=run.absolute_gap,
        )

    @property
    def nodes(self) -> int:
        return self._earlier_nodes + self._search.nodes

    @property
    def bound(self) -> float:
        """The search's own is capped at the incumbent, which would hide a bound that contradicts it."""
        return min(child.bound for child in self._search.remaining())

    def search(self) -> Conclusion:
        try:
            outcome = self._explore()
            if outcome.reason == "exhausted" and outcome.solution is None and await_first_points(self._run):
                self._may_close = True
                outcome = self._explore()
        finally:
            self._dispatcher.close()
        self._run.kept.cut_buses = self._cuts.buses
        # After an exception the search may be between two states, so the last regular checkpoint stands.
        self._save()
        reason = self._run.clock.interruption() if outcome.reason == "stopped" else outcome.reason
        return Conclusion(reason, self.bound, self.nodes, self._why_open(outcome))

    def _explore(self) -> Outcome:
        run = self._run
        outcome = self._search.run(
            time_limit=run.clock.time_left(),
            stop=lambda: must_end(run) or self._brancher.failures.are_hopeless,
            dispatch=self._dispatcher.start,
            job_executor=run.local.executor,
            workers=run.settings.threads,
        )
        has_given_up = outcome.reason == "stopped" and self._brancher.failures.are_hopeless and not must_end(run)
        return replace(outcome, reason="exhausted") if has_given_up else outcome

    def _point_to_beat(self) -> Solution | None:
        """The grid as it stands must not end the search before any switching is tried."""
        best = self._run.incumbent.best
        if best is None or not (self._may_close or self._heuristics.has_rounded):
            return None
        return replace(best, objective=advised_objective(self._run))

    def _on_event(self, event: Event) -> None:
        if event.evaluation:
            self._brancher.learn(event.node, event.evaluation, self._search.cutoff)
        self._brancher.observe(event.bound)
        self._run.local.collect()
        self._run.monitor.report(self.nodes, event.open_nodes, event.bound)
        if self._checkpoint and event.kind in ("node", "solution") and self._checkpoint.is_due():
            self._save()

    def _save(self) -> None:
        if self._checkpoint:
            remaining = [part for child in self._search.remaining() for part in self._brancher.up_to_date(child)]
            state = SearchState(remaining, self._cuts.buses, self._heuristics.tried, self.nodes)
            self._checkpoint.save(self._run, state)

    def _why_open(self, outcome: Outcome) -> str | None:
        if outcome.abandoned:
            return (
                f"the workers of {outcome.abandoned} nodes died again and again, perhaps for lack of memory; "
                "try fewer threads, or resume from a checkpoint"
            )
        return self._brancher.why_exhausted() if outcome.reason == "exhausted" else None
