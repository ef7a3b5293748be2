"""A model of a trial's merit near its power flow, as a function of the levers' changes x:

    slope·x + ½·|C·x|² + Σ max(A·x − room, 0).

A has a row for each limit, weighted as the merit weighs it. C is the Gauss–Newton curvature of the losses, Σ r·|dI|²,
and that of overloaded branches. Each source stays in its mode, except that a set point's lever can take its group off a
limit.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Bools, Floats, Ints
from ropf.local.levers import Admittances, Levers
from ropf.local.outage_rows import OutageRows
from ropf.local.responses import Response
from ropf.local.trials import HARD, PENALTY, Trial, Trials
from ropf.problem.grid import joined
from ropf.problem.verify import TOLERANCE

# An angle further than this from its limit gets no row.
_NEAR_ANGLE = 0.1
# A group whose voltage follows its output by less than this, in per unit, cannot regulate.
_LEAST_RESPONSE = 1e-7


@dataclass(frozen=True, eq=False)
class Columns:
    """The model's terms for some `levers`, with a row of each array for each of them.

    x lies between `lower` and `upper`. `voltages` has the changes at the regulated buses.
    """

    levers: Ints
    slope: Floats
    curvature: Floats
    rows: Floats
    voltages: Floats
    lower: Floats
    upper: Floats

    def __getitem__(self, chosen: Ints) -> "Columns":
        return Columns(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def joined(self, other: "Columns") -> "Columns":
        return Columns(*(np.concatenate([getattr(c, field.name) for c in (self, other)]) for field in fields(self)))


@dataclass(frozen=True, eq=False)
class _Rows:
    """Limits on quantities: `sign` times the change of each `quantity` must not exceed its `room`."""

    quantity: Ints
    sign: Floats
    room: Floats
    weight: Floats
    group: Ints


class Linearised:
    """A row with a `row_group` holds only while that group's set point is among the levers. The others have −1.

    Inside, the *quantities* are the voltages, the branches' loadings and angles, and the outputs of the sources and
    the groups.
    """

    def __init__(self, trials: Trials, levers: Levers, admittances: Admittances, trial: Trial) -> None:
        self.trial, self.levers, self._trials, self._problem = trial, levers, trials, trials.problem
        self._flow = flow = trial.found.flow
        self._sensitivities, setting = trials.flows.flow.sensitivities(flow), trial.point.setting
        limits = self._problem.states[0].limits
        self._response = response = Response(flow, self._sensitivities, limits, levers, admittances, setting)
        self._overloaded = np.flatnonzero(response.loading > 1 + TOLERANCE + trials.allowed)
        self._bend = np.sqrt(PENALTY / response.loading[self._overloaded])
        watch, screened = trials.flows.watch, trial.found.screened
        self._outages = OutageRows(watch, screened, levers, admittances, setting) if watch and screened else None
        self._add_objective()
        self._rows = rows = self._limits()
        own = self._outages.own if self._outages else []
        self._weight = np.concatenate([rows.weight, *(PENALTY * each.weight for each in own)])
        room = np.concatenate([rows.room, *(self._with_allowance(each.room) for each in own)])
        self.room = self._weight * np.where((room < 0) & (room >= -0.5 * TOLERANCE), 0.0, room)
        self.row_group = np.append(rows.group, np.full(len(room) - len(rows.room), -1))

    def columns(self, chosen: Ints) -> Columns:
        flow, rules, rows = self._flow, self._flow.regulation, self._rows
        own = self.levers.group[chosen] == np.arange(len(rules.bus))[:, None]
        released = (own & (flow.group_mode != 0)[:, None])[rules.source_group] * rules.key[:, None]
        change, loading = self._response.forward(chosen, released)
        response = np.where(released.any(axis=0), (change.vm[rules.bus] * own).sum(axis=0), 1.0)
        scale = np.divide(1.0, response, out=np.zeros(len(chosen)), where=response > _LEAST_RESPONSE)

        polar, source_q = np.vstack((change.vm, change.va)), change.source_q + released
        angle = np.subtract(*change.va[self._response.ends[:, self._angled]])
        quantities = np.vstack((change.vm, loading.real, angle, source_q, self._members @ source_q))
        current = self._current_by_polar @ polar + self._current_by_lever[:, chosen].toarray()
        bends = np.vstack((current.real, current.imag, self._bend[:, None] * loading.imag[self._overloaded]))
        slope = self._by_polar @ polar + self._by_share @ change.share + self._by_lever[chosen]
        limited = quantities[rows.quantity] * rows.sign[:, None] * scale
        limited = np.vstack([limited, *self._outages.changes(chosen)]) if self._outages else limited
        terms = (bends * scale, limited * self._weight[:, None], change.vm[rules.bus] * scale)
        box = (end[chosen] * (scale > 0) for end in self.box)
        return Columns(chosen, slope * scale, *(np.ascontiguousarray(term.T) for term in terms), *box)

    def slopes(self, multipliers: Floats) -> Floats:
        """Of the objective plus the rows times these multipliers, by every lever. It takes one solve for each state.

        That of a set point whose group is at a limit is NaN.
        """
        flow, rows, buses = self._flow, self._rows, len(self._flow.vm)
        sizes = np.cumsum([buses, len(self._response.loading), len(self._angled), *self._members.shape[::-1]])
        intact, after = np.split(multipliers * self._weight, [len(rows.room)])
        prices = np.bincount(rows.quantity, intact * rows.sign, sizes[-1]).astype(float)
        vm, loading, angle, source_q, group_q = np.split(prices, sizes[:-1])
        va = np.subtract(*(np.bincount(end, angle, buses) for end in self._response.ends[:, self._angled]))
        polar, by_q = self._by_polar + np.append(vm, va), source_q + self._members.T @ group_q
        slopes, gradient = self._response.backward(polar, loading, by_q, self._by_share)
        by_set_point = np.append(np.where(flow.group_mode == 0, gradient.set_point, np.nan), 0.0)
        slopes = slopes + self._by_lever + by_set_point[self.levers.group]
        return np.asarray(slopes + self._outages.slopes(after) if self._outages else slopes)

    def undoing(self, chosen: Ints) -> Floats:
        """What it adds to the objective to put each of these levers back alone, whatever the limits say."""
        levers, problem, columns = self.levers, self._problem, self.columns(chosen)
        initial = np.append(problem.set_points.initial, 0.0)[levers.group]
        rest = np.where(levers.is_discrete, levers.of_controls(problem.controls.levels(levers.rest)), initial)
        x = np.clip((rest - self.values)[chosen], columns.lower, columns.upper)
        return np.asarray((columns.slope + 0.5 * (columns.curvature**2).sum(axis=1) * x) * x)

    @cached_property
    def values(self) -> Floats:
        """Where each lever stands. For a set point that is the voltage, whether it is held or not."""
        levers, voltage = self.levers, self._flow.vm[self._flow.regulation.bus]
        levels = self._problem.controls.levels(self.trial.point.setting)
        return np.append(levels[levers.control[levers.is_discrete]], voltage[levers.group[~levers.is_discrete]])

    @cached_property
    def box(self) -> tuple[Floats, Floats]:
        """The least and the greatest change of each lever."""
        ranges, is_set_point = self._problem.set_points, ~self.levers.is_discrete
        lower, upper, group = -self.values, 1 - self.values, self.levers.group[is_set_point]
        mode, now = self._flow.group_mode[group], self.values[is_set_point]
        lower[is_set_point] = np.minimum(ranges.lower[group] - now, 0.0) * (mode >= 0)
        upper[is_set_point] = np.maximum(ranges.upper[group] - now, 0.0) * (mode <= 0)
        return lower, upper

    @cached_property
    def prices(self) -> Floats:
        """What each lever costs away from its initial position."""
        counts = self._problem.objective != "violation"
        return np.asarray(self.levers.of_controls(self._problem.controls.price) * counts / self._trials.size)

    def is_away(self, chosen: Ints, x: Floats) -> Bools:
        """Whether these levers are to be paid for after these changes."""
        levers, controls = self.levers, self._problem.controls
        level = levers.of_controls(controls.levels(controls.initial))[chosen]
        is_moved = levers.of_controls(self.trial.point.setting != controls.initial)[chosen] | (np.abs(x) > TOLERANCE)
        return np.where(levers.is_discrete[chosen], np.abs(self.values[chosen] + x - level) > TOLERANCE, is_moved)

    def _add_objective(self) -> None:
        flow, size = self._flow, self._trials.size
        self._by_polar: Floats = np.zeros(2 * len(flow.vm))
        self._by_lever: Floats = np.zeros(len(self.levers))
        self._by_share = np.zeros(len(flow.share))
        if self._problem.objective in ("losses", "violation"):
            price = flow.network.base_mva / size
            self._by_polar = price * np.concatenate(self._sensitivities.loss_derivatives())
            self._by_lever = np.asarray(price * self._response.direct_losses)
        else:
            self._by_share = self._trials.flows.cost_by_share(flow) / size
            price = float(np.abs(self._sensitivities.adjoint(share=self._by_share).p).mean())
        lossy = np.flatnonzero(flow.network.branches.r > 0)
        root = np.sqrt(2 * price * flow.network.branches.r[lossy])
        entries, self._current_by_lever = self._response.currents(lossy, np.ones(len(lossy), np.int64), root)
        self._current_by_polar = self._response.over_polar(lossy, entries)

    def _limits(self) -> _Rows:
        state, flow, rules = self._problem.states[0], self._flow, self._flow.regulation
        assert state.voltage_control is not None
        branches, reserve, sources = flow.network.branches, state.voltage_control.reserve, np.arange(len(rules.key))
        angle = np.subtract(*flow.va[self._response.ends])
        is_near = np.minimum(angle - branches.angle_min, branches.angle_max - angle) < _NEAR_ANGLE
        self._angled = np.flatnonzero(is_near & branches.closed)
        self._members = sp.csr_array((np.ones(len(sources)), (rules.source_group, sources)))
        lower, upper = (rules.total(limit) for limit in state.units.reactive_limits(flow.pg))
        spare = np.array([flow.source_q - lower, upper - flow.source_q])
        soft = [
            np.array([flow.vm - state.limits.vmin, state.limits.vmax - flow.vm]),
            np.array([np.full(len(self._response.loading), np.inf), 1 - self._response.loading]),
        ]
        hard = [
            np.array([angle - branches.angle_min, branches.angle_max - angle])[:, self._angled],
            np.where(reserve > 0, spare - reserve, np.inf),
        ]
        ranges = np.maximum(self._members @ spare.T, 0.0).T
        parts = (self._with_allowance(np.hstack(soft)), np.hstack(hard), ranges)
        room, sizes = np.hstack(parts), [part.shape[1] for part in parts]
        weight = PENALTY * np.repeat([1.0, HARD, 1.0], sizes)
        group = np.append(np.full(sizes[0] + sizes[1], -1), np.arange(sizes[2]))
        side, quantity = np.nonzero(np.isfinite(room))
        rows = _Rows(quantity, 2.0 * side - 1, room[side, quantity], weight[quantity], group[quantity])
        if self._outages is None:
            return rows
        more = self._outages.shared
        held = self._with_allowance(more.room), PENALTY * more.weight, np.full(len(more.room), -1)
        return joined([rows, _Rows(more.quantity, more.sign, *held)])

    def _with_allowance(self, room: Floats) -> Floats:
        """The violation that the problem allows goes to the limits that are broken, in proportion."""
        allowed, violation = min(self._trials.allowed, 1 / TOLERANCE), self.trial.found.violation
        if violation == 0 or allowed > 1 + violation:
            return room + allowed / max((room < allowed).sum(), 1)
        return np.where(room < -TOLERANCE, room * (1 - allowed / violation), room)
