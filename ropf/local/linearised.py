"""A model of a trial's merit near its power flow, as a function of the levers' changes x:

    slope·x + ½·|C·x|² + Σ max(A·x − room, 0).

A has a row for each limit, weighted as the merit weighs it. C is the Gauss–Newton curvature of the losses, Σ r·|dI|²,
and that of overloaded branches. A lever with positions acts through the mismatch that its admittances cause at the
present voltages. Each source stays in its mode, except that a set point's lever can take its group off a limit.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Bools, Complexes, Floats, Ints
from ropf.flow.branches import branch_admittances
from ropf.local.levers import Admittances, Levers
from ropf.local.trials import HARD, PENALTY, Trial, Trials
from ropf.problem.verify import TOLERANCE

# A branch with less than this share of its rating gets no row, nor does an angle further than this from its limit.
_LOADED = 0.5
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
        self._sensitivities = trials.flows.flow.sensitivities(flow)
        self._v, self._y, branches = flow.v, branch_admittances(flow.network.branches), flow.network.branches
        self._ends = np.array([branches.from_bus, branches.to_bus])
        self._add_direct_effects(admittances)
        self._add_loadings()
        self._add_objective()
        self._rows = rows = self._limits()
        self.room, self.row_group = rows.weight * rows.room, rows.group

    def columns(self, chosen: Ints) -> Columns:
        levers, flow, rules, rows = self.levers, self._flow, self._flow.regulation, self._rows
        injection, group = self._injection[:, chosen].toarray(), levers.group[chosen]
        own = group == np.arange(len(rules.bus))[:, None]
        released = (own & (flow.group_mode != 0)[:, None])[rules.source_group] * rules.key[:, None]
        injection[rules.source_bus] += 1j * released
        change = self._sensitivities.forward(injection.real, injection.imag, 1.0 * own)
        response = np.where(released.any(axis=0), (change.vm[rules.bus] * own).sum(axis=0), 1.0)
        scale = np.divide(1.0, response, out=np.zeros(len(chosen)), where=response > _LEAST_RESPONSE)

        polar, source_q = np.vstack((change.vm, change.va)), change.source_q + released
        loading = self._loading_by_polar @ polar + self._loading_by_lever[:, chosen].toarray()
        angle = np.subtract(*change.va[self._ends[:, self._angled]])
        quantities = np.vstack((change.vm, loading.real, angle, source_q, self._members @ source_q))
        current = self._current_by_polar @ polar + self._current_by_lever[:, chosen].toarray()
        bends = np.vstack((current.real, current.imag, self._bend[:, None] * loading.imag[self._overloaded]))
        slope = self._by_polar @ polar + self._by_share @ change.share + self._by_lever[chosen]
        limited = quantities[rows.quantity] * (rows.sign * rows.weight)[:, None]
        terms = (np.ascontiguousarray((term * scale).T) for term in (bends, limited, change.vm[rules.bus]))
        return Columns(chosen, slope * scale, *terms, *(end[chosen] * (scale > 0) for end in self.box))

    def slopes(self, multipliers: Floats) -> Floats:
        """Of the objective plus the rows times these multipliers, by every lever. It takes one solve.

        That of a set point whose group is at a limit is NaN.
        """
        flow, rows, buses = self._flow, self._rows, len(self._v)
        sizes = np.cumsum([buses, len(self._loading), len(self._angled), *self._members.shape[::-1]])
        prices = np.bincount(rows.quantity, multipliers * rows.sign * rows.weight, sizes[-1]).astype(float)
        vm, loading, angle, source_q, group_q = np.split(prices, sizes[:-1])
        by_vm, by_va = np.split(self._by_polar + (self._loading_by_polar.T @ loading).real, 2)
        by_va = by_va + np.subtract(*(np.bincount(end, angle, buses) for end in self._ends[:, self._angled]))
        by_q = source_q + self._members.T @ group_q
        gradient = self._sensitivities.adjoint(by_vm + vm, by_va, by_q, self._by_share)
        slopes = self._injection.T @ (gradient.p - 1j * gradient.q) + self._loading_by_lever.T @ loading
        by_set_point = np.append(np.where(flow.group_mode == 0, gradient.set_point, np.nan), 0.0)
        return np.asarray(slopes.real + self._by_lever + by_set_point[self.levers.group])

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

    def _add_direct_effects(self, admittances: Admittances) -> None:
        """What each lever does to the currents of its own elements, and so to the injections, at fixed voltages."""
        v, buses, count = self._v, len(self._v), len(self.levers)
        ends = np.hstack((np.tile(np.arange(buses), (2, 1)), self._ends))[:, admittances.element]
        slopes, lever = admittances.slopes(self.trial.point.setting), np.tile(admittances.lever, (2, 1))
        current = slopes[::2] * v[ends[0]] + slopes[1::2] * v[ends[1]]
        power, own = v[ends] * current.conj(), admittances.element >= buses
        self._injection = sp.csc_array((-power.ravel(), (ends.ravel(), lever.ravel())), shape=(buses, count))
        self._direct = (admittances.element[own] - buses, admittances.lever[own], current[:, own])
        self._direct_losses = np.bincount(admittances.lever[own], power.real.sum(axis=0)[own], count)

    def _currents(self, branch: Ints, end: Ints, factor: np.ndarray) -> tuple[Complexes, sp.csc_array]:
        """Derivatives of factor times the current at one end of these branches: by both ends' vm and va, by levers."""
        v = self._v[self._ends[:, branch]]
        terms = factor * self._y[[2 * end, 2 * end + 1], branch] * v
        row = np.full(self._ends.shape[1], -1)
        row[branch] = np.arange(len(branch))
        own, lever, current = self._direct
        kept = np.flatnonzero(row[own] >= 0)
        at = row[own[kept]]
        direct = (factor[at] * current[end[at], kept], (at, lever[kept]))
        by_vm = np.divide(terms, np.abs(v), out=np.zeros_like(terms), where=v != 0)
        return np.vstack((by_vm, 1j * terms)), sp.csc_array(direct, shape=(len(branch), len(self.levers)))

    def _over_polar(self, branch: Ints, entries: Complexes) -> sp.csr_array:
        buses, ends = len(self._v), self._ends[:, branch]
        parts = (entries.T.ravel(), np.vstack((ends, ends + buses)).T.ravel(), 4 * np.arange(len(branch) + 1))
        return sp.csr_array(parts, shape=(len(branch), 2 * buses))

    def _add_loadings(self) -> None:
        """A complex change for each loaded branch. The real part is its loading's, and the other lies across that."""
        limits, v = self._problem.states[0].limits, self._v[self._ends]
        current = self._y[::2] * v[0] + self._y[1::2] * v[1]
        loading = np.abs(current if limits.limits_current else v * current) / limits.rates
        branch = np.flatnonzero(loading.max(axis=0) > _LOADED)
        end = loading.argmax(axis=0)[branch]
        self._loading = loading[end, branch]
        entries, self._loading_by_lever = self._currents(branch, end, self._loading / current[end, branch])
        if not limits.limits_current:
            entries[end, np.arange(len(branch))] += self._loading / np.abs(v[end, branch])
            entries[2 + end, np.arange(len(branch))] -= 1j * self._loading
        self._loading_by_polar = self._over_polar(branch, entries)
        self._overloaded = np.flatnonzero(self._loading > 1 + TOLERANCE + self._trials.allowed)
        self._bend = np.sqrt(PENALTY / self._loading[self._overloaded])

    def _add_objective(self) -> None:
        flow, size = self._flow, self._trials.size
        self._by_polar: Floats = np.zeros(2 * len(self._v))
        self._by_lever: Floats = np.zeros(len(self.levers))
        self._by_share = np.zeros(len(flow.share))
        if self._problem.objective in ("losses", "violation"):
            price = flow.network.base_mva / size
            self._by_polar = price * np.concatenate(self._sensitivities.loss_derivatives())
            self._by_lever = price * self._direct_losses
        else:
            self._by_share = self._trials.flows.cost_by_share(flow) / size
            price = float(np.abs(self._sensitivities.adjoint(share=self._by_share).p).mean())
        lossy = np.flatnonzero(flow.network.branches.r > 0)
        root = np.sqrt(2 * price * flow.network.branches.r[lossy])
        entries, self._current_by_lever = self._currents(lossy, np.ones(len(lossy), np.int64), root)
        self._current_by_polar = self._over_polar(lossy, entries)

    def _limits(self) -> _Rows:
        state, flow, rules = self._problem.states[0], self._flow, self._flow.regulation
        assert state.voltage_control is not None
        branches, reserve, sources = flow.network.branches, state.voltage_control.reserve, np.arange(len(rules.key))
        angle = np.subtract(*flow.va[self._ends])
        self._angled = np.flatnonzero(np.minimum(angle - branches.angle_min, branches.angle_max - angle) < _NEAR_ANGLE)
        self._members = sp.csr_array((np.ones(len(sources)), (rules.source_group, sources)))
        lower, upper = (rules.total(limit) for limit in state.units.reactive_limits(flow.pg))
        spare = np.array([flow.source_q - lower, upper - flow.source_q])
        soft = [
            np.array([flow.vm - state.limits.vmin, state.limits.vmax - flow.vm]),
            np.array([np.full(len(self._loading), np.inf), 1 - self._loading]),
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
        room = np.where((room < 0) & (room >= -0.5 * TOLERANCE), 0.0, room)
        return _Rows(quantity, 2.0 * side - 1, room[side, quantity], weight[quantity], group[quantity])

    def _with_allowance(self, room: Floats) -> Floats:
        """The violation that the problem allows goes to the limits that are broken, in proportion."""
        allowed, violation = min(self._trials.allowed, 1 / TOLERANCE), self.trial.found.violation
        if violation == 0 or allowed > 1 + violation:
            return room + allowed / max((room < allowed).sum(), 1)
        return np.where(room < -TOLERANCE, room * (1 - allowed / violation), room)
