"""What the default search does with a node whose gap is open: the first of its rules that applies."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from weakref import WeakKeyDictionary

from ropf.bnb import Child, Evaluation
from ropf.problem.formulation import Formulation
from ropf.problem.settings import Settings
from ropf.relaxation.cuts.separation import CutPool
from ropf.relaxation.tightening.tightener import Tightened
from ropf.search.log import Statistics
from ropf.search.rules.cuts import AddCuts
from ropf.search.rules.devices import BranchOnDevice
from ropf.search.rules.disjunctions import BranchOnDisjunction
from ropf.search.rules.fixing import ConfineMove, FixPositions
from ropf.search.rules.ranges import NarrowRanges
from ropf.search.rules.rule import Children, Rule, Visit
from ropf.search.rules.stall import SolverFailures
from ropf.search.tasks import MomentSolve, Node, Origin, Task, TighteningRound, node_of

# The rule for ranges has three means, which the statistics keep apart.
_TIGHTENING, _MOMENTS = "bound tightening", "moments"


class Brancher:
    """Every part that it leaves out has a certified bound at or above the cutoff."""

    def __init__(
        self,
        formulation: Formulation,
        settings: Settings,
        pool: CutPool,
        statistics: Statistics,
        prove_leaf: Callable[[Visit], Children | None] = lambda _: None,
    ) -> None:
        self._formulation, self._statistics, self._has_cuts = formulation, statistics, settings.cuts == "auto"
        self._cuts = cuts = AddCuts(formulation, pool)
        self._devices = devices = BranchOnDevice(formulation)
        self._disjunctions = BranchOnDisjunction(formulation)
        self._ranges = ranges = NarrowRanges(formulation, settings, pool, self._gain_of_branching)
        rules = [
            Rule("position fixing", FixPositions(formulation)),
            Rule("plan confinement", ConfineMove(formulation)),
            Rule("proof at a leaf", prove_leaf, needs_cuts=True),
            Rule("cuts", cuts.refresh, needs_cuts=True),
            Rule("cuts", cuts.if_effective, needs_cuts=True),
            Rule("range splitting", ranges.if_effective, needs_cuts=True),
            *[Rule("mode branching", self._disjunction_if_better)] * bool(len(formulation.disjunctions)),
            Rule("device branching", devices),
            Rule("leaf repetition", self._solve_again),
            Rule("cuts", cuts.at_leaf, needs_cuts=True),
            Rule("range splitting", ranges.at_leaf, needs_cuts=True),
        ]
        self._rules = [rule for rule in rules if self._has_cuts or not rule.needs_cuts]
        self._rounds: WeakKeyDictionary[Task, Tightened] = WeakKeyDictionary()
        self._solver_stalled, self._least_bound = False, -math.inf
        self._parameters, self.failures = settings.solver_parameters, SolverFailures()

    def __call__(self, task: Task, evaluation: Evaluation, cutoff: float) -> Children:
        if isinstance(task, TighteningRound):
            return self._ranges.tightening.end(task, evaluation.info)
        if isinstance(task, MomentSolve):
            solved, domain = task.solved, task.node.domain
            visit = Visit(task.earlier, solved, solved.relaxed.bound, cutoff, self._least_bound, domain)
            visit.has_moments = True
        else:
            visit = Visit(task, evaluation.info, evaluation.bound, cutoff, self._least_bound, task.domain)
        if visit.relaxed.status == "stopped":
            return [task]
        for rule in self._rules:
            if (children := self._apply(rule, visit)) is not None:
                return [*children, Child(None, visit.left_out)]
        self._solver_stalled |= visit.is_inaccurate
        return []

    def observe(self, least_bound: float) -> None:
        """Take note of the whole search's bound."""
        self._least_bound = least_bound

    def learn(self, task: Task, evaluation: Evaluation, cutoff: float) -> None:
        """Take note of what a task gained."""
        self._ranges.learn(task, evaluation, cutoff)
        node, bound = node_of(task), min(evaluation.bound, cutoff)
        if isinstance(task, Node):
            self.failures.count(evaluation.info.relaxed, self._least_bound, cutoff)
        if isinstance(task, TighteningRound):
            self._rounds[task] = evaluation.info
        if isinstance(task, MomentSolve):
            self._statistics.rule(node.rule).add_gain(bound - task.solved.relaxed.bound)
        elif node.step:
            self._statistics.rule(node.rule).add_gain(gain := bound - node.step.parent_bound)
            if node.step.origin is Origin.DEVICE and math.isfinite(gain):
                self._devices.learn(node.step, max(gain, 0.0))
            elif node.step.origin is Origin.DISJUNCTION and math.isfinite(gain):
                self._disjunctions.learn(node.step, max(gain, 0.0))

    def up_to_date(self, child: Child) -> list[Child]:
        """An open task as a plain node; with the ranges of its round, if that has ended and awaits its visit."""
        if child.node is None:
            return [child]
        node = node_of(child.node)
        if (tightened := self._rounds.get(child.node)) is None:
            return [Child(node, child.bound)]
        left = [] if tightened.domain is None else [Child(replace(node, domain=tightened.domain), child.bound)]
        return [*left, Child(None, max(tightened.cutoff, child.bound))]

    def why_exhausted(self) -> str:
        """Why leaves kept a gap, and what to try."""
        if self._solver_stalled or self.failures.are_hopeless:
            where = f", on {self.failures.in_a_row} nodes in a row" * self.failures.are_hopeless
            given = ", ".join(f"{name}={value}" for name, value in self._parameters.items())
            remedy = "try another solver, or ease its own limits" + f" ({given})" * bool(given)
            return f"the conic solver stalled before it reached the gap{where}; {remedy}"
        if not self._has_cuts:
            return "without cuts, nothing was left to branch on; allow cuts, or accept a wider gap"
        if self._ranges.has_given_up:
            return "progress had stalled; give a time limit to search on until then, or accept a wider gap"
        return (
            "the relaxation is exact as far as the solvers can tell, and yet keeps this gap; accept a wider one, and "
            "keep angle limits within ±180°"
        )

    def _gain_of_branching(self, visit: Visit) -> float:
        return max(self._devices.expected_gain(visit), self._disjunctions.expected_gain(visit))

    def _disjunction_if_better(self, visit: Visit) -> Children | None:
        is_better = self._disjunctions.expected_gain(visit) > self._devices.expected_gain(visit)
        return self._disjunctions(visit) if is_better else None

    def _solve_again(self, visit: Visit) -> Children | None:
        """Cuts that came later, or controls that were just fixed, may still raise a leaf's bound."""
        u = self._formulation.layout.u
        has_changed = (visit.node.domain.is_free(u) != visit.domain.is_free(u)).any()
        return visit.again(Origin.REPEAT, visit.solved.warm) if has_changed or self._cuts.is_stale(visit) else None

    def _apply(self, rule: Rule, visit: Visit) -> Children | None:
        """The rule's answer. It goes into the statistics, and so will the work on its children."""
        began, domain = time.monotonic(), visit.domain
        children = rule.apply(visit)
        first = children[0] if children else None
        name = {TighteningRound: _TIGHTENING, MomentSolve: _MOMENTS}.get(type(first), rule.name)
        tally = self._statistics.rule(name)
        tally.calls, tally.seconds = tally.calls + 1, tally.seconds + time.monotonic() - began
        tally.successes += children is not None or visit.domain is not domain
        return children and [_credited(child, name) for child in children]


def _credited(child: Task | Child, rule: str) -> Task | Child:
    if isinstance(child, Node):
        return replace(child, rule=rule)
    if isinstance(child, Child):
        return child if child.node is None else replace(child, node=_credited(child.node, rule))
    return replace(child, node=replace(child.node, rule=rule))
