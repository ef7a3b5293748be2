"""The units that are dispatched, under each model."""

from dataclasses import dataclass, replace

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.network import CapabilityCurve, Network
from ropf.problem.costs import ConvexCost, convex, linear_part


@dataclass(frozen=True, eq=False)
class Units:
    """Limits and costs in per unit. `of_generator` is the unit of each of the network's generators.

    A dispatchable load keeps qg = power_ratio·pg; for other units that ratio is NaN. `pg` and `qg` are the
    state in the source. The two ends of each of the `links` come last, with negative rows. A unit with a `curve`
    has its reactive limits along that, from `pmin` to `pmax`, and the widest of them as `qmin` and `qmax`.
    """

    row: Ints
    bus: Ints
    pg: Floats
    qg: Floats
    pmin: Floats
    pmax: Floats
    qmin: Floats
    qmax: Floats
    power_ratio: Floats
    active_cost: tuple[ConvexCost, ...]
    reactive_cost: tuple[ConvexCost, ...]
    of_generator: Ints
    links: int = 0
    curve: tuple[CapabilityCurve | None, ...] = ()

    def __len__(self) -> int:
        return len(self.row)

    @property
    def own(self) -> slice:
        """The units that are generators."""
        return slice(len(self) - 2 * self.links)

    @property
    def sending(self) -> Ints:
        """The unit at each link's from end. The next is at its to end."""
        return np.arange(self.own.stop, len(self), 2)

    def total(self, per_generator: Floats) -> Floats:
        """Sum a quantity of the network's generators over each unit that they make up."""
        return _totals(self.of_generator, per_generator)

    def reactive_limits(self, pg: Floats) -> tuple[Floats, Floats]:
        """At these outputs."""
        lower, upper = self.qmin.copy(), self.qmax.copy()
        for k, curve in enumerate(self.curve):
            if curve is not None:
                lower[k], upper[k] = np.interp(pg[k], curve.p, curve.qmin), np.interp(pg[k], curve.p, curve.qmax)
        return lower, upper


def with_curves(network: Network, units: Units) -> Units:
    """Separate units with the parts of their capability curves that they can reach. A flat part is a plain limit."""
    stated = {k: curve for k, curve in enumerate(network.generators.curve) if curve is not None}
    if not stated:
        return units
    pmin, pmax, qmin, qmax = (limit.copy() for limit in (units.pmin, units.pmax, units.qmin, units.qmax))
    curves: list[CapabilityCurve | None] = [None] * len(units)
    for k, curve in stated.items():
        ends = np.clip([pmin[k], pmax[k]], -most_power(network), most_power(network))
        p = np.unique([*ends, *np.clip(curve.p, *ends)])
        low, high = np.interp(p, curve.p, curve.qmin), np.interp(p, curve.p, curve.qmax)
        qmin[k], qmax[k] = low.min(), high.max()
        if np.ptp(low) or np.ptp(high):
            curves[k], (pmin[k], pmax[k]) = CapabilityCurve(*(tuple(v.tolist()) for v in (p, low, high))), ends
    return replace(units, pmin=pmin, pmax=pmax, qmin=qmin, qmax=qmax, curve=tuple(curves))


def most_power(network: Network) -> float:
    """More than any unit gives or takes, for one whose file sets no limit where a bound needs one."""
    units, buses = network.generators, network.buses
    stated = np.abs(np.concatenate((units.pg, units.pmin, units.pmax, buses.pd, buses.qd, buses.gs, buses.bs)))
    return 2.0 * float(stated[np.isfinite(stated)].sum()) or 1.0


def separate_units(network: Network, objective: str) -> tuple[Units, list[str]]:
    """Each generator as the file states it, and any warnings about them."""
    generators, count = network.generators, len(network.generators)
    active, reactive = _generation_cost(network, count), (ConvexCost(),) * count
    if objective == "cost" and generators.active_cost is not None:
        pairs = zip(generators.active_cost, generators.row, strict=True)
        active = tuple(convex(cost, f"the cost of generator {row}") for cost, row in pairs)
        if generators.reactive_cost is not None:
            pairs = zip(generators.reactive_cost, generators.row, strict=True)
            reactive = tuple(convex(cost, f"the reactive cost of generator {row}") for cost, row in pairs)

    # MATPOWER's dispatchable load: its one nonzero reactive limit, at full load, sets its power factor.
    pmin, pmax, qmin, qmax = generators.pmin, generators.pmax, generators.qmin, generators.qmax
    load = generators.is_load & ((qmin != 0) | (qmax != 0))
    clear = load & ((qmin == 0) | (qmax == 0)) & np.isfinite(pmin) & np.isfinite(qmin) & np.isfinite(qmax)
    ratio = np.full(count, np.nan)
    ratio[clear] = (qmin[clear] + qmax[clear]) / pmin[clear]
    warnings = []
    if (unclear := generators.row[load & ~clear]).size:
        warnings.append(
            f"{len(unclear)} dispatchable loads (the first is generator {unclear[0]}) have limits that give "
            "no power factor, so their reactive power is free within its limits"
        )
    state = (generators.row, generators.bus, generators.pg, generators.qg)
    return Units(*state, pmin, pmax, qmin, qmax, ratio, active, reactive, np.arange(count)), warnings


def merged_units(network: Network, objective: str) -> Units:
    """The paper's units: one for each bus, with the limits summed and the last generator's linear cost."""
    generators = network.generators
    bus, unit = np.unique(generators.bus, return_inverse=True)
    last = np.zeros(len(bus), dtype=np.int64)
    np.maximum.at(last, unit, np.arange(len(unit)))
    active = _generation_cost(network, len(bus))
    if objective == "cost" and generators.active_cost is not None:
        costs = generators.active_cost
        active = tuple(linear_part(costs[k], f"the cost of generator {generators.row[k]}") for k in last)
    return Units(
        generators.row[last],
        bus,
        _totals(unit, generators.pg),
        _totals(unit, generators.qg),
        _totals(unit, generators.pmin),
        _totals(unit, generators.pmax),
        _totals(unit, generators.qmin),
        _totals(unit, generators.qmax),
        np.full(len(bus), np.nan),
        active,
        (ConvexCost(),) * len(bus),
        unit,
    )


def _totals(group: Ints, values: Floats) -> Floats:
    return np.bincount(group, values).astype(np.float64)


def _generation_cost(network: Network, count: int) -> tuple[ConvexCost, ...]:
    return (ConvexCost((network.base_mva,)),) * count
