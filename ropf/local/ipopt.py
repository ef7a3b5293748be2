"""Ipopt through `ipyopt` where that has a wheel, and otherwise its Rust port `pounce`."""

import importlib.util
import math
import os
import time
from dataclasses import dataclass
from typing import Any, Literal, cast, get_args

import numpy as np

from ropf.arrays import Floats
from ropf.errors import InputError

Engine = Literal["ipyopt", "pounce"]

# Ipopt reads larger bounds as infinite.
_INFINITY = 2e19
_CONVERGED = (0, 1)
# pounce has no MUMPS, and starts the multipliers of bounds at a constant only.
_NOT_IN_POUNCE = ("mumps_", "bound_mult_init_method")


@dataclass(frozen=True, eq=False)
class Iterate:
    """A primal point, with the multipliers of the constraints and of the lower and upper bounds if it has any."""

    y: Floats
    multipliers: tuple[Floats, Floats, Floats] | None = None
    converged: bool = False
    iterations: int = 0


def default_engine() -> Engine:
    """The faster one that is installed. `ROPF_IPOPT` names another, for tests; workers inherit it."""
    if named := os.environ.get("ROPF_IPOPT"):
        if named not in get_args(Engine) or not importlib.util.find_spec(named):
            raise InputError(f"ROPF_IPOPT must be ipyopt or pounce, and installed, not {named!r}")
        return cast(Engine, named)
    return "ipyopt" if importlib.util.find_spec("ipyopt") else "pounce"


def minimise(
    nlp: Any,
    bounds: tuple[Floats, ...],
    start: Iterate,
    options: dict[str, Any],
    seconds: float,
    engine: Engine,
) -> Iterate:
    """Solve within the lower and upper bounds of the variables, and then those of the constraints.

    It stops at the first iteration after `seconds`; only killing it is quicker. If it does not converge, it returns the
    best point that it passed within the option `acceptable_constr_viol_tol`, or else the last.
    """
    limits = [np.clip(v, -_INFINITY, _INFINITY) for v in bounds]
    options = {"print_level": 0, "sb": "yes", **options}
    if start.multipliers is not None:
        options["warm_start_init_point"] = "yes"
    watch = _Watch(time.monotonic() + seconds)
    run = _run_ipyopt if engine == "ipyopt" else _run_pounce
    keeper = _Keeper(nlp, limits[2], limits[3], options["acceptable_constr_viol_tol"])
    with np.errstate(all="ignore"):
        y, multipliers, status = run(keeper, limits, start, options, watch)
    converged = status in _CONVERGED
    return Iterate(y if converged or keeper.best is None else keeper.best, multipliers, converged, watch.iterations)


class _Keeper:
    """The callbacks of a problem, which also keep the best feasible point that they are asked about.

    Near a saddle Ipopt creeps along curved constraints, and is feasible in only some of its iterations.
    """

    def __init__(self, nlp: Any, least: Floats, most: Floats, tolerance: float) -> None:
        self._nlp, self._least, self._most = nlp, least - tolerance, most + tolerance
        self._objective = math.inf
        self.best: Floats | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._nlp, name)

    def constraints(self, y: Floats) -> Floats:
        values: Floats = self._nlp.constraints(y)
        feasible = ((self._least <= values) & (values <= self._most)).all()
        if feasible and (objective := self._nlp.objective(y)) < self._objective:
            self.best, self._objective = np.array(y), objective
        return values


class _Watch:
    def __init__(self, deadline: float) -> None:
        self._deadline = deadline
        self.iterations = -1

    def __call__(self, *_: Any, **__: Any) -> bool:
        self.iterations += 1
        return time.monotonic() < self._deadline


_Outcome = tuple[Floats, tuple[Floats, Floats, Floats], int]


def _run_ipyopt(nlp: Any, limits: list[Floats], start: Iterate, options: dict[str, Any], watch: _Watch) -> _Outcome:
    import ipyopt

    def into_last_argument(function: Any) -> Any:
        def callback(*arguments: Any) -> Floats:
            arguments[-1][:] = function(*arguments[:-1])
            return arguments[-1]

        return callback

    count = len(limits[2])
    problem = ipyopt.Problem(
        nlp.size,
        limits[0],
        limits[1],
        count,
        limits[2],
        limits[3],
        nlp.jacobianstructure(),
        nlp.hessianstructure(),
        nlp.objective,
        into_last_argument(nlp.gradient),
        into_last_argument(nlp.constraints),
        into_last_argument(nlp.jacobian),
        into_last_argument(nlp.hessian),
        intermediate_callback=watch,
        ipopt_options=options,
    )
    rows, below, above = (np.array(m) for m in start.multipliers or map(np.zeros, (count, nlp.size, nlp.size)))
    y, _, status = problem.solve(start.y.copy(), mult_g=rows, mult_x_L=below, mult_x_U=above)
    return y, (rows, below, above), status


def _run_pounce(nlp: Any, limits: list[Floats], start: Iterate, options: dict[str, Any], watch: _Watch) -> _Outcome:
    from types import SimpleNamespace

    import pounce

    names = (
        "objective",
        "gradient",
        "constraints",
        "jacobian",
        "jacobianstructure",
        "hessian",
        "hessianstructure",
    )
    callbacks = SimpleNamespace(**{name: getattr(nlp, name) for name in names}, intermediate=watch)
    bounds = dict(zip(("lb", "ub", "cl", "cu"), limits, strict=True))
    problem = pounce.Problem(n=nlp.size, m=len(limits[2]), problem_obj=callbacks, **bounds)
    for name, value in options.items():
        if not name.startswith(_NOT_IN_POUNCE):
            problem.add_option(name, value)
    warm = dict(zip(("lagrange", "zl", "zu"), start.multipliers or (), strict=False))
    y, info = problem.solve(x0=start.y, **warm)
    return y, (info["mult_g"], info["mult_x_L"], info["mult_x_U"]), info["status"]
