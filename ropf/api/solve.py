"""`ropf.solve`: runs one method on one problem, and writes up the result."""

import math
import os
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, Literal

from ropf.api.driver import solve_problem
from ropf.api.posing import PosingCutShort, pose_problem, split_arguments
from ropf.api.writeup import write_up
from ropf.conic.backends import check_solver
from ropf.errors import InputError
from ropf.io.contingencies import Contingencies
from ropf.io.devices import Devices
from ropf.io.limits import VoltageLimits
from ropf.network import Network
from ropf.network.names import Key
from ropf.options.table import (
    Cuts,
    FlowLimit,
    LimitKind,
    Merge,
    Method,
    Model,
    Objective,
    ParallelTaps,
    Rating,
    SetPointMode,
    SolverName,
)
from ropf.problem.controls.banks import switched
from ropf.problem.definition import Problem
from ropf.problem.equipment import TapRange
from ropf.problem.scope import Switchable
from ropf.problem.variants import Variant
from ropf.problem.verify import violations
from ropf.results.points import stored_point
from ropf.results.result import Result
from ropf.search.checkpoint import Checkpoint
from ropf.search.first_points import Start
from ropf.search.progress import Progress
from ropf.search.run import Conclusion, Environment, Run


def solve(
    network: Network,
    *variants: Variant,
    model: Model = "matpower",
    flow_limit: FlowLimit | None = None,
    objective: Objective | None = None,
    switchable: Switchable = None,
    taps: bool = False,
    tap_range: TapRange | None = None,
    devices: Devices | None = None,
    set_points: SetPointMode = "free",
    set_point_range: float | None = None,
    voltage_margin: float = 0.0,
    reactive_margin: float = 0.0,
    limits: LimitKind = "hard",
    parallel_taps: ParallelTaps = "apart",
    move_price: float = 0.0,
    area: Sequence[Key] | None = None,
    lock: Sequence[Key] | None = None,
    switch_branches: Sequence[Key] | Literal["all"] | None = None,
    voltage_limits: VoltageLimits | None = None,
    rating: Rating = "a",
    contingencies: Contingencies | None = None,
    emergency_voltage: float | None = None,
    emergency_rating: Rating | float | None = None,
    method: Method = "bnb",
    cuts: Cuts = "auto",
    solver: SolverName = "native",
    solver_parameters: Mapping[str, Any] | None = None,
    merge: Merge = "auto",
    k_max: int = 1,
    gap: float = 1e-4,
    time_limit: float | None = None,
    threads: int | None = None,
    verbose: bool = False,
    known: Result | Mapping[Any, bool] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    progress: Callable[[Progress], None] | None = None,
    stop: threading.Event | None = None,
) -> Result:
    """Choose the positions of shunts and taps, and a dispatch at least cost, with a proved gap.

    The keywords are described in the reference of the options, and by `ropf solve --help`.

    Args:
        network: From `read_case`.
        variants: At most one of `MaxShunts`, `MaxMoves` and `FixedShunts`, and at most one `GenMoves`.
            Where taps or set points can move, `FixedShunts` combines with `MaxMoves`.

    Raises:
        InputError: If an argument, a file or the installation is at fault.
    """
    settings, choices = split_arguments(locals())
    check_solver(solver, solver_parameters)
    saved = None if checkpoint is None else Checkpoint(checkpoint)
    with Environment(settings, progress=progress, stop=stop, executor=executor) as environment:
        try:
            problem = pose_problem(network, variants, choices, settings.time_limit, stop)
        except PosingCutShort as cut:
            return write_up(
                Run(cut.problem, environment), Conclusion(environment.clock.interruption(), -math.inf, 0), {}
            )
        if method != "bnb" and (problem.is_soft or problem.set_points.regulation or problem.controls.price.any()):
            raise InputError(
                f"the method {method!r} knows only the paper's problems: for an operator's rules, use 'bnb'"
            )
        if method != "bnb" and problem.stepped.any():
            kind = "tap changers" if problem.network.taps else "stepped shunt banks"
            raise InputError(f"the method {method!r} knows only shunts that are on or off: for {kind}, use 'bnb'")
        starts = [] if known is None else [_known_start(problem, known, method)]
        return solve_problem(problem, environment, starts, saved)


def _known_start(problem: Problem, known: Result | Mapping[Any, bool], method: Method) -> Start:
    """A known result's point, verified, or the setting for known states."""
    if isinstance(known, Result):
        point = stored_point(problem, known)
        if faults := violations(problem, point):
            raise InputError(f"the known solution is not feasible for this problem: {faults[0]}")
        return point
    if not isinstance(known, Mapping) or method != "bnb":
        raise InputError("known must be a Result or, for the method 'bnb', a mapping from bus numbers to on or off")
    banks, taps = problem.positions(problem.controls.initial)
    setting = problem.setting(switched(problem.network, banks, known, "the known state"), taps)
    if not problem.allows(setting):
        raise InputError(f"the known states break {', '.join(f'{b.kind} = {b.k}' for b in problem.budgets)}")
    return setting
