"""A point under its problem's outages: each is verified, and stands beside its outcome as operated."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ropf.flow.outages import Outcome
from ropf.flow.screening import Screening, settled
from ropf.problem.as_flow import network_of
from ropf.problem.lifted import OperatingPoint
from ropf.problem.security import Screened, Security
from ropf.problem.verify import TOLERANCE, Violation
from ropf.problem.verify_outages import OutageCheck
from ropf.results.flow_tables import outage_tables
from ropf.results.table import Row, Table

# An outage binds if it comes this close to a limit, and nearer by as much than the intact grid is.
_BINDING = 1e-4
_COMPARED = ("converged", "violation", "worst_bus", "worst_vm", "worst_branch", "worst_loading_percent")


class OutageAudit:
    """`faults` are what the verifier finds wrong with the power flows, and the outages that fail."""

    def __init__(self, security: Security, point: OperatingPoint) -> None:
        self._security, self._limits = security, security.outages.limits
        intact = security.flow.solve(network_of(security.problem, point))
        self._after: Screened | None = None
        self.faults = [Violation("the power flow", "the intact grid", np.inf)]
        if intact.converged:
            outcomes = security.outcomes(intact, digest=OutageCheck(settled(intact), self._limits))
            verified = [replace(o, violation=o.digest.violation) if o.converged else o for o in outcomes]
            self._after = security.judged(intact, verified)
            self.faults = _faults(self._after)

    @property
    def violation(self) -> float:
        return 0.0 if self._after is None else float(self._after.violation.sum())

    def fields(self) -> dict[str, Any]:
        """Those of a result."""
        after, before = self._after, self._security.as_operated()
        if after is None:
            return {"secure": False}
        tables, is_solved = self._tables(after), all(outcome.converged for outcome in after.outcomes)
        earlier: Sequence[Row] = self._tables(before)["outages"] if before else [{}] * len(after.outcomes)
        rows = (
            row | {f"{name}_before": old.get(name) for name in _COMPARED} | {"binds": binds}
            for row, old, binds in zip(tables["outages"], earlier, self._binding(after), strict=True)
        )
        return tables | {
            "outages": Table(rows),
            "secure": is_solved and not self.faults and not any(outcome.violation for outcome in after.outcomes),
            "outage_violation": self.violation,
            "as_operated_outage_violation": before and float(before.violation.sum()),
        }

    def _tables(self, screened: Screened) -> dict[str, Table]:
        return outage_tables(screened.intact, Screening(tuple(screened.outcomes), True), self._limits)

    def _binding(self, after: Screened) -> list[bool]:
        limits, vm = self._limits, after.intact.vm
        intact = np.concatenate((vm - limits.vmin, limits.vmax - vm, 1 - limits.loading(after.intact)))
        near = (outcome.digest for outcome in after.outcomes)
        return [bool(own and (own.room < np.minimum(_BINDING, intact[own.limit] - _BINDING)).any()) for own in near]


def _faults(after: Screened) -> list[Violation]:
    found = []
    for outcome, has_failed in zip(after.outcomes, after.failed.tolist(), strict=True):
        if has_failed or (outcome.converged and outcome.digest.breach > TOLERANCE):
            found.append(_fault(outcome, has_failed))
    return found


def _fault(outcome: Outcome, has_failed: bool) -> Violation:
    where = f"the outage {outcome.contingency.name}"
    if not has_failed:
        return Violation(outcome.digest.breached, where, outcome.digest.breach)
    return Violation("the units' active range" if outcome.converged else "the power flow", where, np.inf)


def with_outages(fields: dict[str, Any], audit: OutageAudit) -> dict[str, Any]:
    """The fields of a result's point with those of its outages, whose violations count too."""
    own = audit.fields()
    for name in ("violation", "as_operated_violation"):
        if fields.get(name) is not None:
            own[name] = fields[name] + (own.get(name.replace("violation", "outage_violation")) or 0.0)
    return fields | own
