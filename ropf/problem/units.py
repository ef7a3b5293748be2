"""The units that are dispatched, under each model."""

from dataclasses import dataclass

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.network import Network
from ropf.problem.costs import ConvexCost, convex, linear_part


@dataclass(frozen=True, eq=False)
class Units:
    """Limits and costs in per unit. `of_generator` is the unit of each of the network's generators.

    A dispatchable load keeps qg = power_ratio·pg; for other units that ratio is NaN. `pg` and `qg` are the
    state in the source. The two ends of each of the `links` come last, with negative rows.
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
