"""`ropf.bound`: the root relaxation alone."""

import math
import threading
import time
from collections.abc import Mapping
from typing import Any, Literal

from ropf.api.posing import PosingCutShort, pose_problem, with_hard_limits
from ropf.conic.backends import check_solver
from ropf.network import Network
from ropf.problem.domain import root_domains
from ropf.problem.formulation import Formulation
from ropf.problem.settings import Cuts, Merge, Settings, SolverName
from ropf.problem.variants import Variant
from ropf.relaxation.cuts.separation import CutPool
from ropf.relaxation.node_bound import NodeBound
from ropf.relaxation.sdp import Sdp
from ropf.results.result import Bound, finite

# Cuts are added until a round raises the bound by less than this share of it.
_ROUND_GAIN = 1e-5


def bound(
    network: Network,
    *variants: Variant,
    cuts: Cuts = "auto",
    solver: SolverName = "native",
    solver_parameters: Mapping[str, Any] | None = None,
    merge: Merge = "auto",
    k_max: int = 1,
    time_limit: float | None = None,
    threads: int | None = None,
    stop: threading.Event | None = None,
    **model: Any,
) -> Bound:
    """The certified bound of the root relaxation alone. The arguments are those of `ropf.solve`.

    With `cuts="auto"`, rounds of cuts are added for as long as they raise it.
    """
    settings = Settings.of({**locals(), "gap": 0.0})
    began = time.monotonic()
    check_solver(solver, solver_parameters)
    deadline = began + (settings.time_limit or math.inf)
    try:
        formulation = Formulation(
            with_hard_limits(pose_problem(network, variants, model, settings.time_limit, stop), "a bound")
        )
    except PosingCutShort:
        return Bound(
            status="unknown",
            lower_bound=None,
            iterations=0,
            seconds=time.monotonic() - began,
            left_out=network.left_out,
        )
    pool, iterations = CutPool(formulation, settings), 0

    def is_over(_: float = 0.0) -> bool:
        return time.monotonic() >= deadline or (stop is not None and stop.is_set())

    def least_root() -> NodeBound:
        """Under a plan, each direction has a root."""
        nonlocal iterations
        sdp = Sdp(formulation, settings, pool.tree, pool.buses)
        roots = [sdp.solve(d, time_limit=deadline - time.monotonic(), stop=is_over) for d in root_domains(formulation)]
        iterations += sum(root.iterations for root in roots)
        return min(roots, key=lambda root: root.bound)

    best = least_root()
    status: Literal["optimal", "infeasible", "unknown"] = "optimal" if best.status == "optimal" else "unknown"
    while cuts == "auto" and math.isfinite(best.bound) and not is_over() and pool.grow(best.x):
        before, best = best.bound, max(best, least_root(), key=lambda root: root.bound)
        if best.bound - before <= _ROUND_GAIN * abs(before):
            break
    status = "infeasible" if best.bound == math.inf else status
    return Bound(
        status=status,
        lower_bound=finite(best.bound),
        iterations=iterations,
        seconds=time.monotonic() - began,
        left_out=network.left_out,
    )
