"""Makes the best point into advice: tries a few swaps, undoes the moves that are idle, and prices the others."""

import math
from collections.abc import Sequence

import numpy as np

from ropf.advice.by_flows import undo_idle_by_flows
from ropf.advice.cancelling import cancelling_groups, merged_by_bus
from ropf.arrays import Floats, Ints
from ropf.bnb import Solution
from ropf.local.moves import neighbours
from ropf.local.solver import Guess, LocalSolution, LocalSolver
from ropf.local.standing import as_it_stands
from ropf.local.stepping import improve
from ropf.problem.domain import directions, fix_setting, propagate_budget
from ropf.problem.lifted import Domain
from ropf.search.first_points import AS_IT_STANDS, await_first_points
from ropf.search.reserve import (
    FEW_MOVES,
    IDLE,
    PRICING_MARGIN,
    SWAP_FAILURES,
    limits_moves,
    objective_size,
    undoes_idle_moves,
)
from ropf.search.run import Run
from ropf.workers.executors import START_SECONDS

# Swapping ends after this many solves.
_SWAPS = 8
# The cost is about linear over a step of this susceptance, in per unit.
_LINEAR_SUSCEPTANCE = 0.01
# Among many moves, one whose slope promises this multiple of an idle move's gain is not looked at.
_CLEARLY_USEFUL = 10.0
# Without a limit on moves, this many solves are spent on undoing idle ones in batches.
_BATCHES = 5
# So many groups of moves that seem to cancel are tried.
_GROUPS = 3


def advise(run: Run, bound: float) -> dict[int, float]:
    """Settle the incumbent. For each move that is priced: what undoing it alone costs, or inf without a point."""
    if not await_first_points(run):
        return {}
    if run.security:
        undo_idle_by_flows(run, bound)
        return {}
    if run.problem.plan is not None and undo_idle_by_flows(run, bound):
        return {}
    worth = _advise_by_solves(run, bound) if len(run.problem.controls) else {}
    undo_idle_by_flows(run, bound)
    return worth


def _advise_by_solves(run: Run, bound: float) -> dict[int, float]:
    adviser, standing = _Adviser(run, bound), run.local.latest(AS_IT_STANDS)
    # A solve that converged without a point shows that another start would hardly find one.
    lacks_power = standing is not None and math.isfinite(standing.merit)
    if run.incumbent.as_is is None and not (lacks_power or run.clock.is_over()):
        run.local.wait_for(run.local.call(AS_IT_STANDS, as_it_stands, adviser.start()))
    if run.settings.method == "bnb" and limits_moves(run) and len(run.incumbent.moves) <= FEW_MOVES:
        adviser.swap()
    if undoes_idle_moves(run):
        adviser.undo_idle()
        adviser.undo_cancelling()
    adviser.compare_again()
    return adviser.price()


