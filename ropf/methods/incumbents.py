"""The default search's heuristics: rounding the relaxation, diving in the continuous problem, and swaps."""

import math
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

from ropf.arrays import Bools, Floats
from ropf.bnb import Evaluation, Job, Solution
from ropf.conic.native.tune import P
from ropf.local.solver import Guess, LocalSolution, LocalSolver
from ropf.methods.branching import SETTLED
from ropf.methods.oracle import Node, Solved
from ropf.methods.session import Session
from ropf.problem.domain import Domain, fix_controls, moves_left, root_domains, round_controls
from ropf.relaxation.recovery import voltages

_Steps = Generator[Solution | Job, Any, LocalSolution | None]

# In the tree, one rounding is allowed for this many nodes: the first while no point is known, else the second.
_NODES_PER_ROUNDING = (1, 4)
# A dive fixes at least this share of the unsettled controls in a step, so that it takes few steps.
_DIVE_SHARE = 0.34
_DIVE_STEPS = 8
# Swapping ends after this many tries in a row without a gain.
_SWAP_FAILURES = 3
_SWAP_TRIES = 20


class Incumbents:
    """Yields jobs for the local solver. A setting that it has solved is not solved again."""

    def __init__(self, session: Session, cutoff: Any, hint: Bools | None = None) -> None:
        self._session, self._formulation = session, session.formulation
        self._roots = root_domains(session.formulation)
        self._cutoff, self._hint = cutoff, hint
        self._nodes = self._roundings = 0
        self._least_merit = math.inf
        self._busy = 0
        self.tried: dict[str, int] = {}

    def __call__(self, node: Node, evaluation: Evaluation) -> Iterator[Solution | Job]:
        solved: Solved = evaluation.info
        x, formulation = solved.relaxed.x, self._formulation
        self._nodes += 1
        if solved.relaxed.status == "stopped" or not np.isfinite(x).all():
            return
        values = x[formulation.layout.u]
        setting = round_controls(formulation, node.domain, values)
        root, at_root = self._root_of(node.domain), node.step is None or node.step.kind == "root cuts"
        settled = np.abs(values - setting).max(initial=0.0) <= SETTLED
        allowed = (
            self._nodes >= self._roundings * _NODES_PER_ROUNDING[self._session.best is not None]
            and self._busy < 2
        )
        if not (at_root or settled or allowed):
            return
        self._roundings += not at_root
        self._busy += 1
        try:
            guess = Guess(*voltages(formulation, x), x)
            if self._hint is not None and node.step is None:
                yield from self._try(root, self._hint, guess, urgent=True)
            # Where the relaxation is tighter than before, its voltages may lead to another local optimum.
            level = solved.cuts.bit_length() + (self._nodes.bit_length() if settled else 0)
            found = yield from self._try(root, setting, guess, urgent=node.step is None, level=level)
            if at_root and (node.step is None or self._session.best is None) and self._is_open(evaluation):
                dived = yield from self._dive(root, node.domain, guess, evaluation)
                found = min((f for f in (found, dived) if f), key=lambda f: f.merit, default=None)
            if found and found.merit < self._least_merit:
                yield from self._swap(root, found, evaluation)
        finally:
            self._busy -= 1

    def _is_open(self, evaluation: Evaluation) -> bool:
        return evaluation.bound < self._cutoff()

    def _root_of(self, domain: Domain) -> Domain:
        """The direction of the plan that a domain belongs to, without the limits that the search has added."""
        move = self._formulation.layout.move
        return next(root for root in self._roots if (domain.upper[move] <= root.upper[move]).all())

    def _try(
        self,
        root: Domain,
        setting: Bools,
        start: Guess | LocalSolution,
        *,
        urgent: bool = False,
        level: int = 0,
    ) -> _Steps:
        """Solve for one setting, unless that has been done."""
        key = np.packbits(np.append(setting, root.upper[self._formulation.layout.move] > 0)).tobytes().hex()
        if self.tried.get(key, -1) >= level:
            return None
        self.tried[key] = 1 << 30
        domain = root.narrowed(self._formulation.layout.u, setting, setting)
        session = self._session
        found = yield session.local_job(
            LocalSolver.solve, domain, start, cutoff=self._cutoff(), urgent=urgent
        )
        if P.get("trace"):
            print(
                f"      [{session.seconds():.1f}] try {np.flatnonzero(setting != (session.problem.budget.reference if session.problem.budget else False))[:8]} {type(start).__name__} {found and found.merit} {found and bool(found.point)} it {found and found.iterate.iterations}",
                flush=True,
            )
        if not (found and math.isfinite(found.merit)):
            self.tried[key] = level
        if session.note(found) and found.point:
            yield Solution(found.objective, found.point)
        return found

    def _dive(self, root: Domain, domain: Domain, guess: Guess, evaluation: Evaluation) -> _Steps:
        """Solve the continuous problem again and again, fixing the controls that are nearest to a decision."""
        formulation, u = self._formulation, self._formulation.layout.u
        budget, start = formulation.problem.budget, guess
        if not domain.is_free(u).any():
            return None
        for _ in range(_DIVE_STEPS):
            found = yield self._session.local_job(LocalSolver.solve, domain, start)
            if P.get("trace"):
                print(
                    f"      [{self._session.seconds():.1f}] dive {found and found.merit} it {found and found.iterate.iterations}",
                    flush=True,
                )
            if not (found and math.isfinite(found.merit) and self._is_open(evaluation)):
                return None
            best = self._session.best
            if best and found.merit >= best.objective:
                return None
            start, values = found, found.values
            unsettled = np.flatnonzero(domain.is_free(u) & (np.minimum(values, 1 - values) > 0.05))
            if len(unsettled) <= 1:
                break
            if (
                budget is None
                or moves_left(formulation, domain)
                > np.abs(values - budget.reference)[domain.is_free(u)].sum() + 1
            ):
                target = values > 0.5
            else:
                target = ~budget.reference
            made = (
                np.flatnonzero(domain.is_free(u) & (np.abs(values - target) <= 0.05))
                if budget
                else unsettled[:0]
            )
            nearest = unsettled[np.argsort(np.abs(values - target)[unsettled], kind="stable")]
            count = math.ceil(
                _DIVE_SHARE
                * min(
                    len(unsettled),
                    np.abs(values - target)[unsettled].size * np.abs(values - ~target)[unsettled].mean(),
                )
            )
            chosen = np.concatenate((made, nearest[:count]))
            if budget is not None:
                spent = np.cumsum(target[chosen] != budget.reference[chosen])
                chosen = chosen[spent <= moves_left(formulation, domain)]
            domain = fix_controls(formulation, domain, chosen, target[chosen])
            if not domain.is_free(u).any():
                break
        return (yield from self._try(root, round_controls(formulation, domain, values), start))

    def _swap(self, root: Domain, current: LocalSolution, evaluation: Evaluation) -> _Steps:
        """Flip the controls whose slopes promise most. While power is lacking, the slopes point to a repair."""
        self._least_merit, failures = current.merit, 0
        for _ in range(_SWAP_TRIES):
            candidates = self._neighbours(current.values > 0.5, current.slope)
            found = None
            while (
                found is None
                and (setting := next(candidates, None)) is not None
                and self._is_open(evaluation)
            ):
                found = yield from self._try(root, setting, current)
            if found is None or current.merit > self._least_merit:
                break
            failures = 0 if found.merit < current.merit - 1e-6 * abs(current.merit) else failures + 1
            if found.merit < current.merit:
                current, self._least_merit = found, found.merit
            if failures == _SWAP_FAILURES:
                break
        return current

    def _neighbours(self, setting: Bools, slope: Floats) -> Iterator[Bools]:
        """Settings one flip or one swap away, the most promising first."""
        budget, gain = self._formulation.problem.budget, np.where(setting, slope, -slope)
        moved = np.zeros(len(setting), dtype=bool) if budget is None else setting != budget.reference
        spent = budget is not None and moved.sum() >= budget.k
        best = np.argsort(-gain, kind="stable")
        changes = [[k] for k in best[:_SWAP_TRIES] if moved[k] or not spent]
        if spent:
            changes += [[a, b] for a in best[~moved[best]][:5] for b in best[moved[best]][:4]]
        for change in sorted(changes, key=lambda change: -gain[change].sum()):
            if gain[change].sum() > 0:
                yield setting ^ np.isin(np.arange(len(setting)), change)
