"""What the default search does with a node whose gap is open: the first of its rules that applies."""

import math
from dataclasses import replace
from weakref import WeakKeyDictionary

from ropf.bnb import Child, Evaluation
from ropf.problem.formulation import Formulation
from ropf.problem.settings import Settings
from ropf.relaxation.cuts.separation import CutPool
from ropf.relaxation.tightening.tightener import Tightened
from ropf.search.nodes import Node
from ropf.search.rules.cuts import AddCuts
from ropf.search.rules.devices import BranchOnDevice
from ropf.search.rules.fixing import ConfineMove, FixPositions
from ropf.search.rules.ranges import NarrowRanges
from ropf.search.rules.visit import Children, Rule, Visit


class Brancher:
    """Every part that it leaves out has a certified bound at or above the cutoff."""

    def __init__(self, formulation: Formulation, settings: Settings, pool: CutPool) -> None:
        self._formulation, self._has_cuts = formulation, settings.cuts == "auto"
        self._cuts = cuts = AddCuts(formulation, pool, self._has_cuts)
        self._devices = devices = BranchOnDevice(formulation)
        self._ranges = ranges = NarrowRanges(formulation, settings, pool, devices.promise)
        self._rules: list[Rule] = [
            FixPositions(formulation),
            ConfineMove(formulation),
            cuts.catch_up,
            cuts.while_they_pay,
            *[ranges.while_they_pay] * self._has_cuts,
            devices,
            self._solve_again,
            cuts.at_any_price,
            *[ranges.at_any_price] * self._has_cuts,
        ]
        self._rounds: WeakKeyDictionary[Node, Tightened] = WeakKeyDictionary()
        self._solver_stalled = False
        self.least_bound = -math.inf

    def __call__(self, node: Node, evaluation: Evaluation, cutoff: float) -> Children:
        if node.round:
            return self._ranges.tightening.end(node, evaluation.info)
        if work := node.moments:
            visit = Visit(work.node, work.solved, work.solved.relaxed.bound, cutoff, self.least_bound, node.domain)
            visit.has_moments = True
        else:
            visit = Visit(node, evaluation.info, evaluation.bound, cutoff, self.least_bound, node.domain)
        if visit.relaxed.status == "stopped":
            return [node]
        for rule in self._rules:
            if (children := rule(visit)) is not None:
                return [*children, Child(None, visit.left_out)]
        self._solver_stalled |= visit.is_inaccurate
        return []

    def learn(self, node: Node, evaluation: Evaluation, cutoff: float) -> None:
        """Take note of what a step gained."""
        self._ranges.learn(node, evaluation, cutoff)
        if node.round:
            self._rounds[node] = evaluation.info
        if (
            node.step
            and not node.moments
            and node.step.kind == "device"
            and math.isfinite(gain := min(evaluation.bound, cutoff) - node.step.parent_bound)
        ):
            self._devices.learn(node.step, max(gain, 0.0))

    def up_to_date(self, child: Child) -> list[Child]:
        """An open node with the ranges of its round, if that has ended and the node has not been visited since."""
        if child.node is None or (tightened := self._rounds.get(child.node)) is None:
            return [child]
        left = [] if tightened.domain is None else [Child(replace(child.node, domain=tightened.domain), child.bound)]
        return [*left, Child(None, max(tightened.cutoff, child.bound))]

    def why_exhausted(self) -> str:
        """Why leaves kept a gap, and what to try."""
        if self._solver_stalled:
            return "the conic solver stalled before it reached the gap; try another solver, or ease its own limits"
        if not self._has_cuts:
            return "without cuts, nothing was left to branch on; allow cuts, or accept a wider gap"
        if self._ranges.has_given_up:
            return "progress had stalled; give a time limit to search on until then, or accept a wider gap"
        return (
            "the relaxation is exact as far as the solvers can tell, and yet keeps this gap; accept a wider one, and "
            "keep angle limits within ±180°"
        )

    def _solve_again(self, visit: Visit) -> Children | None:
        """Cuts that came later, or controls that were just fixed, may still raise a leaf's bound."""
        u = self._formulation.layout.u
        has_changed = (visit.node.domain.is_free(u) != visit.domain.is_free(u)).any()
        return visit.again("again", visit.solved.warm) if has_changed or self._cuts.is_stale(visit) else None
