"""Verifies the state after an outage from its voltages alone, as `verify` does the intact grid's.

The voltages say what every bus must inject. That must be what its loads and units give by the rules of the power flow.
"""

from dataclasses import dataclass

import numpy as np

from ropf.arrays import Floats
from ropf.flow import FlowSolution, Injectors, Limits
from ropf.flow.outages import Aftermath
from ropf.flow.supply import Supply, connected_buses, find_supply
from ropf.network.model import initial_admittance
from ropf.problem.security import NearLimits, Nearness
from ropf.problem.verify import TOLERANCE, branch_power, regulation_breaches


@dataclass(frozen=True, eq=False)
class Verdict(Nearness):
    """The `violation` of the limits as the verifier finds it, and the worst `breach` of anything else, by name."""

    violation: float
    breach: float
    breached: str


class OutageCheck:
    """A digest for the screening of the outages that follow this settled state."""

    def __init__(self, intact: FlowSolution, limits: Limits) -> None:
        self._network, self._regulation, self._limits = intact.network, intact.regulation, limits
        self._injectors, self._near = Injectors.of(intact.network), NearLimits(intact, limits)

    def __call__(self, state: Aftermath) -> Verdict:
        network, outage, vm, limits = self._network, state.contingency, state.vm, self._limits
        buses, lines = network.buses, network.branches
        supply = find_supply(network, self._regulation, outage, connected_buses(network, outage.branches))
        power = np.array(branch_power(lines, vm, state.va))
        power[:, list(outage.branches)] = 0
        shunts = buses.gs + 1j * buses.bs - initial_admittance(len(vm), (network.banks[k] for k in set(outage.banks)))
        needed = (buses.pd + 1j * buses.qd + shunts.conj() * vm**2) * supply.energised
        ends = np.concatenate((lines.from_bus, lines.to_bus))
        needed += np.bincount(ends, power.real.ravel(), len(vm)) + 1j * np.bincount(ends, power.imag.ravel(), len(vm))

        pg = self._outputs(supply, needed.real)
        breaches = {
            "the set of energised buses": 1.0 * (supply.energised != (vm > 0)),
            "the active balance": np.abs(needed.real - np.bincount(self._injectors.bus, pg, len(vm))),
            **self._reactive_breaches(supply, pg, needed.imag, vm),
        }
        worst = {name: float(np.nan_to_num(amounts, nan=np.inf).max(initial=0.0)) for name, amounts in breaches.items()}

        nearest = np.where(supply.energised, np.clip(vm, limits.vmin, limits.vmax), vm)
        broken = np.abs(vm - nearest) > TOLERANCE
        flow = np.abs(power) / (np.where(vm > 0, vm, 1.0)[ends].reshape(2, -1) if limits.limits_current else 1.0)
        excess = (flow / limits.rates).max(axis=0) - 1
        violation = (np.abs(vm**2 - nearest**2)[broken] / (2 * nearest[broken])).sum() + excess[
            excess > TOLERANCE
        ].sum()
        breached, near = max(worst, key=worst.__getitem__), self._near(state)
        return Verdict(near.limit, near.room, near.lacks_output, float(violation), worst[breached], breached)

    def _outputs(self, supply: Supply, needed: Floats) -> Floats:
        """At the share that covers what each island needs in all."""
        island, room, count = self._network.island, supply.participation, len(self._network.references)
        pg = self._injectors.pg * supply.running
        lack = np.bincount(island, needed, count) - np.bincount(island[self._injectors.bus], pg, count)
        whole = np.where(lack >= 0, *(np.bincount(room.island, own, count) for own in (room.up, room.down)))
        pg[: len(room.island)] += room.change(np.divide(lack, whole, out=np.zeros(count), where=whole > 0))
        return np.asarray(pg)

    def _reactive_breaches(self, supply: Supply, pg: Floats, needed: Floats, vm: Floats) -> dict[str, Floats]:
        rules = supply.regulation
        fixed = np.where((rules.source < 0) & supply.running, rules.fixed_q, 0.0)
        left, is_active = needed - np.bincount(self._injectors.bus, fixed, len(vm)), rules.key > 0
        q = left[rules.source_bus] * is_active
        left[rules.source_bus[is_active]] = 0.0
        limits = np.array([rules.total(limit) for limit in self._injectors.limits_at(pg)])
        unheld, unfair = regulation_breaches(rules, vm[rules.bus] - rules.set_point, q, limits)
        return {
            "the reactive balance": np.abs(left),
            "a reactive limit": np.maximum(limits[0] - q, q - limits[1]),
            "a set point": unheld * is_active,
            "the sharing of reactive power": unfair,
        }
