"""The heuristics of the tree: rounding the relaxation, diving or rounding in stages, and swaps."""

import hashlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.bnb import Evaluation, Job
from ropf.local.ladder import first_setting
from ropf.local.moves import dive_step, neighbours, round_generously
from ropf.local.solver import Guess, LocalSolution, LocalSolver
from ropf.local.staging import round_in_stages
from ropf.local.stepping import improve
from ropf.local.switching import switch
from ropf.problem.domain import direction_of, fix_setting, root_domains
from ropf.problem.lifted import Domain
from ropf.proof.multipliers import PricedPoint
from ropf.relaxation.recovery import voltages
from ropf.search.by_flows import ByFlows, goes_by_flows
from ropf.search.local_solves import Steps
from ropf.search.reserve import spare_seconds
from ropf.search.restarts import Restarts
from ropf.search.rules.devices import SETTLED
from ropf.search.run import Run
from ropf.search.tasks import Node, Solved, Task

# In the tree, one rounding is allowed for this many nodes once a point is known.
_NODES_PER_ROUNDING = 3
_DIVE_STEPS = 6
# After searches of the abrupt controls that gain nothing, the next waits for this many nodes times their count squared.
_NODES_PER_SWITCHING = 60
# Swapping ends after this many tries in a row that close less than this share of the gap, or after this many in all.
_SWAP_FAILURES = 3
_SWAP_GAIN = 0.01
_SWAP_TRIES = 20
# Marks a setting for which the local solver converged, and which is solved again only from `Restarts`.
_SOLVED = 1 << 30


