"""Reactive optimal power flow with a proved gap to the global optimum.

Names are imported when first used, so that a process loads the compiler only if it solves a relaxation.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ropf.api.advise import advise
    from ropf.api.applying import apply_result
    from ropf.api.bound import bound
    from ropf.api.exporting import to_pyomo, write_problem
    from ropf.api.flow import power_flow
    from ropf.api.least_k import solve_least_k
    from ropf.api.relaxation import Relaxation, RelaxedSolution
    from ropf.api.schedule import schedule
    from ropf.api.solve import solve
    from ropf.api.warm import Solver
    from ropf.errors import CaseWarning, InputError
    from ropf.io import read_case
    from ropf.network import Network
    from ropf.problem.random_plan import random_plan
    from ropf.problem.variants import FixedShunts, GenMoves, MaxMoves, MaxShunts
    from ropf.results.audit import check, save_case
    from ropf.results.flow_result import FlowResult
    from ropf.results.result import Bound, Result
    from ropf.results.schedule.audit import save_cases
    from ropf.results.schedule.result import Schedule
    from ropf.results.table import Table
    from ropf.search.progress import Progress
    from ropf.workers.cluster import Cluster

__version__ = "0.1.0"

__all__ = [
    "Bound",
    "CaseWarning",
    "Cluster",
    "FixedShunts",
    "FlowResult",
    "GenMoves",
    "InputError",
    "MaxMoves",
    "MaxShunts",
    "Network",
    "Progress",
    "Relaxation",
    "RelaxedSolution",
    "Result",
    "Schedule",
    "Solver",
    "Table",
    "advise",
    "apply_result",
    "bound",
    "check",
    "power_flow",
    "random_plan",
    "read_case",
    "save_case",
    "save_cases",
    "schedule",
    "solve",
    "solve_least_k",
    "to_pyomo",
    "write_problem",
]

_HOMES = {
    "errors": ("CaseWarning", "InputError"),
    "io": ("read_case",),
    "api.advise": ("advise",),
    "api.applying": ("apply_result",),
    "api.bound": ("bound",),
    "api.exporting": ("to_pyomo", "write_problem"),
    "api.flow": ("power_flow",),
    "results.flow_result": ("FlowResult",),
    "api.least_k": ("solve_least_k",),
    "api.relaxation": ("Relaxation", "RelaxedSolution"),
    "search.progress": ("Progress",),
    "api.schedule": ("schedule",),
    "results.schedule.audit": ("save_cases",),
    "results.schedule.result": ("Schedule",),
    "api.solve": ("solve",),
    "api.warm": ("Solver",),
    "network": ("Network",),
    "results.audit": ("check", "save_case"),
    "problem.random_plan": ("random_plan",),
    "results.result": ("Bound", "Result"),
    "results.table": ("Table",),
    "problem.variants": ("FixedShunts", "GenMoves", "MaxMoves", "MaxShunts"),
    "workers.cluster": ("Cluster",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"ropf.{module}"), name)
    raise AttributeError(f"module 'ropf' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