class _Adviser:
    """Works on the run's best point, and solves each setting once from there.

    The search may have solved it before, from another start. Either can end in a poor local optimum, which would
    inflate a gain or a worth, so the better of the two counts.
    """

    def __init__(self, run: Run, bound: float) -> None:
        self._run, self._bound, self._initial = run, bound, run.problem.controls.initial
        self._solved: dict[bytes, LocalSolution] = {}
        self._searched = dict(run.incumbent.recent)
        self._idle = IDLE * objective_size(run)

    @property
    def _best(self) -> Solution:
        assert self._run.incumbent.best is not None
        return self._run.incumbent.best

    def start(self) -> Guess | LocalSolution:
        point = self._best.value
        return self._run.incumbent.found or Guess(point.vm, point.va, self._run.formulation.lift(point))

    def swap(self) -> None:
        """A slope overrates a large reactive step, so bold and cautious tries take turns, and a failure is final."""
        run, problem, spent, failures = self._run, self._run.problem, 0, 0
        controls, is_bold = problem.controls, False
        caution = 1 / (1 + controls.step_reach / _LINEAR_SUSCEPTANCE)
        failed, tried = np.zeros(len(controls), dtype=bool), set(self._solved)
        while spent < _SWAPS and failures < SWAP_FAILURES and self._best.objective - self._bound > self._idle:
            # Pricing matters more, so it keeps its time.
            spare = PRICING_MARGIN * (len(run.incumbent.moves) + 1) * min(run.local.quickest, run.clock.seconds())
            if run.clock.time_left() <= spare or run.clock.stopped() or (current := self._current()) is None:
                return
            setting = self._best.value.setting
            resting = setting == self._initial
            if problem.stepped.any():
                root = propagate_budget(run.formulation, self._direction())
                run.local.wait_for(run.local.call("stepping", improve, root, current, failures, spare=spare))
            else:
                slope = current.slope * np.where(resting, (1.0 if is_bold else caution) * ~failed, 1.0)
                others = neighbours(run.formulation, setting, slope, self._idle)
                if (other := next((s for s in others if s.tobytes() not in tried), None)) is not None:
                    tried.add(other.tobytes())
                    if other.tobytes() not in self._searched:
                        self._solve([other])
                    failed |= resting & (other != setting) & (self._best.objective >= current.objective)
            gained = self._best.objective < current.objective - self._idle
            spent, failures, is_bold = spent + 1, 0 if gained else failures + 1, is_bold == gained

    def undo_idle(self) -> None:
        """Among many moves: undo those that the slopes suspect, in batches, and under a limit on moves singly too."""
        most = math.inf
        for _ in range(_BATCHES):
            suspects, estimates = self._suspects()
            most = min(most, (np.cumsum(np.abs(estimates)) < self._idle).sum())
            if most > 1 and not self._take_if_no_worse(self._solve([self._undone(suspects[: int(most)])])[0]):
                most //= 2
        if limits_moves(self._run):
            for suspect in self._suspects()[0]:
                if suspect in self._suspects()[0]:
                    self._take_if_no_worse(self._solve([self._undone([suspect])])[0])

    def undo_cancelling(self) -> None:
        """Undo pairs and groups that are idle together, such as a capacitor and a reactor at one bus."""
        controls = self._run.problem.controls
        if len(self._run.incumbent.moves) < 2 or (current := self._current()) is None:
            return
        setting = self._best.value.setting
        if ((merged := merged_by_bus(controls, setting, current.slope)) != setting).any():
            self._take_if_no_worse(self._solve([merged])[0])
        failures = 0
        while failures < _GROUPS and (current := self._current()) is not None:
            groups = cancelling_groups(controls, self._best.value.setting, current.slope, _CLEARLY_USEFUL * self._idle)
            settings = (self._undone(group.tolist()) for group in groups)
            untried = (s for s in settings if s.tobytes() not in self._solved and self._run.problem.allows(s))
            if (undone := next(untried, None)) is None:
                return
            failures += not self._take_if_no_worse(self._solve([undone])[0])

    def compare_again(self) -> None:
        """Solve the grid as it stands from the best point. The incumbent keeps the better of its two answers."""
        if self._run.incumbent.as_is and len(self._run.incumbent.moves):
            self._solve([self._initial])

    def _suspects(self) -> tuple[list[int], Floats]:
        """The moves that may be idle, the likeliest first, and what the slopes say that undoing each costs."""
        if len(moves := self._run.incumbent.moves) <= FEW_MOVES or (current := self._current()) is None:
            return [], np.zeros(0)
        estimates = current.slope * (self._run.problem.controls.levels(self._initial) - current.values)
        moves = moves[estimates[moves] < _CLEARLY_USEFUL * self._idle]
        moves = moves[np.argsort(np.abs(estimates[moves]), kind="stable")]
        return moves.tolist(), estimates[moves]

    def price(self) -> dict[int, float]:
        run = self._run
        while 0 < len(moves := run.incumbent.moves) <= FEW_MOVES and not run.clock.stopped():
            before = self._best
            moves = np.array([k for k in moves if run.problem.allows(self._undone([k]))], dtype=np.int64)
            answers = dict(zip(moves.tolist(), self._solve([self._undone([k]) for k in moves]), strict=True))
            if self._best is not before:
                continue
            worth = {k: found.objective - before.objective for k, found in answers.items() if found}
            if len(run.incumbent.moves) == 1 and run.incumbent.as_is:
                worth = dict.fromkeys(worth, run.incumbent.as_is.objective - before.objective)
            idle = sorted((k for k in worth if worth[k] < self._idle), key=worth.__getitem__)
            if len(idle) > 1 and self._take_if_no_worse(self._solve([self._undone(idle)])[0]):
                continue
            if not (idle and self._take_if_no_worse(answers[idle[0]])):
                if len(worth) < len(moves) and not run.clock.stopped():
                    run.notices.add("the time limit came before every move was priced, so one may be idle")
                return worth
        return {}

    def _take_if_no_worse(self, found: LocalSolution | None) -> bool:
        """Go over to a point with fewer moves that costs hardly more, unless a proved gap would be lost by it."""
        run, best = self._run, self._best
        if found is None or found.point is None or not run.problem.allows(found.point.setting):
            return False
        if found is run.incumbent.found:
            return True
        room = run.tolerated_gap(best.objective)
        loses_proof = best.objective - self._bound <= room < found.objective - self._bound
        if found.objective >= best.objective + self._idle or loses_proof:
            return False
        run.incumbent.prefer(found)
        return True

    def _undone(self, moves: Sequence[int]) -> Ints:
        setting = np.array(self._best.value.setting)
        setting[list(moves)] = self._initial[list(moves)]
        return setting

    def _current(self) -> LocalSolution | None:
        """The best point with its slopes, which a point that was given lacks."""
        return self._run.incumbent.found or self._solve([self._best.value.setting])[0]

    def _direction(self) -> Domain:
        formulation = self._run.formulation
        return directions(formulation)[int(formulation.lift(self._best.value)[formulation.layout.share[1:]].any())]

    def _solve(self, settings: Sequence[Ints]) -> list[LocalSolution | None]:
        """None for a setting that time did not allow."""
        run, whole, start = self._run, self._direction(), self.start()
        fresh = [] if run.clock.is_over() else [s for s in settings if s.tobytes() not in self._solved]
        calls = [run.local.call("advice", solve_setting, whole, setting, start) for setting in fresh]
        # Starting a second worker takes longer than a few small solves.
        is_quick = run.local.quickest * len(calls) < 2 * START_SECONDS
        if not is_quick and len(calls) > 1:
            run.workers.count_work(START_SECONDS)
        answers = [run.local.wait_for(call) for call in calls] if is_quick else run.local.wait_for_all(calls)
        for setting, found in zip(fresh, answers, strict=True):
            if found and (found.point or not run.clock.is_over()):
                self._solved[setting.tobytes()] = found
        return [self._better(setting.tobytes()) for setting in settings]

    def _better(self, key: bytes) -> LocalSolution | None:
        answers = [known[key] for known in (self._solved, self._searched) if key in known]
        return min(answers, key=lambda found: found.objective, default=None)


def solve_setting(
    solver: LocalSolver, direction: Domain, setting: Ints, start: Guess | LocalSolution, *, deadline: float = math.inf
) -> LocalSolution:
    """Under a plan, the other direction is tried too before a setting is said to have no point."""
    formulation = solver.formulation
    found = solver.insist(fix_setting(formulation, direction, setting), start, deadline=deadline)
    for other in directions(formulation):
        if not found.point and (other.upper != direction.upper).any():
            found = solver.insist(fix_setting(formulation, other, setting), start, deadline=deadline)
    return found
