"""Makes the best point into advice: tries a few swaps, undoes the moves that are idle, and prices the others."""

import math
from collections.abc import Sequence

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.bnb import Solution
from ropf.local.moves import neighbours
from ropf.local.solver import Guess, LocalSolution, LocalSolver
from ropf.local.standing import as_it_stands
from ropf.local.stepping import improve
from ropf.problem.domain import Domain, directions, fix_setting, propagate_budget
from ropf.search.session import Session

# A move that gains less than this share of the objective is idle.
IDLE = 1e-6
# Up to this many moves are priced one by one.
FEW_MOVES = 10
# Swapping ends after this many solves, or this many in a row without a gain.
_SWAPS = 8
_SWAP_FAILURES = 3
# The cost is about linear over a step of this susceptance, in per unit.
_LINEAR_SUSCEPTANCE = 0.01
# Among many moves, one whose slope promises this multiple of an idle move's gain is not looked at.
_CLEARLY_USEFUL = 10.0
# Without a limit on moves, this many solves are spent on undoing idle ones in batches.
_BATCHES = 5
# The search leaves at most this share of a time limit for the advice, and this much for starting its workers again.
_TIME_SHARE = 0.2
_RESTART_SECONDS = 1.0
# Pricing a move may take this many times the quickest solve so far.
_PRICING_MARGIN = 3.0


def allowance(session: Session) -> float:
    """By how much undoing idle moves may raise the best objective. The search closes that much more of the gap."""
    moves = len(_moves(session))
    share = min(IDLE * moves, 0.1 * session.settings.gap) if _is_weeded(session, moves) else 0.0
    return share * _size(session)


def seconds_for_advice(session: Session) -> float:
    """What the search should leave of its time limit."""
    moves, limit = len(_moves(session)), session.settings.time_limit
    if not (limit and moves and _is_weeded(session, moves)):
        return -math.inf
    solves = _PRICING_MARGIN * min(moves, FEW_MOVES) + _SWAP_FAILURES
    return min(_TIME_SHARE * limit, _RESTART_SECONDS + solves * session.quickest_job)


def spare_for_advice(session: Session) -> float:
    """How long before the time limit a job of many solves should end, so that its worker need not be killed."""
    return (
        max(seconds_for_advice(session) + 2 * session.quickest_job, 0.0)
        if len(_moves(session)) and session.best_found
        else 0.0
    )


def advise(session: Session, bound: float) -> dict[int, float]:
    """Settle `session.best`. For each move that is priced: what undoing it alone costs, or inf without a point."""
    session.wait_for_those_beside()
    if session.best is None or not len(session.problem.controls):
        return {}
    adviser, budget = _Adviser(session, bound), session.problem.budget
    if session.as_is is None and not (session.standing_lacks_power() or session.is_over()):
        session.wait_for(session.local_job(as_it_stands, adviser.start()))
    if session.settings.method == "bnb" and budget and budget.kind == "max_moves" and len(_moves(session)) <= FEW_MOVES:
        adviser.swap()
    if _is_weeded(session, len(_moves(session))):
        adviser.weed()
    return adviser.price()


def _moves(session: Session) -> Ints:
    if session.best is None:
        return np.zeros(0, dtype=np.int64)
    return np.flatnonzero(session.best.value.setting != session.problem.controls.initial)


def _is_weeded(session: Session, moves: int) -> bool:
    problem = session.problem
    return (
        moves <= FEW_MOVES
        or bool(problem.stepped.any())
        or (problem.budget is not None and problem.budget.kind == "max_moves")
    )


def _size(session: Session) -> float:
    return max(abs(session.best.objective), session.least_objective) if session.best else 0.0


