"""Local solutions of the nonconvex problem, for one setting or with controls free to lie between positions."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.local.engines import Engines
from ropf.local.ipopt import Engine, Iterate
from ropf.local.nlp import Nlp
from ropf.problem.definition import Problem
from ropf.problem.domain import directions, fix_setting
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import Domain, OperatingPoint
from ropf.problem.verify import TOLERANCE, cost_of, physical_violations

# Prices of a slack, in units of the largest cost coefficient. The first is above the reactive prices of all but
# barely feasible cases; the second settles those.
_SLACK_PRICES = (20.0, 2000.0)
# More slack than this, in per unit, seldom goes away at a higher price, so other settings are tried instead.
_LITTLE_SLACK = 0.05
# The sides of the disjunctions are changed at most this often in one solve.
_SIDE_CHANGES = 8
# A side is changed if the other is missed by less than this, and holding it costs more than this share of the scale.
_AT_CORNER = 1e-5
_PRESSURE = 1e-6
# Jumps to a side that is further off end after so many in vain. Being this far off halves a side's promise.
_VAIN_JUMPS = 4
_NEAR = 1e-3


@dataclass(frozen=True, eq=False)
class Guess:
    """Voltages and a lifted vector that are thought to be near a solution."""

    vm: Floats
    va: Floats
    x: Floats


@dataclass(frozen=True, eq=False)
class LocalSolution:
    """Where the local solver ended. `point` is there only if it passed verification, with cost `objective`.

    The point need not keep the budget. `values` are the controls' levels.

    `merit` is the cost with the slacks priced in, and inf if the solver failed; `slope` is its derivative by
    each level. `lacking` is the power that the slacks supply to each balance row, in per unit.
    """

    point: OperatingPoint | None
    objective: float
    merit: float
    values: Floats
    slope: Floats
    lacking: Floats
    iterate: Iterate
    seconds: float = 0.0


Start = Guess | LocalSolution | None


class LocalSolver:
    """Builds the derivative patterns once, and solves over any domain. `Engines` says what `engine` means.

    It takes over those patterns and orderings of an `earlier` solver that fit.
    """

    def __init__(
        self,
        problem: Problem | Formulation,
        engine: Engine | Literal["newton"] | None = None,
        earlier: "LocalSolver | None" = None,
    ) -> None:
        self.formulation = problem if isinstance(problem, Formulation) else Formulation(problem)
        self._engine = engine
        buses = self.formulation.layout.buses
        self._nlp: Nlp = Nlp(self.formulation, np.arange(buses, 2 * buses), earlier._nlp if earlier else None)
        self.engines = self._engines_for(self._nlp)
        if earlier:
            self.engines.take_over(earlier.engines)

    def solve(
        self,
        domain: Domain,
        start: Start = None,
        *,
        penalty: float = 0.0,
        reluctance: float = 0.0,
        cutoff: float = math.inf,
        deadline: float = math.inf,
    ) -> LocalSolution:
        """Solve with the terms of `Nlp` added. Slack that may be worth removing below `cutoff` is priced up."""
        self._nlp.penalty, self._nlp.reluctance = penalty, reluctance
        return self._with_sides(domain, start, partial(self._solve, cutoff=cutoff, deadline=deadline), deadline)

    def insist(self, domain: Domain, start: Start = None, *, deadline: float = math.inf) -> LocalSolution:
        """Solve one setting for which no other will do, so that any slack is priced up."""

        def solve(part: Domain, first: Start) -> LocalSolution:
            found = self._solve(part, first, -math.inf, deadline)
            return self._priced_up(part, found, deadline) if math.isfinite(found.merit) else found

        self._nlp.penalty = self._nlp.reluctance = 0.0
        return self._with_sides(domain, start, solve, deadline)

    def with_other_sides(self, domain: Domain, start: Start = None, *, deadline: float = math.inf) -> LocalSolution:
        """Solve, and then jump to the other side of one disjunction after another, the nearest and dearest first.

        A unit that sits at a reactive limit makes a local optimum, which no change of sides at a corner leaves.
        """
        formulation, disjunctions = self.formulation, self.formulation.disjunctions
        best, vain = self.solve(domain, start, deadline=deadline), 0
        domain = formulation.propagated(domain)
        untried, each = disjunctions.is_open(formulation.box(domain)), np.arange(len(disjunctions))
        while untried.any() and best.point and vain < _VAIN_JUMPS and time.monotonic() < deadline:
            shortfalls = self._shortfalls(best)
            sides = shortfalls.argmin(axis=0)
            pressure, distance = self._pressure(best, each, sides), shortfalls[1 - sides, each]
            is_held_back = untried & (pressure > _PRESSURE * formulation.cost_scale) & (distance > _AT_CORNER)
            if not is_held_back.any():
                break
            promise = is_held_back * pressure / (disjunctions.weight[sides, each] * (distance + _NEAR))
            chosen = promise.argmax(keepdims=True)
            untried[chosen], vain = False, vain + 1
            found = self.solve(disjunctions.impose(domain, chosen, 1 - sides[chosen]), best, deadline=deadline)
            if found.point and found.objective < best.objective - _PRESSURE * abs(best.objective):
                best, vain = found, 0
        return best

    def diagnose(self, domain: Domain, *, deadline: float = math.inf) -> LocalSolution:
        """Find little active and reactive power that, added at some buses, would make the domain feasible."""
        nlp = Nlp(self.formulation, np.arange(2 * self.formulation.layout.buses))
        nlp.slack_price = _SLACK_PRICES[0]
        return self._run(self._engines_for(nlp), domain, None, deadline)

    def _with_sides(
        self, domain: Domain, start: Start, solve: Callable[[Domain, Start], LocalSolution], deadline: float
    ) -> LocalSolution:
        """Take the side of each open disjunction that the start is nearer to, and change it where it holds back."""
        formulation, disjunctions = self.formulation, self.formulation.disjunctions
        if not len(disjunctions):
            return solve(domain, start)
        domain = formulation.propagated(domain)
        chosen, start = np.flatnonzero(disjunctions.is_open(formulation.box(domain))), start or solve(domain, None)
        sides, tries = self._shortfalls(start)[:, chosen].argmin(axis=0), []
        for _ in range(1 + _SIDE_CHANGES):
            tries.append(start := solve(disjunctions.impose(domain, chosen, sides), start))
            is_pressed = self._pressure(start, chosen, sides) > _PRESSURE * formulation.cost_scale
            changes = is_pressed & (self._shortfalls(start)[1 - sides, chosen] < _AT_CORNER)
            is_stuck = len(tries) > 2 and not start.merit < tries[-3].merit
            if is_stuck or not (changes.any() and start.iterate.converged and time.monotonic() < deadline):
                break
            sides = np.where(changes, 1 - sides, sides)
        return min(tries, key=lambda found: (found.objective, found.merit))

    def _pressure(self, solution: LocalSolution, chosen: Ints, sides: Ints) -> Floats:
        """What holding each of these sides costs at the margin."""
        disjunctions, reduced = self.formulation.disjunctions, self._reduced_cost(self._nlp, solution.iterate)
        return np.asarray(disjunctions.sign[sides, chosen] * reduced[disjunctions.variable[sides, chosen]])

    def _shortfalls(self, start: Guess | LocalSolution) -> Floats:
        """Of the disjunctions' sides, once all that follows from voltages and outputs has been worked out again."""
        formulation, polar = self.formulation, self._nlp.polar
        if isinstance(start, LocalSolution):
            y = start.iterate.y
            start = Guess(y[formulation.layout.w], y[polar.va], polar.value(y))
        return formulation.disjunctions.shortfalls(formulation.lift(formulation.point(start.vm, start.va, start.x)))

    def _solve(self, domain: Domain, start: Start, cutoff: float, deadline: float) -> LocalSolution:
        u = self.formulation.layout.u
        if isinstance(start, LocalSolution) and self._needed_high_price(start) and not domain.is_free(u).any():
            # The way through the lower price would lead far off and back again.
            self._nlp.slack_price = _SLACK_PRICES[1]
            if (found := self._run(self.engines, domain, start, deadline)).point:
                return found
        self._nlp.slack_price = _SLACK_PRICES[0]
        found = self._run(self.engines, domain, start, deadline)
        is_worth_it = found.merit < cutoff and (np.abs(found.lacking).sum() < _LITTLE_SLACK or not len(u))
        return self._priced_up(domain, found, deadline) if is_worth_it and not domain.is_free(u).any() else found

    def _priced_up(self, domain: Domain, found: LocalSolution, deadline: float) -> LocalSolution:
        if found.point:
            return found
        self._nlp.slack_price = _SLACK_PRICES[1]
        stricter = self._run(self.engines, domain, found, deadline)
        return stricter if stricter.point else found

    def _needed_high_price(self, found: LocalSolution) -> bool:
        assert found.iterate.multipliers is not None
        prices = np.abs(found.iterate.multipliers[0][self._nlp.elastic])
        return found.point is not None and bool(prices.max() > _SLACK_PRICES[0])

    def _run(self, engines: Engines, domain: Domain, start: Start, deadline: float) -> LocalSolution:
        """The best end of the engines' attempts; among failures, the last."""
        nlp = engines.nlp
        bounds = (*self._bounds(nlp, domain), *nlp.constraint_limits(domain))
        ends = engines.attempts(bounds, self._first(nlp, domain, bounds, start), "near" if start else "cold", deadline)
        return min(reversed([self._read(nlp, end) for end in ends]), key=lambda found: found.merit)

    def _engines_for(self, nlp: Nlp) -> Engines:
        formulation = self.formulation
        domain = fix_setting(formulation, directions(formulation)[0], formulation.problem.controls.initial)
        domain = domain.narrowed(formulation.layout.share, 0.0, 0.0)
        bounds = (*self._bounds(nlp, domain), *nlp.constraint_limits(domain))
        return Engines(nlp, self._engine, bounds, self._first(nlp, domain, bounds, None).y)

    def _first(self, nlp: Nlp, domain: Domain, bounds: tuple[Floats, ...], start: Start) -> Iterate:
        """The start within the bounds, with the inner nodes where its levels put them."""
        if isinstance(start, LocalSolution):
            iterate = _repriced(nlp, start.iterate)
        else:
            iterate = Iterate(self._vector(nlp, start or self._flat(domain)))
        y = np.clip(iterate.y, bounds[0], bounds[1])
        y[nlp.polar.vm] = self.formulation.magnitudes(y[self.formulation.layout.w], nlp.polar.value(y))
        return replace(iterate, y=y)

    def _bounds(self, nlp: Nlp, domain: Domain) -> tuple[Floats, Floats]:
        network, polar, w = self.formulation.grid, nlp.polar, self.formulation.layout.w
        lower, upper = np.zeros(nlp.size), np.full(nlp.size, np.inf)
        for bounds, limit, sign in ((lower, domain.lower, -1.0), (upper, domain.upper, 1.0)):
            bounds[w], bounds[polar.va], bounds[polar.others] = np.sqrt(limit[w]), sign * np.inf, limit[polar.plain]
            bounds[polar.va[network.references]] = network.buses.va[network.references]
        return lower, upper

    def _flat(self, domain: Domain) -> Guess:
        """The case's own state. A free shunt of two positions is at mid-range."""
        problem, layout = self.formulation.problem, self.formulation.layout
        buses, units = self.formulation.grid.buses, self.formulation.units
        pg = np.clip(
            np.concatenate([s.units.pg if s.plan is None else s.plan for s in problem.states]), units.pmin, units.pmax
        )
        vm, qg = np.where(buses.vm > 0, buses.vm, 1.0), np.clip(units.qg, units.qmin, units.qmax)
        point = OperatingPoint(vm, buses.va, pg, qg, problem.controls.initial, problem.set_points.initial)
        x = self.formulation.lift(point)
        plain = layout.u[~problem.stepped]
        x[plain] = 0.5 * (domain.lower[plain] + domain.upper[plain])
        return Guess(vm, buses.va, x)

    def _vector(self, nlp: Nlp, guess: Guess) -> Floats:
        vm = self.formulation.magnitudes(guess.vm, guess.x)
        return np.concatenate((vm, guess.va, guess.x[nlp.polar.plain], np.zeros(len(nlp.slacks))))

    def _read(self, nlp: Nlp, end: Iterate) -> LocalSolution:
        formulation, layout, y = self.formulation, self.formulation.layout, end.y
        x = nlp.polar.value(y)
        values = x[layout.u]
        problem, point = formulation.problem, formulation.point(y[layout.w], y[nlp.polar.va], x)
        is_discrete = np.abs(values - problem.controls.levels(point.setting)).max(initial=0.0) <= TOLERANCE
        feasible = is_discrete and not physical_violations(problem, point)
        cost = cost_of(problem, point) if feasible else self._relaxed_cost(x, point)
        lacking = np.zeros(2 * layout.buses)
        lacking[nlp.elastic] = np.subtract(*np.split(y[nlp.slacks], 2))
        merit = cost + nlp.slack_price * nlp.cost_scale * np.abs(lacking).sum()
        return LocalSolution(
            point if feasible else None,
            cost if feasible else math.inf,
            cost if feasible else merit if end.converged else math.inf,
            values,
            self._slope(self._reduced_cost(nlp, end), x),
            lacking,
            end,
        )

    def _reduced_cost(self, nlp: Nlp, end: Iterate) -> Floats:
        """The objective's derivative by each lifted variable, with all rows kept but those that count moves."""
        assert end.multipliers is not None
        formulation = self.formulation
        multipliers = end.multipliers[0][: len(formulation.rows)].copy()
        for block, part in formulation.row_blocks:
            multipliers[part] *= not (block.only_counts or block.name == "flag")
        return np.asarray(formulation.cost + nlp.cost_scale * (formulation.rows.matrix.T @ multipliers))

    def _slope(self, reduced: Floats, x: Floats) -> Floats:
        """A level takes along the factors of its devices, and so their products."""
        devices, u = self.formulation.devices, self.formulation.layout.u
        pull = reduced[devices.variable] * x[devices.bus] + reduced[devices.factor] * (
            devices.factor != u[devices.control]
        )
        return np.asarray(reduced[u] + np.bincount(devices.control, pull * devices.is_level, len(u)))

    def _relaxed_cost(self, x: Floats, point: OperatingPoint) -> float:
        """The objective with controls between their positions, where the verifier has no losses for it."""
        formulation = self.formulation
        if formulation.problem.objective in ("losses", "violation") or formulation.problem.controls.price.any():
            return float(formulation.cost @ x + formulation.offset)
        return cost_of(formulation.problem, point)


def _repriced(nlp: Nlp, iterate: Iterate) -> Iterate:
    """The iterate with multipliers that suit the slacks' price, and without the small slacks that no longer pay."""
    assert iterate.multipliers is not None
    rows, below, above = iterate.multipliers
    y, below = iterate.y.copy(), below.copy()
    below[nlp.slacks] = np.maximum(nlp.slack_price + np.concatenate((rows[nlp.elastic], -rows[nlp.elastic])), 0.0)
    y[nlp.slacks[(below[nlp.slacks] > 0.5 * nlp.slack_price) & (y[nlp.slacks] < _LITTLE_SLACK)]] = 0.0
    return replace(iterate, y=y, multipliers=(rows, below, above))
