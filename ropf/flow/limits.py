"""The limits on voltages and flows, in the intact grid and after an outage, and how far a state breaks them.

The *violation* is the sum of each bus's distance of v² beyond limit², divided by 2·limit, and of each branch's share
above its rating at the end that is loaded more.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ropf.arrays import Floats
from ropf.flow.solution import FlowSolution
from ropf.network import Branches, Network

# A state that is beyond a limit by less, in per unit or as a share of a rating, keeps it: points are verified to this.
TOLERANCE = 1e-6

FlowLimit = Literal["mva", "current", "none"]


@dataclass(frozen=True, eq=False)
class Limits:
    """`rates` has a row for the branches' from ends and one for their to ends. They limit currents or else power."""

    vmin: Floats
    vmax: Floats
    rates: Floats
    limits_current: bool

    @staticmethod
    def normal(network: Network, flow_limit: FlowLimit | None = None) -> "Limits":
        """By default, ratings limit what they do in the network's format."""
        kind, rates = flow_limit or network.rating, network.branches.rates
        rates = np.full_like(rates, np.inf) if kind == "none" else rates
        return Limits(network.buses.vmin, network.buses.vmax, rates, kind == "current")

    @staticmethod
    def emergency(
        network: Network,
        flow_limit: FlowLimit | None = None,
        voltage: float | None = None,
        rating: str | float | None = None,
    ) -> "Limits":
        """The normal voltage limits widened by `voltage`, or by default to the file's emergency limits.

        `rating` is "a", "b" or "c", where a missing one is the one before it; or a factor on the normal rating. By
        default each branch has its highest.
        """
        normal, buses = Limits.normal(network, flow_limit), network.buses
        if voltage is None:
            vmin, vmax = np.fmin(normal.vmin, buses.emergency_vmin), np.fmax(normal.vmax, buses.emergency_vmax)
        else:
            vmin, vmax = np.maximum(normal.vmin - voltage, 0.0), normal.vmax + voltage
        if flow_limit == "none":
            rates = normal.rates
        elif rating is None:
            rates = np.max(list(ratings(network.branches).values()), axis=0)
        else:
            rates = ratings(network.branches)[rating] if isinstance(rating, str) else rating * normal.rates
        return replace(normal, vmin=vmin, vmax=vmax, rates=rates)

    def voltage_violations(self, solution: FlowSolution) -> Floats:
        """Each bus's part of the violation. A dead bus has none."""
        vm = solution.vm
        nearest = np.where(solution.energised, np.clip(vm, self.vmin, self.vmax), vm)
        return np.divide(np.abs(vm**2 - nearest**2), 2 * nearest, out=np.zeros(len(vm)), where=nearest != vm)

    def loading(self, solution: FlowSolution) -> Floats:
        """Each branch's flow as a share of its rating, at the end where that is more."""
        flow = solution.branch_current() if self.limits_current else solution.branch_power()
        return np.asarray((np.abs(flow) / self.rates).max(axis=0))

    def violation(self, solution: FlowSolution) -> float:
        """Infinite for a power flow without a solution."""
        if not solution.converged:
            return np.inf
        return float(self.voltage_violations(solution).sum() + np.maximum(self.loading(solution) - 1, 0).sum())


def ratings(branches: Branches) -> dict[str, Floats]:
    ratings = {"a": branches.rates}
    for letter, before, near, far in (
        ("b", "a", branches.rate_b, branches.to_rate_b),
        ("c", "b", branches.rate_c, branches.to_rate_c),
    ):
        stated = np.array([near, np.where(np.isnan(far), near, far)])
        ratings[letter] = np.where(np.isnan(stated), ratings[before], stated)
    return ratings
