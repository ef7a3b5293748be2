"""The two interior-point methods with their settings for each kind of start, and the choice between them."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ropf.arrays import Bools, Floats
from ropf.local.ipopt import Engine, Iterate, default_engine, minimise
from ropf.local.nlp import Nlp
from ropf.local.watched import near_binding, solve_watching

if TYPE_CHECKING:
    from ropf.local.newton.method import Newton

# Without multipliers, a start is the case's own state ("cold") or comes from the relaxation ("near").
Closeness = Literal["cold", "near"]

_IPOPT_OPTIONS: dict[str, Any] = {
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
_IPOPT_STARTS: dict[str, dict[str, Any]] = {
    "cold": {},
    "near": {"mu_init": 1e-4, "bound_push": 1e-4, "bound_frac": 1e-4, "bound_mult_init_method": "mu-based"},
    "warm": {"mu_init": 1e-5, "warm_start_bound_push": 1e-5, "warm_start_mult_bound_push": 1e-5},
}
_NEWTON_MU = {"cold": 1.0, "near": 0.1, "warm": 1e-6}
# Loading numba and the kernels takes about as long as this many variables times iterations take in Ipopt.
# Work is counted, not timed, so that a run repeats exactly.
_LOADING_WORK = 150_000
_USUAL_ITERATIONS = 40

_on_iteration: ContextVar[Callable[[], None] | None] = ContextVar("on_iteration", default=None)


class NeedsIpoptError(Exception):
    """Our Newton method has failed, and Ipopt may not run here."""


@contextmanager
def interruptible(on_iteration: Callable[[], None]) -> Iterator[None]:
    """Within this block, solves call `on_iteration`, which ends them by raising an exception.

    Ipopt can stay inside one iteration for minutes, so `NeedsIpoptError` is raised in its place.
    """
    token = _on_iteration.set(on_iteration)
    try:
        yield
    finally:
        _on_iteration.reset(token)


def without_ipopt() -> AbstractContextManager[None]:
    """The same for a heuristic that would rather pass over a hard problem. It stays as interruptible as it was."""
    return interruptible(_on_iteration.get() or (lambda: None))


class Engines:
    """Our Newton method once it pays for its loading, and Ipopt until then and whenever that method fails.

    `engine` overrides the choice: "newton" starts with our method, and the name of an Ipopt uses that alone.
    `typical` and its `bounds`, with every control fixed, are for the choice of pivots.
    """

    def __init__(
        self, nlp: Nlp, engine: Engine | Literal["newton"] | None, bounds: tuple[Floats, ...], typical: Floats
    ) -> None:
        self.nlp, self._engine, self._bounds, self._typical = nlp, engine, bounds, typical
        self._ipopt = default_engine() if engine is None or engine == "newton" else engine
        self._ipopt_iterations = self.fallbacks = 0

    def take_over(self, earlier: Engines) -> None:
        """Keep the ordering of an earlier problem with the same patterns, equalities and fixed variables."""
        if "_newton" in vars(earlier) and all(map(np.array_equal, self._patterns(), earlier._patterns())):
            self._newton = earlier._newton

    def _patterns(self) -> tuple[np.ndarray, ...]:
        lower, upper, least, most = self._bounds
        return (*self.nlp.jacobianstructure(), *self.nlp.hessianstructure(), lower < upper, least == most)

    def attempts(
        self, bounds: tuple[Floats, ...], start: Iterate, closeness: Closeness, deadline: float
    ) -> Iterator[Iterate]:
        """Where each method ends, until one converges or the time is up."""
        nlp, on_iteration = self.nlp, _on_iteration.get()

        def by_newton(view: Nlp, watched: Bools, limits: tuple[Floats, ...], first: Iterate) -> Iterate:
            mu = _NEWTON_MU["warm" if first.multipliers else closeness]
            return self._newton.minimise(view, watched, limits, first, mu, deadline, on_iteration)

        def by_ipopt(view: Nlp, _: Bools, limits: tuple[Floats, ...], first: Iterate) -> Iterate:
            options = _IPOPT_OPTIONS | _IPOPT_STARTS["warm" if first.multipliers else closeness]
            return minimise(view, limits, first, options, deadline - time.monotonic(), self._ipopt)

        watched = near_binding(nlp, start.y)
        if on_iteration or self._newton_pays():
            # Equal angles say nothing about the flows to come.
            is_flat = np.ptp(start.y[nlp.polar.va]) == 0
            yield (end := solve_watching(by_newton, nlp, watched | is_flat, bounds, start))
            if end.converged or time.monotonic() > deadline:
                return
            self.fallbacks += 1
        if on_iteration:
            raise NeedsIpoptError
        end = solve_watching(by_ipopt, nlp, watched | (closeness == "cold"), bounds, start)
        self._ipopt_iterations += end.iterations
        yield end

    def _newton_pays(self) -> bool:
        work = self.nlp.size * (self._ipopt_iterations + _USUAL_ITERATIONS)
        return self._engine == "newton" or (self._engine is None and work > _LOADING_WORK)

    @cached_property
    def _newton(self) -> Newton:
        from ropf.local.newton.method import Newton

        kinds = np.zeros(self.nlp.size, np.int64)
        kinds[self.nlp.polar.vm], kinds[self.nlp.polar.va] = 1, 2
        return Newton(self.nlp, self._bounds, self._typical, kinds, self.nlp.formulation.layout.inner)