class _Adviser:
    """Works on the session's best point, and solves no setting twice."""

    def __init__(self, session: Session, bound: float) -> None:
        self._session, self._bound, self._initial = session, bound, session.problem.controls.initial
        self._solved: dict[bytes, LocalSolution] = {}
        self._searched = dict(session.recent)
        self._idle = IDLE * _size(session)

    @property
    def _best(self) -> Solution:
        assert self._session.best is not None
        return self._session.best

    def start(self) -> Guess | LocalSolution:
        point = self._best.value
        return self._session.best_found or Guess(point.vm, point.va, self._session.formulation.lift(point))

    def swap(self) -> None:
        """A slope overrates a large reactive step, so bold and cautious tries take turns, and a failure is final."""
        session, problem, spent, failures = self._session, self._session.problem, 0, 0
        controls, is_bold = problem.controls, False
        caution = 1 / (1 + np.abs(controls.span.imag) / np.maximum(controls.count - 1, 1) / _LINEAR_SUSCEPTANCE)
        failed = np.zeros(len(controls), dtype=bool)
        while spent < _SWAPS and failures < _SWAP_FAILURES and self._best.objective - self._bound > self._idle:
            # Pricing matters more, so it keeps its time.
            spare = _PRICING_MARGIN * (len(_moves(session)) + 1) * min(session.quickest_job, session.seconds())
            if session.time_left() <= spare or session.stopped() or (current := self._current()) is None:
                return
            setting = self._best.value.setting
            resting = setting == self._initial
            if problem.stepped.any():
                root = propagate_budget(session.formulation, self._direction())
                session.wait_for(session.local_job(improve, root, current, failures, spare=spare))
            else:
                slope = current.slope * np.where(resting, (1.0 if is_bold else caution) * ~failed, 1.0)
                others = neighbours(session.formulation, setting, slope, self._idle)
                if (other := next((s for s in others if s.tobytes() not in self._solved), None)) is not None:
                    self._solve([other])
                    failed |= resting & (other != setting) & (self._best.objective >= current.objective)
            gained = self._best.objective < current.objective - self._idle
            spent, failures, is_bold = spent + 1, 0 if gained else failures + 1, is_bold == gained

    def weed(self) -> None:
        """Among many moves: undo those that the slopes suspect, in batches, and under a limit on moves singly too."""
        most = math.inf
        for _ in range(_BATCHES):
            suspects, estimates = self._suspects()
            most = min(most, (np.cumsum(np.abs(estimates)) < self._idle).sum())
            if most > 1 and not self._take_if_no_worse(self._solve([self._undone(suspects[: int(most)])])[0]):
                most //= 2
        if (budget := self._session.problem.budget) and budget.kind == "max_moves":
            for suspect in self._suspects()[0]:
                if suspect in self._suspects()[0]:
                    self._take_if_no_worse(self._solve([self._undone([suspect])])[0])

    def _suspects(self) -> tuple[list[int], Floats]:
        """The moves that may be idle, the likeliest first, and what the slopes say that undoing each costs."""
        if len(moves := _moves(self._session)) <= FEW_MOVES or (current := self._current()) is None:
            return [], np.zeros(0)
        estimates = current.slope * (self._session.problem.controls.levels(self._initial) - current.values)
        moves = moves[estimates[moves] < _CLEARLY_USEFUL * self._idle]
        moves = moves[np.argsort(np.abs(estimates[moves]), kind="stable")]
        return moves.tolist(), estimates[moves]

    def price(self) -> dict[int, float]:
        session = self._session
        while 0 < len(moves := _moves(session)) <= FEW_MOVES and not session.stopped():
            before = self._best
            moves = np.array([k for k in moves if session.problem.allows(self._undone([k]))], dtype=np.int64)
            answers = dict(zip(moves.tolist(), self._solve([self._undone([k]) for k in moves]), strict=True))
            if self._best is not before:
                continue
            worth = {k: found.objective - before.objective for k, found in answers.items() if found}
            idle = sorted((k for k in worth if worth[k] < self._idle), key=worth.__getitem__)
            if len(idle) > 1 and self._take_if_no_worse(self._solve([self._undone(idle)])[0]):
                continue
            if not (idle and self._take_if_no_worse(answers[idle[0]])):
                if len(worth) < len(moves) and not session.stopped():
                    session.notice("the time limit came before every move was priced, so one may be idle")
                return worth
        return {}

    def _take_if_no_worse(self, found: LocalSolution | None) -> bool:
        """Go over to a point with fewer moves that costs hardly more, unless a proved gap would be lost by it."""
        session, best = self._session, self._best
        if found is None or found.point is None or not session.problem.allows(found.point.setting):
            return False
        if found is session.best_found:
            return True
        room = max(session.settings.gap * abs(best.objective), session.absolute_gap)
        loses_proof = best.objective - self._bound <= room < found.objective - self._bound
        if found.objective >= best.objective + self._idle or loses_proof:
            return False
        session.best, session.best_found = Solution(found.objective, found.point), found
        if session.as_is:
            session.offer(session.as_is.objective, session.as_is.value)
        return True

    def _undone(self, moves: Sequence[int]) -> Ints:
        setting = np.array(self._best.value.setting)
        setting[list(moves)] = self._initial[list(moves)]
        return setting

    def _current(self) -> LocalSolution | None:
        """The best point with its slopes, which a point that was given lacks."""
        return self._session.best_found or self._solve([self._best.value.setting])[0]

    def _direction(self) -> Domain:
        formulation = self._session.formulation
        return directions(formulation)[int(formulation.lift(self._best.value)[formulation.layout.move[1:]].any())]

    def _solve(self, settings: Sequence[Ints]) -> list[LocalSolution | None]:
        """None for a setting that time did not allow."""
        session, whole, start = self._session, self._direction(), self.start()
        self._solved |= {key: self._searched[key] for s in settings if (key := s.tobytes()) in self._searched}
        fresh = [] if session.is_over() else [s for s in settings if s.tobytes() not in self._solved]
        jobs = [session.local_job(solve_setting, whole, setting, start) for setting in fresh]
        # Starting a second worker takes longer than a few small solves.
        is_quick = session.quickest_job * len(jobs) < 2 * _RESTART_SECONDS
        answers = [session.wait_for(job) for job in jobs] if is_quick else session.wait_for_all(jobs)
        for setting, found in zip(fresh, answers, strict=True):
            if found and (found.point or not session.is_over()):
                self._solved[setting.tobytes()] = found
        return [self._solved.get(setting.tobytes()) for setting in settings]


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
