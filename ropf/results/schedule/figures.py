"""What a schedule says of one period: its point beside the grid that is left alone."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ropf.arrays import Floats
from ropf.problem.definition import Problem
from ropf.problem.lifted import OperatingPoint
from ropf.problem.verify import StateCheck, violation_of
from ropf.results.operated import Comparison

if TYPE_CHECKING:
    from ropf.problem.security import Security

# A bus whose limits are closer than this, in per unit, is held there, and says nothing of the grid's envelope.
_HELD = 1e-3


def period_figures(problem: Problem, point: OperatingPoint | None, security: "Security | None") -> dict[str, Any]:
    """A row of the table `periods`. Beside it, the rows of `violations`, and the `faults` that its outages have."""
    operated, after = Comparison(problem), StateCheck(problem, point) if point else None
    row: dict[str, Any] = {
        "objective": after.cost() if after else None,
        "losses_mw": after.losses() if after else None,
        "violation": violation_of(problem, point) if point else None,
        **operated.figures(),
        **_envelope(problem, point.vm if point else None, ""),
        **_envelope(problem, operated.flow.vm if operated.before else None, "as_operated_"),
    }
    faults: list[str] = []
    if security and point:
        from ropf.results.outages import OutageAudit, with_outages

        audit = OutageAudit(security, point)
        whole, faults = with_outages(row, audit), list(map(str, audit.faults))
        failing = [own["outage"] for own in whole.get("outages", ()) if own["violation"] or not own["converged"]]
        row = {name: whole[name] for name in (*row, "secure")} | {"failing_outages": failing}
    return {"row": row, "violations": list(operated.violations(after)), "faults": faults}


def _envelope(problem: Problem, vm: Floats | None, prefix: str) -> dict[str, Any]:
    """The buses that are nearest to their lower and to their upper limit, or furthest beyond."""
    buses, names, found = problem.network.buses, problem.network.names("bus").keys, dict[str, Any]()
    for side, limit, sign in (("low", buses.vmin, 1), ("high", buses.vmax, -1)):
        values: tuple[Any, ...] = (None, None, None)
        if vm is not None:
            bus = int((sign * (vm - limit) + (buses.vmax - buses.vmin < _HELD)).argmin())
            values = (float(vm[bus]), float(limit[bus]) if np.isfinite(limit[bus]) else None, names[bus])
        found |= dict(zip((f"{prefix}vm_{side}{part}" for part in ("", "_limit", "_bus")), values, strict=True))
    return found
