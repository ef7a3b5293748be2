"""A local search over the levers, in which the linearised flow proposes and the power flow decides.

*Tuning* finds the best values of the levers in use, by sequential quadratic programming. *Extending* adds the move
that gains most once all are tuned again. *Exchanging* undoes one or two moves, and extends without them.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import combinations, islice

import numpy as np

from ropf.arrays import Bools, Floats, Ints
from ropf.local.flips import Flips
from ropf.local.levers import Admittances, Levers
from ropf.local.linearised import Columns, Linearised
from ropf.local.proposals import SMALL_SUPPORT, Programs, Proposal
from ropf.local.trials import IDLE, Trial, Trials

_TUNING_STEPS = 10
# Tuning ends where the model promises less than this share of the objective.
_TUNED = 1e-7
# After a step that fails, the next is at most this share of it.
_SHRINK = 0.4
# An extension models this many levers, solves the programs of so many, rounds so many and confirms so many.
_MODELLED = 256
_SOLVED = 32
_ROUNDED = 10
_CONFIRMED = 4
# The shares of its way to either end at which a lever is looked at alone.
_SHARES = (1.0, 0.5, 0.2, 0.06)
# Moves are exchanged among at most this many, and two at a time among at most so many.
_FEW_MOVES = 12
_PAIRED_MOVES = 6
# So many flips of abrupt levers get a power flow each.
_FLIPS = 40


class FlowSearch:
    """Every method returns a trial that is no worse than its start, and soon once `must_stop` says so."""

    def __init__(self, trials: Trials, must_stop: Callable[[], bool] = lambda: False) -> None:
        self.trials, self.levers, self.must_stop = trials, Levers(trials.problem), must_stop
        # For each lever, the share of what its slope promised that its whole model last kept.
        self._credit = np.ones(len(self.levers))

    @cached_property
    def _admittances(self) -> Admittances:
        return Admittances(self.levers)

    @cached_property
    def flips(self) -> Flips:
        return Flips(self.trials.problem)

    def model(self, trial: Trial) -> Linearised:
        return Linearised(self.trials, self.levers, self._admittances, trial)

    def search(self, start: Trial) -> Trial:
        best = self.filled(self.tuned(start))
        while not self._is_done(best):
            if not (better := next((found for found in self._exchanges(best) if self._improves(found, best)), None)):
                break
            best = self.filled(better)
        return best

    def filled(self, trial: Trial, barred: Sequence[int] = (), rival: Trial | None = None) -> Trial:
        """Extend while that pays. The first extension does without the `barred` levers."""
        while not self._is_done(trial) and (better := self.extended(trial, barred, rival)):
            trial, barred = better, ()
        return trial

    def tuned(self, start: Trial, support: Ints | None = None, rival: Trial | None = None) -> Trial:
        """A step that breaks a limit is corrected from where it ends. It is given up if it cannot beat the `rival`."""
        support = self.levers.in_use(start.point) if support is None else support
        best, current, radius, models = start, start, 1.0, dict[Trial, tuple[Linearised, Columns]]()
        for _ in range(_TUNING_STEPS if len(support) else 0):
            if self._is_done(best):
                break
            if current not in models:
                models = {trial: models[trial] for trial in models if trial is best}
                models[current] = (model := self.model(current)), model.columns(support)
            to_beat = min(best.merit, rival.merit if rival else math.inf) - _TUNED
            proposals = Programs(*models[current], np.arange(len(support))[None], radius).rounded(1, to_beat)
            if not proposals and current is best:
                break
            trial = self._tried(proposals[0], current) if proposals else None
            if trial and trial.beats(best):
                best = current = trial
            elif trial and not trial.is_clean and (current is best or trial.beats(current)):
                current = trial
            else:
                step = self.levers.distance((trial or current).point, best.point)
                current, radius = best, _SHRINK * (min(step, radius) or radius)
        return best

    def extended(self, base: Trial, barred: Sequence[int] = (), rival: Trial | None = None) -> Trial | None:
        """None if no further move pays. If it is the last that the budgets allow, it should beat the `rival`."""
        levers = self.levers
        is_open = levers.affordable(base.point)
        is_open[list(barred)] = False
        if not is_open.any():
            return None
        is_last = self._moves_left(base) <= 1
        best = self._flipped(base, is_open & levers.is_abrupt)
        for proposal in self._extensions(base, is_open & ~levers.is_abrupt)[:_CONFIRMED]:
            to_beat = min(filter(None, (base, best, rival if is_last else None)), key=lambda trial: trial.merit)
            if self._is_done(best or base) or proposal.merit > to_beat.merit - IDLE:
                break
            if trial := self._tried(proposal, base) or self._halfway(proposal, base):
                trial = self.tuned(trial, np.union1d(levers.in_use(base.point), levers.in_use(trial.point)), to_beat)
                best = trial if trial.beats(best or base, IDLE) else best
        return best

    def thinned(self, trial: Trial) -> Trial:
        """Undo every move without which the others can still keep the limits. The objective does not count."""
        for lever in self.levers.moved(trial.point).tolist():
            if not self.must_stop() and (fewer := self.trials.of(self.levers.undone(trial.point, [lever]), trial)):
                fewer = self.tuned(fewer)
                trial = fewer if fewer.is_clean else trial
        return trial

    def _is_done(self, trial: Trial) -> bool:
        return (trial.is_clean and self.trials.problem.objective == "violation") or self.must_stop()

    def _flipped(self, base: Trial, is_open: Bools) -> Trial | None:
        """The best flip of an abrupt lever, if any pays. Slopes choose those that get a power flow."""
        if not is_open.any():
            return None
        flips, model, (setting, set_points) = self.flips, self.model(base), (base.point.setting, base.point.set_points)
        lever = np.searchsorted(self.levers.control[self.levers.is_discrete], flips.control)
        gains = flips.gains(setting, np.nan_to_num(model.slopes((model.room < 0).astype(float))[lever]))
        settings = (flips.flipped(setting, k) for k in np.argsort(-gains, kind="stable") if is_open[lever[k]])
        allowed = islice(filter(self.trials.problem.allows, settings), _FLIPS)
        trials = (self.trials.of((other, set_points), base) for other in allowed if not self.must_stop())
        first = sorted(filter(None, trials), key=lambda trial: trial.merit)[:_CONFIRMED]
        best = min(map(self.tuned, first), key=lambda trial: trial.merit, default=None)
        return best if best and best.beats(base, IDLE) else None

    def _extensions(self, base: Trial, is_open: Bools) -> list[Proposal]:
        """Where many levers are in use or many more may be, several are added at once."""
        if not is_open.any():
            return []
        model, in_use = self.model(base), self.levers.in_use(base.point)
        own, multipliers = model.columns(in_use), (model.room < 0).astype(float)
        if len(in_use):
            multipliers = Programs(model, own, np.arange(len(in_use))[None]).multipliers()
        added = self._promising(model, multipliers, is_open)
        if not len(added.levers):
            return []
        columns, first, count = own.joined(added), len(in_use), len(added.levers)
        if first < SMALL_SUPPORT:
            supports = np.column_stack((np.tile(np.arange(first), (count, 1)), first + np.arange(count)))
            return Programs(model, columns, supports).rounded(_ROUNDED, base.merit)
        many = min(count, self._moves_left(base) // 2, len(self.levers.moved(base.point)) // 2)
        groups = [np.arange(many)] * (many > 1) + [np.array([k]) for k in range(min(count, _CONFIRMED - 1))]
        supports_of = (np.append(np.arange(first), first + group) for group in groups)
        programs = (Programs(model, columns[each], np.arange(len(each))[None]) for each in supports_of)
        proposals = [found for each in programs if not self.must_stop() for found in each.rounded(1, base.merit)]
        return sorted(proposals, key=lambda proposal: proposal.merit)

    def _promising(self, model: Linearised, multipliers: Floats, is_open: Bools) -> Columns:
        """By turns the levers that gain most alone, and most if the levers in use make room for them."""
        slopes, (lower, upper) = model.slopes(multipliers), model.box
        promise = np.maximum(-slopes * lower, -slopes * upper)
        score = np.where(np.isnan(promise), np.inf, promise * self._credit)
        chosen = np.flatnonzero(is_open & (lower < upper))
        columns = model.columns(chosen := chosen[np.argsort(-score[chosen], kind="stable")[:_MODELLED]])
        if not len(chosen):
            return columns
        bend, priced = (columns.curvature**2).sum(axis=1), columns.slope + columns.rows @ multipliers
        reach = np.maximum(-columns.lower, columns.upper)[:, None]
        near = np.flatnonzero((model.row_group < 0) & ((np.abs(columns.rows) * reach).max(axis=0) > model.room))
        rows, room, alone = columns.rows[:, near], model.room[near], np.zeros(len(chosen))
        for x in (share * end for share in _SHARES for end in (columns.lower, columns.upper)):
            broken = np.maximum(rows * x[:, None] - room, 0.0).sum(axis=1) + np.minimum(room, 0.0).sum()
            alone = np.maximum(alone, -(columns.slope + 0.5 * bend * x) * x - broken)
        x = np.clip(-priced / np.maximum(bend, 1e-12), columns.lower, columns.upper)
        helped = -(priced + 0.5 * bend * x) * x
        kept = np.maximum(alone, helped * model.trial.is_clean)
        self._credit[chosen] = np.clip(np.nan_to_num(kept / np.maximum(promise[chosen], 1e-12), nan=1.0), 1e-3, 1.0)
        gains = np.array([alone, helped]) - model.prices[chosen]
        order = np.argsort(-gains, axis=1, kind="stable").T.ravel()
        order = np.array(list(dict.fromkeys(order.tolist())))
        return columns[order[gains.max(axis=0)[order] > 0.1 * IDLE][:_SOLVED]]

    def _exchanges(self, trial: Trial) -> Iterator[Trial]:
        """The moves that are missed least go first."""
        levers = self.levers
        moved = levers.moved(trial.point).tolist()
        for count, most in ((1, _FEW_MOVES), (2, _PAIRED_MOVES)):
            bases = []
            for undone in combinations(moved, count) if len(moved) <= most else ():
                if not self.must_stop() and (base := self.trials.of(levers.undone(trial.point, undone), trial)):
                    bases.append((base, undone))
            for base, undone in sorted(bases, key=lambda pair: pair[0].merit):
                if self.must_stop():
                    return
                yield self.filled(self.tuned(base), undone, trial)

    def _improves(self, trial: Trial, best: Trial) -> bool:
        has_fewer = len(self.levers.moved(trial.point)) < len(self.levers.moved(best.point))
        return trial.beats(best, -0.5 * IDLE if has_fewer else IDLE)

    def _moves_left(self, trial: Trial) -> int:
        budgets = self.trials.problem.budgets
        return min(budgets.left(budgets.spent(trial.point.setting)), default=len(self.levers))

    def _tried(self, proposal: Proposal, near: Trial) -> Trial | None:
        return self.trials.of(proposal.choice, near) if self.trials.problem.allows(proposal.choice[0]) else None

    def _halfway(self, proposal: Proposal, near: Trial) -> Trial | None:
        """For a step so long that the power flow has no solution at its end."""
        (setting, set_points), point = proposal.choice, near.point
        steps = setting - point.setting
        choice = point.setting + np.sign(steps) * ((np.abs(steps) + 1) // 2), 0.5 * (set_points + point.set_points)
        return self._tried(Proposal(choice, proposal.merit), near)
