"""Files and models for other solvers."""

import os
from pathlib import Path
from typing import Any

from ropf.api.posing import pose_problem
from ropf.api.relaxation import Direction, Relaxation
from ropf.errors import InputError
from ropf.export import check_format, minlp, write_minlp, write_relaxation
from ropf.network import Network
from ropf.problem.settings import Merge
from ropf.problem.variants import Variant


def to_pyomo(network: Network, *variants: Variant, **model: Any) -> Any:
    """The nonconvex mixed-integer problem as a Pyomo `ConcreteModel`. The arguments are those of `ropf.solve`."""
    return minlp(pose_problem(network, variants, model))


def write_problem(
    network: Network,
    *variants: Variant,
    path: str | os.PathLike[str],
    direction: Direction | None = None,
    merge: Merge = "auto",
    k_max: int = 1,
    **model: Any,
) -> None:
    """Write the root relaxation (.task, .ptf, .cbf, .dat-s) or the nonconvex problem (.nl), by the extension.

    Under `GenMoves` each direction has its own relaxation, so `direction` is needed for those files.
    """
    check_format(path)
    if Path(path).suffix.lower() != ".nl":
        write_relaxation(
            Relaxation(network, *variants, merge=merge, k_max=k_max, **model).program(direction=direction),
            path,
        )
    elif direction is None:
        write_minlp(pose_problem(network, variants, model), path)
    else:
        raise InputError("an .nl file holds both directions of a plan, so it takes no direction")
