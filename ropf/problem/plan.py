"""Reads a generation plan onto the units."""

from collections.abc import Mapping

import numpy as np

from ropf.arrays import Floats
from ropf.errors import InputError
from ropf.io import read_plan
from ropf.network import Network
from ropf.problem.units import Units, share_out
from ropf.problem.variants import GenMoves

# A plan written in MW with a few decimals may pass a limit by this much, in per unit.
_ROUNDING = 1e-6


def planned_output(network: Network, units: Units, variant: GenMoves) -> Floats:
    """Each unit's planned output in per unit, within its limits."""
    require_finite_limits(units)
    if variant.plan == "case":
        output = units.total(network.generators.pg)
    else:
        by, plan = (variant.by, variant.plan) if isinstance(variant.plan, Mapping) else read_plan(variant.plan)
        output = _by_bus(network, units, plan) if by == "bus" else _by_generator(network, units, plan)
    outside = np.flatnonzero(~((output >= units.pmin - _ROUNDING) & (output <= units.pmax + _ROUNDING)))
    if outside.size:
        k, base = outside[0], network.base_mva
        raise InputError(
            f"the plan gives generator {units.row[k]} at bus {network.buses.number[units.bus[k]]} "
            f"{output[k] * base:g} MW, outside its limits of "
            f"{units.pmin[k] * base:g} to {units.pmax[k] * base:g} MW"
        )
    return np.clip(output, units.pmin, units.pmax)


def _by_generator(network: Network, units: Units, plan: Mapping[int, float]) -> Floats:
    generators = network.generators
    for row in plan.keys() - set(generators.row.tolist()):
        if not network.source.is_out_of_service("generator", row):
            raise InputError(f"the plan names generator {row!r}, but the case has none of that name")
        if plan[row] != 0:
            raise InputError(f"the plan gives {plan[row]} MW to generator {row}, which is out of service")
    listed = _listed("generator", generators.row, generators.pmin, generators.pmax, plan, network.base_mva)
    return units.total(listed)


def _by_bus(network: Network, units: Units, plan: Mapping[int, float]) -> Floats:
    buses, group = np.unique(units.bus, return_inverse=True)
    numbers = network.buses.number[buses]
    network.bus_index(list(plan))
    for number in plan.keys() - set(numbers.tolist()):
        if plan[number] != 0:
            raise InputError(f"the plan gives {plan[number]} MW to bus {number}, which has no unit in service")
    lower, upper = (np.bincount(group, limit).astype(np.float64) for limit in (units.pmin, units.pmax))
    return share_out(_listed("bus", numbers, lower, upper, plan, network.base_mva), group, units.pmin, units.pmax)


def _listed(
    kind: str, keys: np.ndarray, lower: Floats, upper: Floats, plan: Mapping[int, float], base: float
) -> Floats:
    """The plan's values in the order of the keys. Only an output that cannot move may be left out."""
    output = lower.copy()
    for k, key in enumerate(keys.tolist()):
        if key in plan:
            try:
                output[k] = float(plan[key]) / base
            except (TypeError, ValueError):
                raise InputError(f"the plan gives {kind} {key} {plan[key]!r}, which is not a number") from None
        elif lower[k] < upper[k]:
            raise InputError(f"the plan has no output for {kind} {key}")
    return output


def require_finite_limits(units: Units) -> None:
    unlimited = units.row[np.isinf(units.pmin) | np.isinf(units.pmax)]
    if unlimited.size:
        raise InputError(f"a plan needs finite active limits, and generator {unlimited[0]} has an infinite one")
