"""How a problem is solved, as opposed to what is solved."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ropf.options import OPTIONS, checked_keywords
from ropf.options.table import Cuts, Merge, Method, SolverName

__all__ = ["Cuts", "Merge", "Method", "Settings", "SolverName", "available_threads"]


def available_threads() -> int:
    """The processors that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Settings:
    """The options of `ropf.solve` that do not change the problem, checked. The table of options describes them."""

    method: Method = OPTIONS["method"].default
    cuts: Cuts = OPTIONS["cuts"].default
    solver: SolverName = OPTIONS["solver"].default
    merge: Merge = OPTIONS["merge"].default
    k_max: int = OPTIONS["k_max"].default
    gap: float = OPTIONS["gap"].default
    time_limit: float | None = OPTIONS["time_limit"].default
    threads: int = 1
    solver_parameters: Mapping[str, Any] = field(default_factory=dict)
    verbose: bool = OPTIONS["verbose"].default

    def __post_init__(self) -> None:
        for name, value in checked_keywords(vars(self), "settings").items():
            object.__setattr__(self, name, value)

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Settings":
        """The settings among a public function's arguments, where threads are by default all that there are."""
        return cls(**{"threads": available_threads(), **checked_keywords(arguments, "settings")})
