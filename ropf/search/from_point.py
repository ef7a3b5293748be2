"""Bounds from the multipliers of local solutions: for the roots before any relaxation is solved, and at leaves."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ropf.arrays import Ints
from ropf.bnb import Child, Evaluation, Event, Request, Search, Solution
from ropf.local.engines import NeedsIpoptError
from ropf.local.solver import LocalSolution, LocalSolver
from ropf.problem.domain import intervals, root_domains
from ropf.problem.lifted import Domain
from ropf.proof.multipliers import PricedPoint
from ropf.proof.plans import for_direction
from ropf.proof.prover import Proof, Prover
from ropf.relaxation.model.cliques import NO_BUSES
from ropf.search.checkpoint import SearchState
from ropf.search.first_points import AS_IT_STANDS
from ropf.search.heuristics import TreeHeuristics
from ropf.search.reserve import advised_objective, must_end
from ropf.search.rules.rule import Children, Visit
from ropf.search.run import Conclusion, Run
from ropf.search.tasks import Node

PROOF = "proof from the point"
_CONTINUOUS = "continuous problem"
# A smaller gap than this is beyond the digits of the local solver's multipliers.
_LEAST_GAP = 1e-7


def continuous(
    solver: LocalSolver, domain: Domain, start: LocalSolution | None, *, deadline: float = math.inf
) -> LocalSolution | None:
    """With the controls between their positions. None if that needs Ipopt, which the relaxation need not wait for."""
    try:
        return solver.solve(domain, start, deadline=deadline)
    except NeedsIpoptError:
        return None


class PointBounds:
    """`bounds` has a certified bound for each of the `roots`, and `solved` counts those that were evaluated.

    `negative` are the buses at which the multipliers are no certificate, and so where the relaxation needs cuts.
    Another solver, or a search without cuts, is asked for by name, and so is left to itself.
    """

    def __init__(self, run: Run, hints: Sequence[Ints] = ()) -> None:
        self._run, self.roots = run, root_domains(run.formulation)
        self.is_used = run.settings.solver == "native" and run.settings.cuts == "auto"
        self.bounds, self.solved, self.negative = [-math.inf] * len(self.roots), 0, NO_BUSES
        self.heuristics = TreeHeuristics(run, self._cutoff, hints, {})
        self._may_close = run.incumbent.best is not None or not (len(run.problem.controls) or hints)
        self._tried: set[float] = set()
        self._guide: LocalSolution | None = None

    def solve(self) -> Conclusion | None:
        """The end of the whole solve, or None if the relaxation is to follow."""
        run, sides = self._run, self._run.formulation.disjunctions
        # The multipliers of one side of a disjunction say nothing of the other.
        if not self.is_used or (len(sides) and any(sides.is_open(run.formulation.box(r)).any() for r in self.roots)):
            return None
        run.local.wait_unless_slow()
        run.monitor.tick()
        standing = run.local.latest(AS_IT_STANDS)
        has_failed = standing is None or not standing.iterate.converged
        if run.clock.is_over() or (has_failed and (run.local.needs_ipopt or not len(run.problem.controls))):
            return None
        self._guide = None if has_failed else standing
        search = Search(
            [Node(root, rule=PROOF) for root in sorted(self.roots, key=self._excludes_guide)],
            self._evaluate,
            lambda *_: (),
            heuristic=lambda node, evaluation: self.heuristics.from_point(node, evaluation) if evaluation.info else (),
            incumbent=self._point_to_beat,
            on_event=self._on_event,
            gap=run.settings.gap,
            absolute_gap=run.absolute_gap,
        )
        outcome = search.run(
            time_limit=run.clock.time_left(),
            stop=lambda: must_end(run),
            job_executor=run.local.executor,
            workers=run.settings.threads,
        )
        if outcome.reason == "exhausted":
            return None
        reason = run.clock.interruption() if outcome.reason == "stopped" else outcome.reason
        return Conclusion(reason, min(self.bounds), self.solved)

    def state(self, bounds: Sequence[float]) -> SearchState:
        """That of a search which has yet to solve the roots, and knows these bounds for them."""
        roots = [Child(Node(domain), bound) for domain, bound in zip(self.roots, bounds, strict=True)]
        return SearchState(roots, NO_BUSES, self.heuristics.tried, self.solved)

    def at_leaf(self, visit: Visit) -> Children | None:
        """A rule: close a node of one setting by the multipliers of that setting's local solution."""
        incumbent, (first, last) = self._run.incumbent, intervals(self._run.formulation, visit.domain)
        if not self.is_used or (first != last).any() or not math.isfinite(visit.cutoff):
            return None
        is_best = incumbent.found and incumbent.found.point and (incumbent.found.point.setting == first).all()
        found = incumbent.found if is_best else incumbent.recent.get(first.tobytes())
        if found is None or not found.iterate.converged or found.merit in self._tried:
            return None
        bound = self._prove(visit.domain, found, found.merit - visit.cutoff).bound
        return [Child(None, bound)] if bound >= visit.cutoff else None

    def _prove(self, domain: Domain, found: LocalSolution, allowance: float) -> Proof:
        run, formulation = self._run, self._run.formulation

        def stop() -> bool:
            run.tick()
            return run.clock.is_over() or must_end(run)

        self._tried.add(found.merit)
        point = for_direction(formulation, domain, PricedPoint.of(formulation, found.iterate))
        least = _LEAST_GAP * max(abs(found.merit), run.least_objective)
        run.kept.prover = prover = run.kept.prover or Prover(formulation)
        return prover.prove(formulation, domain, point, max(allowance, least), stop=stop)

    def _evaluate(self, node: Node, _: Request) -> Evaluation:
        """Its `info` is the local solution, if that is worth rounding. The other direction of a plan borrows it."""
        run, root = self._run, node.domain
        has_choice = root.is_free(run.formulation.layout.u).any() and not self._excludes_guide(root)
        if has_choice:
            start = run.kept.continuous or self._guide
            self._guide = run.local.wait_for(run.local.call(_CONTINUOUS, continuous, root, start))
            run.kept.continuous = self._guide if self._guide and self._guide.iterate.converged else None
        if (found := self._guide) is None or not found.iterate.converged:
            return Evaluation(-math.inf)
        began, tally = time.monotonic(), run.statistics.rule(PROOF)
        proof = self._prove(root, found, run.tolerated_gap(found.merit))
        tally.calls, tally.seconds = tally.calls + 1, tally.seconds + time.monotonic() - began
        tally.successes += bool(proof.bound >= found.merit - run.tolerated_gap(found.merit))
        self.bounds[next(k for k, each in enumerate(self.roots) if each is root)] = proof.bound
        self.solved, self.negative = self.solved + 1, np.union1d(self.negative, proof.negative)
        self._may_close |= not root.is_free(run.formulation.layout.u).any() and not self.heuristics.has_hints
        return Evaluation(proof.bound, found if has_choice or self.heuristics.has_hints else None)

    def _excludes_guide(self, root: Domain) -> bool:
        formulation = self._run.formulation
        if self._guide is None or not len(move := formulation.layout.share):
            return False
        return bool((PricedPoint.of(formulation, self._guide.iterate).x[move] > root.upper[move]).any())

    def _point_to_beat(self) -> Solution | None:
        """The grid as it stands must not end the search before any switching is tried."""
        best = self._run.incumbent.best
        if best is None or not (self._may_close or self.heuristics.has_rounded):
            return None
        return replace(best, objective=advised_objective(self._run))

    def _cutoff(self) -> float:
        best = self._point_to_beat()
        return best.objective - self._run.tolerated_gap(best.objective) if best else math.inf

    def _on_event(self, event: Event) -> None:
        self._run.local.collect()
        self._run.monitor.report_interim(min(self.bounds), self.solved, len(self.roots))
        self._run.monitor.tick()
