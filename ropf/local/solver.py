"""Local solutions of the nonconvex problem, for one shunt setting or with shunts free to be partly on."""

import importlib
import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ropf.arrays import Bools, Floats
from ropf.local.ipopt import Engine, Iterate, default_engine, minimise
from ropf.local.nlp import Nlp
from ropf.local.watched import Watched
from ropf.problem.definition import Problem
from ropf.problem.domain import Domain
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import OperatingPoint
from ropf.problem.verify import TOLERANCE, cost_of, violations

# Prices of a slack, in units of the largest cost coefficient. The first is above the reactive prices of all but
# barely feasible cases; the second settles those.
_SLACK_PRICES = (20.0, 2000.0)
# More slack than this, in per unit, seldom goes away at a higher price, so other settings are tried instead.
_LITTLE_SLACK = 0.05
_OPTIONS: dict[str, Any] = {
    "tol": 1e-7,
    "constr_viol_tol": 1e-7,
    "acceptable_tol": 1e-5,
    "acceptable_constr_viol_tol": 3e-7,
    "acceptable_iter": 4,
    # Relaxed bounds are projected back at the end, and strong branches magnify that beyond the tolerance.
    "bound_relax_factor": 0.0,
    "max_iter": 200,
    "mu_strategy": "adaptive",
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 0,
}
# Few branch limits ever bind, and they are most of the constraints. One is stated from this loading on.
_WATCHED_LOADING = 0.6
_NEAR_OPTIONS: dict[str, Any] = {
    "mu_init": 1e-4,
    "bound_push": 1e-4,
    "bound_frac": 1e-4,
    "bound_mult_init_method": "mu-based",
}
_WARM_OPTIONS: dict[str, Any] = {"mu_init": 1e-5, "warm_start_bound_push": 1e-5, "warm_start_mult_bound_push": 1e-5}


@dataclass(frozen=True, eq=False)
class Guess:
    """Voltages and a lifted vector that are thought to be near a solution."""

    vm: Floats
    va: Floats
    x: Floats


@dataclass(frozen=True, eq=False)
class LocalSolution:
    """Where the local solver ended. `point` is there only if it passed verification, with cost `objective`.

    `merit` is the cost with the slacks priced in, and inf if the solver failed; `slope` is its derivative by
    each control. `lacking` is the power that the slacks supply to each balance row, in per unit.
    """

    point: OperatingPoint | None
    objective: float
    merit: float
    values: Floats
    slope: Floats
    lacking: Floats
    iterate: Iterate