class TreeHeuristics:
    """Yields jobs for the local solver. `cutoff` gives the search's, and `hints` are settings to try at the root.

    `tried` has a key for each setting that was solved. If the solver failed on it, it gets another chance from a
    better start: one of a higher *level*, which grows with the cuts and the nodes behind that start.
    """

    def __init__(self, run: Run, cutoff: Callable[[], float], hints: Sequence[Ints], tried: Mapping[str, int]) -> None:
        self._run, self._formulation = run, run.formulation
        self._roots = root_domains(run.formulation)
        self._cutoff, self._hints = cutoff, hints
        self._nodes = self._roundings = 0
        self._least_merit = math.inf
        self._restarts = Restarts(run.formulation)
        self._under_way: set[str] = set()
        self._stagings, self.has_rounded, self.has_staged = 0, False, False
        self._switchings, self._vain_switchings, self._switching_due = 0, 0, 0.0
        self.tried = dict(tried)

    def __call__(self, node: Task, evaluation: Evaluation) -> Iterator[Job]:
        if not isinstance(node, Node):
            return
        solved: Solved = evaluation.info
        x, formulation = solved.relaxed.x, self._formulation
        self._nodes += 1
        if solved.relaxed.status == "stopped" or not np.isfinite(x).all():
            return
        yield from self._switch(evaluation)
        values, controls = x[formulation.layout.u], formulation.problem.controls
        setting = round_generously(formulation, node.domain, values)
        settled = np.abs(controls.between(values) - setting).max(initial=0.0) <= SETTLED
        settled = settled and formulation.strays(x).max(initial=0.0) <= SETTLED
        is_due = self._run.incumbent.best is None or self._nodes >= self._roundings * _NODES_PER_ROUNDING
        if not (node.is_root or settled or (is_due and len(self._under_way) < 2)):
            return
        if self._run.incumbent.as_is and not self._hints and (setting == controls.initial).all() and settled:
            # The relaxation asks for no move, and that setting has a point.
            self.has_rounded = True
            if not self._is_open(evaluation):
                return
        root, first = self._root_of(node.domain), node.step is None
        guess: Guess | None = Guess(*voltages(formulation, x), x)
        for hint in self._hints if first else ():
            self.has_rounded = True
            yield from self._try("given start", root, hint, guess, urgent=True)
        # A node of one setting gets the nonconvex solver too, whose multipliers may close it.
        if (is_by_flows := self._rounds_by_flows(setting, guess)) and not settled:
            return
        level = solved.cuts.bit_length() + settled * self._nodes.bit_length()
        if formulation.problem.stepped.any() and not settled:
            found = yield from self._stage(root, node, guess)
        else:
            found = yield from self._try("rounding", root, setting, guess, urgent=first, level=level)
            if first and found and not found.iterate.converged:
                # An inexact relaxation can be a worse start than the state in the case file.
                guess = None
                found = yield from self._try("rounding", root, setting, guess, level=level + 1)
        self.has_rounded = True
        self._roundings += found is not None and not node.is_root
        if first and self._is_open(evaluation) and not (formulation.problem.stepped.any() or is_by_flows):
            dived = yield from self._dive(root, node.domain, guess, evaluation)
            found = min(filter(None, (found, dived)), key=lambda solution: solution.merit, default=None)
        if found is None and settled:
            found = yield from self._look_elsewhere(root, node, setting, x, evaluation)
        if found and found.merit < self._least_merit and not is_by_flows:
            yield from self._swap(root, found, evaluation)

    @property
    def has_hints(self) -> bool:
        return bool(self._hints)

    def from_point(self, node: Node, evaluation: Evaluation) -> Iterator[Job]:
        """The same for a root whose `info` is the local solution of its continuous problem."""
        relaxed: LocalSolution = evaluation.info
        root, formulation = node.domain, self._formulation
        hints, self._hints = self._hints, ()
        for hint in hints:
            self.has_rounded = True
            yield from self._try("given start", root, hint, relaxed, urgent=True)
        if self._flows:
            at, buses = PricedPoint.of(formulation, relaxed.iterate), formulation.layout.buses
            guess = Guess(np.abs(at.v[:buses]), np.angle(at.v[:buses]), at.x)
            if self._rounds_by_flows(round_generously(formulation, root, relaxed.values), guess):
                return
        if relaxed.point and formulation.problem.allows(relaxed.point.setting):
            found: LocalSolution | None = relaxed
        elif formulation.problem.stepped.any():
            found, self.has_staged = (yield from self._stage(root, node, relaxed)), True
        else:
            setting = round_generously(formulation, root, relaxed.values)
            found = yield from self._try("rounding", root, setting, relaxed, urgent=True)
        self.has_rounded = True
        if self._is_open(evaluation) and not formulation.problem.stepped.any():
            dived = yield from self._dive(root, root, relaxed, evaluation)
            found = min(filter(None, (found, dived)), key=lambda solution: solution.merit, default=None)
        if found and found.merit < self._least_merit:
            yield from self._swap(root, found, evaluation)

    @cached_property
    def _flows(self) -> ByFlows | None:
        """Without a plan, a power flow leaves the dispatch open."""
        problem = self._run.problem
        return ByFlows(self._run) if goes_by_flows(problem) and problem.plan is not None else None

    def _rounds_by_flows(self, setting: Ints, guess: Guess | None) -> bool:
        """False if the nonconvex solver must do it."""
        problem = self._run.problem
        if self._flows is None or guess is None or not problem.allows(setting):
            return False
        x = guess.x.copy()
        x[self._formulation.layout.u] = problem.controls.levels(setting)
        has_flow = self._flows.round(self._formulation.point(guess.vm, guess.va, x))
        if is_done := has_flow and self._run.incumbent.best is not None:
            self.has_rounded, self._roundings = True, self._roundings + 1
        return is_done

    def _is_open(self, evaluation: Evaluation) -> bool:
        return evaluation.bound < self._cutoff()

    def _root_of(self, domain: Domain) -> Domain:
        """The direction of the plan that a domain belongs to, without the limits that the search has added."""
        move = self._formulation.layout.share
        return next(root for root in self._roots if (domain.upper[move] <= root.upper[move]).all())

    def _try(
        self,
        heuristic: str,
        root: Domain,
        setting: Ints,
        start: Guess | LocalSolution | None,
        *,
        urgent: bool = False,
        level: int = 0,
    ) -> Steps:
        """Solve for one setting, unless that has been done."""
        run, formulation = self._run, self._formulation
        key = self._key(root, setting)
        if key in self._under_way or self.tried.get(key, -1) >= level or not formulation.problem.allows(setting):
            return None
        self._under_way.add(key)
        domain = fix_setting(formulation, root, setting)
        call = run.local.call(heuristic, LocalSolver.solve, domain, start, cutoff=self._cutoff())
        found = yield from run.local.in_tree(call, urgent=urgent)
        self._under_way.remove(key)
        if found and found.iterate.converged:
            self.tried[key] = _SOLVED
        elif run.clock.time_left() > 0:
            self.tried[key] = level
        return found

    def _key(self, root: Domain, setting: Ints) -> str:
        """A bit for each control and each direction of a plan, and a digest if some controls have more positions."""
        bits = np.packbits(np.append(setting > 0, root.upper[self._formulation.layout.share] > 0)).tobytes()
        digest = hashlib.blake2b(setting.astype("<i8").tobytes(), digest_size=8).digest()
        return (bits + digest * bool(self._formulation.problem.stepped.any())).hex()

    def _look_elsewhere(self, root: Domain, node: Node, setting: Ints, x: Floats, evaluation: Evaluation) -> Steps:
        """Solve a setting again, in case its point is a poor local optimum."""
        run, formulation = self._run, self._formulation
        if not formulation.problem.allows(setting):
            return None
        best, found = run.incumbent.best, None
        for guess in self._restarts.starts(node, x, best.value if best else None):
            if not self._is_open(evaluation):
                break
            domain = fix_setting(formulation, root, setting)
            call = run.local.call("restarts", LocalSolver.solve, domain, guess, cutoff=self._cutoff())
            yield from run.local.in_tree(call)
            if run.incumbent.best and (
                best is None or run.incumbent.best.objective < best.objective - run.absolute_gap
            ):
                best, found = run.incumbent.best, run.incumbent.found
                self._restarts.reward()
        return found

    def _stage(self, root: Domain, node: Node, guess: Guess | LocalSolution | None) -> Steps:
        """Round in stages within the node's intervals. That takes many solves, so in the tree it gets ever rarer."""
        if self._nodes <= self._stagings**2 * _NODES_PER_ROUNDING and node.step is not None:
            return None
        # With outages as states each solve is dear, and power flows round as well.
        if self._run.incumbent.best and any(state.pickup for state in self._formulation.problem.states):
            return None
        self._stagings += 1
        layout, run = self._formulation.layout, self._run
        held = np.concatenate((layout.u, *(followers.variables for followers in self._formulation.followers)))
        domain = root.narrowed(held, node.domain.lower[held], node.domain.upper[held])
        find = first_setting if node.step is None and not self.has_staged else round_in_stages
        call = run.local.call("staged rounding", find, domain, guess, run.incumbent.objective)
        return (yield from run.local.in_tree(call, urgent=node.step is None))

    def _dive(self, root: Domain, domain: Domain, guess: Guess | LocalSolution | None, evaluation: Evaluation) -> Steps:
        """Solve the continuous problem again and again, each time with more controls fixed."""
        formulation, local, found = self._formulation, self._run.local, None
        for _ in range(_DIVE_STEPS):
            if not domain.is_free(formulation.layout.u).any():
                break
            ceiling = self._run.incumbent.objective
            found = yield from local.in_tree(local.call("diving", LocalSolver.solve, domain, found or guess))
            if not (found and found.merit < ceiling and self._is_open(evaluation)):
                return None
            if (deeper := dive_step(formulation, domain, found.values)) is None:
                break
            domain = deeper
        if found is None:
            return None
        return (yield from self._try("diving", root, round_generously(formulation, domain, found.values), found))

    def _switch(self, evaluation: Evaluation) -> Steps:
        """Search the abrupt controls from the best point: at once after a success, and ever later after failures."""
        run, start = self._run, self._run.incumbent.found
        if start is None or self._flows or not run.problem.controls.is_abrupt.any():
            return None
        root = direction_of(self._formulation, self._formulation.lift(start.point)) if start.point else self._roots[0]
        while self._nodes >= self._switching_due and self._is_open(evaluation) and not run.clock.is_over():
            self._switching_due, self._switchings, before = math.inf, self._switchings + 1, run.incumbent.objective
            call = run.local.call("switching", switch, root, start, self._switchings - 1, spare=spare_seconds(run))
            yield from run.local.in_tree(call)
            has_gained = run.incumbent.objective < before - _SWAP_GAIN * (before - evaluation.bound)
            self._vain_switchings = 0 if has_gained else self._vain_switchings + 1
            self._switching_due = self._nodes + _NODES_PER_SWITCHING * self._vain_switchings**2
            start = run.incumbent.found or start
        return None

    def _swap(self, root: Domain, current: LocalSolution, evaluation: Evaluation) -> Steps:
        """Step the controls whose slopes promise most. While power is lacking, the slopes point to a repair."""
        self._least_merit, failures = current.merit, 0
        problem, local = self._formulation.problem, self._run.local
        for _ in range(_SWAP_TRIES):
            found, now = None, problem.controls.nearest(current.values)
            if problem.stepped.any() and self._is_open(evaluation):
                call = local.call("stepping", improve, root, current, failures, spare=spare_seconds(self._run))
                found = yield from local.in_tree(call)
            else:
                for setting in neighbours(self._formulation, now, current.slope):
                    if not self._is_open(evaluation) or (
                        found := (yield from self._try("swapping", root, setting, current))
                    ):
                        break
            # Another line of search may have done better in the meantime.
            if found is None or current.merit > self._least_merit:
                break
            gained = current.merit - found.merit > _SWAP_GAIN * (current.merit - evaluation.bound)
            if found.merit < current.merit:
                current, self._least_merit = found, found.merit
            if (failures := 0 if gained else failures + 1) == _SWAP_FAILURES:
                break
        return current
