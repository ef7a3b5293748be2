"""The best values of a few levers on the linearised power flow, for many sets of levers at once.

Each set is a *support*. Its quadratic program has only the limits that are near or that a solution was seen to cross.
Levers with positions are then rounded, a few at a time, with the others solved for again.
"""

from dataclasses import dataclass

import numpy as np

from ropf.arrays import Bools, Floats, Ints
from ropf.local.levers import Choice
from ropf.local.linearised import Columns, Linearised
from ropf.local.penalty_qp import solve_penalised, times

# A program begins with this many rows and two for each lever, and gets as many more, at most so often.
_ROWS = 10
_ROW_PASSES = 5
# The rows that were left out may change the merit by this much.
_MISSED = 1e-7
# Both neighbouring positions are tried for this many levers together, in a support of at most so many.
_TOGETHER = 3
SMALL_SUPPORT = 14
# A rank this near a whole number is that number, and a set point that changes less than this, in per unit, stays.
_WHOLE = 1e-4
_STILL = 1e-8


@dataclass(frozen=True, eq=False)
class Proposal:
    """A choice, and the merit that the model expects of it."""

    choice: Choice
    merit: float


class Programs:
    """`supports` has a row of indices into the `columns` for each. No lever goes further than `radius` of its range.

    Attributes:
        x: The change of each support's levers.
        merit: What the model expects of that, with the prices of the moves.
    """

    def __init__(self, model: Linearised, columns: Columns, supports: Ints, radius: float = 1.0) -> None:
        self._model, self._columns, self._supports = model, columns, supports
        levers, self._levers = model.levers, columns.levers[supports]
        self._is_discrete, self._control = levers.is_discrete[self._levers], levers.control[self._levers]
        reach = radius * levers.width[columns.levers]
        lower, upper = np.maximum(columns.lower, -reach), np.minimum(columns.upper, reach)
        self._lower, self._upper = lower[supports], upper[supports]
        self._h = (columns.curvature @ columns.curvature.T)[supports[:, :, None], supports[:, None, :]]

        swing = np.abs(columns.rows) * np.maximum(-lower, upper)[:, None]
        most = np.minimum(swing.sum(axis=0), supports.shape[1] * swing.max(axis=0))
        self._kept = kept = np.flatnonzero(most > model.room)
        holds = (model.row_group[kept] < 0) | (levers.group[self._levers][..., None] == model.row_group[kept]).any(1)
        self._a, self._room = columns.rows[:, kept][supports].transpose(0, 2, 1) * holds[..., None], model.room[kept]
        nearness = np.abs(self._room) / (swing[:, kept][supports].sum(axis=1) * holds + 1e-300)
        self._batch = min(_ROWS + 2 * supports.shape[1], len(kept))
        self._rows = np.argsort(nearness, axis=1, kind="stable")[:, : self._batch]
        self._every = np.arange(len(supports))
        self._solve_with_all_rows()

    def multipliers(self) -> Floats:
        """Of all the model's rows, in the first program."""
        multipliers = (self._model.room < 0).astype(float)
        multipliers[self._kept[self._rows[0]]] = self._y[0]
        return multipliers

    def rounded(self, most: int, below: float = np.inf) -> list[Proposal]:
        """Proposals from the most promising programs, the best first."""
        order = np.argsort(self.merit, kind="stable")[:most]
        if not len(order := order[self.merit[order] < below]):
            return []
        lower, upper, x, merit = self._lower[order], self._upper[order], self.x[order], self.merit[order]
        while (unsettled := self._is_discrete[order] & (lower < upper)).any():
            lowers, uppers = self._branches(order, x, lower, upper, unsettled)
            each = len(lowers) // len(order)
            xs = self._solve(np.repeat(order, each), lowers, uppers)[0]
            merits = self._merit(np.repeat(order, each), xs)
            best = merits.reshape(-1, each).argmin(axis=1) + each * np.arange(len(order))
            lower, upper, x, merit = lowers[best], uppers[best], xs[best], merits[best]
        ranked = np.argsort(merit, kind="stable")
        return [Proposal(self._choice(order[k], x[k]), float(merit[k])) for k in ranked if merit[k] < below]

    def _solve_with_all_rows(self) -> None:
        self.x, self._y = self._solve(self._every, self._lower, self._upper)
        for _ in range(_ROW_PASSES):
            excess = times(self._a, self.x) - self._room
            missed = np.maximum(np.where(self._room < 0, -excess, excess), 0.0)
            np.put_along_axis(missed, self._rows, -1.0, axis=1)
            if not len(again := np.flatnonzero(missed.max(axis=1, initial=0.0) > _MISSED)):
                break
            count = min(self._batch, len(self._room) - self._rows.shape[1])
            self._rows = np.hstack((self._rows, np.argsort(-missed, axis=1, kind="stable")[:, :count]))
            self._y = np.hstack((self._y, 1.0 * (self._room[self._rows[:, -count:]] < 0)))
            self.x[again], self._y[again] = self._solve(again, self._lower[again], self._upper[again])
        self.merit = self._merit(self._every, self.x, is_priced=False)

    def _solve(self, which: Ints, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """A row that is left out is taken to stay on its present side."""
        rows, h, width = self._rows[which], self._h[which], upper - lower
        if not width.any():
            return lower.copy(), (self._room[rows] < 0).astype(float)
        a, is_broken = self._a[which[:, None], rows], (self._room < 0).astype(float)
        g: Floats = self._columns.slope[self._supports[which]] + (is_broken @ self._a)[which]
        g += times(h, lower) - times(a.transpose(0, 2, 1), is_broken[rows])
        scaled = h * width[:, :, None] * width[:, None, :]
        z, y = solve_penalised(scaled, g * width, a * width[:, None, :], self._room[rows] - times(a, lower))
        return lower + width * z, y

    def _merit(self, which: Ints, x: Floats, *, is_priced: bool = True) -> Floats:
        model, room = self._model, self._room
        smooth = ((self._columns.slope[self._supports[which]] + 0.5 * times(self._h[which], x)) * x).sum(axis=1)
        broken = np.maximum(times(self._a[which], x) - room, 0.0).sum(axis=1) + np.minimum(room, 0.0).sum()
        merit = model.trial.merit + smooth + broken
        if is_priced:
            levers = self._levers[which]
            merit += (model.prices[levers] * (model.is_away(levers, x) - 1.0 * model.is_away(levers, 0 * x))).sum(
                axis=1
            )
        return np.asarray(merit)

    def _ranks(self, which: Ints, x: Floats) -> Floats:
        """With a fraction between two positions. Meaningless for a set point."""
        controls, control = self._model.levers.problem.controls, self._control[which]
        level = np.clip(self._model.values[self._levers[which]] + x, 0.0, 1.0)
        return np.asarray(np.interp(2 * control + level, 2 * controls.owner + controls.level, controls.rank))

    def _branches(self, which: Ints, x: Floats, lower: Floats, upper: Floats, unsettled: Bools) -> list[Floats]:
        """Boxes in which further levers are on a position: as many for each program, one after the other."""
        controls, ranks = self._model.levers.problem.controls, self._ranks(which, x)
        first, now = controls.start[self._control[which]], self._model.values[self._levers[which]]
        down, up, near = (
            controls.level[np.where(unsettled, first + rank.astype(np.int64), 0)] - now
            for rank in (np.floor(ranks + _WHOLE), np.ceil(ranks - _WHOLE), np.round(ranks))
        )
        effect = np.einsum("kii->ki", self._h[which]) + np.abs(self._a[which[:, None], self._rows[which]]).sum(axis=1)
        doubt = np.where(unsettled, (up - down) * (effect + 1e-300), -1.0)
        place, between = np.argsort(np.argsort(-doubt, axis=1, kind="stable"), axis=1), (doubt > 0).sum(axis=1)[:, None]
        if x.shape[1] > SMALL_SUPPORT:
            is_fixed, values = (
                unsettled & ((place < np.maximum(between // 2, _TOGETHER)) | (between == 0)),
                near[:, None],
            )
        else:
            is_fixed = unsettled & ((place < _TOGETHER) | (between <= _TOGETHER))
            ways = np.arange(2 ** min(int(between.max()), _TOGETHER))[:, None]
            values = np.where((ways >> place[:, None]) % 2 == 1, up[:, None], down[:, None])
        return [np.where(is_fixed[:, None], values, end[:, None]).reshape(-1, x.shape[1]) for end in (lower, upper)]

    def _choice(self, program: int, x: Floats) -> Choice:
        """A set point goes to the voltage that the model expects, unless its group is to stay at a limit."""
        model, levers, is_discrete = self._model, self._model.levers, self._is_discrete[program]
        point, ranges, flow = model.trial.point, levers.problem.set_points, model.trial.found.flow
        setting, set_points, control = point.setting.copy(), point.set_points.copy(), self._control[program]
        if is_discrete.any():
            setting[control[is_discrete]] = np.round(self._ranks(np.array([program]), x[None])[0, is_discrete])
        changes = ~is_discrete & (np.abs(x) > _STILL)
        group = levers.group[self._levers[program][changes]]
        expected = flow.vm[flow.regulation.bus] + x @ self._columns.voltages[self._supports[program]]
        set_points[group] = np.clip(expected, ranges.lower, ranges.upper)[group]
        setting[control[changes & (control >= 0)]] = 1
        return setting, set_points