class LocalSolver:
    """Builds the derivative patterns once, and solves over any domain."""

    def __init__(self, problem: Problem, engine: Engine | None = None) -> None:
        self.formulation = Formulation(problem)
        self._engine = engine or default_engine()
        buses = self.formulation.layout.buses
        self._nlp = Nlp(self.formulation, np.arange(buses, 2 * buses))

    def solve(
        self,
        domain: Domain,
        start: Guess | LocalSolution | None = None,
        *,
        penalty: float = 0.0,
        cutoff: float = math.inf,
        deadline: float = math.inf,
    ) -> LocalSolution:
        """Solve with `penalty`·Σ u(1 − u) added. Slack that may be worth removing below `cutoff` is priced up."""
        self._nlp.penalty, self._nlp.slack_price = penalty, _SLACK_PRICES[0]
        found = self._run(self._nlp, domain, start, deadline)
        u = self.formulation.layout.u
        is_worth_it = found.merit < cutoff and (np.abs(found.lacking).sum() < _LITTLE_SLACK or not len(u))
        if is_worth_it and not (found.point or domain.is_free(u).any()):
            self._nlp.slack_price = _SLACK_PRICES[1]
            stricter = self._run(self._nlp, domain, found, deadline)
            if stricter.point:
                return replace(stricter, merit=stricter.objective)
        return found

    def warm_up(self, *, deadline: float = math.inf) -> None:
        """Load the engine's library, so that the first solve need not."""
        importlib.import_module(self._engine)

    def diagnose(self, domain: Domain, *, deadline: float = math.inf) -> LocalSolution:
        """Find little active and reactive power that, added at some buses, would make the domain feasible."""
        nlp = Nlp(self.formulation, np.arange(2 * self.formulation.layout.buses))
        nlp.slack_price = _SLACK_PRICES[0]
        return self._run(nlp, domain, None, deadline)

    def _run(self, nlp: Nlp, domain: Domain, start: Guess | LocalSolution | None, deadline: float) -> LocalSolution:
        """Solve with the limits that are near binding, and again with any other that turns out broken."""
        lower, upper = self._bounds(nlp, domain)
        if isinstance(start, LocalSolution):
            iterate, options = start.iterate, _WARM_OPTIONS
        else:
            iterate = Iterate(self._vector(nlp, start or self._flat(domain)))
            options = _NEAR_OPTIONS if start else {}
        iterate = replace(iterate, y=np.clip(iterate.y, lower, upper))
        least, most = nlp.constraint_limits(bool(domain.is_free(self.formulation.layout.u).any()))
        watched = (nlp.loading(iterate.y) > _WATCHED_LOADING) | (start is None)
        while True:
            view = Watched(nlp, watched)
            limits = (lower, upper, least[watched], most[watched])
            end = minimise(
                view,
                limits,
                view.narrow(iterate),
                _OPTIONS | options,
                deadline - time.monotonic(),
                self._engine,
            )
            end = view.widen(end)
            loading = nlp.loading(end.y)
            if not (end.converged and (loading[~watched] > 1).any()):
                return self._read(nlp, end)
            watched = watched | (loading > _WATCHED_LOADING)
            iterate, options = end, _WARM_OPTIONS

    def _bounds(self, nlp: Nlp, domain: Domain) -> tuple[Floats, Floats]:
        network, polar, w = self.formulation.problem.network, nlp.polar, self.formulation.layout.w
        lower, upper = np.zeros(nlp.size), np.full(nlp.size, np.inf)
        for bounds, limit, sign in ((lower, domain.lower, -1.0), (upper, domain.upper, 1.0)):
            bounds[polar.vm], bounds[polar.va], bounds[polar.others] = (
                np.sqrt(limit[w]),
                sign * np.inf,
                limit[polar.plain],
            )
            bounds[polar.va[network.references]] = network.buses.va[network.references]
        return lower, upper

    def _flat(self, domain: Domain) -> Guess:
        """The case's own state, with the controls at mid-range."""
        problem, layout = self.formulation.problem, self.formulation.layout
        buses, generators, units = problem.network.buses, problem.network.generators, problem.units
        pg = np.clip(units.total(generators.pg), units.pmin, units.pmax) if problem.plan is None else problem.plan
        qg = np.clip(units.total(generators.qg), units.qmin, units.qmax)
        vm = np.where(buses.vm > 0, buses.vm, 1.0)
        x = self.formulation.lift(OperatingPoint(vm, buses.va, pg, qg, np.zeros(len(layout.u), dtype=bool)))
        x[layout.u] = 0.5 * (domain.lower[layout.u] + domain.upper[layout.u])
        return Guess(vm, buses.va, x)

    def _vector(self, nlp: Nlp, guess: Guess) -> Floats:
        return np.concatenate((guess.vm, guess.va, guess.x[nlp.polar.plain], np.zeros(len(nlp.slacks))))

    def _read(self, nlp: Nlp, end: Iterate) -> LocalSolution:
        formulation, layout, y = self.formulation, self.formulation.layout, end.y
        x = nlp.polar.value(y)
        values = x[layout.u]
        on: Bools = values > 0.5
        point = OperatingPoint(y[nlp.polar.vm], y[nlp.polar.va], x[layout.pg], x[layout.qg], on)
        feasible = np.abs(values - on).max(initial=0.0) <= TOLERANCE and not violations(formulation.problem, point)
        cost = cost_of(formulation.problem, point)
        lacking = np.zeros(2 * layout.buses)
        lacking[nlp.elastic] = np.subtract(*np.split(y[nlp.slacks], 2))
        merit = cost + nlp.slack_price * nlp.cost_scale * np.abs(lacking).sum()
        assert end.multipliers is not None
        balance = slice(0, 2 * layout.buses)
        slope = (formulation.rows.matrix[balance].T @ end.multipliers[0][balance])[layout.xi]
        return LocalSolution(
            point if feasible else None,
            cost if feasible else math.inf,
            cost if feasible else merit if end.converged else math.inf,
            values,
            slope * x[formulation.problem.control_bus] * nlp.cost_scale,
            lacking,
            end,
        )
