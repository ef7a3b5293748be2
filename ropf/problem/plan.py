"""Reads a generation plan onto the units."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ropf.arrays import Floats
from ropf.errors import InputError, listing
from ropf.flow import share_out
from ropf.io import read_plan
from ropf.io.reading import naming
from ropf.network import Network
from ropf.network.names import Key
from ropf.problem.units import Units
from ropf.problem.variants import GenMoves

# A plan written in MW with a few decimals may pass a limit by this much, in per unit.
_ROUNDING = 1e-6


def planned_output(network: Network, units: Units, variant: GenMoves) -> tuple[Floats, list[str]]:
    """Each unit's planned output in per unit, within its limits; and warnings.

    A snapshot's own outputs often break their limits, and its user has nothing to mend, so those are moved inside.
    """
    require_finite_limits(units)
    if variant.plan == "case":
        output = units.pg
    else:
        by, plan = (variant.by, variant.plan) if isinstance(variant.plan, Mapping) else read_plan(variant.plan)
        output = _by_bus(network, units, plan) if by == "bus" else _by_generator(network, units, plan)
    inside, names = np.clip(output, units.pmin, units.pmax), network.names("generator")
    outside = np.flatnonzero(~((output >= units.pmin - _ROUNDING) & (output <= units.pmax + _ROUNDING)))
    breaking, base = names.of(np.searchsorted(network.generators.row, units.row[outside])), network.base_mva
    if outside.size and variant.plan == "case":
        moved = np.abs(inside - output).sum() * base
        return inside, [
            f"the case's own output breaks its limits at {listing('generator', breaking)}, "
            f"so the plan starts from the nearest limit there, {moved:.6g} MW away in all"
        ]
    if outside.size:
        k, name = outside[0], breaking[0]
        raise InputError(
            f"the plan gives generator {name} at bus {network.names('bus').keys[units.bus[k]]} "
            f"{output[k] * base:g} MW, outside its limits of "
            f"{units.pmin[k] * base:g} to {units.pmax[k] * base:g} MW"
        )
    return inside, []


def _by_generator(network: Network, units: Units, plan: Mapping[Any, float]) -> Floats:
    generators, names, found = network.generators, network.names("generator"), {}
    for key, value in plan.items():
        if (index := names.find(key)) is not None:
            if index in found:
                raise InputError(f"the plan names generator {names.keys[index]} twice")
            found[index] = value
        elif not network.source.is_out_of_service("generator", key):
            with naming("the plan"):
                names.indices([key])
        elif value != 0:
            raise InputError(f"the plan gives {value} MW to generator {key}, which is out of service")
    by_name = {names.keys[index]: value for index, value in found.items()}
    return units.total(_listed("generator", names.keys, generators.pmin, generators.pmax, by_name, network.base_mva))


def _by_bus(network: Network, units: Units, plan: Mapping[Any, float]) -> Floats:
    (buses, group), names = np.unique(units.bus, return_inverse=True), network.names("bus")
    by_name: dict[Key, float] = {}
    keys = names.of(buses)
    supplied = set(keys)
    for key, (given, value) in zip(names.of(names.indices(plan)), plan.items(), strict=True):
        if key not in supplied and value != 0:
            raise InputError(f"the plan gives {value} MW to bus {given}, which has no unit in service")
        # Buses that are fused have one total.
        by_name[key] = by_name[key] + value if key in by_name else value
    lower, upper = (np.bincount(group, limit).astype(np.float64) for limit in (units.pmin, units.pmax))
    return share_out(_listed("bus", keys, lower, upper, by_name, network.base_mva), group, units.pmin, units.pmax)


def _listed(kind: str, keys: list[Key], lower: Floats, upper: Floats, plan: Mapping[Key, float], base: float) -> Floats:
    """The plan's values in the order of the keys. Only an output that cannot move may be left out."""
    output = lower.copy()
    for k, key in enumerate(keys):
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
